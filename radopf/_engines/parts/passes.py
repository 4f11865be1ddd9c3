"""Bounds a node by parts.

Each part is searched by itself at the whole's prices, and gives a cut. The whole relaxation with
those cuts gives the bound. That repeats, at new prices, while the gap shrinks.
"""

from collections.abc import Callable
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from radopf._engines.integers import Integers
from radopf._engines.local import COLD, NEAR, WARM, LocalSolver
from radopf._engines.parts.clusters import clustered
from radopf._engines.parts.master import Cut, bound_whole
from radopf._engines.parts.partition import TRUNK, Partition
from radopf._engines.parts.pricing import Part, Prices
from radopf._engines.problem import Problem
from radopf._engines.run import Bracket, Run, Verified, finite
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.threads import Threads
from radopf._engines.witnesses import INSIDE, check_cut, check_open_boxes, is_within
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._program.program import Duals, Program
from radopf._tolerances import FEASIBILITY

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
# A part that misses its surfaces by less than this share of the worst part's miss shows only noise.
_NOISE = 1e-3
# A bracket's gap is relative. With this one and a floor to match, it is absolute.
_ABSOLUTE = 1e-12


class Pricing(NamedTuple):
    """Unscaled multipliers of the whole. If they are a local optimum's, that is `x`."""

    duals: Duals
    x: Floats | None = None
    leeway: float = 0.0  # of that point, as in `Verified`


class _Searched(NamedTuple):
    cut: Cut
    run: Run


