"""What a point means for each conductor, port and phase, straight from the admittances.

Nothing here uses the solvers' equations, so it can check them.
"""

from functools import cached_property

import numpy as np

from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.circuits.circuit import GROUND, HELD, Circuit, CircuitPoint, across

# What one rounding leaves of a product, with room for the few that each current takes.
_ROUNDING = 8 * np.finfo(float).eps


class CircuitState:
    """In volts, amperes and VA."""

    def __init__(self, circuit: Circuit, point: CircuitPoint) -> None:
        self.circuit, self.point, ports = circuit, point, circuit.ports
        self.conductor_voltage = np.append(point.voltage, 0.0)[circuit.conductors.node]
        self.port_voltage = across(point.voltage, ports.plus, ports.minus)
        self.port_vm: Floats = np.abs(self.port_voltage) / ports.rated
        self.port_power = circuit.laws(point.output).at(self.port_vm)

    @cached_property
    def vm(self) -> Floats:
        """Each phase's voltage in p.u., as its limits see it."""
        phases = self.circuit.phases
        return np.abs(across(self.point.voltage, phases.node, phases.against)) / phases.base

    @cached_property
    def current(self) -> Complexes:
        """The current into each conductor, with the taps and the capacitor steps as set."""
        circuit, settings = self.circuit, self.point.settings
        taps, steps = circuit.regulators, circuit.steps
        ratios, seen = circuit.taps_at(settings) / taps.tap, self.conductor_voltage.copy()
        windings = [(*circuit.winding(k), ratios[k]) for k in np.flatnonzero(ratios != 1).tolist()]
        for ends, reference, ratio in windings:
            seen[ends] = seen[reference] + (seen[ends] - seen[reference]) / ratio
        current: Complexes = circuit.admittance @ (seen - circuit.conductors.emf)
        for ends, reference, ratio in windings:
            current[reference] += current[ends].sum() * (1 - 1 / ratio)
            current[ends] /= ratio
        switched = circuit.states_at(settings) - steps.is_on
        for k in np.flatnonzero(steps.control != HELD):
            own = circuit.conductors_of(steps.element[k])
            current[own] += switched[k] * steps.admittance[k] @ seen[own]
        return current

    @cached_property
    def current_rounding(self) -> Floats:
        """How far rounding may have moved each `current`. It matters across a closed switch."""
        volts = np.abs(self.conductor_voltage) + np.abs(self.circuit.conductors.emf)
        return np.asarray(_ROUNDING * (abs(self.circuit.admittance) @ volts))

    @cached_property
    def power(self) -> Complexes:
        """The power into each conductor."""
        return np.asarray(self.conductor_voltage * self.current.conj())

    @property
    def source_power(self) -> complex:
        """What the sources feed in at their terminals."""
        return -complex(self.power[self.circuit.is_source].sum())

    @property
    def losses(self) -> float:
        return self.source_power.real - float(self.port_power.real.sum())

    @cached_property
    def loading(self) -> Floats:
        """Each conductor's current as a share of its rating, and 0 without one."""
        return np.abs(self.current) / self.circuit.conductors.rating

    def extreme_voltages(self) -> dict[str, float | str]:
        """The lowest and the highest phase away from the sources, and their nodes' names."""
        phases, found = self.circuit.phases, dict[str, float | str]()
        vm = np.where(np.isfinite(phases.vmax) | np.isinf(phases.vmax).all(), self.vm, np.nan)
        for name, k in (("vm_min", np.nanargmin(vm)), ("vm_max", np.nanargmax(vm))):
            found[name], found[f"{name}_node"] = (
                float(vm[k]),
                self.circuit.node_name(phases.node[k]),
            )
        return found

    def imbalance(self) -> tuple[Floats, Floats]:
        """By node, the current that Kirchhoff's law misses, and how much of it rounding explains.

        Both are given as VA at the node's base voltage.
        """
        circuit, drawn = self.circuit, np.conj(self.port_power / self.port_voltage)
        total, noise = np.zeros(len(circuit.nodes) + 1, complex), np.zeros(len(circuit.nodes) + 1)
        np.add.at(total, circuit.conductors.node, self.current)
        np.add.at(total, circuit.ports.plus, drawn)
        np.add.at(total, circuit.ports.minus, -drawn)
        np.add.at(noise, circuit.conductors.node, self.current_rounding)
        return np.abs(total[:GROUND]) * circuit.node_base, noise[:GROUND] * circuit.node_base


def outside_own_range(circuit: Circuit, voltage: Complexes, margin: float = 0.0) -> Indices:
    """The devices that OpenDSS turns into impedances within `margin` p.u. of these voltages."""
    ports, loads, units = circuit.ports, circuit.loads, circuit.units
    vm = np.abs(across(voltage, ports.plus, ports.minus)) / ports.rated
    lowest = np.append(loads.kept_from, units.kept_from)[ports.device]
    highest = np.append(loads.kept_to, units.kept_to)[ports.device]
    is_impedance = ((loads.p_exponent[:, 0] == 2) & (loads.p_share[:, 0] == 1)) & (
        (loads.q_exponent[:, 0] == 2) & (loads.q_share[:, 0] == 1)
    )
    outside = np.unique(ports.device[(vm < lowest + margin) | (vm > highest - margin)])
    return np.setdiff1d(outside, np.flatnonzero(is_impedance))


def is_passive(circuit: Circuit) -> bool:
    """Whether no line, transformer or other linear element can make real power."""
    hermitian = (circuit.admittance + circuit.admittance.conj().T).tocsr()
    first = np.searchsorted(circuit.conductors.element, np.arange(len(circuit.elements)))
    sizes = np.bincount(circuit.conductors.element)
    for size in np.unique(sizes):
        own = first[sizes == size, None] + np.arange(size)
        row, column = np.broadcast_arrays(own[:, :, None], own[:, None, :])
        blocks = hermitian[row.ravel(), column.ravel()].reshape(row.shape)
        largest = np.abs(circuit.admittance.diagonal()[own]).max(axis=1)
        if (np.linalg.eigvalsh(blocks)[:, 0] < -size * _ROUNDING * largest).any():
            return False
    steps = [each for each in circuit.steps.admittance if each is not None]
    return all(
        np.linalg.eigvalsh(it + it.conj().T)[0] >= -_ROUNDING * np.abs(it).sum() for it in steps
    )
