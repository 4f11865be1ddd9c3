"""Figures that an operator asks of a dispatch."""

import math

import numpy as np

from radopf._kernel.arrays import Flags, Floats
from radopf._network.grid import Point
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.topology import find_rows
from radopf._network.validation import listed


def own_buses(network: Network) -> Flags:
    """By row, the user's buses. pandapower's open line ends and star points are not."""
    link, rows = origin_of(network).pandapower, np.arange(len(network.bus))
    return np.isin(rows, list(link.bus_rows.values())) if link else rows >= 0


def extreme_buses(network: Network | None, vm: Floats) -> tuple[int, int]:
    """The rows of the user's buses with the lowest and highest `vm`, which is NaN where dead."""
    vm = np.where(own_buses(network), vm, np.nan) if network else vm
    return int(np.nanargmin(vm)), int(np.nanargmax(vm))


def curtailment(network: Network, pg: Floats) -> float:
    """The MW left unused of units that are free, or cheaper at full output than the source."""
    gen, topology = network.gen, grid_of(network).topology
    if network.p_cost is None:
        return 0.0
    rows, is_source = topology.gens, topology.reference[topology.gen_bus]
    limited = np.isfinite(gen.pmax) & (gen.pmax > 0)
    output = np.where(limited, gen.pmax, 0.0)
    output[rows[is_source]] = pg[rows[is_source]]
    step = 1e-6 * (np.abs(output) + grid_of(network).size * network.base_mva)
    price = ((network.p_cost.at(output) - network.p_cost.at(output - step)) / step)[rows]
    cheap = (price <= 0) | (price < (1 - 1e-6) * price[is_source].max(initial=0.0))
    counted = rows[cheap & ~is_source & limited[rows]]
    unused = (gen.pmax - pg)[counted]
    return float(unused[unused > 1e-6 * gen.pmax[counted]].sum())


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
