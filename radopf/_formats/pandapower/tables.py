"""What the parts of the pandapower reader share: its tables' columns, and their link to rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.bus_parts import BusParts
from radopf._network.devices import Shunts
from radopf._network.limits import Limit
from radopf._network.network import Network
from radopf._results.solution import Setting

# Dispatchable elements, and the sign that turns their power into generation.
SIGNS = {"ext_grid": 1.0, "gen": 1.0, "sgen": 1.0, "load": -1.0, "storage": -1.0}

# The key under which a network lists the `Cells` that overrides have changed in it.
EDITS = "_radopf_edits"

Element = tuple[str, int]


class Cells(NamedTuple):
    """New values for one column of some elements."""

    kind: str
    indices: list[int]
    name: str
    values: list[Any]


Move = tuple[str, float, float]  # a column, and its values before and after


class TapScale(NamedTuple):
    """An evenly stepped changer's lowest and highest `tap_pos`, and the ratios at those."""

    positions: Floats
    ratios: Floats
    at_to: bool

    def moves(self, before: float, after: float) -> list[Move]:
        """What changes in pandapower when the ratio does."""
        return [("tap_pos", self._position(before), self._position(after))]

    def by_rank(self) -> list[list[float]]:
        """The positions from the least turns to the most."""
        rising = np.arange(self.positions[0], self.positions[1] + 0.5)[:, None].tolist()
        return list(rising if (self.ratios[1] > self.ratios[0]) != self.at_to else rising[::-1])

    def _position(self, ratio: float) -> float:
        first, last, now = np.append(self.ratios, ratio) ** (-1 if self.at_to else 1)
        steps = (now - first) / (last - first) * (self.positions[1] - self.positions[0])
        return float(np.round(self.positions[0] + steps, 6)) + 0.0


class TapList(NamedTuple):
    """A transformer's `ratios`, with the `positions` of each in these `columns`."""

    columns: list[str]
    positions: Floats
    ratios: Floats
    present: Floats

    def by_rank(self) -> list[list[float]]:
        """The positions from the least ratio to the most."""
        return list(self.positions.tolist())

    @property
    def steps_in_order(self) -> bool:
        """Whether it is one changer, whose next position always has the next ratio."""
        steps, are_apart = np.diff(self.positions, axis=0), np.diff(self.ratios) > 1e-9
        return bool(len(self.columns) == 1 and (steps == steps[0]).all() and are_apart.all())

    def moves(self, _before: float, after: float) -> list[Move]:
        chosen = self.positions[np.abs(self.ratios - after).argmin()]
        return list(zip(self.columns, self.present.tolist(), chosen.tolist(), strict=True))


class RatedSwitch(NamedTuple):
    """A switch that may carry `ka`, at the from (0) or to (1) `end` of a branch row, at `kv`."""

    label: int  # its index in pandapower's table
    row: int
    end: int
    ka: float
    kv: float

    @property
    def mva(self) -> float:
        return float(np.sqrt(3) * self.ka * self.kv)


