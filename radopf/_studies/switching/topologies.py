"""Solves single topologies for a reconfiguration, and keeps the best."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radopf._engines.run import Bracket, Run
from radopf._errors import InputError
from radopf._formulations.opf import CoordinatesName, Formulation, ObjectiveName
from radopf._kernel.arrays import Floats
from radopf._network.switchgear import Switchgear
from radopf._solve.assembly import Ended
from radopf._solve.driver import Solve, SolveInterrupted
from radopf._solve.options import Options

Topology = frozenset[int]  # the numbers of its openings

# A topology that is only a guess is searched for this many nodes.
_GUESS_NODES = 1


class Best(NamedTuple):
    topology: Topology
    opf: Formulation
    ended: Ended


class Topologies:
    """Each is an ordinary solve, verified in the user's own case, that ends at the run's cutoff."""

    def __init__(
        self,
        gear: Switchgear,
        kind: tuple[CoordinatesName, ObjectiveName],
        options: Options,
        run: Run,
    ) -> None:
        self._gear, self._kind, self._run = gear, kind, run
        self._options = replace(options, progress=lambda _: run.report())
        self._bounds: dict[Topology, float] = {}
        self.best: Best | None = None
        self.all_checked = True  # whether no bound so far is just SCIP's word
        # Where a topology lies among the variables of the search, once there is one.
        self.locate: Callable[[Topology], Floats | None] = lambda _: None

    def guess(self, topology: Topology | None) -> None:
        if topology is not None and topology not in self._bounds and not self._run.finished:
            with suppress(InputError):  # as when it fuses buses whose voltage limits do not meet
                self._solve(
                    topology, replace(self._options, method="tree", node_limit=_GUESS_NODES)
                )

    def bound(self, topology: Topology) -> float:
        """A lower bound on its cost that reaches the cutoff, unless the time runs out."""
        if self._bounds.get(topology, -np.inf) < self._run.bracket.cutoff:
            self._solve(topology, self._options)
        return self._bounds[topology]

    def _solve(self, topology: Topology, options: Options) -> None:
        run = self._run
        opf = Formulation(self._gear.network_with(topology), *self._kind)
        bracket = Bracket(options.gap, run.bracket.floor, ceiling=run.bracket.cutoff)
        try:
            ended = Solve(opf, options).run(run.inner(bracket, options.node_limit))
        except SolveInterrupted as stop:
            self._take(Best(topology, opf, stop.ended))
            raise
        self._take(Best(topology, opf, ended))

    def _take(self, found: Best) -> None:
        run, own = self._run, found.ended.run
        self._bounds[found.topology] = max(
            own.bracket.bound, self._bounds.get(found.topology, -np.inf)
        )
        self.all_checked &= own.bracket.bound <= own.bracket.checked_bound
        run.absorb(own)
        if own.bracket.best and own.bracket.objective < run.bracket.objective:
            self.best = found
            run.keep(own.bracket.best._replace(location=self.locate(found.topology)))
