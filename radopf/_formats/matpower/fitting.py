"""The nearest network that a MATPOWER case can hold, and how it differs from the given one."""

from dataclasses import replace

import numpy as np

from radopf._network.network import Network, changed, grid_of, stated_costs
from radopf._network.validation import listed_rows


def fitted(network: Network) -> tuple[Network, list[str]]:
    """The network to write, and a sentence for each way in which it is another problem."""
    lost: list[str] = []
    for fit in (
        _fixed_generation,
        _power_factors,
        _devices,
        _conductances,
        _ratings,
        _angle_limits,
    ):
        network = fit(network, lost)
    if network.p_cost is None and network.q_cost is not None:  # P then costs 1, and must say so
        network = changed(network, p_cost=stated_costs(network))
    return network, lost


def _fixed_generation(network: Network, lost: list[str]) -> Network:
    if network.bus.pg_fixed.any() or network.bus.qg_fixed.any():
        lost.append("fixed generation is taken off PD and QD, so scaling those would scale it too")
    return network


@np.errstate(all="ignore")
def _power_factors(network: Network, lost: list[str]) -> Network:
    """The format fixes the power factor of a load, or of a unit whose P or Q is fixed."""
    gen = network.gen
    ratio, tied = gen.q_per_p, ~np.isnan(gen.q_per_p)
    if not tied.any():
        return network
    allowed = np.sort([gen.qmin / ratio, gen.qmax / ratio], axis=0)  # for P, by the limits on Q
    allowed[:, ratio == 0] = [[-np.inf], [np.inf]]
    pmin, pmax = np.maximum(gen.pmin, allowed[0]), np.minimum(gen.pmax, allowed[1])
    unity = (ratio == 0) & (gen.qmin <= 0) & (gen.qmax >= 0)
    load = (pmax == 0) & (pmin < 0) & np.isfinite(pmin)
    held = unity | (tied & (ratio != 0) & (load | (pmin == pmax)))
    qmin, qmax = np.sort(np.where(unity, 0.0, [ratio * pmin, ratio * pmax]), axis=0)
    if (freed := tied & ~held & gen.in_service).any():
        lost.append(
            f"the fixed power factor (q_per_p) is lost, and Q is free: {listed_rows('gen', freed)}"
        )
    return network.with_gens(
        pmin=np.where(held, pmin, gen.pmin),
        pmax=np.where(held, pmax, gen.pmax),
        qmin=np.where(held, qmin, gen.qmin),
        qmax=np.where(held, qmax, gen.qmax),
        q_per_p=np.where(held & load, ratio, np.nan),
    )


def _conductances(network: Network, lost: list[str]) -> Network:
    branch, live = network.branch, grid_of(network).topology.branches
    if not branch.g.any():
        return network
    gs, half = network.bus.gs.copy(), branch.g[live] * network.base_mva / 2
    np.add.at(gs, network.bus_rows(branch.from_bus[live]), half / branch.ratio[live] ** 2)
    np.add.at(gs, network.bus_rows(branch.to_bus[live]), half)
    lost.append(
        "iron losses (g) became bus shunts, and no longer count in a branch's flow or losses: "
        + listed_rows("branch", branch.g != 0)
    )
    tables = network.devices.tap_tables
    devices = replace(network.devices, tap_tables=replace(tables, g=0 * tables.g))
    return changed(network, devices=devices).with_buses(gs=gs).with_branches(g=0.0)


def _devices(network: Network, lost: list[str]) -> Network:
    """They are all written, and radopf reads them back. But MATPOWER knows only the simplest."""
    devices = network.devices
    if len(devices.load_shares):
        lost.append("MATPOWER ignores the table load_shares, and takes the loads as constant")
    if (np.bincount(devices.q_curves.gen) > 2).any():
        lost.append("MATPOWER ignores the table q_curve, which has the curves of over two points")
    if len(devices.taps) and network.branch.g[devices.taps.branch].any():
        lost.append("the iron losses of transformers no longer change with their taps")
    return network


def _ratings(network: Network, lost: list[str]) -> Network:
    branch = network.branch
    rate = np.minimum(branch.rate_from, branch.rate_to)
    rated = branch.in_service & np.isfinite(rate)
    if (on_current := rated & branch.limits_current).any():
        lost.append(
            "limits on current became RATE_A, which limits MVA unless MATPOWER's opf.flow_lim is "
            f"'I': {listed_rows('branch', on_current)}"
        )
    if (uneven := rated & (branch.rate_from != branch.rate_to)).any():
        lost.append(
            f"the lower of two ratings now holds at both ends: {listed_rows('branch', uneven)}"
        )
    return network.with_branches(rate=rate, limits_current=False) if lost else network


def _angle_limits(network: Network, _lost: list[str]) -> Network:
    """A limit of 360 degrees or more would read as none, so it is moved by whole turns."""
    branch, grid = network.branch, grid_of(network)
    low, high = branch.angmin.copy(), branch.angmax.copy()
    outside = (np.isfinite(low) & (np.abs(low) >= 360)) | (
        np.isfinite(high) & (np.abs(high) >= 360)
    )
    if not outside.any():
        return network
    low[outside], high[outside] = -np.inf, np.inf
    rows = grid_of(network).topology.branches[grid.angle_limited]
    turns = 2 * np.pi * np.round((grid.angmin + grid.angmax) / (4 * np.pi))
    for column, limit in ((low, grid.angmin), (high, grid.angmax)):
        column[rows[outside[rows]]] = np.degrees(limit - turns)[outside[rows]]
    return network.with_branches(angmin=low, angmax=high)
