"""Every fault of a network at once, by table, row and field."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from radopf._kernel.arrays import Flags, Floats
from radopf._network.devices import LoadShares
from radopf._network.grid import Grid
from radopf._network.tables import (
    Branches,
    Buses,
    Costs,
    Generators,
    Table,
    has_fixed_power,
    piecewise_rows,
)
from radopf._network.topology import Topology, find_rows

# The most rows of a table. A solve needs about 20 kB for each bus.
MAX_ROWS = 500_000
# One kind of fault is listed for this many rows.
_LISTED = 100
# No physical quantity comes near this in any unit, and squares of it stay far from overflow.
LARGEST = 1e15
# A cost's coefficients grow with the powers of a small unit, so they get more room.
LARGEST_COST = 1e100
# Below this impedance in p.u., the rounding of a voltage alone is a mismatch above 1e-6.
SMALLEST_IMPEDANCE = 1e-10
# Published piecewise-linear costs are rounded, so a slope may fall by this share of itself.
SLOPE_ROUNDING = 1e-4
# No fitted load model has a larger share of constant impedance or current.
_LARGEST_SHARE = 30.0


class Fault(NamedTuple):
    table: str
    row: int
    field: str
    cause: str


def faults_where(table: str, bad: Flags, field: str, cause: Callable[[int], str]) -> list[Fault]:
    """One for each bad row, up to `_LISTED`. The last of those counts the rest."""
    rows = bad.nonzero()[0]
    faults = [Fault(table, row, field, cause(row)) for row in rows[:_LISTED].tolist()]
    if (more := len(rows) - _LISTED) > 0:
        faults[-1] = faults[-1]._replace(cause=f"{faults[-1].cause} (and so in {more:,} more rows)")
    return faults


def listed(items: Sequence[object], shown: int = 5) -> str:
    """The first few of these, and a count of the rest."""
    rest = f" and {len(items) - shown} more" if len(items) > shown else ""
    return ", ".join(map(str, items[:shown])) + rest


def listed_rows(table: str, marked: Flags) -> str:
    """Such as "gen rows 2, 5", counted from 1."""
    rows = np.flatnonzero(marked) + 1
    return f"{table} row{'s' * (len(rows) > 1)} {listed(rows.tolist())}"


class Tables(Protocol):
    @property
    def bus(self) -> Buses: ...
    @property
    def gen(self) -> Generators: ...
    @property
    def branch(self) -> Branches: ...
    @property
    def p_cost(self) -> Costs | None: ...
    @property
    def q_cost(self) -> Costs | None: ...


def table_faults(new: Tables, like: Tables | None) -> list[Fault]:
    """`like` is valid and has the same topology, so what it shares with `new` is not checked."""
    bus, gen, branch = new.bus, new.gen, new.branch
    faults = [] if like else _wiring_faults(bus, gen, branch)
    faults += [] if like and like.bus is bus else _bus_faults(bus)
    faults += [] if like and like.gen is gen else _gen_faults(gen)
    faults += [] if like and like.branch is branch else _branch_faults(branch)
    for costs, old, offset, lower, upper in (
        (new.p_cost, like and like.p_cost, 0, gen.pmin, gen.pmax),
        (new.q_cost, like and like.q_cost, len(gen), gen.qmin, gen.qmax),
    ):
        if costs is not None and (costs is not old or costs.polynomial.shape[1] > 3):
            faults += [
                Fault("gencost", offset + row, "cost", cause)
                for row, cause in _cost_faults(costs, lower, upper)
                if gen.in_service[row]
            ]
    tables = ["bus", "gen", "branch", "gencost"]
    return sorted(faults, key=lambda fault: (tables.index(fault.table), fault.row))


def _numbers(name: str, table: Table, live: Flags, finite: str, limits: str = "") -> list[Fault]:
    """Fields that must be finite, and limits that need only be numbers."""
    faults = []
    for field in (*finite.split(), *limits.split()):
        column = getattr(table, field)
        bad = np.isnan(column) if field in limits.split() else ~(np.abs(column) < LARGEST)
        faults += faults_where(name, bad & live, field, partial(_not_usable, column))
    return faults


def _not_usable(column: Floats, row: int) -> str:
    return "is not a number" if np.isnan(column[row]) else f"{column[row]:g} is too large"


def _crossed(name: str, table: Table, live: Flags, low: str, high: str) -> list[Fault]:
    lower, upper = getattr(table, low), getattr(table, high)
    return faults_where(
        name,
        live & ((lower > upper) | (lower >= LARGEST) | (upper <= -LARGEST)),
        low,
        lambda row: f"no value lies between {low} {lower[row]:g} and {high} {upper[row]:g}",
    )


def _unknown_buses(name: str, table: Table, field: str, bus: Buses) -> list[Fault]:
    ids = getattr(table, field)
    unknown = find_rows(bus.id, ids) < 0
    return faults_where(name, unknown, field, lambda row: f"there is no bus {ids[row]}")


def _wiring_faults(bus: Buses, gen: Generators, branch: Branches) -> list[Fault]:
    first = find_rows(bus.id, bus.id)
    return [
        *faults_where(
            "bus",
            first != np.arange(len(bus)),
            "id",
            lambda row: f"bus {bus.id[row]} is already in row {first[row] + 1}",
        ),
        *_unknown_buses("gen", gen, "bus", bus),
        *_unknown_buses("branch", branch, "from_bus", bus),
        *_unknown_buses("branch", branch, "to_bus", bus),
    ]


def _bus_faults(bus: Buses) -> list[Fault]:
    live = bus.in_service
    return [
        *_numbers("bus", bus, live, "pd qd pg_fixed qg_fixed gs bs", "vmin vmax"),
        *_numbers("bus", bus, live & bus.reference, "va"),
        *_crossed("bus", bus, live, "vmin", "vmax"),
        *faults_where("bus", live & (bus.vmax <= 0), "vmax", lambda _: "must be positive"),
    ]


def _gen_faults(gen: Generators) -> list[Fault]:
    live = gen.in_service
    return [
        *_numbers("gen", gen, live, "", "pmin pmax qmin qmax"),
        *_numbers("gen", gen, live & ~np.isnan(gen.q_per_p), "q_per_p"),
        *_crossed("gen", gen, live, "pmin", "pmax"),
        *_crossed("gen", gen, live, "qmin", "qmax"),
    ]


def _branch_faults(branch: Branches) -> list[Fault]:
    live = branch.in_service

    def where(bad: Flags, field: str, cause: str) -> list[Fault]:
        return faults_where("branch", live & bad, field, lambda _: cause)

    return [
        *_numbers("branch", branch, live, "r x b g ratio shift", "rate_from angmin angmax"),
        *_numbers("branch", branch, live & ~np.isnan(branch.rate_from), "", "rate_to"),
        *_crossed("branch", branch, live, "angmin", "angmax"),
        *where(branch.from_bus == branch.to_bus, "to_bus", "both ends are the same bus"),
        *where(
            np.hypot(branch.r, branch.x) < SMALLEST_IMPEDANCE,
            "x",
            "the impedance is zero or below 1e-10 p.u., where rounding exceeds the tolerance; "
            "merge the two buses, use one such as 1e-6, or use a baseMVA near the load",
        ),
        *where(branch.ratio < 1 / LARGEST, "ratio", "must be positive"),
        *where(np.minimum(branch.rate_from, branch.rate_to) <= 0, "rate", "must be positive"),
    ]


def _cost_faults(costs: Costs, lower: Floats, upper: Floats) -> Iterator[tuple[int, str]]:
    broken = ~(np.abs(costs.polynomial) < LARGEST_COST).all(axis=1)
    high_degree = costs.polynomial[:, 3:].any(axis=1) & ~broken
    for row in np.flatnonzero(broken).tolist():
        yield row, "a coefficient is not a finite number"
    for row in np.flatnonzero(~high_degree & (costs.polynomial[:, 2] < 0)).tolist():
        yield row, "is not convex: its quadratic coefficient is negative"
    for row in np.flatnonzero(high_degree).tolist():
        if not np.isfinite([lower[row], upper[row]]).all():
            yield row, "a polynomial above degree 2 needs finite generator limits"
        elif _least_curvature(costs.polynomial[row], lower[row], upper[row]) < -1e-9:
            yield row, "is not convex between the generator's limits"
    for row in piecewise_rows(costs):
        points = costs.points[row]
        if not (np.abs(points) < LARGEST_COST).all():
            yield row, "a breakpoint is not a finite number"
        elif len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
            yield row, "needs two or more breakpoints, in order of increasing output"
        elif len(falls := _falling_breakpoints(points)):
            yield row, f"is not convex: its slope falls at the breakpoint {falls[0]:g}"


def _falling_breakpoints(points: Floats) -> Floats:
    """The outputs at which the slope falls by more than the rounding of its own neighbours."""
    output, cost = points.T
    slope = np.diff(cost) / np.diff(output)
    noise = SLOPE_ROUNDING * np.abs(slope) + 1e-12 * np.abs(cost[1:]) / np.diff(output)
    return np.asarray(output[1:-1][np.diff(slope) < -np.maximum(noise[1:], noise[:-1])])


def _least_curvature(coefficients: Floats, lower: float, upper: float) -> float:
    """The second derivative's least value, as a share of the size of its terms there."""
    curvature = np.polynomial.Polynomial(coefficients).trim().deriv(2)
    at = np.append(np.clip(curvature.deriv().roots().real, lower, upper), [lower, upper])
    size = np.polynomial.Polynomial(np.abs(curvature.coef))(np.abs(at))
    return float((curvature(at) / np.maximum(size, 1e-300)).min())


