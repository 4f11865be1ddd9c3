"""What faults take out of a network: the switches that must open, and the buses that stay dead."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from radopf._kernel import graph
from radopf._network.network import grid_of
from radopf._network.switchgear import Switch, Switchgear


class Outage(NamedTuple):
    """Faults with equal outages have the same plan.

    Buses and links are numbered as in the switchgear. A section is a group of buses that no switch
    divides. A fault is in the section at each end of its branch that has no switch.
    """

    dead: frozenset[int]  # the buses of the faulted sections
    isolators: tuple[Switch, ...]  # the faulted branches' own switches, if they are closed now
    lost_links: frozenset[int]  # those that can no longer be closed
    lost_twins: frozenset[int]  # the faulted branches that have a sound one in parallel


def outage_of(gear: Switchgear, rows: Iterable[int]) -> Outage:
    """`rows` are of the branches of `gear.closed`. One that is out of service is harmless."""
    topology, rows = grid_of(gear.closed).topology, list(rows)
    is_faulted = np.isin(topology.branches, rows)
    touched, isolators = list[int](), dict[Switch, None]()
    for branch in np.flatnonzero(is_faulted).tolist():
        ends = topology.f[branch], topology.t[branch]
        for bus, own in zip(ends, gear.switches_at_ends(topology.branches[branch]), strict=True):
            if not own:
                touched.append(bus)
            elif all(each.is_closed for each in own):
                isolators[own[0]] = None
    is_lost = [is_faulted[link.branches].all() for link in gear.links]
    joining = (
        it for it, lost in zip(gear.links, is_lost, strict=True) if not (lost or it.switches)
    )
    fixed = np.array([link.branches[0] for link in joining], dtype=np.intp)
    every = np.arange(len(topology.buses))
    *_, section = graph.spanning_forest(topology.f[fixed], topology.t[fixed], every)
    dead = frozenset(np.flatnonzero(np.isin(section, section[touched])).tolist())
    # A link inside a dead section is left out, so that faults in one section have one outage.
    inside = [
        k
        for k, it in enumerate(gear.links)
        if not it.switches and dead >= {topology.f[it.branches[0]], topology.t[it.branches[0]]}
    ]
    lost = frozenset(np.flatnonzero(is_lost).tolist()) - frozenset(inside)
    twins = (link.branches for link, gone in zip(gear.links, is_lost, strict=True) if not gone)
    lost_twins = frozenset(k for own in twins for k in own[is_faulted[own]].tolist())
    return Outage(dead, tuple(isolators), lost, lost_twins)
