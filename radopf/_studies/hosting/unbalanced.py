"""An unbalanced circuit as a host. Its ports are the pairs of nodes that a phase or device has."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from radopf._engines.run import Limits
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.circuits.circuit import (
    LEAST_VOLTAGE,
    MOST_VOLTAGE,
    Circuit,
    CircuitPoint,
    Units,
)
from radopf._network.circuits.flow import LoadedCircuit, node_voltages
from radopf._network.circuits.limits import beyond, network_limits, working_range
from radopf._network.circuits.linear import LinearCircuit
from radopf._network.circuits.state import CircuitState
from radopf._network.limits import Limit
from radopf._network.port_limits import Angles, PortLimits, Powers
from radopf._network.ports import Drive, Flow, PortNetwork
from radopf._network.tables import Table
from radopf._solve.circuit_driver import CircuitSolve
from radopf._solve.options import Options
from radopf._studies.hosting.host import BROKEN, Highest, NewUnit, Operation, highest_of, remembered

AnyTable = TypeVar("AnyTable", bound=Table)


@dataclass(frozen=True, eq=False, kw_only=True)
class _RangedUnits(Units):
    """Each feeds in from its `least` power, which may be negative, up to its available one."""

    least: Floats

    @property
    def pmin(self) -> Floats:
        return self.least


def port_pairs(circuit: Circuit) -> tuple[Indices, Indices, Indices]:
    """The two nodes of each port, the port of each of the devices' own, and that of each phase."""
    ports, phases = circuit.ports, circuit.phases
    ends = np.array([np.append(ports.plus, phases.node), np.append(ports.minus, phases.against)])
    pairs, number = np.unique(ends, axis=1, return_inverse=True)
    return pairs, number.reshape(-1)[: len(ports)], number.reshape(-1)[len(ports) :]


