"""What runs inside SCIP: the Algorithm 1 constraint handler, a heuristic and a watcher."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT

from radopf._backends.scip import BOX_MARGIN, ScipModel
from radopf._engines.algorithm_1 import Strengthened
from radopf._engines.local import HOT, WARM, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._formulations.line_products import LineProducts
from radopf._kernel.arrays import Floats, Indices
from radopf._kernel.cuts import annulus_cuts

# A cut must be violated by this much, in p.u. of c and s, to be worth a row.
_VIOLATED = 1e-6
# The annulus constraint is implied, so it must not reject what SCIP's own tolerance lets through.
_ANNULUS_TOLERANCE = 1e-4
# SCIP's bounds are loosened by this before propagation, since it rounds them inward.
_SCIP_ROUNDING = 1e-6
# A propagated bound is handed back if it removes this share of the interval.
_WORTHWHILE = 0.05
# For that, no interval counts as wider than this, so that an infinite one can be narrowed too.
_WIDEST = 1e6
# SCIP's infinity is 1e20. Anything from this up is taken for it.
SCIP_INFINITY = 1e19
# The local solver is run from SCIP's points at least once in this many nodes.
_RAREST_SEARCH = 50
# The handler's priorities. It separates early, but enforces and checks only after SCIP's own
# nonlinear handler, since its constraint follows from those.
_PRIORITIES = {"sepapriority": 100, "enfopriority": -2_000_000, "chckpriority": -5_000_000}


class Session:
    """What the plugins share. SCIP swallows exceptions, so the first one is kept here."""

    def __init__(self, model: ScipModel, problem: Problem, run: Run, local: LocalSolver) -> None:
        self.model, self.problem, self.run, self.local = model, problem, run, local
        self.error: BaseException | None = None
        self.first_node = run.log.nodes

    def abort(self, error: BaseException) -> None:
        self.error = self.error or error
        self.stop()

    def stop(self) -> None:
        if self.model.scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            self.model.scip.interruptSolve()
        else:
            self.model.scip.setParam("limits/time", 0.0)

    def take(self, x: Floats) -> None:
        """Offer one of SCIP's points, after polishing it: it may gain from SCIP's own tolerance."""
        if self.local.search(x, HOT) is None and self.local.search(x, WARM) is None:
            self.run.offer(x * self.problem.unit)

    def take_bound(self) -> None:
        """Pass on SCIP's bound, unless it is infinite: we never take infeasibility on its word."""
        self.run.log.nodes = self.first_node + self.model.scip.getNTotalNodes()
        bound = self.model.objective(self.model.scip.getDualbound())
        if self.error is None and bound < np.inf:
            self.run.believe(bound)


