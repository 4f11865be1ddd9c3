"""Figures that an operator asks of a dispatch."""

import math

import numpy as np

from radopf._kernel.arrays import Flags, Floats
from radopf._network.network import Network, grid_of, origin_of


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


def rounded_away(old: float, new: float, digits: int, room: float = 0.0) -> float:
    """`new` rounded away from `old`, and by at least `room` units of its last digit."""
    outward = math.copysign(1.0, new - old)
    steps = math.ceil(outward * new * 10.0**digits + room)
    return round(outward * steps / 10.0**digits, digits) + 0.0
