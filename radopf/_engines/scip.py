"""The paper's method on SCIP: bounds by SOCPs, cuts through a constraint handler, then search."""

import contextlib
import signal
import threading
from collections.abc import Iterator

import numpy as np

from radopf._dsl.scip_backend import ScipModel
from radopf._engines.local import LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.rings import Rings, Strengthened, algorithm_1, unstrengthened
from radopf._engines.run import Run
from radopf._engines.scip_plugins import LocalHeuristic, RingHandler, Session, Watcher

# SCIP's bound cannot pass its own best point, which gains from its feasibility tolerance.
# If that leaves the gap open, the search is repeated with the next tolerance.
_TOLERANCES = (1e-7, 1e-9)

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


def search_with_scip(
    problem: Problem, rings: Rings, run: Run, local: LocalSolver, strengthening: str
) -> str:
    """Search until the run is finished. Returns SCIP's last status, which proves nothing."""
    rings, before = rings.scaled(problem.unit), run.seconds
    root = unstrengthened(len(rings.end_unit))
    if strengthening in ("bounds", "cuts"):  # leave SCIP at least half of the time
        root = algorithm_1(problem, rings, run, strengthening == "cuts", run.remaining / 2)
        run.statistics["preprocessing_seconds"] = run.seconds - before
    status = "timelimit"
    for tolerance in _TOLERANCES:
        with contextlib.suppress(_OutOfTimeError):
            status = _optimize(problem, rings, root, run, local, "cuts" in strengthening, tolerance)
        if status != "optimal" or run.finished:
            break
    return status


def _optimize(
    problem: Problem,
    rings: Rings,
    root: Strengthened,
    run: Run,
    local: LocalSolver,
    cuts: bool,
    tolerance: float,
) -> str:
    def tick() -> None:
        if run.remaining <= 0:
            raise _OutOfTimeError

    model = ScipModel(problem.program, problem.lower, problem.upper, run.gap, tick)
    model.add_rows(*root.box_rows(rings))
    scip, session = model.scip, Session(model, problem, run, local)
    handler = RingHandler(session, rings, root)
    Watcher(session).include()
    LocalHeuristic(session).include()
    if cuts:
        handler.include()
    if run.best:
        scip.addSol(model.solution(problem.program.with_defined(run.best.x / problem.unit)))
    limits = {"limits/time": min(max(run.remaining, 0.0), 1e19), "numerics/feastol": tolerance}
    scip.setParams(_SETTINGS | limits)
    try:
        with _interruptible(session):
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
        session.model.scip.optimize()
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
        run.statistics |= {**counts, "cuts_applied": scip.getNCutsApplied()}
        root = min(model.objective(scip.getDualboundRoot()), model.objective(scip.getDualbound()))
        if run.best and np.isfinite(root):
            run.statistics["root_gap"] = max(run.gap_of(run.objective, root), 0.0)


@contextlib.contextmanager
def _interruptible(session: Session) -> Iterator[None]:
    """Turn Ctrl-C into a request to stop: raised inside a callback, it would be lost."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: session.abort(KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
