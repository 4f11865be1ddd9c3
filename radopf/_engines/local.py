"""The local solver: finds points, their multipliers and, if they are convex, a bound."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radopf._engines.integers import Integers, switched_off
from radopf._engines.problem import Box, Problem
from radopf._engines.run import Run
from radopf._kernel import interior
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._program.lagrangian import Lagrangian
from radopf._program.program import Duals, Objective, Program
from radopf._program.scaling import objective_scale
from radopf._program.sparse import Csr, sum_by
from radopf._tolerances import FEASIBILITY

# How far inside its bounds a start is pushed: a guess, a relaxed point, a point whose parts are
# exact, and a nearly exact point.
COLD, WARM, NEAR, HOT = 1e-1, 1e-3, 1e-5, 1e-7
# A run that ends unconverged is still worth verifying if its scaled residuals are below this.
_NEARLY_FEASIBLE = 1e-7
# Multipliers are reported, and trusted for a bound, if the optimality conditions hold to this.
_NEARLY_OPTIMAL = 1e-6
# A scaled multiplier of a surface below this has no sign.
_NEARLY_ZERO = 1e-8
# Scaled limits beyond this are left to verification. A barrier would push points half way there.
_FAR = 1e6


class Starts(NamedTuple):
    """How to make starts of unscaled points that are relaxed.

    `rounding` takes the integers that are still free too, and gives whole values for some and NaN
    for the rest. `completion` sets the variables that relaxations leave out.
    """

    rounding: Callable[[Floats, Flags], Floats] = lambda x, _: x
    completion: Callable[[Floats], Floats] = np.asarray


class LocalPoint(NamedTuple):
    x: Floats  # scaled
    duals: Duals | None
    multipliers: Floats  # of the rows, cones and surfaces, in that order
    in_box: bool = False  # its duals then price that box too, and are not the problem's

    @property
    def leeway(self) -> float:
        """What it would gain, at its prices, by missing every equation by the tolerance."""
        return FEASIBILITY * float(np.abs(self.multipliers).sum())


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
        self.slack_values = np.repeat([-1.0, 1.0], [len(self.slack_rows), len(cone) + len(z)])
        self.structure = interior.Structure(
            n + slacks, self.height, self.row, self.col, self.term_row, self.left, self.right
        )


class _Equations:
    """A program's numbers, in the order of its layout."""

    def __init__(self, program: Program) -> None:
        if "local" not in program.shared:
            program.shared["local"] = _Layout(program)
        layout: _Layout = program.shared["local"]
        rows, cones, slack_rows = program.rows, len(layout.cone), layout.rows[layout.slack_rows]
        self.layout, self.cone_size = layout, np.maximum(program.cones.factor, 1.0)
        self.value = np.concatenate((rows.matrix.value[layout.entries], layout.slack_values))
        self.term_value = np.concatenate(
            (
                1 / self.cone_size[layout.member_cone],
                -program.cones.factor / self.cone_size,
                np.ones(2 * len(layout.surfaces)),
                -program.surfaces.factor[layout.surfaces],
                -program.products.factor[layout.products],
            )
        )
        self.rhs = np.zeros(layout.height)
        self.rhs[: len(layout.rows)] = rows.lower[layout.rows]
        self.rhs[layout.slack_rows] = 0.0
        self.slack_lower = np.concatenate((rows.lower[slack_rows], np.zeros(cones)))
        self.slack_upper = np.concatenate((rows.upper[slack_rows], np.full(cones, np.inf)))

    def with_slacks(self, x: Floats) -> Floats:
        layout, size = self.layout, len(x)
        if not len(self.slack_lower):
            return x
        x = np.append(x, np.zeros(len(self.slack_lower)))
        terms = self.term_value * x[layout.left] * x[layout.right]
        value = sum_by(layout.row, self.value * x[layout.col], layout.height)
        value += sum_by(layout.term_row, terms, layout.height)
        x[size:] = np.append(value[layout.slack_rows], -value[layout.cone])
        return x


