"""A lower bound on a circuit's objective from its Lagrangian, with no search.

The Lagrangian's form is convex but for a few directions. Each of those is made convex by adding a
square, and the most that the square can be on the ports' discs is taken off again. A Cholesky
factor then proves the convexity, and gives the minimum. It also confines every better state to an
ellipsoid, which shrinks the discs, and with them what the squares cost.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from radopf._kernel.arrays import Complexes, Floats
from radopf._network.circuits.circuit import CircuitPoint, Units
from radopf._network.circuits.priced_circuit import LimitPrices, PricedCircuit, Quadratic
from radopf._network.circuits.reach import Centre, Reach

# The form is dense. It takes this many ports, which need about 1 GB.
MAX_PORTS = 3500
# A falling direction gets a square of this many times its own curvature.
_OVERSHOOT = 2.0
# Rounding may have moved the form by this share of its terms, and the constant by this, in p.u.
_FORM_ROUNDING, _ROUNDING = 1e-10, 1e-9
# The discs are shrunk this many times at most, and while that removes this share of the gap.
_PASSES, _WORTHWHILE = 50, 0.02


class _Confined(NamedTuple):
    """Where a convex quadratic is h above its minimum, linear functions of w are within these."""

    shift: Floats
    spread: Floats

    def at(self, h: float) -> Floats:
        return np.asarray(self.shift + self.spread * np.sqrt(h))


class _Convex(NamedTuple):
    """The quadratic with Σ |s w|² + Σ |`floor` w|² added. It is at least `minimum`.

    `sizes` has those of each s, and the last two confine the pairs' voltages and each s w.
    """

    sizes: Floats
    floor: Floats
    minimum: float
    voltages: _Confined
    squares: _Confined

    def most_added(self, radius: Floats, known: Floats) -> float:
        """With w within this radius, and each |s w| at most what is `known`."""
        by_squares = np.minimum(self.sizes @ radius, known)
        return float((by_squares**2).sum() + ((self.floor * radius) ** 2).sum())


class DualBound:
    """Bounds from the prices of one point, which need not be the best, or even be feasible.

    The attributes hold for every state below the cutoff, in p.u. By port: the range of its
    voltage's size, how far that voltage is from the point's, and how far its correction is.
    """

    def __init__(
        self,
        centre: Centre,
        reach: Reach,
        point: CircuitPoint,
        prices: LimitPrices,
        is_losses: bool,
    ) -> None:
        self._priced = priced = PricedCircuit(centre, point, prices, is_losses)
        self._circuit, self._base = centre.linear.circuit, centre.linear.power_base
        self._u, self._admittance = priced.voltage.value[priced.pair], centre.loaded.admittance
        self._lowest, self._highest, self._output = reach.lowest, reach.highest, point.output
        self._voltage_move = reach.voltage_radius + np.abs(self._u - centre.port_voltage)
        self._current_move = reach.correction_radius + np.abs(priced.correction - centre.correction)

    def bound(self, share: float, cutoff: float) -> float:
        """In MW and at most the cutoff, by this share of the prices. 2,000 ports take seconds."""
        quadratic = self._priced.quadratic(share)
        if not (convex := self._made_convex(quadratic)):
            return -np.inf
        scaled_cutoff = cutoff * 1e6 / self._base
        found = self._tightened(quadratic, convex, scaled_cutoff)
        return cutoff if found >= scaled_cutoff else found * self._base / 1e6

    @property
    def _radius(self) -> Floats:
        return self._priced.by_pair(self._current_move).real

    def _made_convex(self, quadratic: Quadratic) -> _Convex | None:
        """The directions are found with each current in units of its radius."""
        unit, form = np.maximum(self._radius, 1e-6 * self._radius.max()), quadratic.form
        form *= unit[:, None] * unit
        floor = _FORM_ROUNDING * float(quadratic.size @ unit**2)
        if not (np.isfinite(form).all() and np.isfinite(quadratic.gradient).all()):
            return None
        curvature, directions = linalg.eigh(form, subset_by_value=(-np.inf, -floor / 2))
        squares = directions * np.sqrt(-_OVERSHOOT * curvature)
        form += squares @ squares.conj().T
        form[np.diag_indices_from(form)] += floor
        try:
            root = linalg.cholesky(form, lower=True, overwrite_a=True)
        except linalg.LinAlgError:
            return None
        pull = linalg.solve_triangular(root, unit * quadratic.gradient, lower=True)

        def confined(columns: Complexes) -> _Confined:
            solved = linalg.solve_triangular(root, columns, lower=True, overwrite_b=True)
            return _Confined(np.abs(pull.conj() @ solved), np.linalg.norm(solved, axis=0))

        return _Convex(
            np.abs(squares.T) / unit,
            np.sqrt(2 * floor) / unit,  # twice, for what rounding may hide
            quadratic.constant - float(np.vdot(pull, pull).real) - _ROUNDING,
            confined((self._priced.voltage.slope * unit).conj().T),
            confined(squares),
        )

    def _tightened(self, quadratic: Quadratic, convex: _Convex, cutoff: float) -> float:
        units, port_unit, bound = self._circuit.units, self._circuit.port_unit, -np.inf
        price, shares = np.zeros(len(units), dtype=complex), self._circuit.port_share / self._base
        np.add.at(price, port_unit[port_unit >= 0], (quadratic.price * shares)[port_unit >= 0])
        of_units, pair = least_worth(units, price), self._priced.pair
        known = np.full(len(convex.sizes), np.inf)
        for _ in range(_PASSES):
            before, bound = bound, convex.minimum - convex.most_added(self._radius, known)
            bound += of_units.sum() + self._least_of_loads(quadratic)
            if not bound - before > _WORTHWHILE * (slack := cutoff - bound) > 0:
                # A bound that is no number compares as false, so `max` keeps the one before.
                return max(before, bound)
            moved, known = convex.voltages.at(slack)[pair], convex.squares.at(slack)
            self._shrink(moved, _furthest(units, price, of_units + slack, self._output))
            if (self._lowest > self._highest).any():
                return cutoff
        return bound

    def _least_of_loads(self, quadratic: Quadratic) -> float:
        """The least of the loads' own part. Each term of a law, less its tilt, is level at the
        point alone, so it is least there or at an end of the voltage's range."""
        is_load, (power, exponent) = self._circuit.port_unit < 0, self._priced.laws
        worth = -(quadratic.price.conj()[:, None] * power).real / self._base
        size = np.abs(self._u)
        worth *= (size * self._priced.to_rated)[:, None] ** exponent
        ends = np.array([self._lowest, np.clip(size, self._lowest, self._highest), self._highest])
        ratio = (ends / size)[:, :, None]
        terms = worth * (ratio**exponent - exponent / 2 * ratio**2)
        return float(terms.min(axis=0)[is_load].sum())

    def _shrink(self, voltage_move: Floats, output_move: Floats) -> None:
        """A port's current is conj(s / u), so it moves only as far as s and u let it."""
        priced, circuit, size = self._priced, self._circuit, np.abs(self._u)
        moved = self._voltage_move = np.minimum(self._voltage_move, voltage_move)
        self._lowest = np.maximum(self._lowest, size - moved)
        self._highest = np.minimum(self._highest, size + moved)
        low, here, high = (
            priced.laws.power * (each * priced.to_rated)[:, None] ** priced.laws.exponent
            for each in (self._lowest, size, self._highest)
        )
        of_units = np.append(np.zeros(len(circuit.loads)), output_move)[circuit.ports.device]
        power_move = np.maximum(np.abs(low - here), np.abs(high - here)).sum(axis=1)
        power_move = (power_move + of_units * circuit.port_share) / self._base
        current = np.conj(here.sum(axis=1) / self._base / self._u)
        move = (power_move + np.abs(current) * moved) / self._lowest
        move += np.abs(current - self._admittance * self._u - priced.correction)
        self._current_move = np.minimum(self._current_move, move + np.abs(self._admittance) * moved)


