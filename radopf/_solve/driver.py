"""One solve from start to finish: propagate, find a point, relax, search, and report."""

from functools import partial

import numpy as np

from radopf._backends.interrupts import raise_if_pressed
from radopf._engines.local import COLD, HOT, WARM, LocalSolver, Starts
from radopf._engines.parts.search import search
from radopf._engines.problem import Problem
from radopf._engines.relaxation import Relaxed, solve_relaxation
from radopf._engines.run import Bracket, Limits, Log, Run
from radopf._engines.witnesses import check_problem
from radopf._errors import ModelError
from radopf._formulations.hints import compile_opf
from radopf._formulations.idle_limits import box_idle_limits
from radopf._formulations.line_products import LineProducts
from radopf._formulations.moments import with_moments
from radopf._formulations.opf import Formulation
from radopf._formulations.rounding import round_settings
from radopf._formulations.sdp import with_matrices
from radopf._program.scaling import gap_floor
from radopf._results.solution import Stop
from radopf._solve.assembly import Ended, Solved, assemble
from radopf._solve.options import MESHED_TIME_LIMIT, Options
from radopf._solve.verification import FurtherCheck, RoundingError, Verifier
from radopf._tolerances import EXACT_GAP, FEASIBILITY

# Each raises the scales at least thirtyfold.
_RESCALINGS = 8


class SolveInterrupted(KeyboardInterrupt):
    """Ctrl-C during a solve, with what it had found."""

    def __init__(self, ended: Ended) -> None:
        self.ended = ended


def problem_of(opf: Formulation) -> Problem:
    return Problem.propagated(compile_opf(opf), partial(box_idle_limits, opf))


def convex_gap(gap: float) -> float:
    """A bound this near a local optimum shows that the SOCP is exact, and proves this `gap`."""
    return min(EXACT_GAP / 10, gap / 2)


