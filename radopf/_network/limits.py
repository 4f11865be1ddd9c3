"""A point against every balance and limit of the AC problem. This is what "verified" means."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._kernel.equations import worst_excess
from radopf._network.grid import Grid, Point
from radopf._network.live_devices import LiveDevices
from radopf._tolerances import FEASIBILITY, ROUNDING_ALLOWANCE

DEGREES = 180 / np.pi
# A current is its power divided by a voltage of at least this, in p.u.
_LEAST_VM = 1e-12


@dataclass(frozen=True, kw_only=True)
class Limit:
    """One limit of one element and a point's value against it, in the user's units.

    `element` is "bus", "gen" or "branch", and `row` counts that table from 0. `buses` are the
    ids of the element's bus or two ends. `field` names the limit as the network does, or is
    "p_balance" or "q_balance". A schedule's diagnosis may also have the element "storage".
    A circuit's limits may have the element "node", and have a `name` such as "node 671.2".
    """

    element: str
    row: int
    buses: tuple[int, ...]
    field: str
    limit: float
    value: float
    unit: str
    name: str = ""

    @property
    def label(self) -> str:
        """The element as reports name it. They count rows from 1, as case files do."""
        return self.name or label_of(self.element, self.row, self.buses)


def label_of(element: str, row: int, buses: tuple[int, ...]) -> str:
    if element == "bus":
        return f"bus {buses[0]}"
    if element in ("gen", "storage"):
        return f"{element} {row + 1} at bus {buses[0]}"
    return f"branch {row + 1} ({buses[0]}-{buses[1]})"


class Check(NamedTuple):
    """One kind of limit for many elements, in p.u. or radians."""

    element: str
    field: str
    members: Indices  # among the energised elements
    value: Floats
    limit: Floats
    side: int  # 1 for an upper limit, -1 for a lower one and 0 for an equation
    unit: str

    @property
    def excess(self) -> Floats:
        """Positive where the limit is broken. A value that is not a number breaks it."""
        difference = self.value - self.limit
        excess = self.side * difference if self.side else np.abs(difference)
        return np.where(np.isnan(excess), np.inf, excess)

    @property
    def is_power(self) -> bool:
        return self.unit not in ("p.u.", "deg")

    def miss(self, power: float) -> Floats:
        """The excess in the terms of the tolerances: a power's is a share of `power` p.u."""
        return self.excess / power if self.is_power else self.excess

    def describe(self, grid: Grid, chosen: Indices) -> list[dict[str, Any]]:
        """The fields of a `Limit` for each of these entries."""
        topology, index = grid.topology, self.members[chosen]
        if self.element == "bus":
            rows, ends = topology.buses[index], [index]
        elif self.element == "gen":
            rows, ends = topology.gens[index], [topology.gen_bus[index]]
        else:
            rows, ends = topology.branches[index], [topology.f[index], topology.t[index]]
        scale = self.unit_size(grid)
        columns = rows, grid.ids[ends].T, self.limit[chosen] * scale, self.value[chosen] * scale
        common = {"element": self.element, "field": self.field, "unit": self.unit}
        return [
            {"row": row, "buses": tuple(buses), "limit": limit, "value": value, **common}
            for row, buses, limit, value in zip(*(each.tolist() for each in columns), strict=True)
        ]

    def limits(self, grid: Grid, chosen: Indices) -> list[Limit]:
        return [Limit(**fields) for fields in self.describe(grid, chosen)]

    def unit_size(self, grid: Grid) -> float:
        """How many of its `unit` make one p.u. or radian."""
        return {"p.u.": 1.0, "deg": DEGREES}.get(self.unit, grid.base)


def limit_checks(grid: Grid, point: Point) -> list[Check]:
    """The inequalities of the case, at a point."""
    difference = point.va[grid.topology.f] - point.va[grid.topology.t]
    return limit_checks_of(grid, point.vm, point.sg, grid.flows(point), difference)


