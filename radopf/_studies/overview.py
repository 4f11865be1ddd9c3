"""A case in a few figures."""

from typing import Any

import numpy as np

from radopf._formats.json.documents import FORMAT, plain
from radopf._network.figures import own_buses
from radopf._network.network import Network, grid_of
from radopf._network.power_flow import plain_power_flow
from radopf._network.validation import island_faults


def overview(network: Network) -> dict[str, Any]:
    """What `radopf info --json` prints. Sums are over what is energised, in MW and MVAr."""
    grid, topology = grid_of(network), grid_of(network).topology
    own = own_buses(network)[topology.buses]
    counts = {
        name: {"rows": len(table), "energised": len(rows)}
        for name, table, rows in (
            ("buses", network.bus, topology.buses),
            ("gens", network.gen, topology.gens),
            ("branches", network.branch, topology.branches),
        )
    }
    figures = {
        "case": network.name,
        "base_mva": network.base_mva,
        **counts,
        "islands": np.count_nonzero(topology.parent < 0),
        "radial": network.is_radial,
        "parallel_branches": len(topology.branches) - len(topology.line_branch),
        "transformers": np.count_nonzero((grid.ratio != 1) | (grid.shift != 0)),
        "rated_branches": np.count_nonzero(np.isfinite(np.minimum(grid.rate_from, grid.rate_to))),
        **{
            name: getattr(network.bus, name)[topology.buses].sum()
            for name in ("pd", "qd", "pg_fixed", "qg_fixed")
        },
        "pmin": grid.pmin.sum() * grid.base,
        "pmax": grid.pmax.sum() * grid.base,
        "vmin": grid.vmin[own].min(),
        "vmax": grid.vmax[own].max(),
        "has_costs": network.p_cost is not None,
        "devices": {
            name: len(set(table.place) if name == "q_curves" else table)
            for name, table in network.devices.tables().items()
        },
        "cycles": network.cycles(),
        "warnings": [
            *network.warnings,
            *(each.cause for each in island_faults(network.bus, topology)),
        ],
    }
    return {"format": FORMAT, **plain(figures)}


def as_understood(network: Network) -> dict[str, Any]:
    """What `radopf convert --json` prints: counts, and the figures that give a wrong unit away."""
    grid, bus, topology = grid_of(network), network.bus, grid_of(network).topology

    def named(row: int) -> dict[str, Any]:
        return {"id": bus.id[row], "name": bus.name[row]}

    flow = None
    if point := plain_power_flow(grid):
        own = np.flatnonzero(own_buses(network)[topology.buses])
        lowest = own[point.vm[own].argmin()]
        flow = {"losses": grid.losses(point) * grid.base, "vm_min": point.vm[lowest]}
        flow["vm_min_bus"] = named(topology.buses[lowest])
    roots = topology.buses[topology.parent < 0]
    figures = {
        "case": network.name,
        "buses": np.count_nonzero(own_buses(network)),
        "lines": len(network.branch),
        "open_lines": np.count_nonzero(~network.branch.in_service),
        "gens": len(network.gen),
        "radial": network.is_radial,
        "base_mva": network.base_mva,
        "pd": bus.pd[topology.buses].sum(),
        "qd": bus.qd[topology.buses].sum(),
        "sources": [
            named(row) | {"kv": bus.base_kv[row], "vm": np.clip(1.0, bus.vmin[row], bus.vmax[row])}
            for row in roots
        ],
        "power_flow": flow,
        "warnings": list(network.warnings),
    }
    return {"format": FORMAT, **plain(figures)}
