"""Hands a formulation to an engine, and checks SCIP's verdict where a check is possible."""

import numpy as np

from radopf._dsl.program import Csr
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.rings import Rings
from radopf._engines.run import Run
from radopf._engines.tree import TreeSearch
from radopf._errors import ModelError
from radopf._formulations.moments import with_moments
from radopf._formulations.opf import Formulation
from radopf._solve.options import Options
from radopf._tolerances import EXACT_GAP

# SCIP's bound is attacked from this many starts, and one more for each so many of its nodes.
_STARTS, _NODES_FOR_A_START, _MOST_STARTS = 8, 25, 200


def rings_of(formulation: Formulation) -> Rings:
    topology = formulation.grid.topology
    c, s = (
        Csr.from_entries(e._row, e._col, e._value, len(e))
        for e in formulation.coordinates.line_products
    )
    ends = formulation.w._col[np.array([topology.line_from, topology.line_to])]
    return Rings(c, s, ends, np.ones(ends.shape[1]))


def search_tree(
    formulation: Formulation, problem: Problem, run: Run, local: LocalSolver, options: Options
) -> None:
    TreeSearch(problem, run, local, options.threads, lambda: with_moments(formulation)).solve()


def solve_on_scip(
    formulation: Formulation, problem: Problem, run: Run, local: LocalSolver, options: Options
) -> None:
    """The tree search must certify infeasibility, and replaces a bound that a point refutes."""
    from radopf._engines.scip import search_with_scip

    status = search_with_scip(problem, rings_of(formulation), run, local, options.strengthening)
    if status == "unbounded":
        raise ModelError("the objective has no minimum: give the variables in it finite bounds")
    if run.best is not None and run.bound >= run.cutoff > run.checked_bound:
        _try_to_refute(problem, run, local)
    refuted = run.best is not None and (
        status == "infeasible" or run.gap_of(run.objective, run.bound) < -EXACT_GAP
    )
    if refuted or status in ("infeasible", "inforunbd"):
        run.retract()
    if run.finished or status == "timelimit":
        return
    if not problem.is_boxed:
        run.warnings.append(
            f"SCIP ended with '{status}', which cannot be checked without finite bounds"
        )
        return
    search_tree(formulation, problem, run, local, options)
    if run.best is not None:
        run.warnings.append(
            "SCIP ended without a bound that fits a verified point, so the tree search took over"
        )


def _try_to_refute(problem: Problem, run: Run, local: LocalSolver) -> None:
    """Look for a point below SCIP's bound from random starts. Their count keeps runs repeatable."""
    random, middle = np.random.default_rng(0), local.flat_start()
    reach = np.where(problem.program.variables.integer, 100.0, 2.0)
    low, high = np.maximum(problem.lower, middle - reach), np.minimum(problem.upper, middle + reach)
    for _ in range(min(_STARTS + run.nodes // _NODES_FOR_A_START, _MOST_STARTS)):
        if run.remaining <= 0 or run.objective < run.bound - EXACT_GAP * abs(run.bound):
            return
        local.search(low + random.random(len(low)) * (high - low), COLD)