def limit_checks_of(
    grid: Grid, vm: Floats, sg: Complexes, flows: tuple[Complexes, Complexes], difference: Floats
) -> list[Check]:
    """The same for flows and angle differences that need not come from one set of voltages."""
    f, t = grid.topology.f, grid.topology.t
    buses, gens, branches = (np.arange(len(each)) for each in (vm, sg, f))
    at_from, at_to = (
        np.abs(flow) / np.where(grid.limits_current, np.maximum(vm[end], _LEAST_VM), 1.0)
        for flow, end in zip(flows, (f, t), strict=True)
    )
    limited, middle = grid.angle_limited, (grid.angmin + grid.angmax) / 2
    angle = middle + _wrapped(difference[limited] - middle)
    return [
        Check("bus", "vmin", buses, vm, grid.vmin, -1, "p.u."),
        Check("bus", "vmax", buses, vm, grid.vmax, 1, "p.u."),
        Check("gen", "pmin", gens, sg.real, grid.pmin, -1, "MW"),
        Check("gen", "pmax", gens, sg.real, grid.pmax, 1, "MW"),
        Check("gen", "qmin", gens, sg.imag, grid.qmin, -1, "MVAr"),
        Check("gen", "qmax", gens, sg.imag, grid.qmax, 1, "MVAr"),
        Check("branch", "rate_from", branches, at_from, grid.rate_from, 1, "MVA"),
        Check("branch", "rate_to", branches, at_to, grid.rate_to, 1, "MVA"),
        Check("branch", "angmin", limited, angle, grid.angmin, -1, "deg"),
        Check("branch", "angmax", limited, angle, grid.angmax, 1, "deg"),
        *capability_checks(grid.devices, sg),
    ]


def capability_checks(devices: LiveDevices, sg: Complexes) -> Iterator[Check]:
    """Inverters' circles, and the limits on Q that depend on P."""
    if len(rated := devices.rated_gens):
        yield Check("gen", "mva", rated, np.abs(sg[rated]), devices.mva, 1, "MVA")
    for field, gen, side, slope, intercept in devices.q_planes:
        gens, group = np.unique(gen, return_inverse=True)
        nearest = np.full(len(gens), np.inf)
        np.minimum.at(nearest, group, side * (slope * sg.real[gen] + intercept))
        yield Check("gen", field, gens, sg.imag[gens], side * nearest, side, "MVAr")


@np.errstate(invalid="ignore")
def capabilities_may_bind(grid: Grid) -> bool:
    """Whether an inverter's limit or a curve cuts off any corner of its generator's P and Q."""
    corners = [p + 1j * q for p in (grid.pmin, grid.pmax) for q in (grid.qmin, grid.qmax)]
    checks = (check for sg in corners for check in capability_checks(grid.devices, sg))
    return any(check.excess.max() > 0 for check in checks)


def equation_checks(grid: Grid, point: Point) -> list[Check]:
    """The equations of the case, at a point. A balance's value is the surplus at its bus."""
    topology, surplus = grid.topology, grid.mismatch(point)
    buses, zero = np.arange(len(surplus)), np.zeros(len(surplus))
    tied = np.flatnonzero(~np.isnan(grid.q_per_p))
    tied_q = grid.q_per_p[tied] * point.sg.real[tied]
    # Only angle differences are physical, so references are held against their island's root.
    pinned = np.flatnonzero(topology.shared_reference)
    turn, wanted = point.va - grid.reference_angle, grid.reference_angle[pinned]
    angle = wanted + _wrapped(turn[pinned] - turn[topology.root[pinned]])
    return [
        Check("bus", "p_balance", buses, surplus.real, zero, 0, "MW"),
        Check("bus", "q_balance", buses, surplus.imag, zero, 0, "MVAr"),
        Check("gen", "q_per_p", tied, point.sg.imag[tied], tied_q, 0, "MVAr"),
        Check("bus", "va", pinned, angle, wanted, 0, "deg"),
    ]


def power_scale(grid: Grid, point: Point, allow_rounding: bool = True) -> float:
    """What misses of power are shares of, in p.u.: the network's size or largest flow, up to 1."""
    size = grid.size
    if size < 1:
        size = np.abs(grid.flows(point)[0]).max(initial=size)
    if size < 1 and allow_rounding:
        size = min(max(size, grid.rounding(point) / FEASIBILITY), ROUNDING_ALLOWANCE * size)
    return float(min(1.0, size))


def worst_miss(checks: list[Check], power: float = 1.0) -> float:
    """In p.u. or radians, unless powers are to count as shares of `power` p.u."""
    return max(
        worst_excess(check.value, check.limit, check.side) / (power if check.is_power else 1.0)
        for check in checks
    )


def beyond(grid: Grid, checks: list[Check], threshold: float, power: float) -> list[Limit]:
    """The limits whose miss is above the threshold, by their excess in p.u., worst first."""
    found: list[tuple[float, Limit]] = []
    for check in checks:
        broken = np.flatnonzero(check.miss(power) > threshold)
        found += zip(-check.excess[broken], check.limits(grid, broken), strict=True)
    return [limit for _, limit in sorted(found, key=lambda pair: pair[0])]


def _wrapped(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi
