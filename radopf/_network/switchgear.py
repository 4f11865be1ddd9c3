"""What a reconfiguration may open and close, and the network that each choice gives."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Flags, Indices
from radopf._network.devices import Switches
from radopf._network.network import Network, check_single_period, grid_of, origin_of
from radopf._network.tables import has_fixed_power


class Switch(NamedTuple):
    """`element` and `row` name it as the user's file does."""

    element: str
    row: int
    buses: tuple[int, ...]
    is_closed: bool


class Opening(NamedTuple):
    """One way to open a link: the switches to open, and the admittance left at each end, in p.u."""

    link: int
    switches: tuple[Switch, ...]
    hanging: tuple[complex, complex] = 0j, 0j

    def extra_switchings(self) -> int:
        """How many more switchings it takes than closing the link."""
        return sum(1 if switch.is_closed else -1 for switch in self.switches)


class Link(NamedTuple):
    """Branches that join two buses and are switched as one. It conducts if all its switches do."""

    branches: Indices  # among the energised ones of the closed network
    switches: tuple[Switch, ...]


class Switchgear:
    """Here each switch is a branch. A topology is given as the numbers of its `openings`.

    `closed` is the network with every switch closed. Its `ideal` branches stand for no impedance.
    `cut_off` are the ids of the buses that need a supply and have none even then.
    """

    present: Network
    closed: Network
    links: list[Link]
    openings: list[Opening]
    ideal: Flags
    cut_off: Indices
    always_closed: tuple[Switch, ...] = ()  # those that are in no link
    notes: tuple[str, ...] = ()
    how_to_switch = "a tie must be among the branches that may switch"  # advice, if nothing can

    def __init__(self, network: Network) -> None:
        if origin_of(network).pandapower is not None:
            cause = "its switches were lost in reading: give the pandapower network itself"
            raise InputError(cause, network.name)
        check_single_period(network)
        is_listed = network.devices.switches or Switches.TITLE in origin_of(network).other_fields
        self.present = network if is_listed else network.with_switches()
        branch, rows = network.branch, self.present.devices.switches.branch
        self.closed = self.present.with_branches(rows, in_service=True)
        switchable = np.isin(np.arange(len(branch)), rows)
        self.links = []
        for group in parallel_groups(self.closed, branch.in_service):
            own = grid_of(self.closed).topology.branches[group]
            ends = np.column_stack([branch.from_bus[own], branch.to_bus[own]]).tolist()
            each = zip(own.tolist(), map(tuple, ends), branch.in_service[own].tolist(), strict=True)
            switches = tuple(Switch("branch", *fields) for fields in each)
            self.links.append(Link(group, switches if switchable[own].all() else ()))
        self.openings = [
            Opening(k, link.switches) for k, link in enumerate(self.links) if link.switches
        ]
        self.ideal = np.zeros(len(grid_of(self.closed).z), dtype=bool)
        self.cut_off = without_reference(self.closed, network.bus.in_service)

    @property
    def switches(self) -> list[Switch]:
        return [*self.always_closed, *(each for link in self.links for each in link.switches)]

    @property
    def switches_and_isolators(self) -> list[Switch]:
        """Also those that move only to isolate a fault, as on one of two parallel branches."""
        ends = map(self.switches_at_ends, range(len(self.closed.branch)))
        return list(
            dict.fromkeys([*self.switches, *(it for one, other in ends for it in one + other)])
        )

    @cached_property
    def simplest_openings(self) -> list[list[Opening]]:
        """By link, the ways to have it open that take the fewest switchings."""
        found: list[list[Opening]] = [[] for _ in self.links]
        for way in sorted(self.openings, key=Opening.extra_switchings):
            if way.extra_switchings() == (found[way.link] or [way])[0].extra_switchings():
                found[way.link].append(way)
        return found

    @property
    def open_switches(self) -> int:
        return sum(not switch.is_closed for switch in self.switches)

    def closed_links(self, topology: Collection[int]) -> Flags:
        """By link, whether it conducts in this topology."""
        closed = np.ones(len(self.links), dtype=bool)
        closed[[self.openings[k].link for k in topology]] = False
        return closed

    def changes(self, topology: Collection[int]) -> list[Switch]:
        """The switches that must move from their present state."""
        opened = {switch for k in topology for switch in self.openings[k].switches}
        return [switch for switch in self.switches if switch.is_closed == (switch in opened)]

    def network_with(self, topology: Collection[int]) -> Network:
        return self.moved(self.changes(topology))

    def moved(self, switches: list[Switch], dark: Collection[int] = ()) -> Network:
        """The network with these switches in their other state, and the `dark` bus rows left out.

        Those rows are of `closed`.
        """
        status, network = self.present.branch.in_service.copy(), self.present
        for switch in switches:
            status[switch.row] = not switch.is_closed
        if len(dark):
            network = network.with_buses(network.bus.id[list(dark)], in_service=False)
        return network.with_branches(in_service=status)

    def switches_at_ends(self, row: int) -> tuple[list[Switch], list[Switch]]:
        """Those that can part this branch of `closed` from its from bus, and from its to bus."""
        if row not in self.present.devices.switches.branch:
            return [], []
        branch = self.present.branch
        ends = int(branch.from_bus[row]), int(branch.to_bus[row])
        own = [Switch("branch", int(row), ends, bool(branch.in_service[row]))]
        return own, own

    def run_alike(self, parallel: Indices) -> bool:
        """Whether these parallel branches have equal taps. Otherwise a current circulates."""
        grid = grid_of(self.closed)
        turn = (grid.ratio * np.exp(1j * grid.shift))[parallel]
        if (turn != turn[0]).any() or np.isin(parallel, grid.devices.taps.branch).any():
            return False
        return bool(turn[0] == 1 or len(set(grid.topology.f[parallel])) == 1)

    def check_taps(self) -> None:
        if len(grid_of(self.closed).devices.taps.entries.changer):
            cause = "a tap with a table or a second changer cannot move in a reconfiguration"
            advice = "name the taps that may, as in --control taps:0"
            raise InputError(f"{cause}: {advice}", origin_of(self.closed).source)


def parallel_groups(closed: Network, conducts_now: Flags) -> Iterator[Indices]:
    """Branches that run in parallel now stay together. Any other is a link by itself."""
    topology = grid_of(closed).topology
    alone = len(topology.line_branch) + np.arange(len(topology.branches))
    group = np.where(conducts_now[topology.branches], topology.line, alone)
    order = np.argsort(group, kind="stable")
    return (
        each for each in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(each)
    )


def without_reference(closed: Network, in_service: Flags) -> Indices:
    """The ids of the buses with load or a generator that no reference bus can reach."""
    bus, topology = closed.bus, grid_of(closed).topology
    sources = topology.buses[topology.reference]
    if not len(sources):
        cause = "a reconfiguration needs a reference bus for the others to hang from"
        raise InputError(cause, origin_of(closed).source)
    reached = np.isin(topology.row_island, topology.row_island[sources])
    active = has_fixed_power(bus) | np.isin(bus.id, closed.gen.bus[closed.gen.in_service])
    return np.asarray(bus.id[in_service & active & ~reached])
