"""A circuit's point against every balance and limit. This is what "verified" means for it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from radopf._kernel.arrays import Floats, Indices
from radopf._network.circuits.circuit import GROUND, LEAST_VOLTAGE, MOST_VOLTAGE, Circuit
from radopf._network.circuits.state import CircuitState, outside_own_range
from radopf._network.limits import Limit
from radopf._network.validation import listed
from radopf._tolerances import FEASIBILITY, ROUNDING_ALLOWANCE


class CircuitCheck(NamedTuple):
    """One kind of limit on `members` of a table: "phase", "conductor", "node", "unit" or "port".

    `side` is 1 for an upper limit and -1 for a lower one. A miss counts as a share of `scale`, once
    what `rounding` explains is taken off.
    """

    table: str
    field: str
    members: Indices
    value: Floats
    limit: Floats
    side: int
    unit: str
    scale: Floats | float = 1.0
    rounding: Floats | float = 0.0

    @property
    def miss(self) -> Floats:
        """Positive where the limit is broken. A value that is not a number breaks it."""
        excused = np.minimum(self.rounding / self.scale, ROUNDING_ALLOWANCE * FEASIBILITY)
        excess = self.side * (self.value - self.limit) / self.scale
        excess = np.where(excess > FEASIBILITY, np.maximum(excess - excused, FEASIBILITY), excess)
        return np.where(np.isnan(excess), np.inf, excess)

    def describe(self, circuit: Circuit, k: int) -> dict[str, Any]:
        """The fields of a `Limit` for entry k."""
        element, row, nodes, name = _located(circuit, self.table, int(self.members[k]))
        buses = dict.fromkeys((circuit.nodes.bus[nodes[nodes != GROUND]] + 1).tolist())
        place = {"element": element, "row": int(row), "buses": tuple(buses), "name": name}
        figures = {"limit": float(self.limit[k]), "value": float(self.value[k]), "unit": self.unit}
        return {"field": self.field, **place, **figures}


def _located(circuit: Circuit, table: str, member: int) -> tuple[str, int, Indices, str]:
    """The result's table and row that a member belongs to, its nodes, and its name."""
    if table == "phase":
        node, against = circuit.phases.node[member], circuit.phases.against[member]
        other = "" if against == GROUND else f" to .{circuit.nodes.number[against]}"
        return "node", node, np.array([node]), f"node {circuit.node_name(node)}{other}"
    if table == "node":
        return "node", member, np.array([member]), f"node {circuit.node_name(member)}"
    if table == "conductor":
        conductors = circuit.conductors
        element, at = conductors.element[member], circuit.node_name(conductors.node[member])
        nodes = conductors.node[circuit.conductors_of(element)]
        return "branch", element, nodes, f"{circuit.element_name(element)} at {at}"
    ports = circuit.ports
    device = ports.device[member] if table == "port" else len(circuit.loads) + member
    node = np.maximum(ports.plus, ports.minus)[ports.device == device][:1]
    element, row = ("gen", member) if table == "unit" else ("node", node[0])
    return element, row, node, circuit.device_name(device)


def network_limits(state: CircuitState) -> list[CircuitCheck]:
    """The limits on voltages and currents, which a diagnosis may ease."""
    phases, conductors = state.circuit.phases, state.circuit.conductors
    every, rated = np.arange(len(phases)), np.flatnonzero(conductors.is_limit)
    amps, rating = np.abs(state.current[rated]), conductors.rating[rated]
    rounding = state.current_rounding[rated]
    return [
        CircuitCheck("phase", "vmin", every, state.vm, phases.vmin, -1, "p.u."),
        CircuitCheck("phase", "vmax", every, state.vm, phases.vmax, 1, "p.u."),
        CircuitCheck("conductor", "rate", rated, amps, rating, 1, "A", rating, rounding),
    ]


def unit_limits(state: CircuitState) -> Iterator[CircuitCheck]:
    units, output, size = state.circuit.units, state.point.output / 1e6, state.circuit.size / 1e6
    at_ratio, is_ranged = units.q_per_p * output.real * 1e6, np.isnan(units.q_per_p)
    for field, value, limit, side, unit in (
        ("pmin", output.real, units.pmin, -1, "MW"),
        ("pmax", output.real, units.pmax, 1, "MW"),
        ("qmin", output.imag, np.where(is_ranged, units.qmin, at_ratio), -1, "MVAr"),
        ("qmax", output.imag, np.where(is_ranged, units.qmax, at_ratio), 1, "MVAr"),
        ("mva", np.abs(output), units.rating, 1, "MVA"),
    ):
        yield CircuitCheck(
            "unit", field, np.arange(len(units)), value, limit / 1e6, side, unit, size
        )


def current_balance(state: CircuitState) -> CircuitCheck:
    """Kirchhoff's law at every node."""
    missed, rounding = (each / 1e6 for each in state.imbalance())
    nodes, size = np.arange(len(missed)), state.circuit.size / 1e6
    return CircuitCheck(
        "node", "current_balance", nodes, missed, 0 * missed, 1, "MVA", size, rounding
    )


def working_range(state: CircuitState) -> list[CircuitCheck]:
    """The range of voltage in which a device works at all."""
    ports, vm = np.arange(len(state.port_vm)), state.port_vm
    least, most = np.full(len(ports), LEAST_VOLTAGE), np.full(len(ports), MOST_VOLTAGE)
    return [
        CircuitCheck("port", "half_voltage", ports, vm, least, -1, "p.u."),
        CircuitCheck("port", "overvoltage", ports, vm, most, 1, "p.u."),
    ]


def all_checks(state: CircuitState) -> list[CircuitCheck]:
    limits = [*working_range(state), *unit_limits(state), *network_limits(state)]
    return [current_balance(state), *limits]


def worst_miss(checks: list[CircuitCheck]) -> float:
    return max(float(check.miss.max(initial=0.0)) for check in checks)


def beyond(circuit: Circuit, checks: list[CircuitCheck], tolerance: float) -> list[Limit]:
    """The limits that are missed by more than the tolerance, worst first."""
    found = [
        (-miss[k], Limit(**check.describe(circuit, k)))
        for check in checks
        for miss in [check.miss]
        for k in np.flatnonzero(miss > tolerance).tolist()
    ]
    return [limit for _, limit in sorted(found, key=lambda each: each[0])]


def point_warnings(state: CircuitState) -> tuple[str, ...]:
    """What an operator should know of a point, although it keeps every limit."""
    circuit, notes = state.circuit, []
    over = np.flatnonzero(state.loading > 1 + ROUNDING_ALLOWANCE * FEASIBILITY)
    worst = dict[int, float]()
    for conductor in over[np.argsort(-state.loading[over], kind="stable")]:
        worst.setdefault(circuit.conductors.element[conductor], state.loading[conductor])
    if worst:
        which = listed([f"{circuit.element_name(k)} at {100 * at:.0f}%" for k, at in worst.items()])
        notes.append(
            f"ratings are exceeded: {which}. A line's default of 400 A and a transformer's kVA are "
            "limits only with --max-loading"
        )
    if len(outside := outside_own_range(circuit, state.point.voltage)):
        notes.append(
            f"these keep their declared model, but are outside their own Vminpu to Vmaxpu, where "
            f"OpenDSS takes them as impedances: {listed(list(map(circuit.device_name, outside)))}"
        )
    return tuple(notes)