def _guarded(fallback: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Wraps a callback, so that an exception stops SCIP and is kept, and SCIP gets `fallback`."""

    def decorate(callback: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(callback)
        def guarded(plugin: Any, *arguments: Any) -> Any:
            try:
                return {"result": callback(plugin, *arguments)}
            except BaseException as error:
                plugin.session.abort(error)
                return {"result": fallback}

        return guarded

    return decorate


class AnnulusHandler(pyscipopt.Conshdlr):
    """c² + s² >= R² for every line, where R is the product of the ends' least voltages.

    It is separated by Algorithm 1's chords: those of the preprocessing at the root, and fresh
    ones from the local bounds at every node. The same bounds feed the propagation kernel.
    """

    def __init__(self, session: Session, products: LineProducts, root: Strengthened) -> None:
        self.session, self._rings, self._root = session, products, root
        self._radius = products.radius(session.problem.lower)
        self._transformed: list[Any] = []
        self._node = self._rounds = 0
        self.counts = dict.fromkeys(("root_cuts", "local_cuts", "tightened_bounds"), 0)

    def include(self) -> None:
        scip = self.session.model.scip
        scip.includeConshdlr(
            self,
            "ring",
            "Algorithm 1 of Kocuk, Dey and Sun",
            **_PRIORITIES,
            sepafreq=1,
            propfreq=1,
            maxprerounds=0,
        )
        scip.addPyCons(scip.createCons(self, "rings"))

    @property
    def _variables(self) -> list[Any]:
        if not self._transformed:
            self._transformed = list(
                map(self.model.getTransformedVar, self.session.model.variables)
            )
        return self._transformed

    def _local_box(self) -> tuple[Floats, Floats]:
        lower = np.array([variable.getLbLocal() for variable in self._variables])
        upper = np.array([variable.getUbLocal() for variable in self._variables])
        lower[lower <= -SCIP_INFINITY], upper[upper >= SCIP_INFINITY] = -np.inf, np.inf
        problem, margin = self.session.problem, _SCIP_ROUNDING
        return np.maximum(lower - margin, problem.lower), np.minimum(upper + margin, problem.upper)

    def _holds(self, solution: Any) -> bool:
        x = self.session.model.values(solution)
        reach = np.hypot(self._rings.c.times(x), self._rings.s.times(x))
        return bool((reach >= self._radius - _ANNULUS_TOLERANCE).all())

    def _add_cuts(self, lines: Indices, cuts: Floats, kind: str) -> int:
        scip, rows, local = self.model, self._rings.combine(lines, cuts), kind == "local_cuts"
        result = SCIP_RESULT.SEPARATED if len(lines) else SCIP_RESULT.DIDNOTFIND
        for k, line in enumerate(lines):
            side = float(cuts[k, 2]) - _SCIP_ROUNDING / 10
            row = scip.createEmptyRowUnspec(f"ring{line}", lhs=side, local=local, removable=local)
            scip.cacheRowExtensions(row)
            for at in range(rows.start[k], rows.start[k + 1]):
                scip.addVarToRow(row, self._variables[rows.column[at]], float(rows.value[at]))
            scip.flushRowExtensions(row)
            if scip.addCut(row, forcecut=True):
                result = SCIP_RESULT.CUTOFF
            scip.releaseRow(row)
        self.counts[kind] += len(lines)
        return int(result)

    def _separate(self) -> int:
        products, (lower, upper), x = self._rings, self._local_box(), self.session.model.values()
        box = np.array([*products.c.range_on(lower, upper), *products.s.range_on(lower, upper)])
        box[::2] = np.maximum(box[::2], self._root.box[::2])
        box[1::2] = np.minimum(box[1::2], self._root.box[1::2])
        cuts, _ = annulus_cuts(box[0], box[1], box[2], box[3], products.radius(lower))
        miss = cuts[:, 2] - cuts[:, 0] * products.c.times(x) - cuts[:, 1] * products.s.times(x)
        lines = np.flatnonzero(miss > _VIOLATED)
        return self._add_cuts(lines, cuts[lines], "local_cuts")

    def consinitlp(self, _constraints: Any) -> dict[str, bool]:
        return {"infeasible": self._add_root_cuts()["result"] == SCIP_RESULT.CUTOFF}

    @_guarded(SCIP_RESULT.DIDNOTRUN)
    def _add_root_cuts(self) -> int:
        self.counts["root_cuts"] = 0  # a restart asks again
        lines = self._root.cut_lines
        return self._add_cuts(lines, self._root.cuts[lines], "root_cuts")

    @_guarded(SCIP_RESULT.DIDNOTRUN)
    def conssepalp(self, *_: Any) -> int:
        """Add violated chords. Below the root twice is enough, as a node's box changes little."""
        node = self.model.getCurrentNode().getNumber()
        self._rounds, self._node = (self._rounds + 1 if node == self._node else 0), node
        if self._rounds > 1 and node > 1:
            return int(SCIP_RESULT.DIDNOTRUN)
        return self._separate()

    @_guarded(SCIP_RESULT.INFEASIBLE)
    def conscheck(self, _constraints: Any, solution: Any, *_: Any) -> int:
        return int(SCIP_RESULT.FEASIBLE if self._holds(solution) else SCIP_RESULT.INFEASIBLE)

    @_guarded(SCIP_RESULT.CUTOFF)
    def consenfolp(self, *_: Any) -> int:
        if self._holds(None):
            return int(SCIP_RESULT.FEASIBLE)
        result = self._separate()  # without a cut, the nonlinear handler branches on (2i)
        return int(SCIP_RESULT.INFEASIBLE) if result == SCIP_RESULT.DIDNOTFIND else result

    @_guarded(SCIP_RESULT.CUTOFF)
    def consenfops(self, *_: Any) -> int:
        return int(SCIP_RESULT.FEASIBLE if self._holds(None) else SCIP_RESULT.INFEASIBLE)

    @_guarded(SCIP_RESULT.DIDNOTRUN)
    def consprop(self, *_: Any) -> int:
        scip, result = self.model, SCIP_RESULT.DIDNOTFIND
        if scip.inProbing() or scip.getStage() != pyscipopt.SCIP_STAGE.SOLVING:
            return int(SCIP_RESULT.DIDNOTRUN)
        old_lower, old_upper = self._local_box()
        lower, upper = old_lower.copy(), old_upper.copy()
        if not self.session.problem.propagator.tighten(lower, upper):
            return int(SCIP_RESULT.CUTOFF)
        with np.errstate(invalid="ignore"):
            step = BOX_MARGIN + _WORTHWHILE * np.minimum(old_upper - old_lower, _WIDEST)
            moves = (
                (scip.tightenVarLb, lower - BOX_MARGIN, lower - old_lower > step),
                (scip.tightenVarUb, upper + BOX_MARGIN, old_upper - upper > step),
            )
        for tighten, bound, moved in moves:
            for j in np.flatnonzero(moved).tolist():
                empty, done = tighten(self._variables[j], float(bound[j]))
                if empty:
                    return int(SCIP_RESULT.CUTOFF)
                self.counts["tightened_bounds"] += done
                result = SCIP_RESULT.REDUCEDDOM if done else result
        return int(result)

    @_guarded(SCIP_RESULT.DIDNOTRUN)
    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        """Tell SCIP that any variable may matter to this constraint, in either direction.

        It is not monotone, and its propagation reads them all.
        """
        original = constraint is not None and constraint.isOriginal()
        for variable in self.session.model.variables if original else self._variables:
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


class LocalHeuristic(pyscipopt.Heur):
    """Runs the local solver from LP solutions, ever more rarely, and gives SCIP what it finds."""

    def __init__(self, session: Session) -> None:
        self.session, self._next = session, 0

    def include(self) -> None:
        timing = pyscipopt.SCIP_HEURTIMING.AFTERLPNODE
        self.session.model.scip.includeHeur(self, "radopf", "local solver", "Y", timingmask=timing)

    @_guarded(SCIP_RESULT.DIDNOTRUN)
    def heurexec(self, *_: Any) -> int:
        session, nodes = self.session, self.model.getNTotalNodes()
        if nodes < self._next or self.model.getLPSolstat() != pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
            return int(SCIP_RESULT.DIDNOTRUN)
        self._next = nodes + min(1 + nodes // 3, _RAREST_SEARCH)
        before = session.run.bracket.objective
        found = session.local.search(session.model.values(), WARM)
        if found and session.run.bracket.objective < before:
            stored = self.model.trySol(session.model.solution(found.x, self), printreason=False)
            return int(SCIP_RESULT.FOUNDSOL if stored else SCIP_RESULT.DIDNOTFIND)
        return int(SCIP_RESULT.DIDNOTFIND)


class Watcher(pyscipopt.Eventhdlr):
    """Passes SCIP's points and bound to the run, and stops SCIP once the run needs no more."""

    _EVENTS = (SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.LPEVENT)

    def __init__(self, session: Session) -> None:
        self.session = session

    def include(self) -> None:
        self.session.model.scip.includeEventhdlr(self, "radopf", "progress")

    def eventinitsol(self) -> None:
        for event in self._EVENTS:
            self.model.catchEvent(event, self)

    @_guarded(SCIP_RESULT.DIDNOTRUN)
    def eventexec(self, event: Any) -> None:
        session = self.session
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            session.take(session.model.values(self.model.getBestSol()))
        elif not self.model.inProbing():
            session.take_bound()
        if session.error or session.run.finished or session.run.bracket.word_refuted:
            session.stop()
