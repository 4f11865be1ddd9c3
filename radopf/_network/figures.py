"""Figures that an operator asks of a dispatch."""

import math

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.grid import Point
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.topology import find_rows
from radopf._network.validation import listed


def own_buses(network: Network) -> Flags:
    """By row, the user's buses. pandapower's open line ends and star points are not."""
    link, rows = origin_of(network).pandapower, np.arange(len(network.bus))
    return np.isin(rows, list(link.bus_rows.values())) if link else rows >= 0


def extreme_buses(network: Network | None, vm: Floats) -> tuple[Indices, Indices]:
    """The rows of the user's buses with the lowest and highest `vm`, along its last axis.

    `vm` is NaN where a bus is dead.
    """
    counts = ~np.isnan(vm) & (own_buses(network) if network else True)
    return np.where(counts, vm, np.inf).argmin(axis=-1), np.where(counts, vm, -1).argmax(axis=-1)


def curtailment(network: Network, pg: Floats) -> float:
    """The MW left unused of units that are free, or cheaper at full output than the source."""
    return float(curtailments(network, pg, 1)[0])


def curtailments(network: Network, pg: Floats, copies: int) -> Floats:
    """The same for each of the networks that stand side by side in this one."""
    if network.p_cost is None:
        return np.zeros(copies)
    grid, pmax, cost = grid_of(network), network.gen.pmax, network.p_cost.at
    rows = grid.topology.gens.reshape(copies, -1)
    is_source = grid.topology.reference[grid.topology.gen_bus].reshape(copies, -1)
    limited = np.isfinite(pmax) & (pmax > 0)
    output = np.where(limited, pmax, 0.0)
    output[rows[is_source]] = pg[rows[is_source]]
    size = np.abs(grid.load * grid.base).reshape(copies, -1).sum(axis=1)
    step = 1e-6 * (np.abs(output) + np.repeat(np.where(size > 0, size, 1.0), len(pg) // copies))
    price = ((cost(output) - cost(output - step)) / step)[rows]
    of_source = np.where(is_source, price, 0.0).max(axis=1, initial=0.0, keepdims=True)
    cheap = (price <= 0) | (price < (1 - 1e-6) * of_source)
    unused = np.where(cheap & ~is_source & limited[rows], (pmax - pg)[rows], 0.0)
    return np.asarray(np.where(unused > 1e-6 * np.abs(output[rows]), unused, 0.0).sum(axis=1))


def overload_warning(network: Network, point: Point) -> tuple[str, ...]:
    """The warning of the ratings that the point exceeds, limits or not, if there are any."""
    plates = origin_of(network).nameplates
    return plates.warning(plates.overloads(grid_of(network), point)) if plates else ()


def circulation_warning(network: Network, point: Point) -> tuple[str, ...]:
    """The warning of parallel transformers whose chosen taps differ, if there are any."""
    grid = grid_of(network)
    taps, topology = grid.devices.taps, grid.topology
    if point.settings is None or len(set(topology.line[taps.branch])) == len(taps.branch):
        return ()
    chosen = taps.ratio(point.settings.turns) ** topology.line_sign[taps.branch]
    line = topology.line[taps.branch]
    differing = np.unique(line[~np.isclose(chosen, chosen[find_rows(line, line)], rtol=1e-4)])
    ends = grid.ids[np.array([topology.line_from, topology.line_to])[:, differing]].T
    which = listed([f"buses {one} and {other}" for one, other in ends])
    cause = "parallel transformers get different ratios, so a current circulates in them"
    return (f"{cause}: between {which}",) if len(differing) else ()


def point_warnings(network: Network, point: Point) -> tuple[str, ...]:
    """What an operator should know of a point, although it keeps every limit."""
    return overload_warning(network, point) + circulation_warning(network, point)


def rounded_away(old: float, new: float, digits: int, room: float = 0.0) -> float:
    """`new` rounded away from `old`, and by at least `room` units of its last digit."""
    outward = math.copysign(1.0, new - old)
    steps = math.ceil(outward * new * 10.0**digits + room)
    return round(outward * steps / 10.0**digits, digits) + 0.0
