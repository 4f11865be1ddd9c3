"""Bounds a node by passes over its parts.

A pass has three steps. The multipliers of the whole put a price on each variable that a part
shares, such as the power that a feeder sends to the busbar. Each part is then searched by itself
for the least of its priced cost, and that bound becomes a cut. Last, the whole's relaxation with
all cuts gives the node's bound, and new multipliers. Passes are repeated while the gap shrinks.
"""

from collections.abc import Callable
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from radopf._engines.integers import Integers
from radopf._engines.local import COLD, MANY_ITERATIONS, NEAR, WARM, LocalSolver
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

# The parts' searches may together leave this share of the allowed gap open. Each gets a piece of
# that in proportion to its weight.
_PARTS_SHARE = 0.4
# A part's search stops after _FIRST_NODES. If any does, the next pass allows _GROWTH times as many.
_FIRST_NODES, _GROWTH = 500, 8
# Another pass follows if the last removed this share of the gap. A smaller gain will do if some
# part ran out of nodes.
_WORTH_ANOTHER = 0.2
# The parts' best points are joined and tried on the whole if, by the prices, that would save this
# share of the allowed gap.
_PROMISING = 0.2
# A relaxed point misses a surface if k u v exceeds x² + y² by this share. It misses an integer if
# that is this far from whole.
_MISSED = 1e-3
# A part is not at fault if its misses add up to less than this share of the worst part's.
_NOISE = 1e-3
# A `Bracket` allows gap × max(|cost|, floor), but a part's tolerance is absolute. So it gets this
# tiny gap, and a floor of tolerance / gap, which is far above any cost.
_ABSOLUTE = 1e-12


class Pricing(NamedTuple):
    """The unscaled multipliers of the whole from which a pass takes its prices.

    If they belong to a local optimum, `x` is that point. Otherwise they are a relaxation's.
    """

    duals: Duals
    x: Floats | None = None
    leeway: float = 0.0  # of that point, as in `Verified`


class _Searched(NamedTuple):
    cut: Cut
    run: Run


class ByParts:
    """Makes passes over the parts of the local solver's problem.

    `search` is the function that solves one part. `solves` counts the work so far, in relaxations
    of the whole.
    """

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
        """Whether the node may still hold a point below the cutoff, and the run goes on."""
        return not self._run.finished and node.bound < self._run.bracket.cutoff

    def settle(self, root: Node) -> None:
        """Make passes over the root, which is the whole problem's node, while they pay.

        A new best point's multipliers are used first, since their cuts are often tight at once.
        They go to the parts whose own relaxation is inexact there. Later passes use the
        relaxation's.
        """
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
        """Join neighbouring parts at fault into clusters, and make passes over those.

        That is skipped if it would give one cluster, or join nothing.
        """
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
        """Pass a node's bound on to the run, if it is the root and so bounds the whole problem."""
        if node is self._root:
            self._run.prove(node.bound)

    def at_fault(self, node: Node) -> Indices:
        """The parts in which the node's relaxed point misses a surface or an integer."""
        x, box = node.memory.x, node.box(self.local.problem.unit)
        fractional = self.integers.fractional(x, *box, _MISSED) > 0
        surfaces, part = self.program.surfaces, self.parts.of_surface(self.program) - TRUNK
        u, v, p, q = x[surfaces.columns.T]
        miss = (surfaces.factor * u * v - p**2 - q**2) * surfaces.weight * self.is_missed(x)
        total = np.bincount(part, miss)
        matters = ~(total[part] <= _NOISE * np.nanmax(total[1:], initial=0.0))
        return self._parts_of(self.is_missed(x) & matters, self.program.integers[fractional])

    def is_missed(self, x: Floats) -> Flags:
        """By surface, whether the relaxed point `x` lies notably inside its cone."""
        surfaces = self.program.surfaces
        u, v, p, q = x[surfaces.columns.T]
        return np.asarray(surfaces.factor * u * v > (1 + _MISSED) * (p**2 + q**2))

    def _parts_of(self, surfaces: Flags, integers: Indices) -> Indices:
        """The parts with any of these surfaces or integers, or with a continuous product.

        Such a product is nonconvex whatever the integers are, so its part always needs a search.
        """
        parts, program, products = self.parts, self.program, self.program.products.columns
        products = products[~program.superseded[products[:, 0]]]
        others = np.append(products[~program.variables.integer[products[:, 1]], 0], integers)
        chosen = np.append(parts.of_surface(program)[surfaces], parts.of_variable[others])
        return np.setdiff1d(chosen, TRUNK)

    def cut(self, node: Node, chosen: Indices, pricing: Pricing) -> bool:
        """Search each of the `chosen` parts, and add its cut to the node's memory.

        Returns whether any search ran out of nodes, so that a longer one would improve its cut.
        """
        prices, stop, run = Prices.of(self.program, self.parts, pricing.duals), Event(), self._run
        spare = (run.limits.node_limit - run.log.nodes) / max(len(chosen), 1)
        inner = partial(run.inner, node_limit=min(self._node_limit, spare), stop=stop)
        box = node.box(self.local.problem.unit)
        # A part's earlier cuts stand in for its own rows, so their multipliers add to its prices.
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
        """The absolute gap that each part's search may leave open.

        The allowed gap is a share of the best point's cost or, without a point, of the bound.
        """
        bracket, weight = self._run.bracket, self.parts.weight[chosen]
        gap = bracket.objective - bracket.cutoff
        if bracket.best is None:
            gap = bracket.gap * max(abs(finite(bracket.bound) or 0.0), bracket.floor)
        return list(_PARTS_SHARE * gap * weight / max(weight.sum(), 1.0))

    def _search_part(
        self, pricing: Pricing, inner: Callable[[Bracket], Run], task: tuple[int, Program, float]
    ) -> _Searched:
        """Minimise one part's priced program to within its tolerance. The bound is its cut."""
        number, program, tolerance = task
        part = self.part(number)

        def accept(x: Floats, duals: Duals | None) -> Verified:
            """Take a part's point without verifying it: it only tells the search when to stop.

            A point outside the part's box or rows may rightly cost less than the part's bound. It
            gets an infinite leeway, so that it cannot refute that bound.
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
        """Add the parts' cuts to the node, and try their points. Returns what `cut` does."""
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
        """Look for a better point, starting from the `known` one with each part's best in it."""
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
            if self.integers.have_switches:  # the parts' switches may not fit the trunk together
                start, _ = self.local.dive(start, WARM, MANY_ITERATIONS)
            if not self.local.search(start, NEAR, MANY_ITERATIONS) and bracket.best is None:
                self.local.search(start, WARM, MANY_ITERATIONS)
