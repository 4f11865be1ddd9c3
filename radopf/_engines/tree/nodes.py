"""One box of the search: propagate it, relax it, bound it and choose where to split it."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from radopf._backends.conic import Careful, ConicProblem, Quick, suits_clarabel
from radopf._engines.integers import Integers
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.selection import freezable_width, select
from radopf._engines.tree.threads import Threads
from radopf._engines.witnesses import check_node
from radopf._kernel.arrays import Floats
from radopf._kernel.conic import Splitter
from radopf._program.program import Duals
from radopf._program.scaling import objective_scale

# A node is solved to this share of the gap that its parent left, but, in the objective's scale, no
# more finely than _FINEST and no more roughly than _ROUGHEST. Without a gap it is _WITHOUT_GAP.
_ACCURACY = 3e-3
_FINEST, _ROUGHEST, _WITHOUT_GAP = 1e-9, 1e-2, 1e-6
# A solve that settles nothing is repeated this many times more finely, and then by Clarabel.
_FINER = 10
# A solve is accurate enough if its value and its proven bound differ by this share of the gap.
_ACCURATE = 0.5
# A scaled interval narrower than this is not split: no solver could tell the halves apart.
_SPLITTABLE = 1e-9
# A split lies this far from the relaxed point towards the middle of its interval.
_TO_MIDDLE = 0.35
# This many first nodes use the lean relaxation, which is quicker and often enough. Later ones also
# get rows for the bounds on x and y, since a split must cut off the relaxed point to get anywhere.
_LEAN_NODES = 25
# An integer this far from a whole number is split first. A nearer one may be the solver's noise.
_PLAINLY_FRACTIONAL = 1e-2

# With more rows of matrices than this, Clarabel takes too long to be worth a second opinion.
_DENSE = 60

# A relaxed point that misses the scaled constraints by less than this is as good as exact.
NEARLY_EXACT = 1e-6


class RelaxedPoint(NamedTuple):
    """The optimum of a node's relaxation, and its worst miss of a nonconvex constraint."""

    x: Floats
    miss: float
    duals: Callable[[], Duals] | None = None


