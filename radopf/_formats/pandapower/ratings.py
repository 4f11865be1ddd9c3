"""The ratings of pandapower's branches, switches and units: which are limits, and which only warn.

As in `runopp`, a branch's rating is a limit only where it has a `max_loading_percent`. The `in_ka`
of its switches is then a limit too. A point that exceeds any other rating gets a warning.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from radopf._formats.pandapower.power_flow import PowerFlowCase, set_point
from radopf._formats.pandapower.tables import (
    Element,
    RatedSwitch,
    column,
    dispatchable,
    in_service,
    live_couplers,
)
from radopf._kernel.arrays import Floats
from radopf._network.nameplates import BranchPlates, GenPlates, Nameplates
from radopf._network.validation import listed

_ADVICE = (
    "max_loading_percent sets the limit of a line or a transformer and its switches, and "
    "--control inverters that of a controllable unit"
)
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_UNITS = ("gen", "sgen", "storage")
# A fixed unit is taken to pass its rating beyond this share, as its table's numbers are rounded.
_ROUNDED = 1.001


class BranchRatings:
    """Arrays are by end and branch row. A rating of current is in the MVA that it means at 1 p.u.

    `limit` is what holds, `per_percent` is the size of 1% of `max_loading_percent` (or NaN), and
    `switches` are those whose `in_ka` is a limit.
    """

    def __init__(self, net: Any, case: PowerFlowCase, elements: list[Element]) -> None:
        self._net, self._case, self._elements = net, case, elements
        ends = case.whole["branch"][:, :2].real.astype(int).T
        self._kv = case.whole["bus"][ends, 9]
        self._full, self.limit = np.full((2, *ends.shape), np.inf)
        self.per_percent = np.full(ends.shape, np.nan)
        self.on_current = np.ones(len(elements), dtype=bool)
        for kind, (first, last) in case.branch_spans.items():
            self._rate(kind, slice(first, last))
        self._rated = list(self._rated_switches())
        self.switches = [each for each in self._rated if self._is_limit(each)]
        for each in self.switches:
            self.limit[each.end, each.row] = min(self.limit[each.end, each.row], each.mva)

    def _rate(self, kind: str, rows: slice) -> None:
        table = self._net[kind]
        if kind == "impedance":  # its sn_mva is always a limit, as in runopp
            self.limit[:, rows] = column(table, "sn_mva", np.inf)
        if kind not in _SWITCHED.values():
            return
        by_power = kind != "line" and self._case.options["trafo_loading"] == "power"
        one = _one_circuit(kind, table, self._kv[:, rows], by_power)
        percent, derated, parallel = (
            np.tile(column(table, name, default), 3 if kind == "trafo3w" else 1)
            for name, default in (("max_loading_percent", np.inf), ("df", 1.0), ("parallel", 1.0))
        )
        percent[percent <= 0] = np.inf  # as in runopp, 0 is no limit
        self._full[:, rows], self.on_current[rows] = derated * parallel * one, not by_power
        self.limit[:, rows] = percent / 100 * derated * parallel * one
        self.per_percent[:, rows] = np.where(np.isinf(percent), np.nan, self._full[:, rows] / 100)

    def _rated_switches(self) -> Iterator[RatedSwitch]:
        """The closed switches with an `in_ka` whose current is that of a branch's end."""
        table, rows_of = self._net.switch, dict[Element, list[int]]()
        for row, element in enumerate(self._elements):
            rows_of.setdefault(element, []).append(row)
        for switch in table[_is_rated(table)].itertuples():
            kind = _SWITCHED.get(switch.et, "switch")
            rows = rows_of.get((kind, switch.Index if kind == "switch" else switch.element), [])
            for row, end in self._ends_at(switch, kind, rows) if rows else ():
                yield RatedSwitch(switch.Index, row, end, switch.in_ka, self._kv[end, row])

    def _ends_at(self, switch: Any, kind: str, rows: list[int]) -> list[tuple[int, int]]:
        """The rows and ends whose current a switch carries. It has none if it is fused.

        As in `res_switch`, a line's switch counts with the current of the line's worse end.
        """
        if kind in ("line", "switch"):
            return [(row, end) for row in rows for end in (0, 1)]
        element = self._net[kind].loc[switch.element]
        if kind == "trafo3w":
            winding = [element.hv_bus, element.mv_bus, element.lv_bus].index(switch.bus)
            return [(rows[winding], int(winding > 0))]
        return [(rows[0], int(switch.bus != element.hv_bus))]

    def _is_limit(self, switch: RatedSwitch) -> bool:
        """Not on a transformer that is rated by power: a branch has one kind of limit."""
        has_limit = not np.isnan(self.per_percent[switch.end, switch.row])
        return bool(has_limit and self.on_current[switch.row])

    def plates(self) -> BranchPlates:
        """Those that a point within the limits may exceed."""
        rows = np.flatnonzero((self._full < self.limit).any(axis=0))
        switches = [each for each in self._rated if each.mva < self.limit[each.end, each.row]]
        at_ends = np.full((2, len(switches)), np.inf)
        for k, each in enumerate(switches):
            at_ends[each.end, k] = each.mva
        names = ["{} {}".format(*self._elements[row]) for row in rows]
        return BranchPlates(
            names + [f"switch {each.label}" for each in switches],
            np.array([*rows, *(each.row for each in switches)], dtype=np.intp),
            np.hstack([self._full[:, rows], at_ends]),
            np.append(self.on_current[rows], np.ones(len(switches), dtype=bool)),
        )


