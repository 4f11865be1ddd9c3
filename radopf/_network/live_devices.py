"""The devices on the energised part of a network, in p.u. and indexed as its topology counts."""

from typing import NamedTuple, TypeVar

import numpy as np

from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.devices import Devices, DeviceTable, Inverters, QCurves
from radopf._network.topology import find_rows

AnyDevices = TypeVar("AnyDevices", bound=DeviceTable)


class Settings(NamedTuple):
    """The turns of each live tap changer, and the steps added to each live shunt bank."""

    turns: Floats
    steps: Floats


class TapEntries(NamedTuple):
    """The positions of the live changers that have a table, in p.u.

    An entry belongs to a `changer`, among whose entries it has this `rank` by ratio, from 0.
    """

    changer: Indices
    rank: Indices
    ratio: Floats
    z: Complexes
    charging: Complexes

    @property
    def first(self) -> Indices:
        """For each changer with a table, its first entry."""
        return np.flatnonzero(self.rank == 0)

    def nearest(self, turns: Floats) -> Indices:
        """For each changer with a table, the entry nearest to its turns, which are by changer."""
        order = np.lexsort((np.abs(self.ratio - turns[self.changer]), self.changer))
        return order[self.first]


class LiveTaps(NamedTuple):
    """A changer divides the voltage at its end by its turns, which go up from `least` by `step`.

    At the from end the turns are the branch's ratio. At the to end they are 1 for the present one.
    """

    row: Indices  # in the network's table of taps
    branch: Indices
    at_to: Flags
    present_ratio: Floats
    least: Floats
    most: Floats
    step: Floats  # 0 if the turns are continuous or fixed, or come from a table
    leader: Indices  # the changer whose position it shares: itself, unless it is ganged
    entries: TapEntries

    def ratio(self, turns: Floats) -> Floats:
        """The ratios of these turns, and equally the turns of these ratios."""
        return np.where(self.at_to, self.present_ratio / turns, turns)

    def nearest(self, turns: Floats) -> Floats:
        """The nearest turns that the changers have."""
        even = self.least + self.position(turns) * self.step
        nearest = np.where(self.step > 0, even, np.clip(turns, self.least, self.most))
        chosen = self.entries.nearest(turns)
        nearest[self.entries.changer[chosen]] = self.entries.ratio[chosen]
        return nearest

    def position(self, turns: Floats) -> Floats:
        """How many steps above their least the nearest turns are. It is 0 without steps."""
        above = np.clip(turns, self.least, self.most) - self.least
        position = np.round(above / np.where(self.step > 0, self.step, np.inf))
        chosen = self.entries.nearest(turns)
        position[self.entries.changer[chosen]] = self.entries.rank[chosen]
        return np.asarray(position)


class LiveShunts(NamedTuple):
    """From `least` to `most` steps may be added to the `present` ones."""

    row: Indices  # in the network's table of shunts
    bus: Indices
    admittance: Complexes  # of one step
    present: Floats
    least: Floats
    most: Floats


class QPlanes(NamedTuple):
    """One kind of limit on generators: side (q - slope p) <= side intercept."""

    field: str
    gen: Indices
    side: int
    slope: Floats
    intercept: Floats