class NodeSolver:
    """Bounds nodes with the relaxation that `select` picks for these arguments.

    Each thread needs its own. A bound that prunes a node is checked against the run's verified
    points.
    """

    def __init__(
        self,
        problem: Problem,
        run: Run,
        freezable: float = 0.0,
        lean: bool = False,
        convex: bool = False,
    ) -> None:
        self._problem, self._run, program = problem, run, problem.program
        self.selection = select(problem, freezable, lean, convex)
        cost = run.bracket.objective - program.objective.constant if run.bracket.best else 0.0
        self.conic = ConicProblem(program, self.selection, cost)
        self._unit = objective_scale(program.objective, cost)
        self._integers = Integers(program)
        is_dense = sum(program.matrices.orders) > _DENSE and bool(program.superseded.any())
        # Where a solve is dear, one that falls short is taken as it is, or repeated only once.
        self._retries = 0 if not suits_clarabel(program) else 1 if is_dense else 2
        self._splitter = Splitter(self.selection.surfaces, self.selection.products)

    def twin(self) -> "NodeSolver":
        twin = copy.copy(self)
        twin.conic = self.conic.twin()
        vars(twin).pop("_full", None)
        return twin

    @cached_property
    def _full(self) -> "NodeSolver":
        """A solver with nothing frozen or left out, for the nodes that this one cannot settle."""
        return NodeSolver(self._problem, self._run)

    def evaluate(self, node: Node, cutoff: float, seconds: float) -> RelaxedPoint | None:
        """Shrink the node, raise its bound and choose its split, all in place."""
        quick, lenient = self.quick(node, cutoff), self._retries < 2
        relaxed, settled = self.relax(node, cutoff, seconds, quick, lenient, propagate=True)
        retries: list[Quick | Careful] = [
            quick._replace(accuracy=quick.accuracy / _FINER),
            Careful(),
        ]
        for how in retries[: self._retries]:
            if settled:
                break
            split = node.variable, node.value
            again, settled = self._full.relax(node, cutoff, seconds, how, lenient)
            if again is None and relaxed is not None and split[0] >= 0:
                node.variable, node.value = split
            relaxed = again or relaxed
        return relaxed

    def quick(self, node: Node, cutoff: float) -> Quick:
        """The settings for a solve that is just as accurate as the node's gap needs."""
        gap = (cutoff - node.bound) / self._unit
        accuracy = min(max(_ACCURACY * gap, _FINEST), _ROUGHEST) if gap < np.inf else _WITHOUT_GAP
        size = max(self._unit, abs(node.bound)) if gap == np.inf > -node.bound else self._unit
        return Quick(accuracy * size, accuracy, cutoff)

    def relax(
        self,
        node: Node,
        cutoff: float,
        seconds: float,
        how: Quick | Careful,
        lenient: bool = False,
        propagate: bool = False,
    ) -> tuple[RelaxedPoint | None, bool]:
        """Solve once. Returns the relaxed point, and whether that solve has settled the node.

        It has if it prunes the node, or is accurate and shows where to split. If `lenient`, the
        point of a solve that fell short of its accuracy is used too.
        """
        box, propagator = (node.lower, node.upper), self._problem.propagator if propagate else None
        answer, bound, variable, miss = self.conic.solve_node(
            box, cutoff, seconds, how, self._splitter, lenient, propagator
        )
        node.bound = max(node.bound, bound)
        if answer is None:
            return None, True
        if node.bound >= cutoff:
            check_node(self._run, self._problem, self.conic.rows, answer, box)
            return None, True
        if answer.x is None or not (answer.solved or lenient):
            self._split_widest(node)  # a failed solve is branched, never dropped
            return None, False
        x, node.variable = answer.x, variable
        if len(self._integers.columns):
            x = self._integers.as_they_act(x, *box)
            miss = self._split_with_integers(node, x)
        if node.variable >= 0:
            self._place_split(node, x[node.variable])
        accurate = not answer.value - bound > _ACCURATE * (cutoff - bound)
        point = RelaxedPoint(x, miss, partial(self.conic.duals, answer))
        return point, accurate and node.variable >= 0 and miss > NEARLY_EXACT

    def _split_with_integers(self, node: Node, x: Floats) -> float:
        """Choose between splitting a continuous variable and an integer. Returns the worst miss."""
        node.variable, miss = self._splitter.choose(node.lower, node.upper, x)
        if (fractional := self._integers.worst(x, node.lower, node.upper)) is not None:
            if fractional[1] >= min(miss, _PLAINLY_FRACTIONAL) or node.variable < 0:
                node.variable = fractional[0]
            miss = max(miss, fractional[1])
        return miss

    def _place_split(self, node: Node, relaxed: float) -> None:
        low, high = node.lower[node.variable], node.upper[node.variable]
        at = min(max(relaxed, low), high)
        whole = self._problem.program.variables.integer[node.variable]
        node.value = at if whole else at + _TO_MIDDLE * ((low + high) / 2 - at)

    def _split_widest(self, node: Node) -> None:
        surfaces, products = self.selection.surfaces.columns, self.selection.products.columns
        integers = self._integers.columns
        candidates = np.concatenate((surfaces[:, [0, 2, 3]], products[:, 1:], integers), axis=None)
        width = (node.upper - node.lower)[candidates]
        can_split = width.max(initial=0.0) > _SPLITTABLE
        node.variable = int(candidates[width.argmax()]) if can_split else -1
        node.value = (node.lower[node.variable] + node.upper[node.variable]) / 2


class CheapSolver:
    """Evaluates nodes by one relaxation each, side by side if there are threads."""

    def __init__(self, problem: Problem, run: Run, threads: Threads) -> None:
        self.problem, self.solves, self._run, self._threads = problem, 0.0, run, threads
        self._solvers: list[NodeSolver] = []

    def evaluate(self, nodes: list[Node]) -> list[RelaxedPoint | None]:
        bracket, solvers, seconds = self._run.bracket, self._solvers, self._run.limits.remaining
        if self.solves in (0, _LEAN_NODES):
            freezable = freezable_width(self.problem, bracket)
            solvers[:] = [NodeSolver(self.problem, self._run, freezable, lean=not self.solves)]
        if len(nodes) > len(solvers):
            solvers.append(solvers[0].twin() if self._threads.count > 1 else solvers[0])
        self.solves += len(nodes)
        return self._threads.map(
            lambda k: solvers[k].evaluate(nodes[k], bracket.cutoff, seconds), range(len(nodes))
        )