def _is_rated(switches: Any) -> Any:
    return (column(switches, "in_ka", 0.0) > 0) & (column(switches, "closed", 0.0) > 0)


def _one_circuit(kind: str, table: Any, kv: Floats, by_power: bool) -> Floats:
    """By end and branch, the MVA at which one circuit is fully loaded, at 1 p.u. of `kv`."""

    def winding(power: str, side: str, bus_kv: Floats) -> Floats:
        rated = column(table, power, np.inf)
        return rated if by_power else rated * bus_kv / column(table, f"vn_{side}_kv", np.nan)

    if kind == "line":
        full = np.sqrt(3) * column(table, "max_i_ka", np.inf) * kv
    elif kind == "trafo":
        full = np.array([winding("sn_mva", "hv", kv[0]), winding("sn_mva", "lv", kv[1])])
    else:  # three branches, which meet at a star point
        outer = np.split(kv[0], 3)[0], *np.split(kv[1], 3)[1:]
        high, middle, low = (
            winding(f"sn_{side}_mva", side, bus_kv)
            for side, bus_kv in zip(("hv", "mv", "lv"), outer, strict=True)
        )
        star = np.full(len(table), np.inf)
        full = np.block([[high, star, star], [star, middle, low]])
    return np.asarray(np.where(full != 0, full, np.inf))  # as in runopp, 0 is no rating


def nameplates(net: Any, branches: BranchRatings, gens: list[Element]) -> Nameplates | None:
    """None if no point within the limits can exceed a rating."""
    rating = unit_ratings(net)
    rows = [row for row, element in enumerate(gens) if element in rating]
    names = ["{} {}".format(*gens[row]) for row in rows]
    units = GenPlates(
        names, np.array(rows, dtype=np.intp), np.array([rating[gens[k]] for k in rows])
    )
    plates = Nameplates(_ADVICE, branches.plates(), units)
    return plates if len(rows) or len(plates.branches.rows) else None


def unit_ratings(net: Any) -> dict[Element, float]:
    """The `sn_mva` of each gen, sgen and storage unit that has one."""
    return {
        (kind, index): mva
        for kind in _UNITS
        for index, mva in zip(net[kind].index, column(net[kind], "sn_mva", 0.0), strict=True)
        if mva
    }


def rating_notes(net: Any) -> list[str]:
    """Name the ratings that cannot be checked, and those that fixed units exceed as they stand."""
    notes, switch = [], net.switch
    is_fused = live_couplers(net) & ~(column(switch, "z_ohm", 0.0) > 0)
    if len(unchecked := switch.index[_is_rated(switch) & is_fused]):
        notes.append(
            "the in_ka of a bus switch is checked only if it has a z_ohm, which these lack: "
            + listed([f"switch {index}" for index in unchecked])
        )
    overloaded = []
    for kind in ("sgen", "storage"):
        table, mva = net[kind], column(net[kind], "sn_mva", 0.0)
        output = np.hypot(*(set_point(table, name, False) for name in ("p_mw", "q_mvar")))
        is_over = (
            in_service(table) & ~dispatchable(net, kind) & (mva > 0) & (output > _ROUNDED * mva)
        )
        overloaded += [f"{kind} {index}" for index in table.index[is_over]]
    if overloaded:
        notes.append(f"these fixed units are set beyond their sn_mva: {listed(overloaded)}")
    return notes
