"""Between a circuit's point and the tables of its result."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.circuits.circuit import GROUND, HELD, Circuit, CircuitPoint, across
from radopf._network.circuits.state import CircuitState
from radopf._results.solution import (
    BranchResults,
    BusResults,
    GenResults,
    NodeResults,
    Setting,
    Solution,
)

# A tap is on a position if it is within this share of a step of it.
_ON_POSITION = 1e-6


def result_tables(
    state: CircuitState, phase_prices: Floats, p_prices: Floats, q_prices: Floats
) -> dict[str, Any]:
    """The fields "node", "bus", "gen" and "branch". Prices are by phase and by unit, or NaN."""
    return {
        "node": _nodes(state, phase_prices),
        "bus": _buses(state),
        "gen": _gens(state, 1e6 * p_prices, 1e6 * q_prices),
        "branch": _branches(state),
    }


def _by_node(circuit: Circuit, of_phases: Floats) -> Floats:
    column = np.full(len(circuit.nodes), np.nan)
    column[circuit.phases.node] = of_phases
    return column


def _nodes(state: CircuitState, prices: Floats) -> NodeResults:
    circuit, voltage = state.circuit, state.point.voltage
    return NodeResults(
        name=np.array(list(map(circuit.node_name, range(len(voltage)))), dtype=object),
        bus=circuit.nodes.bus + 1,
        number=circuit.nodes.number,
        kv=np.abs(voltage) / 1e3,
        va=np.angle(voltage, deg=True),
        vm=_by_node(circuit, state.vm),
        against=_by_node(circuit, np.append(circuit.nodes.number, 0.0)[circuit.phases.against]),
        mu_vmin=_by_node(circuit, np.maximum(prices, 0.0)),
        mu_vmax=_by_node(circuit, np.maximum(-prices, 0.0)),
    )


def _buses(state: CircuitState) -> BusResults:
    """A bus's `vm` is the mean over its phases, and its `va` that of the first."""
    circuit, count = state.circuit, len(state.circuit.buses)
    bus, unknown = circuit.nodes.bus[circuit.phases.node], np.full(count, np.nan)
    phases, va = np.bincount(bus, minlength=count), unknown.copy()
    va[bus[::-1]] = np.angle(state.point.voltage[circuit.phases.node[::-1]], deg=True)
    return BusResults(
        id=np.arange(count) + 1,
        name=circuit.buses.name,
        in_service=phases > 0,
        vm=np.bincount(bus, state.vm, count) / np.where(phases > 0, phases, np.nan),
        va=va,
        unbalance=unbalance(state),
        **dict.fromkeys(("lam_p", "lam_q", "mu_vmin", "mu_vmax"), unknown),
    )


def unbalance(state: CircuitState) -> Floats:
    """By bus with three phases, the weaker rotating sequence's voltage over the stronger's."""
    circuit, phases = state.circuit, state.circuit.phases
    bus, found = circuit.nodes.bus[phases.node], np.full(len(circuit.buses), np.nan)
    own = np.flatnonzero(np.bincount(bus)[bus] == 3)  # a bus's phases stand together
    voltage = across(state.point.voltage, phases.node[own], phases.against[own]).reshape(-1, 3)
    turns = np.exp(2j * np.pi / 3 * np.outer([0, 1, 2], [1, -1]))
    weaker, stronger = np.sort(np.abs(voltage @ turns), axis=1).T
    found[bus[own[::3]]] = weaker / stronger
    return found


def _gens(state: CircuitState, p_prices: Floats, q_prices: Floats) -> GenResults:
    units, output = state.circuit.units, state.point.output / 1e6
    return GenResults(
        bus=units.bus + 1,
        name=units.name,
        in_service=np.ones(len(units), dtype=bool),
        pg=output.real,
        qg=output.imag,
        mu_pmin=np.maximum(p_prices, 0.0),
        mu_pmax=np.maximum(-p_prices, 0.0),
        mu_qmin=np.maximum(q_prices, 0.0),
        mu_qmax=np.maximum(-q_prices, 0.0),
        kind=units.kind,
        available=units.pmax / 1e6,
    )


def element_ends(circuit: Circuit) -> tuple[Indices, Indices]:
    """The bus of each element's first terminal, and of its second. A shunt has one bus twice."""
    conductors, ends = circuit.conductors, np.full((2, len(circuit.elements)), -1)
    own = np.flatnonzero((conductors.node != GROUND) & (conductors.terminal < 2))
    ends[conductors.terminal[own], conductors.element[own]] = circuit.nodes.bus[
        conductors.node[own]
    ]
    first, second = np.where(ends < 0, ends.max(axis=0), ends)
    return first, second


