"""A point's numbers, spread over the rows of the input and put in the user's units."""

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.grid import Point
from radopf._network.limits import Check
from radopf._network.network import Network, grid_of
from radopf._results.solution import BranchResults, BusResults, GenResults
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


def result_tables(
    network: Network, point: Point | None, checks: list[Check], prices: Prices | None
) -> tuple[BusResults, GenResults, BranchResults]:
    topology, base, known = grid_of(network).topology, network.base_mva, dict(prices or {})
    if point is not None:
        at_from, at_to = (flow * base for flow in grid_of(network).flows(point.voltage))
        known |= {"vm": point.vm, "va": np.degrees(point.va)}
        known |= {"pg": point.sg.real * base, "qg": point.sg.imag * base}
        known |= {"pf": at_from.real, "qf": at_from.imag, "pt": at_to.real, "qt": at_to.imag}
        injected = np.broadcast_to(point.injected, len(point.vm)) * base
        known |= {"p_injected": injected.real, "q_injected": injected.imag}
        known["loading"] = loading(checks)

    def columns(rows: Indices, count: int, names: str) -> dict[str, Floats]:
        keys = {name: _PRICE_FIELDS.get(name, name.removeprefix("mu_")) for name in names.split()}
        return {name: by_row(rows, count, known.get(key)) for name, key in keys.items()}

    bus, gen, branch = network.bus, network.gen, network.branch
    return (
        BusResults(
            id=bus.id,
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
            name=branch.name,
            in_service=_marked(topology.branches, len(branch)),
            loading=by_row(topology.branches, len(branch), known.get("loading"), np.nan),
            **columns(
                topology.branches, len(branch), "pf qf pt qt mu_sf mu_st mu_angmin mu_angmax"
            ),
        ),
    )
