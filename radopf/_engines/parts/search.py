"""The search as a whole: by parts where the problem has them, and by one tree for what is left.

Each part is searched by itself at the whole's prices, in the same way, and gives a cut. The whole
relaxation with those cuts gives the bound. That repeats, at new prices, while the gap shrinks.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from radopf._engines.local import COLD, NEAR, WARM, LocalSolver
from radopf._engines.parts.master import Cut, Settled, bound_whole, with_cuts
from radopf._engines.parts.partition import TRUNK, Partition, free_surfaces, partition
from radopf._engines.parts.pricing import Part, Prices
from radopf._engines.problem import Problem
from radopf._engines.run import Bracket, Limits, Run, Verified, finite
from radopf._engines.tree.search import TreeSearch
from radopf._engines.tree.threads import Threads
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._program.program import Duals, Program

# One tree gets this many nodes before parts are tried, unless more surfaces than this are free.
PATIENCE, LARGE = 40, 150
# The parts share this much of the gap, in proportion to their free surfaces.
_PARTS_SHARE = 0.4
# A part's first search gets this many nodes, and each further one this many times more.
_FIRST_NODES, _GROWTH = 500, 8
# Passes go on while each removes this share of the gap, or some of it with parts unfinished.
_WORTH_ANOTHER = 0.2
# The parts' cheaper points are tried on the whole if they promise this share of the gap.
_PROMISING = 0.2
# A relaxed point is off a surface if u v exceeds x² + y² by this share.
_MISSED = 1e-3
# A bracket's gap is relative. With this one and a floor to match, it is absolute.
_ABSOLUTE = 1e-12


def search(
    local: LocalSolver, run: Run, threads: int = 1, stronger: Callable[[], Program] | None = None
) -> None:
    """Raise the bound until the run is finished, or cannot be. `stronger` is as in `TreeSearch`."""
    with closing(Threads(threads)) as pool:
        tree = TreeSearch(local, run, pool, stronger)
        if free_surfaces(local.problem).sum() <= LARGE:
            tree.solve(PATIENCE)
        if not run.finished and len((parts := partition(local.problem)).weight) > 1:
            strengthened = _ByParts(local, parts, run, pool).solve()
            if strengthened is not None:
                tree.restart(strengthened)
        tree.solve()


class _Searched(NamedTuple):
    cut: Cut
    run: Run


class _ByParts:
    def __init__(self, local: LocalSolver, parts: Partition, run: Run, threads: Threads) -> None:
        self._local, self._parts, self._run, self._threads = local, parts, run, threads
        self._program, self._node_limit = local.problem.original, float(_FIRST_NODES)
        self._built: dict[int, Part] = {}
        self._cuts: list[Cut] = []
        self._priced_at: Verified | None = None

    def solve(self) -> Problem | None:
        """If the gap stays open, returns the problem with the cuts, unless they did not help."""
        run, bracket, first = self._run, self._run.bracket, self._run.bracket.bound
        narrowed = self._local.problem.narrowed(bracket.cutoff) or self._local.problem
        settled = Settled(narrowed.unscaled_box)
        if not (bracket.best and bracket.best.duals):
            settled = self._bound_whole(settled)  # for its prices
        while not run.finished:
            before, bound = bracket.cutoff - bracket.bound, bracket.bound
            unfinished = self._cut_parts(settled)
            if not run.finished:
                settled = self._bound_whole(settled)
            paid = bracket.cutoff - bracket.bound < (1 - _WORTH_ANOTHER) * before
            if not (paid or (unfinished and bracket.bound > bound)):
                break
        if run.finished or bracket.bound <= first:
            return None
        return Problem.within(with_cuts(self._program, self._cuts), settled.box, bracket.cutoff)

    def _bound_whole(self, last: Settled) -> Settled:
        return bound_whole(
            self._program, self._parts, self._cuts, last.box, self._run, self._threads
        )

    def _cut_parts(self, settled: Settled) -> bool:
        """Add a cut for each part at fault. Returns whether more nodes would improve any."""
        best = self._run.bracket.best
        if best and best.duals and best is not self._priced_at:
            duals, chosen = best.duals, self._parts_of(best.duals.surfaces < 0)
            self._priced_at = best
        elif settled.duals and settled.x is not None:
            duals, chosen = settled.duals, self._parts_of(self._is_missed(settled.x))
        else:
            return False
        prices, stop = Prices.of(self._program, self._parts, duals), Event()
        spare = (self._run.limits.node_limit - self._run.log.nodes) / max(len(chosen), 1)
        limits = replace(self._run.limits, node_limit=min(self._node_limit, spare), stop=stop)
        tolerances = self._tolerances(chosen)
        one = partial(self._search_part, prices, settled, limits)
        try:
            found = self._threads.map(
                one, list(zip(chosen.tolist(), tolerances, strict=True)), self._run.report
            )
        finally:
            stop.set()
        return self._take(found, settled)

    def _parts_of(self, surfaces: Flags) -> Indices:
        """The parts that have one of these surfaces, or any product or integer."""
        parts, program = self._parts, self._program
        others = np.append(program.products.columns[:, 0], program.integers)
        chosen = np.append(parts.of_surface(program)[surfaces], parts.of_variable[others])
        return np.setdiff1d(chosen, TRUNK)

    def _is_missed(self, x: Floats) -> Flags:
        """The surfaces that a relaxed point is notably off."""
        surfaces = self._program.surfaces
        u, v, p, q = x[surfaces.columns.T]
        return np.asarray(surfaces.factor * u * v > (1 + _MISSED) * (p**2 + q**2))

    def _tolerances(self, chosen: Indices) -> list[float]:
        """Each part's absolute gap. Without a point, the bound tells the objective's size."""
        bracket, weight = self._run.bracket, self._parts.weight[chosen]
        gap = bracket.objective - bracket.cutoff
        if bracket.best is None:
            gap = bracket.gap * max(abs(finite(bracket.bound) or 0.0), bracket.floor)
        return list(_PARTS_SHARE * gap * weight / max(weight.sum(), 1.0))

    def _search_part(
        self, prices: Prices, settled: Settled, limits: Limits, task: tuple[int, float]
    ) -> _Searched:
        number, tolerance = task
        if number not in self._built:
            self._built[number] = Part(self._program, self._parts, number)
        part, best = self._built[number], self._run.bracket.best
        on_cuts = zip(self._cuts, prices.duals.rows[len(self._program.rows.lower) :], strict=False)
        earlier = sum(dual * cut.objective.slope for cut, dual in on_cuts if cut.part == number)
        program = part.priced(prices, settled.box, earlier)

        def accept(x: Floats, duals: Duals | None) -> Verified:
            """The local solver's word will do: a part's point only tells when to stop."""
            return Verified(program.objective.at(x), 0.0, x, duals, None)

        run = Run(limits, Bracket(_ABSOLUTE, tolerance / _ABSOLUTE, accept))
        if limits.remaining > 0:
            local = LocalSolver(Problem.propagated(program), run)
            if local.problem.is_empty:
                run.prove(np.inf)
            elif best and best.duals is prices.duals:
                run.offer(best.x[part.columns], part.own_duals(prices.duals))
            else:
                local.search(local.flat_start(), COLD)
            search(local, run)
        return _Searched(Cut(number, part.columns, program.objective, run.bracket.bound), run)

    def _take(self, found: list[_Searched], settled: Settled) -> bool:
        run, limit = self._run, self._node_limit
        run.log.nodes += sum(each.run.log.nodes for each in found)
        if any(each.cut.bound == np.inf for each in found):  # no point in the box below the cutoff
            run.prove(run.bracket.cutoff)
            return False
        self._cuts += [each.cut for each in found if np.isfinite(each.cut.bound)]
        self._join_points(found, settled)
        unfinished = any(each.run.log.nodes >= limit for each in found)
        self._node_limit *= _GROWTH if unfinished else 1
        return unfinished

    def _join_points(self, found: list[_Searched], settled: Settled) -> None:
        """Start the local solver from the parts' own best points, if those are notably better."""
        bracket, promised = self._run.bracket, 0.0
        known = bracket.best.x if bracket.best else settled.x
        if known is None:
            return
        x = known.copy()
        for cut, run in found:
            if point := run.bracket.best:
                own = ~self._built[cut.part].shared
                x[cut.columns[own]] = point.x[own]
                promised += max(cut.objective.at(known[cut.columns]) - point.objective, 0.0)
        if bracket.best is None or promised > _PROMISING * (bracket.objective - bracket.cutoff):
            start = self._program.with_defined(x) / self._local.problem.unit
            if not self._local.search(start, NEAR, 200) and bracket.best is None:
                self._local.search(start, WARM, 200)
