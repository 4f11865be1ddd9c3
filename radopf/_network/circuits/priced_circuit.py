"""A circuit's Lagrangian around one point, as a quadratic in the currents of its ports.

Give each port's equation u conj(i) = s a price, and each binding limit a weight, and add them to
the power at the source. No state within the limits has a lower objective than that sum. The
network is linear, so the sum is a Hermitian form in the currents, plus each device's power at its
port's price. Any prices give a valid sum. Those of a local optimum make it level there.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from radopf._kernel.arrays import Complexes, Floats
from radopf._network.circuits.circuit import GROUND, CircuitPoint
from radopf._network.circuits.reach import Centre
from radopf._network.circuits.state import CircuitState

_CHUNK = 64  # ports whose effects are solved for at once
# The ports' prices are iterated this often at most, or until they move by less than this.
_ITERATIONS, _SETTLED = 100, 1e-12
# A limit's price counts as zero below this share of the highest.
_UNPRICED = 1e-9


class LimitPrices(NamedTuple):
    """How the objective changes with each limit, in MW: per p.u. of a phase, and per ampere."""

    phases: Floats
    conductors: Floats


class _Moving(NamedTuple):
    """Quantities that are `value` + `slope` w, where w holds the moves of the pairs' currents."""

    value: Complexes
    slope: Complexes

    def pull(self, weights: Complexes) -> Complexes:
        """The slope's conjugate transpose times these weights."""
        return np.conj(weights.conj() @ self.slope)


class Quadratic(NamedTuple):
    """`constant` + 2 Re(`gradient`ᴴ w) + wᴴ `form` w, of which the form has terms of this `size`.

    The devices' own part is still to be added: -Re(conj(price) s) - `tilt` |u|² for each port.
    """

    constant: float
    gradient: Complexes
    form: Complexes
    size: Floats
    price: Complexes
    tilt: Floats