def _branches(state: CircuitState) -> BranchResults:
    """The to end stands for all of an element's terminals but the first."""
    circuit, conductors, count = (
        state.circuit,
        state.circuit.conductors,
        len(state.circuit.elements),
    )
    power, (first, second) = np.zeros((2, count), dtype=complex), element_ends(circuit)
    np.add.at(power, (np.minimum(conductors.terminal, 1), conductors.element), state.power / 1e6)
    loading, amps = np.full((2, count), np.nan)
    rated = np.isfinite(conductors.rating)
    np.fmax.at(loading, conductors.element[rated], state.loading[rated])
    np.fmax.at(amps, conductors.element, np.abs(state.current))
    return BranchResults(
        from_bus=first + 1,
        to_bus=second + 1,
        name=circuit.elements.name,
        in_service=np.ones(count, dtype=bool),
        pf=power[0].real,
        qf=power[0].imag,
        pt=power[1].real,
        qt=power[1].imag,
        loading=loading,
        kind=circuit.elements.kind,
        amps=amps,
        **dict.fromkeys(("mu_sf", "mu_st", "mu_angmin", "mu_angmax"), np.full(count, np.nan)),
    )


def chosen_settings(circuit: Circuit, values: Floats) -> Iterator[Setting]:
    """The freed taps and capacitor steps, at these values of the controls."""
    taps, steps, ends = circuit.regulators, circuit.steps, element_ends(circuit)
    for field, table, before, after in (
        ("tap", taps, taps.tap, circuit.taps_at(values)),
        ("state", steps, steps.is_on, circuit.states_at(values)),
    ):
        for k in np.flatnonzero(table.control != HELD).tolist():
            row = int(table.element[k])
            name, buses = (
                circuit.element_name(row),
                dict.fromkeys(int(end[row]) + 1 for end in ends),
            )
            if table is steps and (steps.element == row).sum() > 1:
                name += f" step {steps.number[k]}"
            figures = {"before": float(before[k]), "after": round(float(after[k]), 12)}
            place = {"element": "branch", "row": row, "buses": tuple(buses), "name": name}
            yield Setting(field=field, device=k, **place, **figures)  # type: ignore[arg-type]


def curtailed(circuit: Circuit, output: Complexes) -> Floats:
    """By unit, the MW that it leaves unused."""
    unused = circuit.units.pmax - output.real
    return np.where(unused > 1e-6 * np.abs(circuit.units.pmax), unused / 1e6, 0.0)


def point_of(circuit: Circuit, result: Solution) -> CircuitPoint:
    """The point in a result's tables, found by the names in them. Raises `InputError`."""
    node, gen = result.node, result.gen
    if node is None or result.objective is None:
        raise InputError("holds no point of a circuit: it needs the voltage of each node")
    voltages = dict(zip(node.name, 1e3 * node.kv * np.exp(1j * np.radians(node.va)), strict=True))
    kinds = gen.name if gen.kind is None else gen.kind  # a table without rows has no such column
    outputs = dict(zip(kinds + "." + gen.name, 1e6 * (gen.pg + 1j * gen.qg), strict=True))
    units = range(len(circuit.loads), len(circuit.loads) + len(circuit.units))
    try:
        voltage = [voltages[circuit.node_name(k)] for k in range(len(circuit.nodes))]
        output = [outputs[circuit.device_name(k)] for k in units]
    except KeyError as error:
        raise InputError(f"is of another circuit: it lacks {error.args[0]}") from None
    return CircuitPoint(
        np.array(voltage), np.array(output, dtype=complex), _values(circuit, result)
    )


def _values(circuit: Circuit, result: Solution) -> Floats:
    """The controls' values that give the result's settings."""
    controls, taps = circuit.controls, circuit.regulators
    stated, values = {each.name: each for each in result.settings}, np.full(len(controls), np.nan)
    for own in chosen_settings(circuit, controls.present):
        value, k = stated.pop(own.name).after if own.name in stated else own.before, own.device
        position = (value - taps.middle[k]) / taps.step[k] if own.field == "tap" else value
        control = (taps if own.field == "tap" else circuit.steps).control[k]
        whole = np.clip(np.round(position), controls.lowest[control], controls.highest[control])
        if not abs(position - whole) <= _ON_POSITION:
            raise InputError(f"{own.name} has no position at {value:.10g}")
        if not (np.isnan(values[control]) or values[control] == whole):
            raise InputError(f"{own.name} stands apart from the others of its gang")
        values[control] = whole
    if moved := [each.name for each in stated.values() if abs(each.after - each.before) > 1e-9]:
        raise InputError(f"it moves {moved[0]}, which is not freed: give the same --control")
    return values
