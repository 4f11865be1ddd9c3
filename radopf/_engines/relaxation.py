"""The plain convex relaxation: the model's own limits and cones, before any tightening."""

from typing import NamedTuple

import numpy as np

from radopf._backends.conic import Careful, ConicProblem, Quick
from radopf._backends.conic_rows import Selection
from radopf._engines.boxes import Box, root_box
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._kernel.arrays import Floats
from radopf._kernel.propagation import Propagator
from radopf._program.magnitudes import expecting
from radopf._program.program import Duals, Program
from radopf._program.scaling import FAR, Scaling, objective_scale, scale
from radopf._program.sparse import marked
from radopf._tolerances import EXACT_GAP

# A second attempt is made if the solver's value and the proven bound differ by more than this.
_ACCURATE = EXACT_GAP / 2
# The first attempt, on our own solver, aims at this accuracy of the scaled problem.
_FIRST = 1e-7
_CAREFULLY = Careful(1e-10, equilibrate=True)
# With semidefinite matrices, Clarabel may take this many times as long as our own solver, and
# cannot be stopped quickly. It is called only if that much time remains.
_SLOWER = 20


class Relaxed(NamedTuple):
    """`bound` is proven, and +inf if the relaxation is infeasible. `x` and `duals` are unscaled."""

    bound: float
    value: float = np.nan  # the solver's, and NaN unless it found a solution
    error: float = np.inf  # how far from the relaxation's optimum they may be, relatively
    x: Floats | None = None
    duals: Duals | None = None
    last: Floats | None = None  # without an `x`, the point at which the solver gave up

    @property
    def reported_bound(self) -> float | None:
        return float(self.bound) if np.isfinite(self.bound + self.value) else None


def own_limits(program: Program, lower: Floats, upper: Floats) -> Selection:
    """The plain relaxation: all rows and bounds, the surfaces' cones, the products' envelopes."""
    boxed = np.flatnonzero(np.isfinite(upper - lower)[program.products.columns].all(axis=1))
    return Selection(
        fixed=program.variables.lower == program.variables.upper,
        row_lower=np.isfinite(program.rows.lower),
        row_upper=np.isfinite(program.rows.upper),
        lower=np.isfinite(program.variables.lower),
        upper=np.isfinite(program.variables.upper),
        cones=program.all_cones(),
        surfaces=program.surfaces.take(np.zeros(len(program.surfaces.factor), dtype=bool)),
        products=program.products.take(boxed),
        planes=np.ones((len(boxed), 4), dtype=bool),
    )


def solve_relaxation(exact: Problem, run: Run, once: bool = False) -> Relaxed:
    """Solve the plain relaxation, accurately enough to report its value.

    Our own solver goes first. If it fails or is inaccurate, Clarabel tries, at last with scales
    that fit the point found. With `once` the first answer stands, and its bound is proven all the
    same.
    """
    program = exact.original.without_exact_only()
    lower, upper, possible, _ = root_box(program, exact.hook, convex=True)
    if not possible:
        return Relaxed(np.inf, error=0.0)
    outer, inner = (lower, upper), exact.unscaled_box
    scaling = scale(program, *outer, relaxed=True)
    started = run.limits.seconds
    first = _attempt(scaling, outer, inner, run)
    if once:
        return first
    needed = _SLOWER * (run.limits.seconds - started) if program.matrices.orders else 0.0
    if first.x is None and first.bound < np.inf and run.limits.remaining > needed:
        first = _better(_attempt(scaling, outer, inner, run, Careful()), first)
    if first.error <= _ACCURATE or run.limits.remaining <= needed:
        return first
    found = np.abs(first.x) if first.x is not None else 0.0
    sizes = np.minimum(inner[0], -found), np.maximum(inner[1], found)
    program = program if first.x is None else expecting(program, first.x)
    second = _attempt(scale(program, *sizes, relaxed=True), outer, inner, run, _CAREFULLY)
    best = _better(first, second)
    # On a very wide box, the proven bound overstates the error. If the two solves agree more
    # closely than that, their difference is the better estimate.
    apart = abs(run.bracket.gap_of(first.value, second.value)) + abs(
        run.bracket.gap_of(best.value, best.bound)
    )
    return best._replace(error=apart) if apart < best.error else best


def _better(first: Relaxed, second: Relaxed) -> Relaxed:
    """The more accurate answer, with the higher bound that either proves."""
    best = min(first, second, key=lambda each: (each.error, -each.bound))
    return best._replace(bound=float(np.fmin(max(first.bound, second.bound), best.value)))


def _attempt(
    scaling: Scaling, outer: Box, inner: Box, run: Run, careful: Careful | None = None
) -> Relaxed:
    """One solve of the relaxation, by Clarabel if `careful` is given.

    `outer` is a box that holds the relaxation's points, and `inner` one that holds the exact
    points.
    """
    program, unit = scaling.program, scaling.variable
    lower, upper = outer[0] / unit, outer[1] / unit
    selection = own_limits(program, lower, upper)
    enveloped = marked(selection.products.columns, program.size)
    limits = np.where(enveloped, (lower, upper), program.variables[:2])
    conic = ConicProblem(program, selection)
    how = careful or Quick(_FIRST * objective_scale(program.objective), _FIRST, box=(lower, upper))
    answer = conic.solve(limits[0], limits[1], run.limits.remaining, how=how, keep_bounds=True)
    if answer.x is None or not answer.solved:
        proven, last = answer.bound(lower, upper), None if answer.x is None else answer.x * unit
        return Relaxed(proven, error=0.0 if proven == np.inf else np.inf, last=last)
    if (upper - lower > FAR).any():  # only points about as cheap as this one matter
        ceiling = answer.value + abs(answer.value) + run.bracket.floor
        Propagator(program).tighten(lower, upper, ceiling, convex=True)
    proven = answer.bound(lower, upper)
    # With perfect multipliers the Lagrangian would be flat. What slope is left lowers the bound by
    # that times each variable's width. Only exact points matter, so their narrower box is used.
    wide = (program.objective.square > 0) | program.variables.exact_only
    narrow = np.maximum(inner[0] / unit, lower), np.minimum(inner[1] / unit, upper)
    bound = answer.bound(np.where(wide, lower, narrow[0]), np.where(wide, upper, narrow[1]))
    error = abs(run.bracket.gap_of(answer.value, proven))
    duals = scaling.duals(conic.duals(answer))
    return Relaxed(
        min(max(bound, proven), answer.value), answer.value, error, answer.x * unit, duals
    )
