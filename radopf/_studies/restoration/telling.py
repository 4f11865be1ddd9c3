"""A plan as an operator needs it: the order of its switchings, and why some load stays dark."""

import numpy as np

from radopf._kernel import graph
from radopf._kernel.arrays import Flags, Indices
from radopf._network.limits import Check, Limit
from radopf._network.network import grid_of
from radopf._network.outage import Outage
from radopf._network.switchgear import Switch
from radopf._results.naming import listed_buses
from radopf._results.solution import DarkArea
from radopf._studies.restoration.plans import Plan
from radopf._studies.restoration.site import Site


def in_order(site: Site, outage: Outage, plan: Plan) -> list[Switch]:
    """First what isolates the fault, then the other openings, then closings from the source out.

    Every state on the way then has only links that the plan keeps, so none loops or feeds a fault.
    """
    depth = _forest(site, plan.closed, site.sources(outage))[3]
    rank = dict.fromkeys(outage.isolators, -2)
    for link, ends in zip(site.gear.links, site.ends.tolist(), strict=True):
        for switch in link.switches:
            opening = -1 if outage.dead.intersection(ends) else 0
            rank.setdefault(switch, opening if switch.is_closed else 1 + depth[ends].min())
    return sorted(plan.moves, key=rank.__getitem__)


def _forest(site: Site, links: Flags, first: list[int]) -> tuple[Indices, ...]:
    """The spanning forest of these links, with the `first` buses as roots where they can be."""
    f, t = np.ascontiguousarray(site.ends[links].T)
    is_first = np.isin(np.arange(len(site.topology.buses)), first)
    return graph.spanning_forest(f, t, np.argsort(~is_first, kind="stable"))


def dark_areas(site: Site, outage: Outage, plan: Plan, most: float) -> tuple[DarkArea, ...]:
    """The faulted sections, what no switch leads to, and then each area that is shed."""
    buses, sources = site.topology.buses, site.sources(outage)
    is_dead = np.isin(np.arange(len(buses)), list(outage.dead))
    usable: Flags = np.asarray(~is_dead[site.ends].any(axis=1))
    usable[list(outage.lost_links)] = False
    is_reached = np.isin(_forest(site, usable, sources)[4], sources)
    is_shed = is_reached & ~plan.is_live[buses]
    cut_off = site.in_use.copy()
    cut_off[buses[is_reached | is_dead]] = False
    areas = [_area(site, buses[is_dead], "fault"), _area(site, np.flatnonzero(cut_off), "cut_off")]
    inside = usable & is_shed[site.ends].all(axis=1)
    _, _, via, _, area_of = _forest(site, inside, [])
    for root in np.unique(area_of[is_shed]):
        own, closed = area_of == root, plan.closed & plan.is_live[buses][site.ends].all(axis=1)
        closed[np.flatnonzero(inside)[via[own & (via >= 0)]]] = True
        ties = np.flatnonzero(usable & (own[site.ends].sum(axis=1) == 1))
        limits = [_breach(site, outage, closed, tie) for tie in ties.tolist()]
        limit = None if None in limits else min(filter(None, limits), key=_relative_miss)
        cause = "max_switchings" if limit is None and most < np.inf else "limit"
        areas.append(
            _area(site, buses[own], cause if site.weight[buses[own]].any() else "idle", limit)
        )
    return tuple(each for each in areas if each.buses)


def _area(site: Site, rows: Indices, cause: str, limit: Limit | None = None) -> DarkArea:
    own = set(rows.tolist())
    ids = tuple(each.id for each in listed_buses(site.gear.closed) if each.row in own)
    return DarkArea(buses=ids, unserved=float(site.load[rows].sum()), cause=cause, limit=limit)


def _relative_miss(limit: Limit) -> float:
    return abs(limit.value - limit.limit) / (abs(limit.limit) or 1.0)


def _breach(site: Site, outage: Outage, closed: Flags, tie: int) -> Limit | None:
    """A limit that provably breaks if this tie is closed too, with its best possible value."""
    state, grid = closed.tolist(), grid_of(site.gear.closed)
    state[tie] = True
    if (found := site.feeders(outage, state).breach_with(state)) is None:
        return None
    kind, bus, link, value = found
    element, member, side, unit = "bus", bus, 1, "p.u."
    if kind in (1, 2):
        field, limit = ("vmin", grid.vmin[bus]) if kind == 1 else ("vmax", grid.vmax[bus])
    elif kind == 3:
        element, member, unit = "branch", site.gear.links[link].branches[0], "MVA"
        limit, field = min((grid.rate_from[member], "rate_from"), (grid.rate_to[member], "rate_to"))
    elif len(gens := np.flatnonzero(grid.topology.gen_bus == bus)):
        field, unit = ("pmax", "MW") if value > 0 else ("qmax", "MVAr")
        element, member, limit = "gen", gens[0], getattr(grid, field)[gens[0]]
        value = limit + abs(value)
    else:
        return None
    columns = np.array([member]), np.array([value]), np.array([limit])
    return Check(element, field, *columns, side, unit).limits(grid, np.zeros(1, dtype=np.intp))[0]
