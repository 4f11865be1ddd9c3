"""Branch and bound over the radial topologies."""

from contextlib import closing
from functools import partial

import numpy as np

from radopf._engines.boxes import root_box
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.choices import Choices, ChoiceSolver
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import RelaxedPoint
from radopf._engines.tree.search import Tree
from radopf._engines.tree.threads import Threads
from radopf._formulations.chain_modes import ChainModes
from radopf._formulations.hints import compile_opf
from radopf._formulations.idle_limits import box_idle_limits
from radopf._formulations.opf import ObjectiveName
from radopf._formulations.switched import SwitchedLoops, hanging_trees
from radopf._kernel.arrays import Floats
from radopf._network.loops import Loops
from radopf._network.radial_bounds import RadialBounds
from radopf._network.switchgear import Switchgear
from radopf._program.scaling import gap_floor
from radopf._studies.switching.exchange import Exchange
from radopf._studies.switching.topologies import Topologies

# A chain's model grows with the square of its links, so longer ones are cut.
LONGEST = 12
# A relaxed point is one topology if every opening's share is this near 0 or 1.
_WHOLE = 0.02
# Other relaxed points are rounded to a tree at least once in this many nodes.
_RAREST_GUESS = 50


class TopologySearch:
    def __init__(
        self,
        gear: Switchgear,
        loops: Loops,
        exchange: Exchange,
        topologies: Topologies,
        objective: ObjectiveName,
        run: Run,
    ) -> None:
        self._gear, self._loops, self._exchange, self._topologies = (
            gear,
            loops,
            exchange,
            topologies,
        )
        self._objective, self._run, self._next_guess = objective, run, 0
        self._bounds = RadialBounds(gear)

    def solve(self, threads: int) -> None:
        run, problem = self._run, self._relaxation()
        if problem is not None:
            run.bracket.floor = gap_floor(problem.program.objective)
            self._topologies.locate = self._model.location
        # The present topology comes first, also as a witness against a proof of infeasibility.
        if (present := self._exchange.nearest_tree()) is not None:
            self._topologies.guess(self._exchange.topology(present))
        if problem is None:
            run.prove(np.inf)
            return
        model = self._model
        is_passive = not self._bounds.given.any() and problem.program.objective.slope.min() >= 0
        choices = Choices(
            model.halves.columns, model.choice.columns, model.stakes, self._settle, is_passive
        )
        with closing(Threads(threads)) as pool:
            tree = Tree(solver := ChoiceSolver(problem, choices, run, pool), -np.inf)
            while tree.frontier and not run.finished:
                tree.grow(run, partial(self._look_for_point, problem.unit))
        solver.check_witnesses()

    def _relaxation(self) -> Problem | None:
        """None if propagation alone proves that no topology has a point."""
        gear, loops = self._gear, self._loops
        opf = hanging_trees(gear, loops, self._objective)
        opf.model.update(opf.w, upper=np.minimum(opf.grid.vmax**2, self._bounds.highest))
        lower, upper, possible, _ = root_box(compile_opf(opf), None)
        if not possible:
            return None
        opf.model.update(opf.w, known_lower=opf.w.at(lower), known_upper=opf.w.at(upper))
        modes = ChainModes(gear, loops, loops.chains(LONGEST))
        self._model = SwitchedLoops(opf, gear, loops, modes, self._bounds, (lower, upper))
        if self._exchange.most < np.inf:
            self._model.limit_switchings(int(self._exchange.most))
        problem = Problem.propagated(compile_opf(opf), partial(box_idle_limits, opf))
        return None if problem.is_empty else problem

    def _settle(self, x: Floats) -> float:
        """The bound of the one topology that these fixed choices stand for.

        The choices fix which links are open. If the others form no tree, as when junctions feed
        each other in a ring, then that proves that no radial topology makes these choices.
        """
        topology = frozenset(np.flatnonzero(self._model.openings(x)).tolist())
        is_radial = self._loops.is_tree(self._gear.closed_links(topology))
        return self._topologies.bound(topology) if is_radial else np.inf

    def _look_for_point(self, unit: Floats, _node: Node, relaxed: RelaxedPoint) -> None:
        """Round a relaxed point to a tree and improve that, ever more rarely."""
        exchange, x, nodes = self._exchange, relaxed.x * unit, self._run.log.nodes
        shares = self._model.openings(x)
        is_whole = np.abs(shares - np.round(shares)).max(initial=0.0) < _WHOLE
        if not (is_whole or nodes >= self._next_guess):
            return
        self._next_guess = nodes + min(2 + nodes // 4, _RAREST_GUESS)
        if (tree := exchange.nearest_tree(shares)) is None:
            return
        if exchange.topology(tree) is None:  # too many switchings
            tree = exchange.nearest_tree()
            assert tree is not None
        elif is_whole or self._objective != "losses":
            self._topologies.guess(exchange.topology(tree, shares))
        better = exchange.improved(tree, self._model.currents(x))
        self._topologies.guess(exchange.topology(better, shares))
