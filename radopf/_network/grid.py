"""The energised network in p.u. and radians, and its AC equations."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radopf._kernel import equations
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.devices import NO_DEVICES, Devices
from radopf._network.live_devices import LiveDevices, Settings
from radopf._network.tables import Branches, Buses, Generators, net_load
from radopf._network.topology import Topology

# A limit beyond this is none, so that its powers cannot overflow.
_NO_LIMIT = 1e30

_NO_ROWS = np.empty(0, dtype=np.intp)
_NO_VALUES = np.empty(0)
_NONE_LIVE = LiveDevices(
    NO_DEVICES, 1.0, (_NO_ROWS, _NO_ROWS, _NO_ROWS), _NO_VALUES, (_NO_VALUES, _NO_VALUES)
)


@dataclass(frozen=True)
class Point:
    """Complex voltages by energised bus, and complex output by energised generator, in p.u."""

    vm: Floats
    va: Floats
    sg: Complexes
    injected: Complexes | float = 0.0  # by bus: what a user's model feeds in besides
    settings: Settings | None = None  # None for the present ones

    @cached_property
    def voltage(self) -> Complexes:
        return np.asarray(self.vm * np.exp(1j * self.va), dtype=complex)


class Grid:
    """The numbers that the formulations need, indexed as `topology` counts."""

    def __init__(
        self,
        base: float,
        bus: Buses,
        gen: Generators,
        branch: Branches,
        devices: Devices,
        topology: Topology,
    ) -> None:
        self.base, self.topology = base, topology
        buses, gens, branches = topology.buses, topology.gens, topology.branches
        self.ids = bus.id[buses]
        drawn = net_load(bus)[buses]  # the equations see only the load less the fixed generation
        self.load: Complexes = drawn.real / base + 1j * (drawn.imag / base)
        self.shunt: Complexes = bus.gs[buses] / base + 1j * (bus.bs[buses] / base)
        self.vmin, self.vmax = np.maximum(bus.vmin[buses], 0.0), _limit(bus.vmax[buses], 1.0)
        self.reference_angle = np.radians(bus.va[buses]) * topology.reference

        self.pmin, self.pmax = _limit(gen.pmin[gens], base), _limit(gen.pmax[gens], base)
        self.qmin, self.qmax = _limit(gen.qmin[gens], base), _limit(gen.qmax[gens], base)
        self.q_per_p = gen.q_per_p[gens]

        self.z: Complexes = branch.r[branches] + 1j * branch.x[branches]
        self.charging: Complexes = branch.g[branches] + 1j * branch.b[branches]
        self.ratio, self.shift = branch.ratio[branches], np.radians(branch.shift[branches])
        self.rate_from = _limit(branch.rate_from[branches], base)
        self.rate_to = _limit(branch.rate_to[branches], base)
        self.limits_current = branch.limits_current[branches]
        self._set_angle_limits(branch.angmin[branches], branch.angmax[branches])
        self.devices = _NONE_LIVE
        if devices is not NO_DEVICES:
            rows, p_limits = (self.ids, gens, branches), (gen.pmin, gen.pmax)
            self.devices = LiveDevices(devices, base, rows, self.ratio, p_limits)

    def under(self, settings: Settings | None) -> "Grid":
        """The grid with its taps and shunts at these settings."""
        if settings is None:
            return self
        taps, shunts, grid = self.devices.taps, self.devices.shunts, copy.copy(self)
        for derived in ("branch_admittances", "admittance", "balance"):
            vars(grid).pop(derived, None)
        grid.ratio, winding = self.ratio.copy(), np.ones(len(self.z))
        grid.ratio[taps.branch] = taps.ratio(settings.turns)
        winding[taps.branch] = np.where(taps.at_to, settings.turns**2, 1.0)
        grid.z, grid.charging = self.z * winding, self.charging / winding
        chosen, entries = taps.entries.nearest(settings.turns), taps.entries
        tabled = taps.branch[entries.changer[chosen]]
        grid.z[tabled], grid.charging[tabled] = entries.z[chosen], entries.charging[chosen]
        grid.shunt = self.shunt + self.by_bus(shunts.bus, shunts.admittance * settings.steps)
        return grid

    def turns_by_end(self) -> tuple[Floats, Floats]:
        """The fewest and the most turns that divide the voltage, at the from and the to ends."""
        taps = self.devices.taps
        fewest, most = np.tile(np.array([self.ratio, np.ones(len(self.z))]), (2, 1, 1))
        end = taps.at_to.astype(np.intp)
        fewest[end, taps.branch], most[end, taps.branch] = taps.least, taps.most
        return fewest, most

    def load_at(self, vm: Floats) -> Complexes:
        """By bus, the load at these voltages."""
        if not len(buses := self.devices.varying_buses):
            return self.load
        (current, impedance), vm = self.devices.varying_load(self.load), vm[buses]
        return self.load + self.by_bus(buses, current * (vm - 1) + impedance * (vm**2 - 1))

    def _set_angle_limits(self, lower: Floats, upper: Floats) -> None:
        """Keep the limits that exclude a phasor. A missing side is half a turn from the shift."""
        lower, upper = np.radians(lower), np.radians(upper)
        either = np.isfinite(lower) | np.isfinite(upper)
        lower = np.where(np.isfinite(lower), lower, np.minimum(self.shift - np.pi, upper))
        upper = np.where(np.isfinite(upper), upper, np.maximum(self.shift + np.pi, lower))
        self.angle_limited = np.flatnonzero(either & (upper - lower < 2 * np.pi))
        self.angmin, self.angmax = lower[self.angle_limited], upper[self.angle_limited]

    @cached_property
    def size(self) -> float:
        """The apparent power that the network must handle whatever the dispatch.

        Limits may be placeholders, so the least of them counts only if there is no such power.
        """
        forced = np.hypot(np.clip(0, self.pmin, self.pmax), np.clip(0, self.qmin, self.qmax))
        demand = sum(np.abs(each).sum() for each in (self.load, self.shunt, self.charging, forced))
        if demand:
            return float(demand)
        limits = np.abs([self.pmin, self.pmax, self.qmin, self.qmax])
        return float(limits[limits > 0].min(initial=1.0))

    @cached_property
    def typical_flow(self) -> float:
        """A size that flows should not pass, however generous the generators' limits."""
        banks = self.devices.shunts
        switched = np.abs(banks.admittance) @ (banks.most - banks.least) if len(banks.bus) else 0.0
        carried = 0.1 / (self.path_impedance().max() or np.inf)  # at a voltage drop of 10%
        capacity = np.abs([self.pmin, self.pmax, self.qmin, self.qmax]).max(axis=0)
        plausible = np.where(capacity <= carried, capacity, np.minimum(capacity, 10 * self.size))
        traded = np.sort(plausible)[:-1].sum() + switched
        return float(min(self.size + traded, max(10 * self.size, carried)))

    def path_impedance(self, weight: Floats | float = 1.0) -> Floats:
        """By bus, the sum of |z| from its root, with each line weighted as its far bus is."""
        topology = self.topology
        to_parent = np.abs(topology.down_the_tree(np.abs(self.z)[topology.line_branch]))
        return topology.from_root(to_parent * weight)

    def rounding(self, point: Point) -> float:
        """The mismatch that rounding the point to floating-point numbers can cause by itself."""
        row, _, y = self.admittance
        largest = np.bincount(row, np.abs(y)).max() * point.vm.max() ** 2 + np.abs(point.sg).max()
        return float(4 * np.finfo(float).eps * largest)

    @cached_property
    def branch_admittances(self) -> Complexes:
        """(Yff, Yft, Ytf, Ytt) by branch."""
        return equations.branch_admittances(self.z, self.charging, self.ratio, self.shift)

    @cached_property
    def admittance(self) -> tuple[Indices, Indices, Complexes]:
        """The bus admittance matrix as (row, column, value)."""
        f, t = self.topology.f, self.topology.t
        return equations.bus_admittance(f, t, self.branch_admittances, self.shunt)

    @cached_property
    def balance(self) -> tuple[Indices, Indices, Floats, Floats]:
        """The bus injections as linear functions of (w, c, s): the analogue of eq. 7."""
        return equations.balance_matrices(
            *self.admittance, self.topology.line, self.topology.line_from
        )

    def by_bus(self, bus: Indices, values: Complexes) -> Complexes:
        total = np.zeros(len(self.ids), dtype=complex)
        np.add.at(total, bus, values)
        return total

    def flows(self, point: Point) -> tuple[Complexes, Complexes]:
        """The power that enters each branch at its from end and at its to end."""
        vf, vt = point.voltage[self.topology.f], point.voltage[self.topology.t]
        y = self.under(point.settings).branch_admittances
        return vf * (y[:, 0] * vf + y[:, 1] * vt).conj(), vt * (y[:, 2] * vf + y[:, 3] * vt).conj()

    def losses(self, point: Point) -> float:
        """The real power lost in all branches."""
        return float(np.add(*self.flows(point)).real.sum())

    def mismatch(self, point: Point) -> Complexes:
        """Generation less load less V conj(Y V), by bus: equations (1b) and (1c)."""
        row, col, y = self.under(point.settings).admittance
        sent = point.voltage * self.by_bus(row, y * point.voltage[col]).conj()
        fed = self.by_bus(self.topology.gen_bus, point.sg) + point.injected
        return fed - self.load_at(point.vm) - sent

    def cs_residuals(self, points: Floats, sg: Complexes) -> tuple[Floats, Floats, Floats]:
        """Balance mismatches, cone slacks and worst misses of rows (w, c, s) with outputs `sg`."""
        net = np.array([self.by_bus(self.topology.gen_bus, row) - self.load for row in sg])
        return equations.cs_residuals(
            np.ascontiguousarray(points),
            np.hstack([net.real, net.imag]),
            self.balance,
            self.topology.line_from,
            self.topology.line_to,
            self.vmin**2,
            self.vmax**2,
        )


def _limit(given: Floats, base: float) -> Floats:
    limit = given / base
    limit[np.abs(given) >= _NO_LIMIT] *= np.inf
    return limit
