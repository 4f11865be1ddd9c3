"""A pandapower network's line and bus switches as the switchgear of a reconfiguration."""

from collections.abc import Collection
from itertools import chain, combinations, compress, product
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.overrides import Overrides
from radopf._formats.pandapower import reader
from radopf._formats.pandapower.power_flow import without_results
from radopf._formats.pandapower.tables import Link as RowMap
from radopf._formats.pandapower.tables import column, in_service, live_couplers
from radopf._kernel import graph
from radopf._kernel.arrays import Flags
from radopf._network.loops import Loops
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.switchgear import (
    Link,
    Opening,
    Switch,
    Switchgear,
    parallel_groups,
    without_reference,
)
from radopf._network.validation import listed

# By a switch's `et`, the table of its branch and the columns of that branch's ends.
_ENDS = {"l": ("line", ["from_bus", "to_bus"]), "t": ("trafo", ["hv_bus", "lv_bus"])}


class PandapowerSwitchgear(Switchgear):
    """Each topology is read anew from the network, so it means just what it does in `runpp`.

    If buses `may_go_dark`, more can open: a bus switch that is the only way to them, a two-winding
    transformer's switches, and those of parallel branches, all together.
    """

    how_to_switch = "--control lines lets lines without a switch go in and out of service"

    def __init__(
        self,
        net: Any,
        source: str,
        name: str | None,
        overrides: Overrides,
        may_go_dark: bool = False,
    ) -> None:
        self._net, self._reading = net, (source, name, overrides)
        self._may_go_dark = may_go_dark
        options = net.get("user_pf_options") or {}
        self._neglects_open_lines = bool(options.get("neglect_open_switch_branches"))
        self.present = self._read(self._net)
        self.notes = _open_transformers(net)
        # Lines that are switched by taking them out of service, for want of a switch.
        self._bare_lines = net.line.index[:0]
        has_switches = net.switch.et.isin(["l", "b"]).any()
        if overrides.frees("lines") or not has_switches:
            self._bare_lines = net.line.index.difference(net.switch.element[net.switch.et == "l"])
        if not (has_switches or overrides.frees("lines") or in_service(net.line).all()):
            self.notes += (
                "the network has no switches, so every line counts as one, and those out of "
                "service may be put back in",
            )
        self._find_links(fused=[])
        if self.present.is_radial and (kept := self._couplers(self._on_a_present_loop())):
            which = listed([f"switch {each.row}" for each in kept])
            self.notes += (f"these put branches in parallel, and stay closed: {which}",)
            self._find_links(kept)
        # Only on loops can a model have a branch without impedance. The others must close anyway.
        alone = np.array([len(link.branches) == 1 for link in self.links], dtype=bool)
        if settled := self._couplers(~((may_go_dark | Loops(self).on_loop) & alone)):
            self._find_links([*self.always_closed, *settled])
        if self.ideal.any() and self.closed.devices.load_shares:
            cause = "bus switches are not reconfigured along with voltage-dependent loads"
            raise InputError(cause, source)
        self._allow_set_points()
        alive = np.zeros(len(self.closed.bus), dtype=bool)
        alive[[self._rows.bus_rows[index] for index in net.bus.index[in_service(net.bus)]]] = True
        self.cut_off = without_reference(self.closed, alive)

    def _read(self, net: Any) -> Network:
        return reader.to_network(net, *self._reading)

    @property
    def _rows(self) -> RowMap:
        rows: RowMap = origin_of(self.closed).pandapower
        return rows

    def _find_links(self, fused: list[Switch]) -> None:
        """Close every switch. Bus switches that are not `fused` get an impedance, as branches.

        Whatever leads to a bus that is out of service can supply nothing, and its switches stay.
        """
        work, table, self.always_closed = without_results(self._net), self._net.switch, tuple(fused)
        line, alive = self._net.line, self._net.bus.index[in_service(self._net.bus)]
        useful = line.index[line.from_bus.isin(alive) & line.to_bus.isin(alive)]
        on_lines = (table.et == "l") & table.element.isin(useful)
        couples = live_couplers(work) & ~table.index.isin([each.row for each in fused])
        without_impedance = couples & ~(column(table, "z_ohm", 0.0) > 0)
        work.switch.loc[live_couplers(work) | on_lines, "closed"] = True
        work.switch.loc[without_impedance, "z_ohm"] = 1.0
        bare = line.loc[useful.intersection(self._bare_lines)]
        work.line.loc[bare.index, "in_service"] = True
        self.closed = self._read(work)

        on = _switches_by_element(self._net, couples | on_lines | self._on_transformers(), bare)
        switches = [tuple(on.get(element, ())) for element in self._rows.branches]
        self._on_branch = switches
        conducts = np.array([all(each.is_closed for each in own) for own in switches], dtype=bool)
        ideal = {("switch", index) for index in table.index[without_impedance]}
        rows = grid_of(self.closed).topology.branches
        self.ideal = np.array([self._rows.branches[row] in ideal for row in rows], dtype=bool)
        self.links = []
        for group in parallel_groups(self.closed, conducts):
            own = [switches[row] for row in rows[group]]
            can_open = len(own) == 1 or (self._may_go_dark and all(own))
            self.links.append(Link(group, tuple(chain(*own)) if can_open else ()))
        self.openings = [way for k in range(len(self.links)) for way in self._ways_to_open(k)]

    def _on_transformers(self) -> Any:
        """By switch, whether it may open a transformer. None of an open one's switches moves."""
        table = self._net.switch
        own = (table.et == "t") & self._may_go_dark
        return own & ~table.element.isin(table.element[own & ~(column(table, "closed", 1.0) > 0)])

    def _ways_to_open(self, number: int) -> list[Opening]:
        """Each of the link's branches opens in one of its own ways. The simplest come first."""
        branches, switches = self.links[number]
        f, ways = grid_of(self.closed).topology.f, []
        for own in product(*map(self._ways_to_open_branch, branches)) if switches else ():
            turned = (
                way.hanging[:: 1 if f[k] == f[branches[0]] else -1]
                for k, way in zip(branches, own, strict=True)
            )
            at_from, at_to = map(sum, zip(*turned, strict=True))
            ways.append(
                Opening(number, tuple(chain(*(way.switches for way in own))), (at_from, at_to))
            )
        return sorted(ways, key=Opening.extra_switchings)

    def _ways_to_open_branch(self, branch: int) -> list[Opening]:
        """It opens at either end or at both, and charges from an end that stays closed."""
        grid = grid_of(self.closed)
        from_row, switches = (
            grid.topology.buses[grid.topology.f[branch]],
            self._on_branch[grid.topology.branches[branch]],
        )
        ends: dict[bool, list[Switch]] = {}
        for switch in switches:
            ends.setdefault(self._rows.bus_rows[switch.buses[0]] == from_row, []).append(switch)
        is_dead_when_open = self._neglects_open_lines or any(
            it.element == "line" for it in switches
        )
        half = 0j if is_dead_when_open else grid.charging[branch] / 2
        hanging = complex(half + half / (1 + grid.z[branch] * half))
        ways = []
        for opened in (each for count in (1, 2) for each in combinations(ends, count)):
            moved = [[s for s in ends[end] if not s.is_closed] or ends[end][:1] for end in opened]
            left = hanging * (True not in opened), hanging * (False not in opened)
            ways.append(Opening(-1, tuple(chain(*moved)), left))
        ways.sort(key=Opening.extra_switchings)
        return ways if half else ways[:1]

    def _on_a_present_loop(self) -> Flags:
        """By link. The present state has such loops where bus switches put branches in parallel."""
        conducts = [all(each.is_closed for each in link.switches) for link in self.links]
        return Loops(self).on_a_loop(np.flatnonzero(conducts))

    def _couplers(self, links: Flags) -> list[Switch]:
        """The bus switches without impedance in these links."""
        rows = grid_of(self.closed).topology.branches
        branches = (k for link in compress(self.links, links) for k in link.branches)
        return [switch for k in branches if self.ideal[k] for switch in self._on_branch[rows[k]]]

    def _allow_set_points(self) -> None:
        """A set point overrides the limits of the buses that get fused with its own."""
        grid, ideal = grid_of(self.closed), np.flatnonzero(self.ideal)
        topology, order = grid.topology, np.arange(len(grid.ids))
        *_, group = graph.spanning_forest(topology.f[ideal], topology.t[ideal], order)
        held: Flags = grid.vmin == grid.vmax
        low, high = np.full(len(order), np.inf), np.zeros(len(order))
        np.minimum.at(low, group[held], grid.vmin[held])
        np.maximum.at(high, group[held], grid.vmax[held])
        limits = {
            "vmin": np.minimum(grid.vmin, low[group]),
            "vmax": np.maximum(grid.vmax, high[group]),
        }
        self.closed = self.closed.with_buses(grid.ids, **limits)

    def moved(self, switches: list[Switch], dark: Collection[int] = ()) -> Network:
        work = without_results(self._net)
        for switch in switches:
            state = "closed" if switch.element == "switch" else "in_service"
            work[switch.element].at[switch.row, state] = not switch.is_closed
        buses = [index for row in dark for index in self._rows.buses_of.get(row, ())]
        work.bus.loc[buses, "in_service"] = False
        return self._read(work)

    def switches_at_ends(self, row: int) -> tuple[list[Switch], list[Switch]]:
        """A switch is at one end of its branch. A bus switch, or a bare line, opens as a whole."""
        own, from_row = self._on_branch[row], self.closed.bus_rows(self.closed.branch.from_bus[row])
        if self._rows.branches[row][0] == "switch" or any(it.element == "line" for it in own):
            return list(own), list(own)
        at_from = [it for it in own if self._rows.bus_rows[it.buses[0]] == from_row]
        return at_from, [it for it in own if it not in at_from]


