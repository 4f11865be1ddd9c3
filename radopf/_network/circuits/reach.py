"""How far a circuit's voltages and currents can be from one central state, within its limits.

Every proof starts from this. The network is linear, so each quantity moves by at most Σ |Z| |δi|
when the ports' currents move by δi. A port's current is bounded in turn by its power and by the
least voltage that it may have. Repeating the two steps shrinks every disc, and where nothing is
left to choose it shrinks them to the one power flow.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.circuits.circuit import GROUND, LEAST_VOLTAGE, MOST_VOLTAGE, Circuit, PortLaws
from radopf._network.circuits.flow import LoadedCircuit
from radopf._network.circuits.linear import LinearCircuit

_ROUNDS = 200
# The rounds end once no disc shrinks by this share.
_WORTHWHILE = 1e-2
# A port's range of voltage is taken in this many pieces, for a closer bound on its current.
_PIECES = 6
# The impedances are held in single precision, and raised by this factor to cover that.
_PADDING = 1 + 1e-4
# Each disc is widened by this, in p.u., and by this many times its centre's estimated rounding.
_LEAST_RADIUS, _ERROR_MARGIN = 1e-10, 10.0
# The table of impedances may have this many entries, of 4 bytes each. Beyond it there is no proof.
MAX_ENTRIES = 200_000_000
_CHUNK = 64  # columns of that table that are solved for at once


class Discs(NamedTuple):
    """Complex quantities, each within `radius` of its `centre`."""

    centre: Complexes
    radius: Floats

    def take(self, which: slice | Indices | Flags) -> "Discs":
        return Discs(self.centre[which], self.radius[which])


class Centre:
    """The state with each control and each unit in the middle of its range, in p.u.

    It is a power flow if one is found, and in any case satisfies the linear equations.
    """

    def __init__(self, linear: LinearCircuit) -> None:
        circuit, controls, units = linear.circuit, linear.circuit.controls, linear.circuit.units
        self.linear, self.settings = linear, (controls.lowest + controls.highest) / 2
        self.loaded = LoadedCircuit.at_rated_voltage(linear, self.settings)
        lowest, highest = units.at(units.pmin), units.at(units.pmax)
        is_ranged = np.isnan(units.q_per_p)
        lowest.imag[is_ranged], highest.imag[is_ranged] = (
            units.qmin[is_ranged],
            units.qmax[is_ranged],
        )
        self.output, self.output_radius = (lowest + highest) / 2, np.abs(highest - lowest) / 2
        self.laws, ports = circuit.laws(self.output), linear.port_voltage
        flow = self.loaded.flow(self.laws)
        self.correction = np.zeros(len(circuit.ports), dtype=complex)
        if flow:
            self.correction = flow.current - self.loaded.admittance * (ports @ flow.z)
        sides = -linear.constant - ports.T @ self.correction
        self.z = self.loaded.solve(sides)
        self.rounding = self.loaded.solve(sides - self.loaded.matrix @ self.z, refined=False)
        self.port_voltage: Complexes = ports @ self.z
        self.port_current: Complexes = self.correction + self.loaded.admittance * self.port_voltage


class Reach:
    """Discs that hold every state within the limits. They are infinite if none could be derived.

    `of_rows` has one for each of the given rows on z. Each port's voltage magnitude lies from
    `lowest` to `highest`, and its current in `port_current`. Its voltage and its correction
    current are within `voltage_radius` and `correction_radius` of the centre's. All are in p.u.
    """

    def __init__(self, centre: Centre, rows: sparse.csr_array, within_limits: bool = True) -> None:
        self._centre, linear = centre, centre.linear
        self.lowest, self.highest = _allowed_voltages(linear, within_limits)
        self._rows = sparse.vstack([linear.port_voltage, linear.gains.signal, rows], format="csr")
        self._first_row = len(linear.circuit.ports) + len(linear.gains.control)
        self._error = _LEAST_RADIUS + _ERROR_MARGIN * np.abs(self._rows @ centre.rounding)
        radius = np.full(self._rows.shape[0], np.inf)
        moved = np.full(len(linear.circuit.ports), np.inf)
        if within_limits and not self.is_empty and len(radius) * self._first_row <= MAX_ENTRIES:
            radius, moved = self._shrunk(self._impedances())
        self.of_rows = Discs(self._rows @ centre.z, radius).take(slice(self._first_row, None))
        self.voltage_radius, self.correction_radius = radius[: len(moved)], moved + _LEAST_RADIUS
        with np.errstate(invalid="ignore"):
            by_voltage = np.nan_to_num(np.abs(centre.loaded.admittance) * self.voltage_radius)
        self.port_current = Discs(centre.port_current, self.correction_radius + by_voltage)

    @property
    def is_empty(self) -> bool:
        """True proves that no state keeps the limits."""
        return bool((self.lowest > self.highest).any())

    def _impedances(self) -> Floats:
        """|Z|: how much each row moves with each port's current, and then with each gain."""
        linear, loaded = self._centre.linear, self._centre.loaded
        gains = sparse.eye_array(linear.size, format="csr")[linear.gain_unknowns]
        causes = sparse.vstack([linear.port_voltage, gains], format="csr", dtype=complex)
        table = np.empty((causes.shape[0], self._rows.shape[0]), dtype=np.float32)
        for first in range(0, len(table), _CHUNK):
            moved = loaded.solve(causes[first : first + _CHUNK].toarray().T)
            table[first : first + _CHUNK] = _PADDING * np.abs(self._rows @ moved).T
        return table.T

    def _shrunk(self, impedance: Floats) -> tuple[Floats, Floats]:
        """The radius of every row, and of each port's correction current."""
        ports, size = len(self.lowest), np.abs(self._centre.port_voltage)
        near, radius = impedance[: self._first_row].astype(float), self.highest + size
        if (feedback := self._gain_feedback(near[ports:, ports:])) is None:
            return np.full(len(impedance), np.inf), np.full(ports, np.inf)
        signal = np.abs(self._centre.linear.gains.signal @ self._centre.z)
        signal += self._error[ports : self._first_row]
        for _ in range(_ROUNDS):
            moved = self._moved_currents(radius)
            causes = np.append(moved, feedback @ (signal + near[ports:, :ports] @ moved))
            before, radius = radius, np.minimum(radius, near[:ports] @ causes + self._error[:ports])
            self.lowest = np.maximum(self.lowest, size - radius)
            self.highest = np.minimum(self.highest, size + radius)
            if self.is_empty or (radius > (1 - _WORTHWHILE) * before).all():
                break
        pieces = np.array_split(impedance, 1 + impedance.size // 2**22)  # to limit the memory
        return np.concatenate([piece @ causes for piece in pieces]) + self._error, moved

    def _gain_feedback(self, coupling: Floats) -> Floats | None:
        """The matrix that bounds the gains' moves from their signals' sizes without those moves.

        A gain moves by g <= k (size + coupling g), where k is half its range. That bounds g only
        if the spectral radius of k coupling is below 1.
        """
        gains, controls = self._centre.linear.gains, self._centre.linear.circuit.controls
        swing = np.abs(gains.slope) * (controls.highest - controls.lowest)[gains.control] / 2
        loop = swing[:, None] * coupling
        if not np.abs(np.linalg.eigvals(loop)).max(initial=0.0) < 0.99:
            return None
        inverse: Floats = np.abs(np.linalg.inv(np.eye(len(swing)) - loop))
        return np.asarray(inverse * swing * _PADDING)

    def _moved_currents(self, radius: Floats) -> Floats:
        """How far each port's correction current can be from the centre's.

        That current is u h(|u|), with h = conj(s) / |u|² - y. It is bounded by its own size, and
        by its change from the centre. The lesser counts.
        """
        centre, linear = self._centre, self._centre.linear
        circuit, size = linear.circuit, np.maximum(np.abs(centre.port_voltage), 1e-30)
        rated = circuit.ports.rated / linear.port_base
        laws = PortLaws(centre.laws.power.conj() / linear.power_base, centre.laws.exponent - 2)
        free = np.append(np.zeros(len(circuit.loads)), centre.output_radius)[circuit.ports.device]
        free *= circuit.port_share / linear.power_base
        at_centre = laws.at(size / rated) / rated**2 - centre.loaded.admittance
        own, changed = np.zeros((2, len(size)))
        edges = np.geomspace(self.lowest, self.highest, _PIECES + 1)
        for low, high in pairwise(edges):
            ends = [laws.power * (end / rated)[:, None] ** laws.exponent for end in (low, high)]
            middle = (ends[0] + ends[1]).sum(axis=1) / 2 / rated**2 - centre.loaded.admittance
            spread = np.abs(ends[0] - ends[1]).sum(axis=1) / 2 / rated**2  # each term is monotone
            most = np.abs(middle) + spread
            own = np.maximum(own, high * most + free / low)
            change = radius * most + size * (np.abs(middle - at_centre) + spread) + free / low
            changed = np.maximum(changed, change)
        changed += np.abs(centre.port_voltage * at_centre - centre.correction)
        return np.minimum(own + np.abs(centre.correction), changed)


def _allowed_voltages(linear: LinearCircuit, within_limits: bool) -> tuple[Floats, Floats]:
    """The least and the most that each port's voltage may be, in p.u."""
    circuit, ports = linear.circuit, linear.circuit.ports
    lowest, highest = LEAST_VOLTAGE * ports.rated, MOST_VOLTAGE * ports.rated
    limits = _limits_by_pair(circuit) if within_limits else {}
    for k, (plus, minus) in enumerate(zip(ports.plus.tolist(), ports.minus.tolist(), strict=True)):
        low, high = limits.get((plus, minus)) or limits.get((minus, plus)) or (0.0, np.inf)
        if (plus, GROUND) in limits and (minus, GROUND) in limits:
            high = min(high, limits[plus, GROUND][1] + limits[minus, GROUND][1])
        lowest[k], highest[k] = max(lowest[k], low), min(highest[k], high)
    return lowest / linear.port_base, highest / linear.port_base


def _limits_by_pair(circuit: Circuit) -> dict[tuple[int, int], tuple[float, float]]:
    phases = circuit.phases
    pairs = zip(phases.node.tolist(), phases.against.tolist(), strict=True)
    volts = zip(phases.vmin * phases.base, phases.vmax * phases.base, strict=True)
    return dict(zip(pairs, volts, strict=True))
