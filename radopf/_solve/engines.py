"""Hands a formulation to an engine, and checks SCIP's verdict where a check is possible."""

import numpy as np

from radopf._dsl.program import Csr
from radopf._engines.local import LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.rings import Rings
from radopf._engines.run import Run
from radopf._engines.tree import TreeSearch
from radopf._errors import ModelError
from radopf._formulations.moments import with_moments
from radopf._formulations.opf import Formulation
from radopf._solve.options import Options
from radopf._tolerances import EXACT_GAP, relative_gap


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

    proven = run.bound
    status = search_with_scip(problem, rings_of(formulation), run, local, options.strengthening)
    if status == "unbounded":
        raise ModelError("the objective has no minimum: give the variables in it finite bounds")
    refuted = run.best is not None and (
        status == "infeasible" or relative_gap(run.objective, run.bound) < -EXACT_GAP
    )
    if refuted or status in ("infeasible", "inforunbd"):
        run.retract(proven)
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