def island_faults(bus: Buses, topology: Topology) -> list[Fault]:
    """One fault for each island that has load and no source."""
    if len(topology.buses) == len(bus):
        return []
    loaded = bus.in_service & (topology.bus_number < 0) & has_fixed_power(bus)
    loaded &= find_rows(bus.id, bus.id) == np.arange(len(bus))  # a repeat is its own fault
    islands, first = np.unique(topology.row_island[loaded], return_index=True)
    sizes = np.bincount(topology.row_island)[islands]
    return [
        Fault(
            "bus",
            row,
            "pd",
            f"bus {bus.id[row]} has load, but no generator in service reaches its island "
            f"of {size} {'buses' if size > 1 else 'bus'}",
        )
        for row, size in zip(np.flatnonzero(loaded)[first].tolist(), sizes.tolist(), strict=True)
    ]


def doubts(grid: Grid) -> Iterator[str]:
    """Warnings about numbers that are valid but look like a slip of units."""
    topology = grid.topology
    load, capacity = grid.load.real.sum(), np.maximum(grid.pmax, 0).sum()
    if load > 20 * capacity > 0:
        yield (
            f"the load ({load * grid.base:g} MW) is {load / capacity:.0f} times all generation "
            "limits together: are the loads in kW? They must be in MW"
        )
    if len(topology.gens) == np.count_nonzero(topology.parent < 0) and not len(topology.chords):
        # With one source to a feeder, the load below a branch is its flow.
        drop = grid.path_impedance(topology.of_subtree(np.abs(grid.load))).max()
        if drop > 0.75:
            yield (
                f"the loads and impedances give a voltage drop of about {drop:.3g} p.u.: are the "
                "impedances in ohms or the loads in kW? They must be in p.u. and MW"
            )
    if (grid.vmin > 2).any():
        yield "some voltage limits are above 2: are they in kV or percent? They must be in p.u."


def share_doubts(shares: LoadShares) -> Iterator[str]:
    """A fitted load model may have shares beyond 0 and 1, but those have opposite signs."""
    own = np.array([[shares.p_impedance, shares.p_current], [shares.q_impedance, shares.q_current]])
    above_all = (own >= 0).all(axis=1) & (own.sum(axis=1) > 1 + 1e-9)
    if (odd := (above_all | (np.abs(own) > _LARGEST_SHARE).any(axis=1)).any(axis=0)).any():
        yield (
            f"the load shares of {listed([f'bus {bus}' for bus in shares.bus[odd]])} are far from "
            "those of a real load: are they in percent? A share of 40% must be 0.4"
        )
