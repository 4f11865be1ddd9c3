"""One box of the search: propagate it, relax it, bound it and choose where to split it."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radopf._dsl.clarabel_backend import ConicProblem
from radopf._dsl.scaling import objective_scale
from radopf._engines.problem import Problem
from radopf._engines.selection import select
from radopf._kernel import envelopes
from radopf._kernel.arrays import Floats

# A node is solved to this share of the gap that its parent left.
_ACCURACY = 3e-3
# A split lies this far from the relaxed point towards the middle of its interval.
_TO_MIDDLE = 0.35
# Frozen parts may cost a bound about this share of the gap to be proven.
_FROZEN_SHARE = 0.5
# A relaxed point that misses the scaled constraints by less than this is as good as exact.
NEARLY_EXACT = 1e-6


@dataclass(slots=True)
class Node:
    lower: Floats
    upper: Floats
    bound: float  # holds for the box's points that cost less than the cutoff
    variable: int = -1  # where to split, if anywhere
    value: float = 0.0
    relaxed: Floats | None = None  # its relaxed point, if it is to be tightened and not split


class Relaxation(NamedTuple):
    """A node's relaxed point, if it has one, and that point's worst miss of a constraint."""

    x: Floats | None
    miss: float


NO_POINT = Relaxation(None, np.inf)


class NodeSolver:
    """Each thread needs its own."""

    def __init__(self, problem: Problem, slack: float = 0.0, lean: bool = False) -> None:
        """`slack` is the total width that may be frozen."""
        self._problem, program = problem, problem.program
        self.selection = select(problem, _FROZEN_SHARE * slack, lean)
        self.conic = ConicProblem(program, self.selection)
        self._unit = objective_scale(program.objective)
        surfaces, products = self.selection.surfaces, program.products
        self._splittable = (*surfaces[:3], *products[:3], program.integers)
        self._everything: NodeSolver | None = None

    def twin(self) -> "NodeSolver":
        twin = copy.copy(self)
        twin.conic, twin._everything = self.conic.twin(), None
        return twin

    def evaluate(self, node: Node, cutoff: float, seconds: float) -> Relaxation:
        """Shrink and bound the node in place. Returns the relaxed point and its worst miss."""
        if not self._problem.propagator.tighten(node.lower, node.upper, cutoff):
            node.bound = np.inf
            return NO_POINT
        gap = cutoff - node.bound
        self.conic.aim(_ACCURACY * gap / self._unit if gap < np.inf else 1e-6)
        relaxed, settled = self._relax(node, cutoff, seconds)
        if settled:
            return relaxed
        if self._everything is None:  # nothing frozen or left out, and solved with care
            self._everything = NodeSolver(self._problem)
        variable, value = node.variable, node.value
        again, _ = self._everything._relax(node, cutoff, seconds)
        if again.x is None and relaxed.x is not None and variable >= 0:
            node.variable, node.value = variable, value
            return relaxed
        return again

    def _relax(self, node: Node, cutoff: float, seconds: float) -> tuple[Relaxation, bool]:
        """One solve, and whether that settles the node: it prunes it, or shows where to split."""
        lower, upper = node.lower, node.upper
        answer = self.conic.solve(lower, upper, seconds)
        bound = answer.bound(lower, upper)
        node.bound = max(node.bound, bound)
        if node.bound >= cutoff:
            return NO_POINT, True
        if answer.x is None or not answer.solved:  # a failed solve is branched, never dropped
            self._split_widest(node)
            return NO_POINT, False
        if cutoff - bound < np.inf:
            answer.lagrangian.shrink(lower, upper, cutoff - bound)
        miss = self._choose_split(node, answer.x)
        accurate = not answer.value - bound > 0.5 * (cutoff - bound)
        return Relaxation(answer.x, miss), accurate and node.variable >= 0 and miss > NEARLY_EXACT

    def _choose_split(self, node: Node, x: Floats) -> float:
        node.variable, miss = envelopes.choose_split(*self._splittable, node.lower, node.upper, x)
        if node.variable >= 0:
            low, high = node.lower[node.variable], node.upper[node.variable]
            at = min(max(x[node.variable], low), high)
            whole = self._problem.program.variables.integer[node.variable]
            node.value = at if whole else at + _TO_MIDDLE * ((low + high) / 2 - at)
        return miss

    def _split_widest(self, node: Node) -> None:
        surfaces, _, _, products, _, _, integers = self._splittable
        candidates = np.concatenate(
            (surfaces[:, [0, 2, 3]].ravel(), products[:, 1:].ravel(), integers)
        )
        width = (node.upper - node.lower)[candidates]
        node.variable = int(candidates[width.argmax()]) if width.max(initial=0.0) > 1e-9 else -1
        if node.variable >= 0:
            node.value = (node.lower[node.variable] + node.upper[node.variable]) / 2


def split(node: Node, integer: bool) -> tuple[Node, Node]:
    left = Node(node.lower, node.upper.copy(), node.bound)
    right = Node(node.lower.copy(), node.upper, node.bound)
    below = (
        min(np.floor(node.value), np.ceil(node.upper[node.variable]) - 1) if integer else node.value
    )
    left.upper[node.variable], right.lower[node.variable] = below, below + integer
    return left, right
