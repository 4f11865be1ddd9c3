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

# Each raises the scales at least thirtyfold.
_RESCALINGS = 8
# In a large problem with so many parts, each part steps at its own pace.
_MANY = 4


def convex_gap(gap: float) -> float:
    """A bound this near a local optimum shows that the SOCP is exact, and proves this `gap`."""
    return min(EXACT_GAP / 10, gap / 2)


def first_point(opf: Formulation, problem: Problem, run: Run) -> tuple[LocalSolver, Relaxed | None]:
    """The local solver to go on with and, if the point shows the SOCP to be exact, its answer.

    Where it is, a local optimum's multipliers often prove so by themselves.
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
    """A point that was found inside a node's box has no prices yet."""
    bracket, best = run.bracket, run.bracket.best
    if best and best.duals is None and (found := local.solve(best.x / local.problem.unit, HOT)):
        room = bracket.bound - bracket.cutoff + bracket.gap * abs(best.objective) / 200
        local.offer(found, allowance=min(max(room, 0.0), FEASIBILITY * abs(best.objective)))
