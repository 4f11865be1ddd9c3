"""A plan as an operator needs it: the order of its switchings, and why some load stays dark."""

from dataclasses import replace
from itertools import chain

import numpy as np

from radopf._errors import InputError
from radopf._kernel import graph
from radopf._kernel.arrays import Flags, Indices
from radopf._network.limits import Check, Limit
from radopf._network.network import Network, grid_of
from radopf._network.outage import Outage
from radopf._network.switchgear import Switch
from radopf._results.naming import Naming, listed_buses
from radopf._results.solution import DarkArea
from radopf._studies.diagnosis import diagnose
from radopf._studies.restoration.plans import Plan
from radopf._studies.restoration.site import Site

# The reason for a dark area may take so long to find.
_DIAGNOSIS_SECONDS = 1.0
# The kinds of broken limit, as the kernel's `breach_with` numbers them.
_LOW_VOLTAGE, _HIGH_VOLTAGE, _RATING, _SOURCE = 1, 2, 3, 4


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
    carries = plan.closed & plan.is_live[buses][site.ends].all(axis=1)
    for root in np.unique(area_of[is_shed]):
        own, closed = area_of == root, carries.copy()
        if not site.weight[buses[own]].any():
            areas.append(_area(site, buses[own], "idle"))
            continue
        closed[np.flatnonzero(inside)[via[own & (via >= 0)]]] = True
        ties = np.flatnonzero(usable & (own[site.ends].sum(axis=1) == 1))
        fed = [closed | (np.arange(len(closed)) == tie) for tie in ties]
        limit = _mildest_breach(site, outage, fed, np.flatnonzero(own | plan.is_live[buses]))
        cause = "max_switchings" if limit is None and most < np.inf else "limit"
        areas.append(_area(site, buses[own], cause, limit))
    return tuple(each for each in areas if each.buses)


def _area(site: Site, rows: Indices, cause: str, limit: Limit | None = None) -> DarkArea:
    own = set(rows.tolist())
    ids = tuple(each.id for each in listed_buses(site.gear.closed) if each.row in own)
    return DarkArea(buses=ids, unserved=float(site.load[rows].sum()), cause=cause, limit=limit)


def _mildest_breach(site: Site, outage: Outage, states: list[Flags], live: Indices) -> Limit | None:
    """The limit that is missed least, in these states of the links that feed the `live` buses.

    The screen names most. The first state that passes it gets a diagnosis instead.
    """
    limits = []
    for closed in states:
        if (limit := _screened_breach(site, outage, closed.tolist())) is None:
            return _diagnosed_breach(site, outage, closed, live)
        limits.append(_named(limit, site.gear.closed))
    return min(limits, key=lambda it: abs(it.value - it.limit) / (abs(it.limit) or 1.0))


def _named(limit: Limit, network: Network) -> Limit:
    """With its element's name, since the rows of a pandapower network change with its switches."""
    return replace(limit, name=Naming(network).limit(limit).where)


def _diagnosed_breach(site: Site, outage: Outage, closed: Flags, live: Indices) -> Limit | None:
    changed = np.isin(site.ends, live).any(axis=1) & (closed != site.conducts)
    ways = (site.moves[k][0] for k in np.flatnonzero(changed) if k not in outage.lost_links)
    dark = np.setdiff1d(np.flatnonzero(site.in_use), site.topology.buses[live])
    try:
        network = site.gear.moved(
            list(dict.fromkeys(chain(outage.isolators, *ways))), dark.tolist()
        )
    except InputError:  # as when it fuses buses whose voltage limits do not meet
        return None
    changes = diagnose(network, _DIAGNOSIS_SECONDS).changes
    return _named(changes[0], network) if changes else None


def _screened_breach(site: Site, outage: Outage, closed: list[bool]) -> Limit | None:
    """A limit that this state provably breaks, with the best that its value can be."""
    grid = grid_of(site.gear.closed)
    if (found := site.feeders(outage, closed).breach_with(closed)) is None:
        return None
    kind, bus, link, value = found
    element, member, side, unit = "bus", bus, 1, "p.u."
    if kind in (_LOW_VOLTAGE, _HIGH_VOLTAGE):
        field, limit = (
            ("vmin", grid.vmin[bus]) if kind == _LOW_VOLTAGE else ("vmax", grid.vmax[bus])
        )
    elif kind == _RATING and len(site.gear.links[link].branches) == 1:
        element, member, unit = "branch", site.gear.links[link].branches[0], "MVA"
        limit, field = min((grid.rate_from[member], "rate_from"), (grid.rate_to[member], "rate_to"))
    elif kind == _SOURCE and len(gens := np.flatnonzero(grid.topology.gen_bus == bus)):
        field, unit = ("pmax", "MW") if value > 0 else ("qmax", "MVAr")
        element, member, limit = "gen", gens[0], getattr(grid, field)[gens[0]]
        value = limit + abs(value)
    else:
        return None
    columns = np.array([member]), np.array([value]), np.array([limit])
    return Check(element, field, *columns, side, unit).limits(grid, np.zeros(1, dtype=np.intp))[0]
