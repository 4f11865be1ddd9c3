"""The plain convex relaxation: the model's own limits and cones, before any tightening."""

from typing import NamedTuple

import numpy as np

from radopf._dsl.clarabel_backend import ConicProblem
from radopf._dsl.conic_rows import Selection
from radopf._dsl.program import Duals, Program
from radopf._engines.problem import BoxHook, Problem, root_box
from radopf._engines.run import Run
from radopf._kernel.arrays import Floats
from radopf._tolerances import EXACT_GAP, relative_gap

# A second attempt is made if the solver's value and the proven bound differ by more than this.
_ACCURATE = EXACT_GAP / 10


class Relaxed(NamedTuple):
    """`bound` is proven, and +inf if the relaxation is infeasible. `x` and `duals` are unscaled."""

    bound: float
    value: float = np.nan  # the solver's, and NaN unless it found a solution
    x: Floats | None = None
    duals: Duals | None = None

    @property
    def error(self) -> float:
        if self.bound == np.inf:
            return 0.0
        return np.inf if np.isnan(self.value) else abs(relative_gap(self.value, self.bound))


def own_limits(program: Program, lower: Floats, upper: Floats) -> Selection:
    """Every constraint of the program. Products, which have no convex side, get envelopes."""
    boxed = np.isfinite(upper - lower)[program.products.columns].all(axis=1)
    return Selection(
        row_lower=np.isfinite(program.rows.lower),
        row_upper=np.isfinite(program.rows.upper),
        lower=np.isfinite(program.variables.lower),
        upper=np.isfinite(program.variables.upper),
        cones=program.all_cones(),
        surfaces=program.surfaces.take(np.zeros(len(program.surfaces.factor), dtype=bool)),
        products=program.products.take(boxed),
    )


def solve_relaxation(exact: Problem, hook: BoxHook | None, run: Run) -> Relaxed:
    """Solve on the exact problem's scaling and, if that is inaccurate, on the relaxation's own."""
    program = exact.original.without_exact_only()
    lower, upper, possible = root_box(program, hook, convex=True)
    if not possible:
        return Relaxed(np.inf)
    inner = exact.lower * exact.unit, exact.upper * exact.unit
    problem = exact if program is exact.original else Problem(program, *inner)
    best = _attempt(problem, (lower, upper), inner, run, careful=False)
    if best.error > _ACCURATE and run.remaining > 0:
        again = _attempt(Problem(program, lower, upper), (lower, upper), inner, run, careful=True)
        best = min(best, again, key=lambda each: (each.error, -each.bound))
    return best


def _attempt(
    problem: Problem, outer: tuple[Floats, Floats], inner: tuple[Floats, Floats], run: Run, careful: bool
) -> Relaxed:
    """`outer` is a box that holds the relaxation's points, and `inner` one for the exact points."""
    program, unit = problem.program, problem.unit
    lower, upper = outer[0] / unit, outer[1] / unit
    selection = own_limits(program, lower, upper)
    enveloped = np.zeros(program.size, dtype=bool)
    enveloped[selection.products.columns] = True
    limits = (
        np.where(enveloped, lower, program.variables.lower),
        np.where(enveloped, upper, program.variables.upper),
    )
    conic = ConicProblem(program, *limits, selection)
    conic.settings.equilibrate_enable = careful
    conic.settings.iterative_refinement_enable = careful
    conic.settings.tol_gap_abs = conic.settings.tol_gap_rel = 1e-10 if careful else 1e-8
    conic.settings.tol_feas = 1e-10 if careful else 1e-8
    answer = conic.solve(*limits, run.remaining, keep_bounds=True)
    if answer.is_ray or answer.x is None:
        return Relaxed(answer.bound(lower, upper))
    # What is left of the slopes is the solver's error. Charging it on the narrow box loses
    # least, and the bound need only hold for exact points.
    wide = (program.objective.square > 0) | program.variables.exact_only | (not answer.solved)
    bound = answer.bound(np.where(wide, lower, inner[0] / unit), np.where(wide, upper, inner[1] / unit))
    if not answer.solved:
        return Relaxed(bound)
    duals = problem.scaling.duals(conic.duals(answer))
    return Relaxed(min(bound, answer.value), answer.value, answer.x * unit, duals)
