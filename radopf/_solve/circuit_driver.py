"""One solve of an unbalanced circuit: bound everything, find a point, and search."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

import numpy as np

from radopf._backends.interrupts import raise_if_pressed
from radopf._engines.condensed.solver import CondensedSolver
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Bracket, Log, Run, Verified
from radopf._engines.tree.search import TreeSearch
from radopf._engines.tree.threads import Threads
from radopf._engines.witnesses import check_problem
from radopf._errors import InputError
from radopf._formulations.circuit import CircuitFormulation, Goal
from radopf._kernel.arrays import Floats
from radopf._network.circuits.circuit import Circuit, CircuitPoint
from radopf._network.circuits.flow import power_flow
from radopf._network.circuits.limits import (
    CircuitCheck,
    all_checks,
    current_balance,
    network_limits,
    unit_limits,
    working_range,
    worst_miss,
)
from radopf._network.circuits.linear import LinearCircuit
from radopf._network.circuits.state import CircuitState
from radopf._program.lagrangian import Lagrangian
from radopf._program.program import Duals
from radopf._results.solution import Stop
from radopf._solve.assembly import Ended
from radopf._solve.circuit_bound import bound_by_prices
from radopf._solve.driver import SolveInterrupted
from radopf._solve.first_point import find_multipliers
from radopf._solve.options import Options
from radopf._tolerances import FEASIBILITY, GAP_FLOOR

# Seconds for a circuit when the user sets no limit: with many taps its gap may never close.
TIME_LIMIT = 300.0
# Two sets of voltages are the same state if they are this close, in p.u.
_SAME = 1e-5
_ITERATIONS = 200  # of the local solver, from a flat start


class CircuitVerifier:
    """Holds a point against the circuit's own admittances, and prices it by them too."""

    def __init__(self, formulation: CircuitFormulation, problem: Problem) -> None:
        self._formulation, self._variables = formulation, problem.original.variables

    @np.errstate(all="ignore")
    def __call__(self, x: Floats, duals: Duals | None) -> Verified | None:
        formulation, variables = self._formulation, self._variables
        x = np.clip(x, variables.lower, variables.upper)
        x = np.where(variables.integer, np.round(x), x)
        state = _balanced(formulation, formulation.point(x))
        violation = worst_miss(_checks(state, formulation.goal))
        if not violation <= FEASIBILITY:
            return None
        if formulation.goal == "easing":
            return Verified(_missed_by(state), violation, x, duals, state)
        if formulation.goal in ("output", "any"):
            watts = abs(state.point.output[-1].real) if formulation.goal == "output" else 0.0
            return Verified(-watts / 1e6, violation, x, duals, state, x)
        watts = state.losses if formulation.goal == "losses" else state.source_power.real
        # Across a stiff source, its current is a difference of nearly equal voltages.
        blur = (state.current_rounding * np.abs(state.conductor_voltage))[state.circuit.is_source]
        return Verified(watts / 1e6, violation, x, duals, state, x, float(blur.sum()) / 1e6)


def _balanced(formulation: CircuitFormulation, point: CircuitPoint) -> CircuitState:
    """The point's state, with the voltages of its power flow if its own miss Kirchhoff's law.

    Across a closed switch, an error of 1e-13 in a voltage is a large one in the current.
    """
    circuit = formulation.circuit
    state = CircuitState(circuit, point)
    if worst_miss([current_balance(state)]) > FEASIBILITY:
        exact = power_flow(formulation.linear, point.output, point.settings)
        if exact and np.all(np.abs(exact.voltage - point.voltage) < _SAME * circuit.node_base):
            return CircuitState(circuit, exact)
    return state


def _checks(state: CircuitState, goal: Goal) -> list[CircuitCheck]:
    return [current_balance(state), *unit_limits(state)] if goal == "easing" else all_checks(state)


def _missed_by(state: CircuitState) -> float:
    return sum(float(np.maximum(check.miss, 0.0).sum()) for check in network_limits(state))


