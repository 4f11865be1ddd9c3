"""Turns what a circuit's run found into a solution, with the reason if it is infeasible."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radopf._formulations.circuit import Prices
from radopf._network.circuits.circuit import Circuit, CircuitPoint
from radopf._network.circuits.flow import LoadedCircuit, node_voltages
from radopf._network.circuits.limits import (
    beyond,
    network_limits,
    point_warnings,
    unit_limits,
    working_range,
)
from radopf._network.circuits.linear import LinearCircuit
from radopf._network.circuits.state import CircuitState
from radopf._network.figures import rounded_away
from radopf._results.circuit import chosen_settings, curtailed, result_tables
from radopf._results.solution import BindingLimit, Diagnosis, RelaxationReport, Solution
from radopf._solve.assembly import Ended, headline
from radopf._solve.circuit_driver import CircuitSolve
from radopf._tolerances import BINDING, FEASIBILITY

# The share of the load at which a collapsed circuit's power flow is lost is found to this much.
_COLLAPSE_ACCURACY = 0.01


def assemble(solve: CircuitSolve, ended: Ended, diagnosis: Diagnosis | None) -> Solution:
    circuit, log, best = solve.circuit, ended.run.log, ended.run.bracket.best
    state = best.evidence if best else _without_point(circuit)
    sizes = circuit.phases, circuit.conductors, circuit.units, circuit.units
    prices = Prices(*(np.full(len(each), np.nan) for each in sizes))
    if best and best.duals and solve.formulation:
        prices = solve.formulation.prices(best.x, best.duals)
    with np.errstate(invalid="ignore"):
        tables = result_tables(state, prices.phases, prices.p, prices.q)
    found = Solution(
        case=circuit.name,
        objective_kind=solve.goal,
        relaxation=RelaxationReport(bound=None, outcome="undetermined"),
        losses=None,
        binding=(),
        diagnosis=diagnosis,
        warnings=(*circuit.warnings, *log.warnings),
        statistics=dict(log.statistics),
        history=tuple(log.history),
        variables={},
        _circuit=circuit,
        **tables,
        **headline(ended),
    )
    if best is None:
        return found
    return replace(
        found,
        losses=state.losses / 1e6,
        p_source=state.source_power.real / 1e6,
        q_source=state.source_power.imag / 1e6,
        curtailed=float(curtailed(circuit, state.point.output).sum()),
        settings=tuple(chosen_settings(circuit, state.point.settings)),
        binding=tuple(_binding(state, prices)),
        warnings=found.warnings + point_warnings(state),
    )


def _without_point(circuit: Circuit) -> CircuitState:
    voltage, output = (np.full(len(each), np.nan * 1j) for each in (circuit.nodes, circuit.units))
    return CircuitState(circuit, CircuitPoint(voltage, output, circuit.controls.present))


def _binding(state: CircuitState, prices: Prices) -> Iterator[BindingLimit]:
    """The network's limits by their prices, and then those of the units that leave a choice."""
    circuit, units = state.circuit, state.circuit.units
    by_field = dict.fromkeys(("vmin", "vmax"), prices.phases) | {"rate": prices.conductors}
    by_field |= dict.fromkeys(("pmin", "pmax"), 1e6 * prices.p)
    by_field |= dict.fromkeys(("qmin", "qmax"), 1e6 * prices.q)
    has_q = np.isnan(units.q_per_p) & (units.qmin < units.qmax)
    for check in (*network_limits(state), *unit_limits(state)):
        is_binding = check.miss > -BINDING
        if check.table == "unit":
            is_binding &= units.pmin < units.pmax if check.field[0] == "p" else has_q
        price = np.full(len(check.members), np.nan)
        if check.field in by_field:
            price = np.maximum(-check.side * by_field[check.field][check.members], 0.0)
        for k in sorted(np.flatnonzero(is_binding).tolist(), key=lambda k: -price[k]):
            known = None if np.isnan(price[k]) else float(price[k])
            yield BindingLimit(**check.describe(circuit, k), price=known)


def diagnose(solve: CircuitSolve) -> Diagnosis:
    """Which limits an infeasible circuit misses, and by how much, at the best point found."""
    circuit, eased = solve.circuit, solve.least_eased()
    if eased is None:
        timed_out = solve.limits.remaining <= 0
        return Diagnosis(note="the time ran out first" if timed_out else _why_no_state(circuit))
    missed = beyond(circuit, network_limits(eased.evidence) + working_range(eased.evidence), 0.0)
    changes = [replace(it, value=rounded_away(it.limit, it.value, 6)) for it in missed]
    size = sum(abs(it.value - it.limit) / (it.limit if it.unit == "A" else 1.0) for it in changes)
    return Diagnosis(changes=tuple(changes), size=size, max_violation=eased.violation)


def _why_no_state(circuit: Circuit) -> str:
    """No limit is to blame: a device is wrongly rated, or the power flow has no solution."""
    held, units = circuit.as_it_stands(), circuit.units
    loaded = LoadedCircuit.at_rated_voltage(LinearCircuit(held), np.empty(0))
    output = units.at(units.pmin)
    point = CircuitPoint(node_voltages(loaded.linear, loaded.unloaded), output, np.empty(0))
    for worst in beyond(held, working_range(CircuitState(held, point)), FEASIBILITY)[:1]:
        return f"{worst.name} sees {worst.value:.3g} of its rated voltage: check its kV and nodes"
    laws, low, high = held.laws(output), 0.0, 1.0
    while high - low > _COLLAPSE_ACCURACY:
        share = (low + high) / 2
        low, high = (
            (share, high) if loaded.flow(laws._replace(power=share * laws.power)) else (low, share)
        )
    if high == 1.0:
        return "no point could be verified, even with the limits eased"
    return (
        f"no power flow was found, whatever the limits: with the units curtailed, one converges "
        f"up to {100 * low:.0f}% of the load"
    )