class LiveDevices:
    """`rows` are the energised bus ids, gen rows and branch rows. `ratio` is by those branches.

    `p_limits` are the least and the most MW of every generator row. `curve_segments` are the
    segments of the capability curves that those reach.
    """

    def __init__(
        self,
        devices: Devices,
        base: float,
        rows: tuple[Indices, Indices, Indices],
        ratio: Floats,
        p_limits: tuple[Floats, Floats],
    ) -> None:
        ids, gens, branches = rows
        self.taps = _live_taps(devices, branches, ratio)

        row, bus, banks = _live(devices.shunts, ids)
        one = np.asarray(banks.gs + 1j * banks.bs, dtype=complex) / base
        self.shunts = LiveShunts(row, bus, one, banks.step, -banks.step, banks.steps - banks.step)

        _, gen, inverters = _live(devices.inverters, gens)
        rated = (inverters.mva > 0) & (inverters.mva < np.inf)
        self.rated_gens, self.mva = gen[rated], inverters.mva[rated] / base
        planes = _power_factor_planes(gen, inverters)
        _, gen, curves = _live(devices.q_curves, gens)
        self.curve_segments = np.flatnonzero(curves.reached(*p_limits))
        planes += _curve_planes(gen, curves, self.curve_segments, base)
        self.q_planes = [each for each in planes if len(each.gen)]

        _, self.varying_buses, shares = _live(devices.load_shares, ids)
        self._current = shares.p_current, shares.q_current
        self._impedance = shares.p_impedance, shares.q_impedance

    @property
    def has_settings(self) -> bool:
        return bool(len(self.taps.branch) or len(self.shunts.bus))

    @property
    def limited_gens(self) -> Indices:
        """The generators whose output appears in any device's constraint."""
        return np.concatenate([self.rated_gens, *(each.gen for each in self.q_planes)])

    def varying_load(self, load: Complexes) -> tuple[Complexes, Complexes]:
        """At the `varying_buses`, the parts of the load that grow with |V| and with |V|²."""
        own = load[self.varying_buses]
        current, impedance = (
            own.real * p + 1j * (own.imag * q) for p, q in (self._current, self._impedance)
        )
        return current, impedance


def _live(table: AnyDevices, energised: Indices) -> tuple[Indices, Indices, AnyDevices]:
    """The rows on energised elements, the numbers of those elements, and a table of those rows."""
    number = find_rows(energised, table.place)
    rows = np.flatnonzero(number >= 0)
    return rows, number[rows], table.take(rows)


def _live_taps(devices: Devices, branches: Indices, ratio: Floats) -> LiveTaps:
    row, branch, taps = _live(devices.taps, branches)
    ends = np.array([taps.ratio_min, taps.ratio_max])
    least, most = np.where(taps.at_to, ratio[branch] / ends[::-1], ends)
    step = (most - least) / np.where(taps.positions > 1, taps.positions - 1, np.inf)
    leader = np.where(taps.gang != 0, find_rows(taps.gang, taps.gang), np.arange(len(row)))

    _, changer, table = _live(devices.tap_tables, taps.branch)
    order = np.argsort(changer, kind="stable")
    changer, table = changer[order], table.take(order)
    rank = np.arange(len(changer)) - np.searchsorted(changer, changer)
    z, charging = (
        np.asarray(a + 1j * b, complex) for a, b in ((table.r, table.x), (table.g, table.b))
    )
    most[changer], step[changer] = table.ratio, 0.0  # the last of a changer's entries stays
    least[changer[rank == 0]] = table.ratio[rank == 0]
    entries = TapEntries(changer, rank, table.ratio, z, charging)
    return LiveTaps(row, branch, taps.at_to, ratio[branch], least, most, step, leader, entries)


def _power_factor_planes(gen: Indices, inverters: Inverters) -> list[QPlanes]:
    gen, factor = gen[inverters.pf_min > 0], inverters.pf_min[inverters.pf_min > 0]
    slope = np.sqrt((1 - factor) * (1 + factor)) / factor
    return [
        QPlanes(field, gen, side, side * slope, 0 * slope)
        for field, side in (("pf_absorbing", -1), ("pf_injecting", 1))
    ]


def _curve_planes(gen: Indices, curves: QCurves, segments: Indices, base: float) -> list[QPlanes]:
    first, slope, intercept = curves.sides()
    first, slope, intercept = first[segments], slope[:, segments], intercept[:, segments]
    return [
        QPlanes(field, gen[first], side, slope[k], intercept[k] / base)
        for k, (field, side) in enumerate((("curve_lower", -1), ("curve_upper", 1)))
    ]
