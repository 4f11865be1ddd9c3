"""The local solver's part of a solve: a first point, scales that fit it, and the last prices."""

from functools import partial

from radopf._engines.local import COLD, HOT, LARGE, LocalSolver, Starts, cold_iterations
from radopf._engines.parts.partition import TRUNK, partition
from radopf._engines.problem import Problem
from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Run
from radopf._formulations.opf import Formulation
from radopf._formulations.rounding import round_settings
from radopf._tolerances import EXACT_GAP, FEASIBILITY

# The scales are raised at most this often, each time at least thirtyfold.
_RESCALINGS = 8
# In a large problem with at least this many parts, each part gets its own step length.
_MANY = 4
# A point with prices may replace a cheaper one without, at the cost of this share of the gap. That
# is half of what the search leaves unused.
_SPARE_GAP = 0.005


def convex_gap(gap: float) -> float:
    """A bound this near a local optimum shows that the SOCP is exact, and proves this `gap`."""
    return min(EXACT_GAP / 10, gap / 2)


def first_point(opf: Formulation, problem: Problem, run: Run) -> tuple[LocalSolver, Relaxed | None]:
    """Run the local solver from a flat start, and offer its point to the run.

    Returns the solver to go on with, which may have new scales. If the point's multipliers show
    that the SOCP is exact, they prove it optimal, and the SOCP's answer is returned too.
    """
    local = LocalSolver(problem, run, Starts(partial(round_settings, opf), opf.with_phasors))
    if problem.program.size > LARGE:
        parts = partition(problem)
        if len(parts.weight) >= _MANY and not problem.program.forest.core.size:
            local.step_apart(parts.of_variable - TRUNK, parts.of_constraint - TRUNK)
    is_meshed = bool(opf.grid.topology.core.any())
    bracket, iterations = run.bracket, cold_iterations(problem.program, is_meshed)
    found = local.search(*local.dive(local.flat_start(), COLD, iterations), iterations)
    exact = None
    if found and bracket.best:
        bound, cost = local.convex_bound(found), bracket.objective
        if bracket.gap_of(cost, bound) <= convex_gap(bracket.gap):
            exact, bracket.relaxed = Relaxed(min(bound, cost), cost, 0.0), cost
            run.prove(bound)  # whole, so that the gate sees it if it is above the point
    return _with_grown_scales(local, run), exact


def _with_grown_scales(local: LocalSolver, run: Run) -> LocalSolver:
    """Scales come from the loads. Where far more power may flow, try larger ones."""
    best, problem = run.bracket.best, local.problem
    seen = best.x if best and best.duals else None
    for _ in range(_RESCALINGS):
        if run.finished or (larger := problem.rescaled(seen)) is None:
            break
        problem, trial = larger, LocalSolver(larger, run, local.starts)
        found = trial.search(trial.flat_start(), COLD)
        seen = found.x * problem.unit if found and found.duals else None
        local = local if seen is None else trial
    return local


def find_multipliers(local: LocalSolver, run: Run) -> None:
    """Give the best point its prices, if it was found inside a node's box and so has none."""
    bracket, best = run.bracket, run.bracket.best
    if best and best.duals is None and (found := local.solve(best.x / local.problem.unit, HOT)):
        room = bracket.bound - bracket.cutoff + _SPARE_GAP * bracket.gap * abs(best.objective)
        local.offer(found, allowance=min(max(room, 0.0), FEASIBILITY * abs(best.objective)))