class ByParts:
    """`search` solves a part. `solves` counts the work, in relaxations of the whole."""

    def __init__(
        self,
        local: LocalSolver,
        parts: Partition,
        run: Run,
        threads: Threads,
        search: Callable[[LocalSolver, Run], None],
    ) -> None:
        self.local, self.parts, self._run, self._threads = local, parts, run, threads
        self.program, self._search, self.solves = local.problem.original, search, 0.0
        self.integers = Integers(local.problem.program)
        self._node_limit = float(_FIRST_NODES)
        self._built: dict[int, Part] = {}
        self._priced_at: Verified | None = None
        self._root: Node | None = None

    @property
    def in_trunk(self) -> Flags:
        """By integer, whether it is in no part."""
        return np.asarray(self.parts.of_variable[self.program.integers] == TRUNK)

    def part(self, number: int) -> Part:
        if number not in self._built:
            self._built[number] = Part(self.program, self.parts, number)
        return self._built[number]

    def is_open(self, node: Node) -> bool:
        return not self._run.finished and node.bound < self._run.bracket.cutoff

    def settle(self, root: Node) -> None:
        """Make passes over the whole problem's node while they pay. Its bounds are the run's."""
        bracket, self._root = self._run.bracket, root
        if not (bracket.best and bracket.best.duals):
            self.bound_whole(root)  # for its prices
        while self.is_open(root):
            payoff, bound, best = bracket.payoff(root.bound), root.bound, bracket.best
            if best and best.duals and best is not self._priced_at:
                self._priced_at, pricing = best, Pricing(best.duals, best.x, best.leeway)
                chosen = self._parts_of(best.duals.surfaces < 0, self.program.integers)
            elif root.memory.duals:
                pricing, chosen = Pricing(root.memory.duals), self.at_fault(root)
            else:
                return
            cutoff, unit = bracket.cutoff, self.local.problem.unit
            unfinished = self.cut(root, chosen, pricing)
            check_open_boxes(self._run, unit, [((root.lower, root.upper), root.bound)], cutoff)
            if self.is_open(root):
                self.bound_whole(root)
            # A local optimum's prices can fail where the relaxation's own still gain. Those are
            # worth a try if the parts have integers, since branching on the trunk is far dearer.
            has_other_prices = pricing.x is not None and not self.in_trunk.all()
            may_gain = has_other_prices or (unfinished and root.bound > bound)
            if not (payoff(root.bound) > _WORTH_ANOTHER or may_gain):
                return

    def settle_clusters(self, root: Node) -> None:
        """If the parts at fault form several clusters, make passes over those while they pay."""
        if root.memory.duals is None or not self.is_open(root):
            return
        coarse, clusters = clustered(self.parts, chosen := self.at_fault(root))
        if not 1 < len(clusters) < len(chosen):
            return
        whole = ByParts(self.local, coarse, self._run, self._threads, self._search)
        whole._root, whole._node_limit = root, _FIRST_NODES * len(chosen) / len(clusters)
        while self.is_open(root) and root.memory.duals:
            payoff, bound = self._run.bracket.payoff(root.bound), root.bound
            unfinished = whole.cut(root, clusters, Pricing(root.memory.duals))
            if self.is_open(root):
                whole.bound_whole(root)
            if not (payoff(root.bound) > _WORTH_ANOTHER or (unfinished and root.bound > bound)):
                return

    def bound_whole(self, node: Node, tighten: bool = True) -> None:
        whole, run = self.local.problem, self._run
        for solves in bound_whole(whole, self.parts, node, run, self._threads, tighten):
            self.solves += solves
            self._publish(node)

    def _publish(self, node: Node) -> None:
        if node is self._root:
            self._run.prove(node.bound)

    def at_fault(self, node: Node) -> Indices:
        """The parts in which the node's relaxed point is no true one."""
        x, box = node.memory.x, node.box(self.local.problem.unit)
        fractional = self.integers.fractional(x, *box, _MISSED) > 0
        surfaces, part = self.program.surfaces, self.parts.of_surface(self.program) - TRUNK
        u, v, p, q = x[surfaces.columns.T]
        miss = (surfaces.factor * u * v - p**2 - q**2) * surfaces.weight * self.is_missed(x)
        total = np.bincount(part, miss)
        matters = ~(total[part] <= _NOISE * np.nanmax(total[1:], initial=0.0))
        return self._parts_of(self.is_missed(x) & matters, self.program.integers[fractional])

    def is_missed(self, x: Floats) -> Flags:
        """The surfaces that a relaxed point is notably off."""
        surfaces = self.program.surfaces
        u, v, p, q = x[surfaces.columns.T]
        return np.asarray(surfaces.factor * u * v > (1 + _MISSED) * (p**2 + q**2))

    def _parts_of(self, surfaces: Flags, integers: Indices) -> Indices:
        """The parts that have one of these, or a product that no integer settles."""
        parts, program, products = self.parts, self.program, self.program.products.columns
        products = products[~program.superseded[products[:, 0]]]
        others = np.append(products[~program.variables.integer[products[:, 1]], 0], integers)
        chosen = np.append(parts.of_surface(program)[surfaces], parts.of_variable[others])
        return np.setdiff1d(chosen, TRUNK)

    def cut(self, node: Node, chosen: Indices, pricing: Pricing) -> bool:
        """Add a cut for each of these parts. Returns whether more nodes would improve any."""
        prices, stop, run = Prices.of(self.program, self.parts, pricing.duals), Event(), self._run
        spare = (run.limits.node_limit - run.log.nodes) / max(len(chosen), 1)
        inner = partial(run.inner, node_limit=min(self._node_limit, spare), stop=stop)
        box = node.box(self.local.problem.unit)
        earlier = dict.fromkeys(chosen.tolist(), np.zeros(1))
        on_cuts = pricing.duals.rows[len(self.program.rows.lower) :]
        for cut, dual in zip(node.memory.cuts, on_cuts, strict=False):
            earlier[cut.part] = earlier.get(cut.part, 0.0) + dual * cut.objective.slope
        tasks = [
            (k, self.part(k).priced(prices, box, earlier[k]), tolerance)
            for k, tolerance in zip(chosen.tolist(), self._tolerances(chosen), strict=True)
        ]
        try:
            found = self._threads.map(partial(self._search_part, pricing, inner), tasks, run.report)
        finally:
            stop.set()
        return self._take(found, node, pricing.x)

    def _tolerances(self, chosen: Indices) -> list[float]:
        """Each part's absolute gap. Without a point, the bound tells the objective's size."""
        bracket, weight = self._run.bracket, self.parts.weight[chosen]
        gap = bracket.objective - bracket.cutoff
        if bracket.best is None:
            gap = bracket.gap * max(abs(finite(bracket.bound) or 0.0), bracket.floor)
        return list(_PARTS_SHARE * gap * weight / max(weight.sum(), 1.0))

    def _search_part(
        self, pricing: Pricing, inner: Callable[[Bracket], Run], task: tuple[int, Program, float]
    ) -> _Searched:
        number, program, tolerance = task
        part = self.part(number)

        def accept(x: Floats, duals: Duals | None) -> Verified:
            """The local solver's word will do: a part's point only tells when to stop.

            The part's bound holds in its box and on its rows alone, so a point that misses those
            may undercut it at will.
            """
            found, rows = Verified(program.objective.at(x), 0.0, x, duals, None), program.rows
            value = rows.matrix.times(x)
            miss = float(np.maximum(rows.lower - value, value - rows.upper).max(initial=0.0))
            in_box = is_within(x / problem.unit, (problem.lower, problem.upper), INSIDE)
            if in_box and miss <= FEASIBILITY:
                return found._replace(violation=miss, location=x)
            return found._replace(leeway=np.inf)

        run = inner(Bracket(_ABSOLUTE, tolerance / _ABSOLUTE, accept))
        if run.limits.remaining > 0:
            local = LocalSolver(problem := Problem.propagated(program), run)
            if problem.is_empty:
                run.prove(np.inf)
            elif pricing.x is not None:
                run.offer(pricing.x[part.columns], part.own_duals(pricing.duals), pricing.leeway)
            else:
                local.search(local.flat_start(), COLD)
            self._search(local, run)
        return _Searched(Cut(number, part.columns, program.objective, run.bracket.bound), run)

    def _take(self, found: list[_Searched], node: Node, priced_at: Floats | None) -> bool:
        run, limit = self._run, self._node_limit
        box = node.box(unit := self.local.problem.unit)
        self.solves += (
            sum(each.run.log.nodes * len(each.cut.columns) for each in found) / self.program.size
        )
        for cut, own in found:
            run.absorb(own, ", in a part")
            check_cut(run, unit, box, cut.columns, cut.objective, cut.bound)
        if any(each.cut.bound == np.inf for each in found):  # no point in the box below the cutoff
            node.bound = max(node.bound, run.bracket.cutoff)
            self._publish(node)
            return False
        cuts = tuple(each.cut for each in found if np.isfinite(each.cut.bound))
        node.memory = node.memory._replace(cuts=node.memory.cuts + cuts)
        best = run.bracket.best
        self._join_points(
            found, priced_at if priced_at is not None else best.x if best else node.memory.x
        )
        unfinished = any(each.run.log.nodes >= limit for each in found)
        self._node_limit *= _GROWTH if unfinished else 1
        return unfinished

    def _join_points(self, found: list[_Searched], known: Floats | None) -> None:
        """Start the local solver from the parts' own best points, if those are notably better."""
        bracket, promised = self._run.bracket, 0.0
        if known is None:
            return
        x = known.copy()
        for cut, run in found:
            if point := run.bracket.best:
                own = ~self.part(cut.part).shared
                x[cut.columns[own]] = point.x[own]
                promised += max(cut.objective.at(known[cut.columns]) - point.objective, 0.0)
        promised -= self.program.objective.at(known) - bracket.objective
        if bracket.best is None or promised > _PROMISING * (bracket.objective - bracket.cutoff):
            start = self.program.with_defined(x) / self.local.problem.unit
            if self.integers.have_switches:  # each part has set its own, heedless of the trunk
                start, _ = self.local.dive(start, WARM, 200)
            if not self.local.search(start, NEAR, 200) and bracket.best is None:
                self.local.search(start, WARM, 200)