class CircuitHost:
    """A host that is `like` this one, but for loads and limits, lends it its matrices."""

    def __init__(self, circuit: Circuit, unit: NewUnit, like: "CircuitHost | None" = None) -> None:
        units = circuit.units
        room = np.sqrt(np.maximum(units.rating**2 - units.pmax**2, 0.0))
        least_q = np.clip(0.0, units.qmin, units.qmax)
        qmin, qmax = np.clip(-room, units.qmin, least_q), np.clip(room, least_q, units.qmax)
        units = replace(
            units,
            available=units.pmax,
            is_curtailable=units.is_curtailable & False,
            qmin=qmin,
            qmax=qmax,
        )
        self._circuit, self._unit, self.size = (
            replace(circuit, units=units),
            unit,
            circuit.size / 1e6,
        )
        self.linear: LinearCircuit = like.linear if like else LinearCircuit(self._circuit)
        self.networks: dict[tuple[float, ...], PortNetwork] = like.networks if like else {}
        self._pairs, self._of_ports, self._of_phases = port_pairs(circuit)
        self._base = circuit.node_base[self._pairs.max(axis=0)]
        self._rated = np.flatnonzero(
            circuit.conductors.is_limit & np.isfinite(circuit.conductors.rating)
        )
        exponents = circuit.loads.p_exponent, circuit.loads.q_exponent
        self._exponents = np.unique(np.concatenate([[0.0, 2.0], *exponents], axis=None))
        self.limits = self._limits()
        outputs, switched = units.at(units.pmax), tuple(circuit.controls.present.tolist())
        self.present = Operation(0.0, unit.vars_per_mw, outputs, np.empty(0), switched)
        self.has_choice = bool(units.is_free.any() or switched or unit.reactive == "free")

    def _limits(self) -> PortLimits:
        circuit, linear, count = self._circuit, self.linear, len(self._base)
        low, high, ports, phases = (
            np.zeros(count),
            np.full(count, np.inf),
            circuit.ports,
            circuit.phases,
        )
        at = np.append(self._of_ports, self._of_phases)
        np.maximum.at(
            low,
            at,
            np.append(
                LEAST_VOLTAGE * ports.rated, np.maximum(phases.vmin, LEAST_VOLTAGE) * phases.base
            ),
        )
        np.minimum.at(high, at, np.append(MOST_VOLTAGE * ports.rated, phases.vmax * phases.base))
        amps = (circuit.conductors.rating * linear.conductor_base / linear.power_base)[self._rated]
        low, high = np.append(low / self._base, 0 * amps), np.append(high / self._base, amps)
        return PortLimits(low, high, Powers(), Angles())

    @cached_property
    def _admittance(self) -> Complexes:
        """By device's port, what stands in the matrix: a neutral may hang on loads alone."""
        return LoadedCircuit.rated_admittance(self.linear)

    def network(self, switched: tuple[float, ...]) -> PortNetwork:
        def made() -> PortNetwork:
            linear = self.linear
            matrix = LoadedCircuit(linear, np.array(switched), self._admittance).matrix
            voltages = linear.between(self._pairs[0], self._pairs[1], self._base)
            rows = sparse.vstack([voltages, linear.current[self._rated]], format="csr")
            offset = np.pad(linear.current_offset[self._rated], (len(self._base), 0))
            return PortNetwork(matrix, rows, offset, len(self._base), self._exponents)

        return remembered(self.networks, switched, made)

    def drive(self, operation: Operation, place: Indices) -> Drive:
        linear, (power, exponent) = self.linear, self._circuit.laws(operation.outputs)
        to_rated = (linear.port_base / self._circuit.ports.rated)[:, None]
        law = np.zeros((len(self._base), len(self._exponents)), dtype=complex)
        at = self._of_ports[:, None], np.searchsorted(self._exponents, exponent)
        np.add.at(law, at, power * to_rated**exponent / linear.power_base)
        constant, squared = np.searchsorted(self._exponents, [0, 2])
        np.subtract.at(law[:, squared], self._of_ports, self._admittance.conj())
        new = 1e6 * operation.mw * (self._unit.sign + 1j * operation.vars_per_mw)
        law[place, constant] -= new / linear.power_base / max(len(place), 1)
        return Drive(-linear.constant, law)

    def broken(self, operation: Operation, flow: Flow) -> list[Limit]:
        voltages = node_voltages(self.linear, flow.z)
        point = CircuitPoint(voltages, operation.outputs, np.array(operation.switched))
        state = CircuitState(self._circuit, point)
        return beyond(self._circuit, network_limits(state) + working_range(state), BROKEN)

    def highest(
        self, place: Indices, low: float, high: float, gap: float, limits: Limits
    ) -> Highest:
        circuit = self._with_unit(place, 1e6 * low, 1e6 * high) if len(place) else self._circuit
        solve = CircuitSolve(circuit, "output" if len(place) else "any", Options(gap=gap))
        solve.limits = limits
        bracket = solve.run().run.bracket
        found = bracket.best and self._operation(bracket.best.evidence.point)
        return highest_of(found, bracket.checked_bound, self._unit, (low, high))

    def _with_unit(self, place: Indices, low: float, high: float) -> Circuit:
        """The circuit with the new unit as its last, of `low` to `high` watts."""
        circuit, unit, (plus, minus) = self._circuit, self._unit, self._pairs[:, place]
        least, most = sorted((unit.sign * low, unit.sign * high))
        old = _RangedUnits(**circuit.units.columns(), least=circuit.units.pmin)
        units = _extended(
            old,
            kind="Generator",
            name="new",
            bus=circuit.nodes.bus[plus[0]],
            snapshot=0,
            least=least,
            available=most,
            is_curtailable=False,
            qmin=-unit.tangent * high,
            qmax=unit.tangent * high,
            q_per_p=np.nan if unit.reactive == "free" else unit.sign * unit.vars_per_mw,
            rating=np.inf,
            nameplate=high,
            kept_from=0,
            kept_to=np.inf,
        )
        phases = [int(np.flatnonzero(self._of_phases == each)[0]) for each in place]
        device, rated = (
            np.full(len(place), len(circuit.loads) + len(old)),
            circuit.phases.base[phases],
        )
        ports = _extended(circuit.ports, device=device, plus=plus, minus=minus, rated=rated)
        return replace(circuit, units=units, ports=ports)

    def _operation(self, point: CircuitPoint) -> Operation:
        units, new = self._circuit.units, point.output[len(self._circuit.units) :].sum() / 1e6
        chosen = units.pmax + 1j * np.clip(point.output[: len(units)].imag, units.qmin, units.qmax)
        outputs = np.where(np.isnan(units.q_per_p), chosen, self.present.outputs)
        mw, switched = abs(new.real), tuple(point.settings.tolist())
        return Operation(mw, new.imag / (mw or 1.0), outputs, np.empty(0), switched)


def _extended(table: AnyTable, **rows: Any) -> AnyTable:
    columns = table.columns().items()
    return replace(
        table, **{name: np.append(old, np.asarray(rows[name], old.dtype)) for name, old in columns}
    )
