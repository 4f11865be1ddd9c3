"""The local solver: finds points, their multipliers and, if they are convex, a bound."""

from typing import NamedTuple

import numpy as np

from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._kernel import interior
from radopf._kernel.arrays import Floats, Indices
from radopf._program.lagrangian import Lagrangian
from radopf._program.program import Duals, Objective, Program
from radopf._program.scaling import objective_scale
from radopf._program.sparse import Csr, sum_by

# How far inside its bounds a start is pushed: a guess, a relaxed point and a nearly exact point.
COLD, WARM, HOT = 1e-1, 1e-3, 1e-7
# A run that ends unconverged is still worth verifying if its scaled residuals are below this.
_NEARLY_FEASIBLE = 1e-7
# Multipliers are reported, and trusted for a bound, if the optimality conditions hold to this.
_NEARLY_OPTIMAL = 1e-6
# Scaled limits beyond this are left to verification. A barrier would push points half way there.
_FAR = 1e6


class LocalPoint(NamedTuple):
    x: Floats  # scaled
    duals: Duals | None
    multipliers: Floats  # of the rows, cones and surfaces, in that order


class _Layout:
    """The program as equations. Each inequality and each cone gets a slack variable."""

    def __init__(self, program: Program) -> None:
        rows, n = program.rows, program.size
        self.rows = np.flatnonzero(~rows.redundant)
        self.surfaces = np.flatnonzero(~program.surfaces.redundant)
        self.products = np.flatnonzero(~program.products.redundant)
        self.slack_rows = np.flatnonzero((rows.lower != rows.upper)[self.rows])
        counts = len(self.rows), len(program.cones.factor), len(self.surfaces), len(self.products)
        _, cone, surface, product = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))
        self.cone, self.height = cone, sum(counts)
        self.entries = np.flatnonzero(~rows.redundant[rows.matrix.row])
        linear, slacks = rows.matrix.take(self.rows), len(self.slack_rows) + len(cone)
        members, self.member_cone = program.cones.members()
        u, v, x, y = program.surfaces.columns[self.surfaces].T
        z, left, right = program.products.columns[self.products].T
        self.row = np.concatenate((linear.row, self.slack_rows, cone, product))
        self.col = np.concatenate((linear.column, n + np.arange(slacks), z))
        self.term_row = np.concatenate(
            (cone[self.member_cone], cone, surface, surface, surface, product)
        )
        self.left = np.concatenate((members, program.cones.u, x, y, u, left))
        self.right = np.concatenate((members, program.cones.v, x, y, v, right))
        self.structure = interior.Structure(
            n + slacks, self.height, self.row, self.col, self.term_row, self.left, self.right
        )


