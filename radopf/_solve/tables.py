"""A point's numbers, spread over the rows of the input and put in the user's units."""

from typing import Any

import numpy as np

from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.grid import Point
from radopf._network.limits import Check
from radopf._network.network import Network, grid_of
from radopf._results.solution import BranchResults, BusResults, GenResults, Setting
from radopf._solve.prices import Prices

_PRICE_FIELDS = {"mu_sf": "rate_from", "mu_st": "rate_to", "lam_p": "lam_p", "lam_q": "lam_q"}


def by_row(rows: Indices, count: int, values: Floats | None, idle: float = 0.0) -> Floats:
    """Values of the energised `rows` in a column of `count`, or all NaN if there are none."""
    if values is None:
        return np.full(count, np.nan)
    column = np.full(count, idle)
    column[rows] = values + 0.0  # no negative zeros
    return column


def _marked(rows: Indices, count: int) -> Flags:
    return by_row(rows, count, np.ones(len(rows))) > 0


def loading(checks: list[Check]) -> Floats:
    """By energised branch, the worse end's share of its rating, or NaN without one."""
    ratings = [check for check in checks if check.field.startswith("rate")]
    return np.fmax(*(np.where(np.isfinite(c.limit), c.value / c.limit, np.nan) for c in ratings))


def _chosen(network: Network, point: Point | None) -> tuple[Floats, Complexes]:
    """By row, the ratios and the shunts. Without a point, the controlled ones are NaN."""
    grid, ratio, shunt = (
        grid_of(network),
        network.branch.ratio,
        network.bus.gs + 1j * network.bus.bs,
    )
    if grid.devices.has_settings:
        taps, banks, ratio = grid.devices.taps, grid.devices.shunts, ratio.copy()
        turns, steps = point.settings if point and point.settings else (np.nan, np.nan)
        ratio[grid.topology.branches[taps.branch]] = taps.ratio(np.asarray(turns))
        each = network.devices.shunts.take(banks.row)
        np.add.at(shunt, grid.topology.buses[banks.bus], (each.gs + 1j * each.bs) * steps)
    return ratio, shunt


def chosen_settings(network: Network, point: Point | None) -> tuple[Setting, ...]:
    if point is None or point.settings is None:
        return ()
    grid, (turns, steps) = grid_of(network), point.settings
    taps, banks, topology = grid.devices.taps, grid.devices.shunts, grid.topology
    ends = grid.ids[np.array([topology.f, topology.t])[:, taps.branch]].T
    kinds = {
        ("branch", "ratio"): (
            topology.branches[taps.branch],
            ends,
            taps.row,
            taps.present_ratio,
            taps.ratio(turns),
        ),
        ("bus", "step"): (
            topology.buses[banks.bus],
            grid.ids[banks.bus, None],
            banks.row,
            banks.present,
            banks.present + steps + 0.0,
        ),
    }
    return tuple(
        Setting(
            element=element, field=field, row=row, buses=tuple(at), device=k, before=old, after=new
        )
        for (element, field), columns in kinds.items()
        for row, at, k, old, new in zip(*(each.tolist() for each in columns), strict=True)
    )


def result_tables(
    network: Network, point: Point | None, checks: list[Check], prices: Prices | None
) -> tuple[BusResults, GenResults, BranchResults]:
    topology, base, known = grid_of(network).topology, network.base_mva, dict(prices or {})
    if point is not None:
        at_from, at_to = (flow * base for flow in grid_of(network).flows(point))
        known |= {"vm": point.vm, "va": np.degrees(point.va)}
        known |= {"pg": point.sg.real * base, "qg": point.sg.imag * base}
        known |= {"pf": at_from.real, "qf": at_from.imag, "pt": at_to.real, "qt": at_to.imag}
        injected = np.broadcast_to(point.injected, len(point.vm)) * base
        known |= {"p_injected": injected.real, "q_injected": injected.imag}
        known["loading"] = loading(checks)

    def columns(rows: Indices, count: int, names: str) -> dict[str, Any]:
        keys = {name: _PRICE_FIELDS.get(name, name.removeprefix("mu_")) for name in names.split()}
        return {name: by_row(rows, count, known.get(key)) for name, key in keys.items()}

    bus, gen, branch = network.bus, network.gen, network.branch
    ratio, shunt = _chosen(network, point)
    return (
        BusResults(
            id=bus.id,
            gs=shunt.real,
            bs=shunt.imag,
            name=bus.name,
            in_service=_marked(topology.buses, len(bus)),
            **columns(
                topology.buses, len(bus), "vm va lam_p lam_q mu_vmin mu_vmax p_injected q_injected"
            ),
        ),
        GenResults(
            bus=gen.bus,
            name=gen.name,
            in_service=_marked(topology.gens, len(gen)),
            **columns(topology.gens, len(gen), "pg qg mu_pmin mu_pmax mu_qmin mu_qmax"),
        ),
        BranchResults(
            from_bus=branch.from_bus,
            to_bus=branch.to_bus,
            ratio=ratio,
            name=branch.name,
            in_service=_marked(topology.branches, len(branch)),
            loading=by_row(topology.branches, len(branch), known.get("loading"), np.nan),
            **columns(
                topology.branches, len(branch), "pf qf pt qt mu_sf mu_st mu_angmin mu_angmax"
            ),
        ),
    )
