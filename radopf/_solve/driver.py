"""One solve from start to finish: propagate, find a point, relax, search, and report."""

import numpy as np

from radopf._dsl.model import Values
from radopf._dsl.scaling import gap_floor
from radopf._engines.local import COLD, HOT, WARM, LocalSolver
from radopf._engines.problem import Problem, root_box
from radopf._engines.relaxation import Relaxed, solve_relaxation
from radopf._engines.run import Run
from radopf._errors import ModelError
from radopf._formulations.opf import Formulation
from radopf._solve.engines import search_tree, solve_on_scip
from radopf._solve.exactness import relaxation_report
from radopf._solve.options import MESHED_TIME_LIMIT, Options
from radopf._solve.prices import binding_limits, prices
from radopf._solve.records import Status, Stop
from radopf._solve.result import Interrupted, Result
from radopf._solve.tables import result_tables
from radopf._solve.verification import Verifier
from radopf._tolerances import EXACT_GAP, FEASIBILITY

# Each raises the scales at least thirtyfold.
_RESCALINGS = 8


class Solve:
    def __init__(self, formulation: Formulation, options: Options, spent: float = 0.0) -> None:
        """`spent` is the time that reading and formulating took, which counts towards the limit."""
        self._formulation, self._options = formulation, options
        self._meshed = bool(formulation.grid.topology.core.any())
        self._time_limit = options.time_limit or (MESHED_TIME_LIMIT if self._meshed else np.inf)
        self._method = "scip" if options.method == "auto" and self._meshed else options.method
        self._relaxed = Relaxed(-np.inf)
        self.run = Run(options.gap, self._time_limit, options.progress, spent)
        self.run.node_limit = options.node_limit

    def result(self) -> Result:
        try:
            self._search()
        except KeyboardInterrupt:
            raise Interrupted(self._report("interrupted")) from None
        return self._report("time_limit" if self.run.remaining <= 0 else "stalled")

    def _search(self) -> None:
        formulation, run = self._formulation, self.run
        program = formulation.compile()
        run.verify = Verifier(formulation, program, run)
        lower, upper, possible = root_box(program, formulation.box_unlimited)
        if not possible:
            run.prove(np.inf)
        if run.remaining <= 0:
            return
        problem = Problem(program, lower, upper)
        run.floor = gap_floor(problem.program.objective)
        self._choose_method(problem)
        if possible:
            local = LocalSolver(problem, run)
            self._try_without_relaxing(problem, local)
            problem, local = self._grow_scales(problem, local)
        if np.isnan(self._relaxed.value) and run.remaining > 0:
            self._set_relaxed(solve_relaxation(problem, formulation.box_unlimited, run))
        if run.finished:
            return
        if self._relaxed.x is not None and (run.best is None or self._meshed):
            local.search(self._relaxed.x / problem.unit, WARM)
        if not run.finished:
            self._run_engine(problem, local)
        self._find_multipliers(problem, local)

    def _choose_method(self, problem: Problem) -> None:
        if self._method == "auto":
            self._method = (
                "tree" if problem.is_boxed and not len(problem.program.integers) else "scip"
            )

    def _try_without_relaxing(self, problem: Problem, local: LocalSolver) -> None:
        """Where the SOCP is exact, a local optimum's multipliers often prove so by themselves."""
        found = local.search(local.flat_start(), COLD, 200 if self._meshed else 40)
        if found and self.run.best:
            bound = local.convex_bound(found)
            if self.run.gap_of(self.run.objective, bound) <= min(EXACT_GAP / 10, self.run.gap / 2):
                self._set_relaxed(Relaxed(min(bound, self.run.objective), self.run.objective, 0.0))

    def _grow_scales(self, problem: Problem, local: LocalSolver) -> tuple[Problem, LocalSolver]:
        """Scales come from the loads. Where far more power may flow, try larger ones."""
        run, trial = self.run, problem
        seen = run.best.x if run.best and run.best.duals else None
        for _ in range(_RESCALINGS):
            larger = None if run.finished else trial.rescaled(seen)
            if larger is None:
                break
            trial, solver = larger, LocalSolver(larger, run)
            found = solver.search(solver.flat_start(), COLD)
            seen = found.x * trial.unit if found and found.duals else None
            if seen is not None:
                problem, local = trial, solver
        return problem, local

    def _set_relaxed(self, relaxed: Relaxed) -> None:
        self._relaxed = relaxed
        self.run.set_relaxed(relaxed.value)
        self.run.prove(relaxed.bound)

    def _run_engine(self, problem: Problem, local: LocalSolver) -> None:
        if self._method == "scip":
            solve_on_scip(self._formulation, problem, self.run, local, self._options)
        elif problem.is_boxed:
            search_tree(self._formulation, problem, self.run, local, self._options)
        else:
            raise ModelError(
                "the tree search needs finite bounds on the variables: give them, or use 'scip'"
            )

    def _find_multipliers(self, problem: Problem, local: LocalSolver) -> None:
        """A point that was found inside a node's box has no prices yet."""
        best = self.run.best
        if best and best.duals is None and (found := local.solve(best.x / problem.unit, HOT)):
            room = self.run.bound - self.run.cutoff + self.run.gap * abs(best.objective) / 200
            local.offer(found, allowance=min(max(room, 0.0), FEASIBILITY * abs(best.objective)))

    def _report(self, stop: Stop) -> Result:
        formulation, run, network = self._formulation, self.run, self._formulation.network
        best, status = run.best, _status(run)
        bound = min(run.bound, run.objective)
        if best and run.gap_of(run.objective, run.bound) < -max(run.gap, EXACT_GAP):
            run.warnings.append("the point undercuts the bound, so it leans on the 1e-6 tolerance")
        if self._method == "tree" and self._options.strengthening != Options.strengthening:
            run.warnings.append("the strengthening was ignored: it applies to the method 'scip'")
        lower_bound = float(bound) if np.isfinite(bound) else None
        point, checks, power, note = best.evidence if best else (None, [], 1.0, ())
        values = Values(best.x, best.duals, formulation.model._identity) if best else None
        found = prices(formulation, values) if values and values.duals else None
        binding = tuple(binding_limits(network._grid, checks, power, found))
        bus, gen, branch = result_tables(network, point, checks, found)
        named = formulation.model._named.items() if best else ()
        return Result(
            status=status,
            objective=best.objective if best else None,
            lower_bound=lower_bound,
            gap=run.gap_of(best.objective, lower_bound)
            if best and lower_bound is not None
            else None,
            bound_checked=bool(-np.inf < bound <= run.checked_bound),
            max_violation=best.violation if best else None,
            method="tree" if self._method == "auto" else self._method,
            nodes=run.nodes,
            relaxation=relaxation_report(formulation, self._relaxed, run),
            case=network.name,
            objective_kind=formulation.objective_kind,
            losses=float(branch.pf.sum() + branch.pt.sum()) if best else None,
            stopped=stop if stop == "interrupted" or status in ("feasible", "unknown") else None,
            time_limit=float(self._time_limit) if np.isfinite(self._time_limit) else None,
            binding=binding,
            diagnosis=None,
            warnings=formulation.warnings + tuple(run.warnings) + note,
            statistics=dict(run.statistics),
            history=run.finite_history(),
            variables={name: block._at(best.x) for name, block in named},  # type: ignore[union-attr]
            bus=bus,
            gen=gen,
            branch=branch,
            network=network,
            _values=values,
            _beyond_case=formulation.beyond_case,
            seconds=run.seconds,
        )


def _status(run: Run) -> Status:
    if run.best is None:
        return "infeasible" if run.bound == np.inf else "unknown"
    return "optimal" if run.gap_of(run.objective, run.bound) <= run.gap else "feasible"
