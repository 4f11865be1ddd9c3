"""What the parts of the pandapower reader share: its tables' columns, and their link to rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.limits import Limit

# Dispatchable elements, and the sign that turns their power into generation.
SIGNS = {"ext_grid": 1.0, "gen": 1.0, "sgen": 1.0, "load": -1.0, "storage": -1.0}

Element = tuple[str, int]


@dataclass(frozen=True)
class Link:
    """Which pandapower element each generator and branch row is, and each bus's row."""

    bus_rows: dict[int, int]
    bus_ids: Indices
    gens: list[Element]
    branches: list[Element]
    mva_per_percent: Floats  # by end and branch row: the rating's size, or NaN without one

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
            size = self.mva_per_percent[int(limit.field == "rate_to"), limit.row]
            return ("max_loading_percent", "%", float(size)) if np.isfinite(size) else None
        if limit.element != "gen" or limit.field == "q_per_p":
            return None
        sign = SIGNS[self.gens[limit.row][0]]
        end = "max" if limit.field.endswith("max") == (sign > 0) else "min"
        return f"{end}_{'p_mw' if limit.field[0] == 'p' else 'q_mvar'}", limit.unit, sign

    def describe(self, table: str, row: int) -> str:
        if table == "bus":
            return f"bus {self.bus_ids[row]}"
        kind, index = self.branches[row] if table == "branch" else self.gens[row % len(self.gens)]
        return f"{kind} {index}"


def column(table: Any, name: str, default: float) -> Floats:
    """A numeric column, with a default where it, or a value in it, is missing."""
    if name not in table:
        return np.full(len(table), default)
    values = table[name].astype("object").where(table[name].notna(), default)
    return np.array(values, dtype=float)


def dispatchable(net: Any, kind: str) -> Flags:
    return column(net[kind], "controllable", 0.0) + (kind in ("ext_grid", "gen")) > 0


def in_service(table: Any) -> Flags:
    return column(table, "in_service", 1.0) > 0


def names_of(table: Any) -> list[str]:
    return [name if isinstance(name, str) else "" for name in table["name"]]


def listed(items: list[str], shown: int = 5) -> str:
    """The first few of these, and a count of the rest."""
    rest = f" and {len(items) - shown} more" if len(items) > shown else ""
    return ", ".join(items[:shown]) + rest