def _switches_by_element(net: Any, chosen: Any, bare: Any) -> dict[tuple[str, int], list[Switch]]:
    """The `chosen` switches, each with its own bus first. A `bare` line stands for its own."""
    on = {
        ("line", it.Index): [
            Switch("line", int(it.Index), (int(it.from_bus), int(it.to_bus)), bool(it.in_service))
        ]
        for it in bare.itertuples()
    }
    for row in net.switch[chosen].itertuples():
        element, buses = ("switch", row.Index), (int(row.bus), int(row.element))
        if row.et in _ENDS:  # as in pandapower, a switch is at the first end unless at the other
            kind, columns = _ENDS[row.et]
            first, last = map(int, net[kind].loc[row.element, columns])
            element, buses = (
                (kind, row.element),
                (last, first) if row.bus == last else (first, last),
            )
        on.setdefault(element, []).append(Switch("switch", int(row.Index), buses, bool(row.closed)))
    return on


def _open_transformers(net: Any) -> tuple[str, ...]:
    """The note of the transformers that could supply more if their switches could move."""
    table = net.switch
    stuck = table.index[table.et.isin(["t", "t3"]) & ~(column(table, "closed", 1.0) > 0)]
    which = listed([f"switch {index}" for index in stuck])
    return (
        (f"transformers' switches are never closed, so these stay open: {which}",)
        if len(stuck)
        else ()
    )