@dataclass(frozen=True)
class Link:
    """Which pandapower element each generator and branch row is, and each bus's row."""

    bus_rows: dict[int, int]
    bus_ids: Indices
    gens: list[Element]
    branches: list[Element]
    mva_per_percent: Floats  # by end and branch row: the rating's size, or NaN without one
    switches: list[RatedSwitch]  # those whose rating is a limit
    parts: BusParts
    net_load: Complexes  # by bus row, summed element by element: batch journals have its digest
    devices: dict[str, list[Element]] = field(default_factory=dict)  # by table and row
    taps: dict[int, TapScale | TapList] = field(default_factory=dict)  # by branch row
    net: Any = None  # a copy of the network as it was read
    as_read: tuple[object, ...] = ()  # the tables that it became

    def __getstate__(self) -> dict[str, Any]:
        """A batch's workers need neither that copy nor pandapower."""
        return vars(self) | {"net": None, "as_read": ()}

    def stands_for(self, network: Network) -> bool:
        """Whether the network still has the tables that were read."""
        now = network.bus, network.gen, network.branch, network.p_cost
        return all(a is b for a, b in zip(self.as_read, now, strict=False))

    @cached_property
    def buses_of(self) -> dict[int, list[int]]:
        """By row, the buses that closed switches have fused into it."""
        fused: dict[int, list[int]] = {}
        for index, row in self.bus_rows.items():
            fused.setdefault(row, []).append(index)
        return fused

    def column_of(self, limit: Limit) -> tuple[str, str, float] | None:
        """The column that holds a limit, its unit, and that unit in the limit's own."""
        if limit.field in ("vmin", "vmax"):
            return f"{limit.field[1:]}_vm_pu", limit.unit, 1.0
        if limit.field.startswith("rate"):
            for switch in self.switches_at(limit):
                if switch.mva <= limit.limit * (1 + 1e-9):
                    return f"in_ka of switch {switch.label}", "kA", switch.mva / switch.ka
            size = self.mva_per_percent[int(limit.field == "rate_to"), limit.row]
            return ("max_loading_percent", "%", float(size)) if np.isfinite(size) else None
        if limit.field == "mva":
            return "sn_mva", limit.unit, 1.0
        if limit.field not in ("pmin", "pmax", "qmin", "qmax"):
            return None
        sign = SIGNS[self.gens[limit.row][0]]
        end = "max" if limit.field.endswith("max") == (sign > 0) else "min"
        return f"{end}_{'p_mw' if limit.field[0] == 'p' else 'q_mvar'}", limit.unit, sign

    def switches_at(self, rating: Limit) -> list[RatedSwitch]:
        """The switches whose `in_ka` is part of this limit of a branch."""
        ends = {"rate_from": (0,), "rate_to": (1,)}.get(rating.field, (0, 1))
        return [each for each in self.switches if each.row == rating.row and each.end in ends]

    def cells_of(self, setting: Setting) -> tuple[Element, list[Move]] | None:
        """The element that holds a setting, and what moves in its row."""
        if setting.field == "closed":
            name = "closed" if setting.element == "switch" else "in_service"
            return (setting.element, setting.row), [(name, setting.before, setting.after)]
        if setting.field == "ratio" and (scale := self.taps.get(setting.row)):
            return self.branches[setting.row], scale.moves(setting.before, setting.after)
        banks = self.devices.get(Shunts.TITLE, ())
        if setting.field == "step" and setting.device < len(banks):
            return banks[setting.device], [("step", setting.before, setting.after)]
        return None

    def named(self, kind: str, index: int) -> str:
        """Such as "line 3 'North'"."""
        name = None if self.net is None else self.net[kind]["name"].get(index)
        return f"{kind} {index}" + (f" '{name[:40]}'" if isinstance(name, str) and name else "")

    def switch_place(self, setting: Setting) -> str:
        """Where an operator finds what a switching moves."""
        what, (near, far) = self.named(setting.element, setting.row), setting.buses
        if self.net is None:
            return what
        if setting.element == "switch" and self.net.switch.et.at[setting.row] == "l":
            line = self.named("line", self.net.switch.element.at[setting.row])
            return f"{what} ({line}, at {self.named('bus', near)})"
        return f"{what} ({self.named('bus', near)} to {self.named('bus', far)})"

    def describe(self, table: str, row: int) -> str:
        if table not in ("bus", "gen", "branch", "gencost"):
            own = self.devices.get(table, ())
            return "{} {}".format(*own[row]) if row < len(own) else f"{table} row {row + 1}"
        if table == "bus":
            return f"bus {self.bus_ids[row]}"
        kind, index = self.branches[row] if table == "branch" else self.gens[row % len(self.gens)]
        return f"{kind} {index}"


def column(table: Any, name: str, default: float) -> Floats:
    """A numeric column, with a default where it, or a value in it, is missing."""
    if name not in table:
        return np.full(len(table), default)
    given = table[name]
    values = given.to_numpy()
    if values.dtype.kind not in "biuf":  # None and pandas' NA are no floats
        values = np.where(given.notna().to_numpy(), values, np.nan)
    numbers = values.astype(float)
    return np.where(np.isnan(numbers), default, numbers)


def dispatchable(net: Any, kind: str) -> Flags:
    return column(net[kind], "controllable", 0.0) + (kind in ("ext_grid", "gen")) > 0


def in_service(table: Any) -> Flags:
    return column(table, "in_service", 1.0) > 0


def live_couplers(net: Any) -> Flags:
    """By switch, whether it is between two buses in service. Other bus switches do nothing."""
    alive, switch = net.bus.index[in_service(net.bus)], net.switch
    return np.array(
        (switch.et == "b") & switch.bus.isin(alive) & switch.element.isin(alive), dtype=bool
    )


def names_of(table: Any) -> list[str]:
    return [name if isinstance(name, str) else "" for name in table["name"]]


def q_curves(net: Any, kind: str) -> dict[int, Floats]:
    """By the index of each element with a capability curve, its p_mw, q_min and q_max by point."""
    table, curves = net[kind], {}
    ids = column(table, "id_q_capability_characteristic", np.nan)
    used = (
        in_service(table) & (column(table, "reactive_capability_curve", 0.0) > 0) & ~np.isnan(ids)
    )
    for index, curve in zip(table.index[used].tolist(), ids[used], strict=True):
        points = net.get("q_capability_curve_table")
        if points is None or not len(points := points[points.id_q_capability_curve == curve]):
            raise InputError(f"{kind} {index}: q_capability_curve_table has no curve {curve:g}")
        if table.get("curve_style", {}).get(index) == "constantYValue":
            raise InputError(f"{kind} {index}: a capability curve of steps is not modelled")
        names = ["p_mw", "q_min_mvar", "q_max_mvar"]
        own = points.sort_values("p_mw", kind="stable")[names].drop_duplicates().to_numpy(float)
        is_step = np.diff(own[:, 0]) == 0
        if (is_step & (own[1:, 0] > own[0, 0])).any():
            raise InputError(f"{kind} {index}: a capability curve of steps is not modelled")
        curves[index] = own[np.append(~is_step, True)].T  # a curve may begin with a vertical side
    return curves
