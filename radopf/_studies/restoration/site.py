"""A network made ready for restorations: what all its faults have in common."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Flags, Floats
from radopf._kernel.restoration import Feeders
from radopf._network.feeder_ranges import feeder_ranges
from radopf._network.network import grid_of, is_local_generator, origin_of
from radopf._network.outage import Outage
from radopf._network.switchgear import Switch, Switchgear
from radopf._results.naming import listed_buses, named_buses

Priorities = Mapping[int | str, float]

_COUNTS_ON_GENERATION = (
    "plans may count on the case's local generation; --without-generation plans for when it is off"
)


class Site:
    """`load` is the MW at each bus row of `gear.closed`, and `weight` that times its priority.

    Links and their `ends` are numbered as in the switchgear, and buses as energised in `closed`.
    """

    def __init__(self, gear: Switchgear, priorities: Priorities | None = None) -> None:
        gear.check_taps()
        self.gear, self.topology = gear, grid_of(gear.closed).topology
        self.ranges = feeder_ranges(gear)
        self.ends = self.ranges.ends
        self.conducts = [all(each.is_closed for each in link.switches) for link in gear.links]
        bus = gear.closed.bus
        self.in_use = bus.in_service | np.isin(bus.id, gear.cut_off)
        self.load = np.maximum(bus.pd, 0.0) * self.in_use
        self.weight = self._weighted(priorities or {})

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings for every plan: about the switches, and if it may rely on local generation."""
        network = self.gear.closed
        has_fixed = (network.bus.pg_fixed[self.in_use] > 0).any()
        if has_fixed or is_local_generator(network).any():
            return (*self.gear.notes, _COUNTS_ON_GENERATION)
        return self.gear.notes

    @cached_property
    def moves(self) -> list[list[tuple[Switch, ...]]]:
        """By link, the ways to change its state with the fewest switchings."""
        each = zip(self.gear.links, self.gear.simplest_openings, self.conducts, strict=True)
        return [
            [way.switches for way in ways]
            if conducts
            else [tuple(it for it in link.switches if not it.is_closed)]
            for link, ways, conducts in each
        ]

    def feeders(self, outage: Outage, closed: Sequence[bool]) -> Feeders:
        """The kernel's view of the network with these links closed, but for the faulted ones."""
        usable = [k not in outage.lost_links for k in range(len(self.conducts))]
        closed = [now and ok for now, ok in zip(closed, usable, strict=True)]
        settled = [not (own and ok) for own, ok in zip(self.moves, usable, strict=True)]
        is_dead = [k in outage.dead for k in range(len(self.topology.buses))]
        ranges = feeder_ranges(self.gear, outage.lost_twins) if outage.lost_twins else self.ranges
        numbers = ranges.buses, ranges.without(list(outage.lost_links)), ranges.ends
        return Feeders(*numbers, self.sources(outage), is_dead, closed, settled, ranges.valid)

    def by_branch(self, of_links: Sequence[bool]) -> Flags:
        """These flags by branch row. One that is in no link gets False."""
        flags = np.zeros(len(self.gear.closed.branch), dtype=bool)
        for link, flag in zip(self.gear.links, of_links, strict=True):
            flags[self.topology.branches[link.branches]] = flag
        return flags

    def sources(self, outage: Outage) -> list[int]:
        """The reference buses that the faults have spared."""
        return [k for k in np.flatnonzero(self.topology.reference).tolist() if k not in outage.dead]

    def _weighted(self, priorities: Priorities) -> Floats:
        """pandapower may have several buses in one row, each with its own loads and priority."""
        network, by_id = self.gear.closed, dict[int, float]()
        if not isinstance(priorities, Mapping):
            raise InputError("priorities map buses to numbers, as in {24: 10}")
        for key, priority in priorities.items():
            if not (isinstance(priority, Real) and 0 <= float(priority) < np.inf):
                raise InputError(f"the priority of bus {key} must be 0 or more, not {priority!r}")
            chosen = named_buses(listed_buses(network), key, origin_of(network).source)
            by_id |= {each.id: float(priority) for each in chosen}
        if (link := origin_of(network).pandapower) is None:
            return np.asarray(self.load * [by_id.get(it, 1.0) for it in network.bus.id.tolist()])
        parts, weight = link.parts, self.load.copy()
        extra = [by_id.get(each, 1.0) - 1 for each in parts.bus.tolist()]
        np.add.at(weight, parts.row, parts.values["pd"] * extra * self.in_use[parts.row])
        return np.asarray(np.maximum(weight, 0.0))