class CircuitSolve:
    """`started` is when reading began. After `run`, `formulation` is the model that was solved."""

    def __init__(
        self, circuit: Circuit, goal: Goal, options: Options, started: float | None = None
    ) -> None:
        if options.method == "scip":
            raise InputError("the method 'scip' does not take OpenDSS circuits yet", circuit.name)
        self.circuit, self.goal, self._options = circuit, goal, options
        self.limits = options.limits(started, default=TIME_LIMIT)
        self.formulation: CircuitFormulation | None = None
        self._eased: list[Verified | None] = []

    def run(self) -> Ended:
        run = Run(self.limits, Bracket(self._options.gap), Log(self._options.progress, self.goal))
        try:
            self.formulation = formulation = CircuitFormulation(self.circuit, self.goal)
            problem = Problem.propagated(formulation.compile())
            run.bracket.floor = GAP_FLOOR * self.circuit.size / 1e6
            run.bracket.verify = CircuitVerifier(formulation, problem)
            if formulation.is_empty or (problem.is_empty and formulation.is_exact):
                run.prove(np.inf)
            else:
                self._search(formulation, problem, run)
                if formulation.is_exact:
                    check_problem(run, problem)
            if run.bracket.bound == np.inf:
                self._confirm_infeasible(run)
            raise_if_pressed()
        except KeyboardInterrupt:
            raise SolveInterrupted(_ended(run, "interrupted")) from None
        return _ended(run, "time_limit" if self.limits.remaining <= 0 else "stalled")

    def least_eased(self) -> Verified | None:
        """A verified point that misses the limits by as little as the local solver can find."""
        if not self._eased:
            found = list(self._plain_flows())
            has_choice = self.circuit.units.is_free.any() or len(self.circuit.controls)
            if has_choice or not found:
                formulation = CircuitFormulation(self.circuit, "easing")
                problem = Problem.propagated(formulation.compile())
                run = Run(self.limits, Bracket(verify=CircuitVerifier(formulation, problem)))
                _first_point(LocalSolver(problem, run))
                found += filter(None, [run.bracket.best])
            self._eased.append(min(found, key=lambda each: each.objective, default=None))
        return self._eased[0]

    def _plain_flows(self) -> Iterator[Verified]:
        """The power flows with all units curtailed and with none, whatever limits they break."""
        circuit, units, linear = self.circuit, self.circuit.units, LinearCircuit(self.circuit)
        for p in np.unique([units.pmin, units.pmax], axis=0):
            if point := power_flow(linear, units.at(p), circuit.controls.present):
                state = CircuitState(circuit, point)
                if (violation := worst_miss(_checks(state, "easing"))) <= FEASIBILITY:
                    yield Verified(_missed_by(state), violation, np.empty(0), None, state)

    def _confirm_infeasible(self, run: Run) -> None:
        """The proof is withdrawn if easing the limits finds a point that needs no easing."""
        if eased := self.least_eased():
            state = eased.evidence
            if worst_miss(network_limits(state) + working_range(state)) <= 0:
                run.withdraw("the proof of infeasibility")

    def _search(self, formulation: CircuitFormulation, problem: Problem, run: Run) -> None:
        local = LocalSolver(problem, run)
        _first_point(local)
        if run.bracket.best is None:  # without any load, the box is too small for the local solver
            run.offer(local.flat_start() * problem.unit, None)
        if formulation.is_exact and not np.isfinite(problem.upper - problem.lower).all():
            run.log.warnings.append(
                "no proof was tried: the circuit is too large, or its taps drive too much current "
                "round a loop, for its voltages and currents to be bounded"
            )
        else:
            self._prove(formulation, local, run)
        find_multipliers(local, run)

    def _prove(self, formulation: CircuitFormulation, local: LocalSolver, run: Run) -> None:
        problem, best = local.problem, run.bracket.best
        if formulation.is_exact:
            run.prove(
                Lagrangian.of(problem.program.objective).minimum(problem.lower, problem.upper)
            )
        if best and best.duals and not (run.finished or len(self.circuit.controls)):
            run.prove(bound_by_prices(formulation, run, best.x, best.duals))
        if run.finished:
            return
        if formulation.is_exact:
            with closing(Threads(self._options.threads)) as threads:
                self._branch_and_bound(formulation, local, run, threads)
        else:
            run.log.warnings.append(
                "no search was tried: a load's exponent is too steep for the range of its voltage"
            )

    def _branch_and_bound(
        self, formulation: CircuitFormulation, local: LocalSolver, run: Run, threads: Threads
    ) -> None:
        search = TreeSearch(local, run, threads, None)
        when_fixed = partial(bound_by_prices, formulation, run)
        condensed = CondensedSolver(local, formulation.freedom, run, threads, when_fixed)
        if condensed.fits:
            search.begin_with(condensed)
            search.solve()
        else:
            search.solve(more_nodes=1)


def _first_point(local: LocalSolver) -> None:
    local.search(*local.dive(local.flat_start(), COLD, _ITERATIONS), _ITERATIONS)


def _ended(run: Run, stop: Stop) -> Ended:
    return Ended(run, Relaxed(-np.inf), "tree", stop)
