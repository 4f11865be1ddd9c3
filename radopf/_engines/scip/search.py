"""The paper's method on SCIP: bounds by SOCPs, cuts through a constraint handler, then search."""

import contextlib

import numpy as np

from radopf._backends.interrupts import deferred, watched
from radopf._backends.scip import ScipModel
from radopf._engines.algorithm_1 import Strengthened, algorithm_1, unstrengthened
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.scip.plugins import (
    SCIP_INFINITY,
    AnnulusHandler,
    LocalHeuristic,
    Session,
    Watcher,
)
from radopf._errors import ModelError
from radopf._formulations.line_products import LineProducts

# SCIP's bound cannot pass its own best point, which gains from its feasibility tolerance.
# If that leaves the gap open, the search is repeated with the next tolerance.
_TOLERANCES = (1e-7, 1e-9)
# We cannot check SCIP's bound, so we look for a point below it. That takes _STARTS random starts,
# and one more for each so many of its nodes, up to the last number.
_STARTS, _NODES_FOR_A_START, _MOST_STARTS = 8, 25, 200
# Those starts lie this far from the flat one, at most: a scaled variable, and an integer.
_REACH, _INTEGER_REACH = 2.0, 100.0

_SETTINGS = {
    "misc/catchctrlc": False,  # it would print to standard output
    "nlp/disable": True,  # the local solver does Ipopt's job, faster and without METIS
    "nodeselection/bfs/stdpriority": 1_000_000,  # the point is usually known: raise the bound
    "constraints/nonlinear/branching/domainweight": 1.0,
    # These cost more time than they save nodes.
    "constraints/nonlinear/maxproprounds": 1,
    "propagating/maxrounds": 2,
    "propagating/obbt/freq": -1,
    "separating/maxrounds": 2,
    **{f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "minor", "rlt")},
    "timing/clocktype": 2,
}


class _OutOfTimeError(Exception):
    pass


def solve_on_scip(local: LocalSolver, products: LineProducts, run: Run, strengthening: str) -> str:
    """Search, and withdraw SCIP's bound if it claims infeasibility or a point refutes it."""
    status = search_with_scip(local.problem, products, run, local, strengthening)
    bracket = run.bracket
    if status == "unbounded":
        raise ModelError("the objective has no minimum: give the variables in it finite bounds")
    if bracket.best and bracket.bound >= bracket.cutoff > bracket.checked_bound:
        _try_to_refute(local, run)
    if status in ("infeasible", "inforunbd"):
        run.retract()
    return status


def _try_to_refute(local: LocalSolver, run: Run) -> None:
    """Look for a point below SCIP's bound, from random starts.

    Their number depends on the nodes and not on the clock, so that a run is repeatable.
    """
    problem, random, middle = local.problem, np.random.default_rng(0), local.flat_start()
    reach = np.where(problem.program.variables.integer, _INTEGER_REACH, _REACH)
    low, high = np.maximum(problem.lower, middle - reach), np.minimum(problem.upper, middle + reach)
    for _ in range(min(_STARTS + run.log.nodes // _NODES_FOR_A_START, _MOST_STARTS)):
        if run.limits.remaining > 0 and not run.bracket.word_refuted:
            local.search(low + random.random(len(low)) * (high - low), COLD)


def search_with_scip(
    problem: Problem, products: LineProducts, run: Run, local: LocalSolver, strengthening: str
) -> str:
    """Search until the run is finished. Returns SCIP's last status, which proves nothing."""
    products, before = products.scaled(problem.unit), run.limits.seconds
    root = unstrengthened(len(products.end_unit))
    if strengthening in ("bounds", "cuts"):  # leave SCIP at least half of the time
        root = algorithm_1(
            problem, products, run, strengthening == "cuts", run.limits.remaining / 2
        )
        run.log.statistics["preprocessing_seconds"] = run.limits.seconds - before
    status = "timelimit"
    for tolerance in _TOLERANCES:
        with contextlib.suppress(_OutOfTimeError):
            status = _optimize(
                problem, products, root, run, local, "cuts" in strengthening, tolerance
            )
        if status != "optimal" or run.finished or run.bracket.word_refuted:
            break
    return status


def _optimize(
    problem: Problem,
    products: LineProducts,
    root: Strengthened,
    run: Run,
    local: LocalSolver,
    cuts: bool,
    tolerance: float,
) -> str:
    def tick() -> None:
        if run.limits.remaining <= 0:
            raise _OutOfTimeError

    model = ScipModel(problem.program, problem.lower, problem.upper, run.bracket.gap, tick)
    model.add_rows(*root.box_rows(products))
    scip, session = model.scip, Session(model, problem, run, local)
    handler = AnnulusHandler(session, products, root)
    Watcher(session).include()
    LocalHeuristic(session).include()
    if cuts:
        handler.include()
    if run.bracket.best:
        scip.addSol(model.solution(problem.program.with_defined(run.bracket.best.x / problem.unit)))
    limits = {
        "limits/time": min(max(run.limits.remaining, 0.0), SCIP_INFINITY),
        "numerics/feastol": tolerance,
    }
    scip.setParams(_SETTINGS | limits)
    try:
        with deferred(lambda: session.abort(KeyboardInterrupt())), watched(model.interrupt):
            status = _run_scip(session)
        if status != "error":
            _collect(session, handler.counts)
    finally:
        scip.freeProb()  # now, while the plugins that it calls back still exist
    if session.error:
        raise session.error
    return status


def _run_scip(session: Session) -> str:
    try:
        session.model.scip.optimizeNogil()
    except Exception as error:  # PySCIPOpt has no class of its own for SCIP's failures
        if not str(error).startswith("SCIP:"):
            raise
        return "error"
    return str(session.model.scip.getStatus())


def _collect(session: Session, counts: dict[str, int]) -> None:
    model, run, scip = session.model, session.run, session.model.scip
    if session.error is None and scip.getNSols():
        session.take(model.values(scip.getBestSol()))
    session.take_bound()
    if session.error is None and scip.getNTotalNodes():
        run.log.statistics |= {**counts, "cuts_applied": scip.getNCutsApplied()}
        root = min(model.objective(scip.getDualboundRoot()), model.objective(scip.getDualbound()))
        if run.bracket.best and np.isfinite(root):
            run.log.statistics["root_gap"] = max(
                run.bracket.gap_of(run.bracket.objective, root), 0.0
            )