class Solve:
    """`started` is when reading began, if that is to count towards the time limit.

    A solve within a study has that study's `limits`, and its points must `also` pass a check.
    """

    def __init__(
        self,
        opf: Formulation,
        options: Options,
        started: float | None = None,
        *,
        limits: Limits | None = None,
        also: FurtherCheck | None = None,
    ) -> None:
        self._also = also
        self._opf, self._options, self._method = opf, options, options.method
        # Cycles tie angles together, and so do several reference buses in one tree.
        self._meshed = bool(opf.grid.topology.core.any())
        self._relaxed, self.limits = (
            Relaxed(-np.inf),
            limits or options.limits(started, MESHED_TIME_LIMIT if self._meshed else np.inf),
        )

    def solve(self) -> Solved:
        ended = self.run()
        try:
            return assemble(self._opf, ended)
        except KeyboardInterrupt:
            raise SolveInterrupted(ended._replace(stop="interrupted")) from None

    def run(self, within: Bracket | None = None) -> Ended:
        """Solve, but leave the answer as the engines have it.

        If this is one choice `within` a larger problem, it stops at that problem's cutoff.
        """
        run = Run(self.limits, Bracket(self._options.gap), Log(self._options.progress))
        try:
            plain = problem = problem_of(self._opf)
            self._choose_method(plain)
            if self._meshed and self._method == "tree" and not plain.is_empty:
                program = with_matrices(self._opf, self.limits.remaining)
                problem = Problem.within(program, plain.unscaled_box, np.inf)
                problem.keeps_all = plain.keeps_all
            floor, verify = (
                gap_floor(problem.program.objective),
                Verifier(self._opf, problem, self._also),
            )
            run = Run(self.limits, Bracket(self._options.gap, floor, verify), run.log)
            if within is not None:
                run.bracket.floor, run.bracket.ceiling = within.floor, within.cutoff
            self._search(plain, problem, run)
            check_problem(run, plain)
            raise_if_pressed()
        except RoundingError as error:
            run.log.warnings.append(str(error))
        except KeyboardInterrupt:
            raise SolveInterrupted(self._ended(run, "interrupted")) from None
        return self._ended(run, "time_limit" if self.limits.remaining <= 0 else "stalled")

    def _choose_method(self, problem: Problem) -> None:
        if self._method == "auto":
            own = self._opf.model.named.values()  # the user's variables
            integer = any(problem.program.variables.integer[each.columns].any() for each in own)
            suits_tree = problem.is_boxed and not integer
            self._method = "tree" if suits_tree or problem.is_empty else "scip"

    def _search(self, plain: Problem, problem: Problem, run: Run) -> None:
        """`problem` may have more variables than the `plain` one, after those."""
        if problem.is_empty:
            run.prove(np.inf)
        elif not run.finished:
            local = self._first_point(problem, run)
        if np.isnan(self._relaxed.value) and self.limits.remaining > 0:
            self._take_relaxed(solve_relaxation(plain, run), run)
        if run.finished:
            return
        if self._relaxed.x is not None and (run.bracket.best is None or self._meshed):
            start = np.pad(self._relaxed.x, (0, problem.program.size - plain.program.size))
            local.search(
                local.completed(start / local.problem.unit), WARM, 200 if self._meshed else 60
            )
        if problem.program.matrices.orders and not run.finished:
            # The search proves no more than the cutoff. An exact SDP proves the optimum itself.
            run.prove(solve_relaxation(problem, run, once=True).bound)
        if not run.finished:
            self._run_engine(local, run)
        find_multipliers(local, run)

    def _first_point(self, problem: Problem, run: Run) -> LocalSolver:
        """Where the SOCP is exact, a local optimum's multipliers often prove so by themselves."""
        local = LocalSolver(
            problem, run, Starts(partial(round_settings, self._opf), self._opf.with_phasors)
        )
        bracket, iterations = (
            run.bracket,
            200 if self._meshed or problem.program.size > 2000 else 40,
        )
        found = local.search(*local.dive(local.flat_start(), COLD, iterations), iterations)
        if found and bracket.best:
            bound, cost = local.convex_bound(found), bracket.objective
            if bracket.gap_of(cost, bound) <= convex_gap(bracket.gap):
                self._take_relaxed(Relaxed(min(bound, cost), cost, 0.0), run)
                run.prove(bound)  # whole, so that the gate sees it if it is above the point
        return _with_grown_scales(local, run)

    def _take_relaxed(self, relaxed: Relaxed, run: Run) -> None:
        self._relaxed, run.bracket.relaxed = relaxed, relaxed.value
        run.prove(relaxed.bound)

    def _run_engine(self, local: LocalSolver, run: Run) -> None:
        """The tree search also takes over where SCIP's word is not enough, or proves wrong."""
        opf, options, on_scip = self._opf, self._options, self._method == "scip"
        if on_scip:
            from radopf._engines.scip.search import solve_on_scip

            status = solve_on_scip(local, LineProducts.of(opf), run, options.strengthening)
            if run.finished or status == "timelimit":
                return
        if local.problem.is_boxed:
            search(
                local,
                run,
                options.threads,
                None if self._meshed and not on_scip else partial(with_moments, opf),
            )
            note = "SCIP gave no bound that fits a verified point, so the tree search took over"
            run.log.warnings += [note] * bool(on_scip and run.bracket.best)
        elif on_scip:
            note = f"SCIP ended with '{status}', which cannot be checked without finite bounds"
            run.log.warnings.append(note)
        elif self.limits.node_limit == np.inf:  # otherwise a study only wanted a first point
            cause = "the tree search needs finite bounds on the variables: give them, or use 'scip'"
            raise ModelError(cause)

    def _ended(self, run: Run, stop: Stop) -> Ended:
        method = "tree" if self._method == "auto" else self._method
        if self._method == "tree" and self._options.strengthening != Options.strengthening:
            run.log.warnings.append(
                "the strengthening was ignored: it applies to the method 'scip'"
            )
        return Ended(run, Relaxed(-np.inf) if run.bracket.refuted else self._relaxed, method, stop)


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