class LocalSolver:
    """Finds local optima of a scaled problem, and offers them to the run."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self._run = problem, run
        program = self._program = problem.program
        if "local" not in program.shared:
            program.shared["local"] = _Layout(program)
        layout = self._layout = program.shared["local"]
        slack_rows, cones = layout.rows[layout.slack_rows], len(layout.cone)
        ones = np.ones(2 * len(layout.surfaces))
        self._cone_size = np.maximum(program.cones.factor, 1.0)
        self._value = np.concatenate(
            (
                program.rows.matrix.value[layout.entries],
                np.repeat([-1.0, 1.0], [len(slack_rows), cones + len(layout.products)]),
            )
        )
        self._term_value = np.concatenate(
            (
                1 / self._cone_size[layout.member_cone],
                -program.cones.factor / self._cone_size,
                ones,
                -program.surfaces.factor[layout.surfaces],
                -program.products.factor[layout.products],
            )
        )
        self._rhs = np.zeros(layout.height)
        self._rhs[: len(layout.rows)] = program.rows.lower[layout.rows]
        self._rhs[layout.slack_rows] = 0.0
        self._slack_lower = np.append(program.rows.lower[slack_rows], np.zeros(cones))
        self._slack_upper = np.append(program.rows.upper[slack_rows], np.full(cones, np.inf))
        self.aim(program.objective)

    def aim(self, objective: Objective) -> None:
        """Make `solve` minimise this objective of the scaled variables."""
        self._scale, slacks = objective_scale(objective), np.zeros(len(self._slack_lower))
        self._square, self._slope = (
            np.append(each / self._scale, slacks) for each in objective[:2]
        )

    def flat_start(self) -> Floats:
        program, problem = self._program, self.problem
        x = np.clip(program.variables.start, problem.lower, problem.upper)
        z, left, right = program.products.columns.T
        x[z] = program.products.factor * x[left] * x[right]
        return program.with_defined(x)

    def search(
        self,
        start: Floats,
        push: float,
        iterations: int = 60,
        box: tuple[Floats, Floats] | None = None,
    ) -> LocalPoint | None:
        """Solve from a scaled start, and offer the point to the run."""
        found = self.solve(start, push, iterations, box)
        if found and self._program.objective.at(found.x) < self._run.bracket.objective:
            self.offer(found)
        return found

    def offer(self, found: LocalPoint, allowance: float = 0.0) -> None:
        duals = found.duals and self.problem.scaling.duals(found.duals)
        self._run.offer(found.x * self.problem.unit, duals, allowance)

    def solve(
        self,
        start: Floats,
        push: float,
        iterations: int = 60,
        box: tuple[Floats, Floats] | None = None,
    ) -> LocalPoint | None:
        """A local optimum under the program's own bounds, or in `box`. Integers stay as rounded."""
        program, integers = self._program, self._program.integers
        lower, upper = box or (program.variables.lower, program.variables.upper)
        whole = np.clip(
            np.round(start[integers]), np.ceil(lower[integers]), np.floor(upper[integers])
        )
        lower, upper = np.append(lower, self._slack_lower), np.append(upper, self._slack_upper)
        free = lower < upper
        lower[free & (lower < -_FAR)], upper[free & (upper > _FAR)] = -np.inf, np.inf
        lower[integers] = upper[integers] = whole
        iterate = interior.Iterate(
            self._layout.structure,
            self._value,
            self._term_value,
            self._rhs,
            self._square,
            self._slope,
            lower,
            upper,
            self._with_slacks(start),
            push,
        )
        stride = max(1, min(20, 200_000 // len(lower)))  # between looks at the clock
        while iterations > 0 and self._run.limits.remaining > 0 and not iterate.advance(stride):
            iterations -= stride
        if not iterate.infeasibility < _NEARLY_FEASIBLE:
            return None
        optimal = (
            box is None and max(iterate.stationarity, iterate.complementarity) < _NEARLY_OPTIMAL
        )
        iterate.polish()
        x, y = iterate.point[: program.size], iterate.multipliers * self._scale
        y[self._layout.cone] /= self._cone_size
        bounds = iterate.reduced_costs[: program.size] * self._scale
        return LocalPoint(x, self._duals(x, y, bounds) if optimal else None, y)

    def _with_slacks(self, x: Floats) -> Floats:
        layout, x = self._layout, np.append(x, np.zeros(len(self._slack_lower)))
        if len(self._slack_lower):
            terms = self._term_value * x[layout.left] * x[layout.right]
            value = sum_by(layout.row, self._value * x[layout.col], layout.height)
            value += sum_by(layout.term_row, terms, layout.height)
            x[self._program.size :] = np.append(value[layout.slack_rows], -value[layout.cone])
        return x

    def _duals(self, x: Floats, y: Floats, bounds: Floats) -> Duals:
        layout, cones = self._layout, self._program.cones
        rows = np.zeros(len(self._program.rows.lower))
        rows[layout.rows] = -y[: len(layout.rows)]
        slope = cones.factor * x[cones.u] * np.where(cones.u == cones.v, 2.0, 1.0)
        return Duals(rows, bounds, -y[layout.cone] * slope)

    def convex_bound(self, found: LocalPoint) -> float:
        """A proven bound if the point also solves the plain relaxation, else -inf.

        It does when no surface's multiplier is negative. The tangent planes of the cones then
        carry the multipliers, and no conic solve is needed.
        """
        program, layout = self._program, self._layout
        cones, weights = program.all_cones(), found.multipliers[len(layout.rows) :]
        if found.duals is None or len(program.products.factor) or len(program.integers):
            return -np.inf
        if len(weights) != len(cones.factor) or weights.min(initial=0.0) < -1e-8 * self._scale:
            return -np.inf
        rows, y = program.rows, -found.duals.rows
        side = np.where(y > 0, rows.upper, rows.lower)
        usable = np.isfinite(side)
        lagrangian = Lagrangian(program.objective)
        lagrangian.add(rows.matrix, np.where(usable, side, 0.0), y * usable)
        planes = _tangent_planes(cones.start, cones.column, cones.factor, found.x)
        lagrangian.add(planes, np.zeros(len(weights)), np.maximum(weights, 0.0))
        return lagrangian.minimum(self.problem.lower, self.problem.upper)


def _tangent_planes(start: Indices, column: Indices, factor: Floats, x: Floats) -> Csr:
    """2 Σ x̂ x - k (v̂ u + û v) <= 0, which is valid once v̂ is raised to put the point inside."""
    planes, first = Csr(start, column, 2 * x[column]), start[:-1]
    u, v = np.maximum(x[column[first]], 1e-12), x[column[first + 1]]
    planes.value[first] = planes.value[first + 1] = 0.0
    squared = sum_by(planes.row, planes.value**2 / 4, len(factor))
    planes.value[first] = -np.maximum(factor * v, squared / u) * (1 + 1e-13)
    planes.value[first + 1] = -factor * u
    return planes
