"""The local solver, which finds local optima and their multipliers.

It is the main source of points. Where the multipliers show that a point also solves the convex
relaxation, they prove it globally optimal too.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radopf._engines.boxes import Box
from radopf._engines.equations import Equations
from radopf._engines.integers import Integers
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._kernel import conic, interior
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._program.program import Duals, Objective, Program
from radopf._program.scaling import objective_scale
from radopf._tolerances import FEASIBILITY

# How far inside its bounds a start is pushed. The better the start, the less it is disturbed: COLD
# for a flat guess, WARM for a relaxed point, NEAR for one joined from exact parts, and HOT for one
# that is nearly exact.
COLD, WARM, NEAR, HOT = 1e-1, 1e-3, 1e-5, 1e-7
# A run that ends unconverged is still worth verifying if its scaled residuals are below this.
_NEARLY_FEASIBLE = 1e-7
# Multipliers are reported, and trusted for a bound, if the optimality conditions hold to this.
_NEARLY_OPTIMAL = 1e-6
# A surface's scaled multiplier counts as zero, and so as neither sign, below this.
NEARLY_ZERO = 1e-8
# A program with more variables than this counts as large.
LARGE = 2000
# Iterations for a run. A small tree converges from a flat start within the first number or never. A
# warm start gets the second, and a large or meshed program, or a last resort, the third.
FEW_ITERATIONS, USUAL_ITERATIONS, MANY_ITERATIONS = 40, 60, 200
# The clock is read after this many iterations, or sooner once they have covered so many variables.
_MOST_STRIDE, _VARIABLES_A_STRIDE = 20, 200_000


def cold_iterations(program: Program, is_meshed: bool = False) -> int:
    """How many iterations the local solver gets from a flat start."""
    return MANY_ITERATIONS if is_meshed or program.size > LARGE else FEW_ITERATIONS


class Starts(NamedTuple):
    """What a formulation knows about turning an unscaled relaxed point into a start.

    `rounding` takes the point and flags for the integers that are still free. It gives whole values
    for those to fix now, and NaN for the rest. `completion` sets the variables that relaxations
    leave out, such as the phasors on loops.
    """

    rounding: Callable[[Floats, Flags], Floats] = lambda x, _: x
    completion: Callable[[Floats], Floats] = np.asarray


class LocalPoint(NamedTuple):
    x: Floats  # scaled
    duals: Duals | None
    multipliers: Floats  # of the rows, cones and surfaces, in that order
    in_box: bool = False  # found in a node's box, whose bounds then distort its duals

    @property
    def leeway(self) -> float:
        """How much cheaper a point could be if it missed every equation by the tolerance."""
        return FEASIBILITY * float(np.abs(self.multipliers).sum())


class LocalSolver:
    """Finds local optima of a scaled problem, and offers them to the run."""

    def __init__(self, problem: Problem, run: Run, starts: Starts | None = None) -> None:
        self.problem, self._program, self._run = problem, problem.program, run
        self.starts = starts or Starts()
        self._blocks: Indices | None = None
        self.aim(problem.program.objective)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self._program)

    def step_apart(self, of_variables: Indices, of_constraints: Indices) -> None:
        """Give each block of variables and constraints, such as a feeder, its own step length."""
        self._blocks = self._equations.blocks(of_variables, of_constraints)

    def aim(self, objective: Objective) -> None:
        """Make `solve` minimise this objective of the scaled variables."""
        self._objective, self._scale = objective, objective_scale(objective)

    def flat_start(self) -> Floats:
        """The model's own guess, such as 1 p.u. at every bus, scaled and moved into the box."""
        program, problem = self._program, self.problem
        x = np.minimum(np.maximum(program.variables.start, problem.lower), problem.upper)
        z, left, right = program.products.columns.T
        x[z] = program.products.factor * x[left] * x[right]
        return program.with_defined(x)

    def completed(self, relaxed: Floats) -> Floats:
        """A scaled relaxed point, with values for the variables that the relaxation left out."""
        return self.starts.completion(relaxed * self.problem.unit) / self.problem.unit

    def search(
        self,
        start: Floats,
        push: float,
        iterations: int = USUAL_ITERATIONS,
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
        """Find a start whose integers are whole, and return it with the push that suits it.

        It solves with the integers continuous, rounds and fixes some of them, and repeats.
        """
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
        iterations: int = USUAL_ITERATIONS,
        box: Box | None = None,
        beat: float = np.inf,
        whole: bool = True,
    ) -> LocalPoint | None:
        """A local optimum under the program's own bounds, or in `box`.

        Integers stay as rounded if they must be `whole`, and are otherwise continuous. It gives up
        once it is plain that the optimum will cost more than `beat`.
        """
        program, equations = self._program, self._equations
        lower, upper = equations.bounds(start, box, whole)
        square, slope = np.zeros((2, len(lower)))
        square[: program.size] = self._objective.square / self._scale
        slope[: program.size] = self._objective.slope / self._scale
        numbers = equations.value, equations.term_value, equations.rhs, square, slope, lower, upper
        iterate = interior.Iterate(
            equations.layout.structure, *numbers, equations.with_slacks(start), push, self._blocks
        )
        stride = max(1, min(_MOST_STRIDE, _VARIABLES_A_STRIDE // len(lower)))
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

    def _duals(self, x: Floats, y: Floats, bounds: Floats) -> Duals:
        layout, cones = self._equations.layout, self._program.cones
        rows = np.zeros(len(self._program.rows.lower))
        rows[layout.rows] = -y[: len(layout.rows)]
        slope = cones.factor * x[cones.u] * np.where(cones.u == cones.v, 2.0, 1.0)
        surfaces = np.zeros(len(self._program.surfaces.factor))
        first = len(layout.rows) + len(slope)
        surfaces[layout.surfaces] = y[first : first + len(layout.surfaces)]
        surfaces[np.abs(surfaces) < NEARLY_ZERO * self._scale] = 0.0
        return Duals(rows, bounds, -y[layout.cone] * slope, surfaces)

    def convex_bound(self, found: LocalPoint) -> float:
        """A proven bound if the point also solves the plain relaxation, else -inf.

        A surface's multiplier is negative if the cost would fall on moving inside its cone, as the
        relaxation may. If none is, the point is the relaxation's optimum too. Its multipliers, put
        on the cones' tangent planes, then give the bound without any conic solve.
        """
        program, layout = self._program, self._equations.layout
        cones, weights = program.all_cones(), found.multipliers[len(layout.rows) :]
        if found.duals is None or len(program.products.factor) or len(program.integers):
            return -np.inf
        if (
            len(weights) != len(cones.factor)
            or weights.min(initial=0.0) < -NEARLY_ZERO * self._scale
        ):
            return -np.inf
        rows, (square, slope, constant) = program.rows, program.objective
        (bound,) = conic.tangent_bounds(
            rows.matrix[:],
            rows.lower[None],
            rows.upper[None],
            -found.duals.rows[None],
            cones[:],
            weights[None],
            found.x[None],
            square,
            slope[None],
            constant,
            self.problem.lower[None],
            self.problem.upper[None],
        )
        return float(bound)
