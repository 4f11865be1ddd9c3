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
    thinned_links: frozenset[int]  # those that have lost some of their parallel branches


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
    fixed = np.array([link.branches[0] for link in gear.links if not link.switches], dtype=np.intp)
    every = np.arange(len(topology.buses))
    *_, section = graph.spanning_forest(topology.f[fixed], topology.t[fixed], every)
    dead = frozenset(np.flatnonzero(np.isin(section, section[touched])).tolist())
    share = np.array([is_faulted[link.branches].mean() for link in gear.links])
    has_switch = np.array([bool(link.switches) for link in gear.links], dtype=bool)
    lost, thinned = (
        frozenset(np.flatnonzero(each).tolist())
        for each in ((share == 1) & (has_switch | bool(isolators)), (share > 0) & (share < 1))
    )
    return Outage(dead, tuple(isolators), lost, thinned)
