"""One box of the search: propagate it, relax it, bound it and choose where to split it."""

from dataclasses import dataclass

import numpy as np

from radopf._dsl.clarabel_backend import ConicProblem
from radopf._dsl.conic_rows import Selection
from radopf._dsl.program import Program, sum_by
from radopf._engines.problem import Problem
from radopf._kernel import envelopes
from radopf._kernel.arrays import Flags, Floats
import os
X=os.environ.get("X","")


@dataclass(slots=True)
class Node:
    lower: Floats
    upper: Floats
    bound: float  # holds for the box's points that cost less than the cutoff
    variable: int = -1  # where to split, if anywhere
    value: float = 0.0


def tightened(program: Program, lower: Floats, upper: Floats) -> Selection:
    """The relaxation for boxes inside this one, less the constraints that the box makes idle."""
    rows, cones, variables = program.rows, program.all_cones(), program.variables
    least, most = rows.matrix.range_on(lower, upper)
    equation = rows.lower == rows.upper
    members, cone = cones.members()
    reach = sum_by(cone, np.maximum(lower[members] ** 2, upper[members] ** 2), len(cones.factor))
    needed = ~(reach < cones.factor * lower[cones.u] * lower[cones.v])
    free = np.ones(program.size, dtype=bool)
    free[rows.defines[rows.defines >= 0]] = False
    free[program.products.columns[:, 0]] = False  # their envelopes bound them
    return Selection(
        row_lower=least < rows.lower,
        row_upper=equation | (most > rows.upper),
        lower=np.isfinite(lower) & (free | (lower <= variables.lower)),
        upper=np.isfinite(upper) & (free | (upper >= variables.upper)),
        cones=cones.take(np.flatnonzero(needed)),
        surfaces=program.surfaces.take(~program.surfaces.implied),
        products=program.products,
        planes=_needed_planes(program),
    )


def _needed_planes(program: Program) -> Flags:
    """A product needs planes only on a side that something pushes it towards."""
    rows, products, (square, slope, _) = program.rows, program.products.columns, program.objective
    row, column, positive = rows.matrix.row, rows.matrix.column, rows.matrix.value > 0
    below, above = np.isfinite(rows.lower)[row], np.isfinite(rows.upper)[row]
    up, down = (slope < 0) | (square > 0), (slope > 0) | (square > 0)
    up[column[np.where(positive, below, above)]] = down[column[np.where(positive, above, below)]] = True
    for used in (program.cones.column, program.surfaces.columns, products[:, 1:], program.matrices.matrix.column):
        up[used] = down[used] = True
    z, x, y = products.T
    curved = (x == y) & np.isin(z, program.matrices.matrix.column)
    return np.column_stack([down[z] & ~curved, up[z], up[z] & (x != y), down[z] & ~curved])


class NodeSolver:
    """Each thread needs its own."""

    def __init__(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        self._problem, program = problem, problem.program
        self.conic = ConicProblem(program, lower, upper, tightened(program, lower, upper))
        self.conic.settings.iterative_refinement_enable = "r" in X
        self.conic.settings.max_iter = 60
        surfaces, products = program.surfaces.take(~program.surfaces.implied), program.products
        self._splittable = (*surfaces[:3], *products[:3], program.integers)

    def evaluate(self, node: Node, cutoff: float, seconds: float) -> tuple[Floats | None, float]:
        """Shrink and bound the node in place. Returns the relaxed point and its worst miss."""
        lower, upper, propagator = node.lower, node.upper, self._problem.propagator
        if not propagator.tighten(lower, upper, cutoff):
            node.bound = np.inf
            return None, np.inf
        answer = self.conic.solve(lower, upper, seconds)
        bound = answer.bound(lower, upper)
        node.bound = max(node.bound, bound)
        if node.bound >= cutoff:
            return None, np.inf
        if answer.x is None or not answer.solved:  # a failed solve is branched, never dropped
            self._split_widest(node)
            return None, np.inf
        node.variable, miss = envelopes.choose_split(*self._splittable, lower, upper, answer.x)
        if cutoff - bound < np.inf:
            answer.lagrangian.shrink(lower, upper, cutoff - bound)
        if node.variable >= 0:
            low, high = lower[node.variable], upper[node.variable]
            at = min(max(answer.x[node.variable], low), high)
            whole = self._problem.program.variables.integer[node.variable]
            node.value = at if whole else (at + (low + high) / 2) / 2
        return answer.x, miss

    def _split_widest(self, node: Node) -> None:
        surfaces, _, _, products, _, _, integers = self._splittable
        candidates = np.concatenate((surfaces[:, [0, 2, 3]].ravel(), products[:, 1:].ravel(), integers))
        width = (node.upper - node.lower)[candidates]
        node.variable = int(candidates[width.argmax()]) if width.max(initial=0.0) > 1e-9 else -1
        node.value = (node.lower[node.variable] + node.upper[node.variable]) / 2


def split(node: Node, integer: bool) -> tuple[Node, Node]:
    left = Node(node.lower, node.upper.copy(), node.bound)
    right = Node(node.lower.copy(), node.upper, node.bound)
    below = min(np.floor(node.value), np.ceil(node.upper[node.variable]) - 1) if integer else node.value
    left.upper[node.variable], right.lower[node.variable] = below, below + integer
    return left, right