def least_worth(units: Units, price: Complexes) -> Floats:
    """By unit, the least of Re(conj(price) output) within its ranges and its rating.

    That is at a corner of its region, or where its rating's circle faces the price.
    """
    (pmin, pmax), (qmin, qmax), rating = *_ranges(units), np.minimum(units.rating, 1e100)
    at_pmax = np.sqrt(np.maximum(rating**2 - pmax**2, 0.0))
    facing = -rating * np.sin(np.angle(price))
    q = np.clip([qmin, qmax, at_pmax, -at_pmax, facing], qmin, qmax)
    most = np.clip(np.sqrt(np.maximum(rating**2 - q**2, 0.0)), pmin, pmax)
    ranged = (price.real * np.where(price.real < 0, most, pmin) + price.imag * q).min(axis=0)
    tied = np.minimum(*((price.conj() * units.at(p)).real for p in (pmin, pmax)))
    return np.where(np.isnan(units.q_per_p), ranged, tied)


def _ranges(units: Units) -> tuple[Floats, Floats]:
    """The least and the most of each unit's real power, and of its reactive power."""
    p = np.array([units.pmin, units.pmax])
    room = np.sqrt(np.maximum(units.rating**2 - units.pmin**2, 0.0))
    ranged = np.clip([-room, room], units.qmin, units.qmax)
    return p, np.where(np.isnan(units.q_per_p), ranged, np.sort(units.q_per_p * p, axis=0))


def _furthest(units: Units, price: Complexes, most: Floats, output: Complexes) -> Floats:
    """How far from `output` a unit can be, where Re(conj(price) output) is at `most` this."""
    ranges, prices = _ranges(units), (price.real, price.imag)
    least = [(each * ends).min(axis=0) for each, ends in zip(prices, ranges, strict=True)]
    moves = []
    for ends, own, other, here in zip(
        ranges, prices, least[::-1], (output.real, output.imag), strict=True
    ):
        with np.errstate(all="ignore"):
            edge = (most - other) / own
        low = np.where(own < 0, np.maximum(ends[0], edge), ends[0])
        high = np.where(own > 0, np.minimum(ends[1], edge), ends[1])
        moves.append(np.maximum(np.abs(low - here), np.abs(high - here)))
    return np.asarray(np.hypot(*moves))