class LocalSolver:
    """Finds local optima of a scaled problem, and offers them to the run."""

    def __init__(self, problem: Problem, run: Run, starts: Starts | None = None) -> None:
        self.problem, self._program, self._run = problem, problem.program, run
        self.starts = starts or Starts()
        self.aim(problem.program.objective)

    @cached_property
    def _equations(self) -> _Equations:
        return _Equations(self._program)

    def aim(self, objective: Objective) -> None:
        """Make `solve` minimise this objective of the scaled variables."""
        self._objective, self._scale = objective, objective_scale(objective)

    def flat_start(self) -> Floats:
        program, problem = self._program, self.problem
        x = np.minimum(np.maximum(program.variables.start, problem.lower), problem.upper)
        z, left, right = program.products.columns.T
        x[z] = program.products.factor * x[left] * x[right]
        return program.with_defined(x)

    def completed(self, relaxed: Floats) -> Floats:
        return self.starts.completion(relaxed * self.problem.unit) / self.problem.unit

    def search(
        self,
        start: Floats,
        push: float,
        iterations: int = 60,
        box: Box | None = None,
    ) -> LocalPoint | None:
        """Solve from a scaled start, and offer the point to the run."""
        found = self.solve(start, push, iterations, box, self._run.bracket.objective)
        if found and self._program.objective.at(found.x) < self._run.bracket.objective:
            self.offer(found)
        return found

    def dive(
        self, start: Floats, push: float, iterations: int, box: Box | None = None
    ) -> tuple[Floats, float]:
        """A start with whole integers, and its push. They are continuous, then fixed in rounds."""
        variables = self._program.variables
        lower, upper = map(np.copy, box or (variables.lower, variables.upper))
        while (free := variables.integer & (lower < upper)).any():
            found = self.solve(start, push, iterations, (lower, upper), whole=False)
            if found is None:
                break
            start, push = Integers(self._program).as_they_act(found.x, lower, upper), WARM
            whole = self.starts.rounding(start * self.problem.unit, free)
            free &= ~np.isnan(whole)
            fixed = np.clip(np.round(whole), lower, upper)[free]
            start[free] = lower[free] = upper[free] = fixed
        return start, push

    def offer(self, found: LocalPoint, allowance: float = 0.0) -> None:
        duals = None if found.in_box else found.duals and self.problem.scaling.duals(found.duals)
        self._run.offer(found.x * self.problem.unit, duals, found.leeway, allowance)

    def solve(
        self,
        start: Floats,
        push: float,
        iterations: int = 60,
        box: Box | None = None,
        beat: float = np.inf,
        whole: bool = True,
    ) -> LocalPoint | None:
        """A local optimum under the program's own bounds, or in `box`.

        Integers stay as rounded if they must be `whole`, and are otherwise continuous. It gives up
        once it is plain that the optimum will cost more than `beat`.
        """
        program, equations = self._program, self._equations
        lower, upper = self._bounds(start, box, whole)
        square, slope = np.zeros((2, len(lower)))
        square[: program.size] = self._objective.square / self._scale
        slope[: program.size] = self._objective.slope / self._scale
        numbers = equations.value, equations.term_value, equations.rhs, square, slope, lower, upper
        iterate = interior.Iterate(
            equations.layout.structure, *numbers, equations.with_slacks(start), push
        )
        stride = max(1, min(20, 200_000 // len(lower)))  # between looks at the clock
        hopeless = (beat - self._objective.constant) / self._scale
        while iterations > 0 and self._run.limits.remaining > 0:
            iterations = 0 if iterate.advance(stride, hopeless) else iterations - stride
        if not iterate.infeasibility < _NEARLY_FEASIBLE:
            return None
        error = max(iterate.stationarity, iterate.complementarity)
        iterate.polish()
        x, y = iterate.point[: program.size], iterate.multipliers * self._scale
        if not np.isfinite(x).all():
            return None
        y[equations.layout.cone] /= equations.cone_size
        bounds = iterate.reduced_costs[: program.size] * self._scale
        duals = self._duals(x, y, bounds) if error < _NEARLY_OPTIMAL else None
        return LocalPoint(x, duals, y, in_box=box is not None)

    def _bounds(self, start: Floats, box: Box | None, whole: bool) -> Box:
        """Those of the variables and the slacks, with far ones left out."""
        program, equations, integers = self._program, self._equations, self._program.integers
        lower, upper = box or (program.variables.lower, program.variables.upper)
        lower = np.concatenate((lower, equations.slack_lower))
        upper = np.concatenate((upper, equations.slack_upper))
        if whole and len(integers):
            ends = np.ceil(lower[integers]), np.floor(upper[integers])
            lower[integers] = upper[integers] = np.clip(np.round(start[integers]), *ends)
            layout = equations.layout
            idle = np.isin(layout.rows[layout.slack_rows], switched_off(program, lower, upper))
            slacks = program.size + np.flatnonzero(idle)
            lower[slacks], upper[slacks] = -np.inf, np.inf
        free = lower < upper
        lower[free & (lower < -_FAR)], upper[free & (upper > _FAR)] = -np.inf, np.inf
        return lower, upper

    def _duals(self, x: Floats, y: Floats, bounds: Floats) -> Duals:
        layout, cones = self._equations.layout, self._program.cones
        rows = np.zeros(len(self._program.rows.lower))
        rows[layout.rows] = -y[: len(layout.rows)]
        slope = cones.factor * x[cones.u] * np.where(cones.u == cones.v, 2.0, 1.0)
        surfaces = np.zeros(len(self._program.surfaces.factor))
        first = len(layout.rows) + len(slope)
        surfaces[layout.surfaces] = y[first : first + len(layout.surfaces)]
        surfaces[np.abs(surfaces) < _NEARLY_ZERO * self._scale] = 0.0
        return Duals(rows, bounds, -y[layout.cone] * slope, surfaces)

    def convex_bound(self, found: LocalPoint) -> float:
        """A proven bound if the point also solves the plain relaxation, else -inf.

        It does when no surface's multiplier is negative. The tangent planes of the cones then
        carry the multipliers, and no conic solve is needed.
        """
        program, layout = self._program, self._equations.layout
        cones, weights = program.all_cones(), found.multipliers[len(layout.rows) :]
        if found.duals is None or len(program.products.factor) or len(program.integers):
            return -np.inf
        if (
            len(weights) != len(cones.factor)
            or weights.min(initial=0.0) < -_NEARLY_ZERO * self._scale
        ):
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
