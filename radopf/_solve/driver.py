"""One solve from start to finish: propagate, find a point, relax, search, and report."""

from functools import partial

import numpy as np

from radopf._backends.conic import suits_clarabel
from radopf._backends.interrupts import raise_if_pressed
from radopf._engines.local import MANY_ITERATIONS, USUAL_ITERATIONS, WARM, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.relaxation import Relaxed, solve_relaxation
from radopf._engines.run import Bracket, Limits, Run
from radopf._engines.search import search
from radopf._engines.witnesses import check_problem
from radopf._errors import ModelError
from radopf._formulations.hints import compile_opf
from radopf._formulations.idle_limits import box_idle_limits
from radopf._formulations.line_products import LineProducts
from radopf._formulations.moments import with_moments
from radopf._formulations.opf import Formulation
from radopf._formulations.sdp import with_matrices
from radopf._program.scaling import gap_floor
from radopf._results.solution import Stop
from radopf._solve.assembly import Ended, Solved, assemble
from radopf._solve.first_point import find_multipliers, first_point
from radopf._solve.options import MESHED_TIME_LIMIT, Options
from radopf._solve.verification import FurtherCheck, RoundingError, Verifier


class SolveInterrupted(KeyboardInterrupt):
    """Ctrl-C during a solve, with what it had found."""

    def __init__(self, ended: Ended) -> None:
        self.ended = ended


def problem_of(opf: Formulation) -> Problem:
    return Problem.propagated(compile_opf(opf), partial(box_idle_limits, opf))


class Solve:
    """One solve of a balanced network's model.

    `started` is when reading began, if that is to count towards the time limit. A solve within a
    study has that study's `limits`, and its points must `also` pass a check. If it is for the
    `verdict_only`, it skips the SOCP once the proof is done, and so cannot report whether that is
    exact.
    """

    def __init__(
        self,
        opf: Formulation,
        options: Options,
        started: float | None = None,
        *,
        limits: Limits | None = None,
        also: FurtherCheck | None = None,
        verdict_only: bool = False,
    ) -> None:
        self._also, self._verdict_only = also, verdict_only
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

    def run(self, run: Run | None = None) -> Ended:
        """Solve, but leave the answer as the engines have it.

        One choice within a larger problem gets its `run` from `Run.inner`, with that one's floor.
        """
        is_outermost = run is None
        run = run or Run(self.limits, Bracket(self._options.gap))
        self.limits, run.log.progress = run.limits, self._options.progress
        run.log.objective_kind = self._opf.objective_kind
        try:
            plain = problem = problem_of(self._opf)
            self._choose_method(plain)
            if self._meshed and self._method == "tree" and not plain.is_empty:
                # The stated limit decides, and not the clock, so that every run is the same.
                program = with_matrices(self._opf, self._options.time_limit or MESHED_TIME_LIMIT)
                problem = Problem.within(program, plain.unscaled_box, np.inf)
                problem.keeps_all = plain.keeps_all
            run.bracket.verify = Verifier(self._opf, problem, self._also)
            if is_outermost:
                run.bracket.floor = gap_floor(problem.program.objective)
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
        """Find a point, relax, and search if a gap remains.

        `problem` is the `plain` one or, on a meshed network, that with the SDP's variables after
        its own.
        """
        if problem.is_empty:
            run.prove(np.inf)
        elif not run.finished:
            local, exact = first_point(self._opf, problem, run)
            self._relaxed = exact or self._relaxed
        if run.finished and self._verdict_only:
            return
        if np.isnan(self._relaxed.value) and self.limits.remaining > 0:
            once = not suits_clarabel(plain.program)
            self._take_relaxed(solve_relaxation(plain, run, once), run)
        if run.finished:
            return
        if self._relaxed.x is not None and (run.bracket.best is None or self._meshed):
            start = np.pad(self._relaxed.x, (0, problem.program.size - plain.program.size))
            iterations = MANY_ITERATIONS if self._meshed else USUAL_ITERATIONS
            local.search(local.completed(start / local.problem.unit), WARM, iterations)
        if problem.program.matrices.orders and not run.finished:
            # The search proves no more than the cutoff. An exact SDP proves the optimum itself.
            run.prove(solve_relaxation(problem, run, once=True).bound)
        if not run.finished:
            self._run_engine(local, run)
        find_multipliers(local, run)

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
            if on_scip and run.bracket.best:
                note = "SCIP gave no bound that fits a verified point, so the tree search took over"
                run.log.warnings.append(note)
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