class PricedCircuit:
    """For the centre's taps and steps, in p.u. Ports on the same nodes make one `pair`.

    What moves is each port's `correction`: its current, less that of its constant admittance.
    """

    def __init__(
        self, centre: Centre, point: CircuitPoint, prices: LimitPrices, is_losses: bool
    ) -> None:
        self.linear = linear = centre.linear
        self._is_losses, ports, loaded = is_losses, linear.circuit.ports, centre.loaded
        state, self.laws = CircuitState(linear.circuit, point), linear.circuit.laws(point.output)
        self.to_rated = linear.port_base / ports.rated
        ends = np.array([ports.plus, ports.minus])
        _, first, pair = np.unique(ends, axis=1, return_index=True, return_inverse=True)
        self.pair, u = pair.reshape(-1), state.port_voltage / linear.port_base
        self.correction = np.conj(state.port_power / linear.power_base / u) - loaded.admittance * u
        z = loaded.solve(-linear.constant - linear.port_voltage.T @ self.correction)
        causes = linear.port_voltage[first]
        groups = [(causes, 0.0), *self._source_rows(), self._limit_rows(state, prices)]
        rows = sparse.vstack([each for each, _ in groups], format="csr")
        slope = np.empty((rows.shape[0], len(first)), dtype=complex)
        for k in range(0, len(first), _CHUNK):
            sides = causes[k : k + _CHUNK].toarray().T.astype(complex)
            slope[:, k : k + _CHUNK] = -(rows @ loaded.solve(sides))
        slopes = np.split(slope, np.cumsum([each.shape[0] for each, _ in groups[:-1]]))
        self.voltage, self._source_voltage, self._source_current, self._limited = (
            _Moving(each @ z + offset, own)
            for (each, offset), own in zip(groups, slopes, strict=True)
        )
        self._admittance = self.by_pair(loaded.admittance)
        self._current = self.by_pair(self.correction) + self._admittance * self.voltage.value
        self._price = self._level_prices()

    def by_pair(self, of_ports: Complexes | Floats) -> Complexes:
        total = np.zeros(self.pair.max() + 1, dtype=complex)
        np.add.at(total, self.pair, of_ports)
        return total

    def _source_rows(self) -> list[tuple[sparse.csr_array, Complexes | float]]:
        """The voltages of the sources' conductors, and the currents into them."""
        linear, circuit = self.linear, self.linear.circuit
        own = np.flatnonzero(circuit.is_source & (circuit.conductors.node != GROUND))
        nodes = circuit.conductors.node[own]
        voltages = linear.between(nodes, np.full(len(own), GROUND), circuit.node_base[nodes])
        return [(voltages, 0.0), (linear.current[own], linear.current_offset[own])]

    def _limit_rows(
        self, state: CircuitState, prices: LimitPrices
    ) -> tuple[sparse.csr_array, Complexes]:
        """The priced voltages and currents v. Each adds `_weight` (|v|² - `_limit`²) <= 0."""
        linear, phases, conductors = self.linear, state.circuit.phases, state.circuit.conductors
        amps = linear.power_base / linear.conductor_base
        price = np.append(prices.phases, np.minimum(prices.conductors, 0.0) * amps)
        ratings = np.where(conductors.is_limit, conductors.rating / amps, np.inf)
        limit = np.append(np.where(prices.phases > 0, phases.vmin, phases.vmax), ratings)
        is_priced = (
            (np.abs(price) > _UNPRICED * np.abs(price).max()) & (limit > 0) & (limit < np.inf)
        )
        self._limit = limit[is_priced]
        self._weight = -price[is_priced] * 1e6 / linear.power_base / (2 * self._limit)
        rows = [linear.between(phases.node, phases.against, phases.base), linear.current]
        offset = np.append(np.zeros(len(phases)), linear.current_offset)
        return sparse.vstack(rows, format="csr")[is_priced], offset[is_priced]

    def _level_prices(self) -> Complexes:
        """The pairs' prices at which the sum has no slope. Without losses, they would all be -1."""
        price = np.full(len(self._current), -1.0 + 0j)
        for _ in range(_ITERATIONS):
            step = np.conj(2 * self._gradient(price, self._weight) / self.voltage.value)
            price = price - step
            if not np.abs(step).max() > _SETTLED:
                break
        return price

    def _tilt(self, price: Complexes) -> Floats:
        """By port, the slope in |u|² of its priced power. A load's power follows its voltage."""
        size, (power, exponent) = np.abs(self.voltage.value[self.pair]), self.laws
        slope = (power * exponent * (size * self.to_rated)[:, None] ** exponent).sum(axis=1)
        priced = np.conj(price + self._is_losses)[self.pair] * slope / self.linear.power_base
        return np.asarray(-priced.real / (2 * size**2))

    def _gradient(self, price: Complexes, weight: Floats) -> Complexes:
        u, voltage, current = self.voltage.value, self._source_voltage, self._source_current
        along_u = np.conj(self._admittance * price) + 2 * self.by_pair(self._tilt(price))
        twice = price.conj() * u + self.voltage.pull(price * self._current + along_u * u)
        twice -= current.pull(voltage.value) + voltage.pull(current.value)
        return np.asarray(twice / 2 + self._limited.pull(weight * self._limited.value))

    def quadratic(self, share: float) -> Quadratic:
        """The sum with this share of the prices. With none, its form is just the losses."""
        price, weight = share * (self._price + 1) - 1, share * self._weight
        (u, by_u), (limited, by_limited), tilt = self.voltage, self._limited, self._tilt(price)
        voltage, current, on_u = self._source_voltage, self._source_current, self.by_pair(tilt).real
        constant = np.vdot(price, u * self._current.conj()) - np.vdot(current.value, voltage.value)
        constant += on_u @ np.abs(u) ** 2 + weight @ (np.abs(limited) ** 2 - self._limit**2)
        on_u = on_u + (self._admittance * price).real
        form = by_u.conj().T @ (on_u[:, None] * by_u)
        form += by_limited.conj().T @ (weight[:, None] * by_limited)
        form += price.conj()[:, None] * by_u - current.slope.conj().T @ voltage.slope
        size = np.abs(price * by_u.diagonal()) + np.abs(form.diagonal())
        form += form.conj().T
        form /= 2
        of_devices = (price + self._is_losses)[self.pair]
        return Quadratic(constant.real, self._gradient(price, weight), form, size, of_devices, tilt)
