"""Writes changed limits into the text of a pandapower file, and leaves all else as it is."""

import json
from collections.abc import Iterable
from typing import Any

from radopf._errors import InputError
from radopf._formats.pandapower.tables import Link
from radopf._network.limits import Limit
from radopf._results.solution import Setting


class _Table:
    """One of the file's tables, as pandas stores it by columns, index and rows."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._stored, self._plain = stored, json.loads(stored["_object"])
        self.rows = dict(zip(self._plain["index"], self._plain["data"], strict=True))

    def get(self, index: int, column: str) -> Any:
        columns = self._plain["columns"]
        return self.rows[index][columns.index(column)] if column in columns else None

    def set(self, index: int, column: str, value: float) -> None:
        if column not in self._plain["columns"]:
            self._plain["columns"].append(column)
            for row in self.rows.values():
                row.append(None)
        self.rows[index][self._plain["columns"].index(column)] = value
        self._stored.setdefault("dtype", {})[column] = (
            "bool" if isinstance(value, bool) else "float64"
        )

    def store(self) -> None:
        self._stored["_object"] = json.dumps(self._plain)


def repaired_text(
    text: str, link: Link, changes: Iterable[Limit], set_points: bool, switched: Iterable[Setting]
) -> str:
    """With `set_points`, the changes are new voltages of external grids, and not limits."""
    document = json.loads(text)
    if isinstance(content := document["_object"], str):
        content = document["_object"] = json.loads(content)
    kinds = {
        "bus",
        "gen",
        "ext_grid",
        "switch",
        *(kind for kind, _ in (*link.gens, *link.branches)),
    }
    tables = {kind: _Table(content[kind]) for kind in kinds & content.keys()}
    for change in changes:
        if not (own := link.column_of(change)):
            where = link.describe(change.element, change.row)
            cause = f"pandapower has no column for the change of {change.field} at {where}"
            raise InputError(f"{cause}; save the repair as .m")
        column, value = own[0], change.value / own[2]
        if change.element == "bus":
            _set_voltage(tables, link, change, column, set_points)
            continue
        kind, index = (link.gens if change.element == "gen" else link.branches)[change.row]
        if change.element == "branch":  # its two ends share the column
            value = max(value, tables[kind].get(index, column))
        tables[kind].set(index, column, value)
    for setting in switched:
        tables["switch"].set(setting.row, "closed", bool(setting.after))
    for table in tables.values():
        table.store()
    return json.dumps(document, indent=2)


def _set_voltage(
    tables: dict[str, _Table], link: Link, change: Limit, column: str, set_point: bool
) -> None:
    """Widen the limit at each bus that is fused into this one, and at their generators."""
    fused = set(link.buses_of[change.row])
    widest = min if change.field == "vmin" else max
    places = [("bus", index) for index in fused]
    for kind, index in link.gens:
        if kind in ("gen", "ext_grid") and tables[kind].get(index, "bus") in fused:
            places += [(kind, index)] * (kind == "gen")
            if set_point or tables[kind].get(index, "vm_pu") == change.limit:
                tables[kind].set(index, "vm_pu", change.value)
    for kind, index in places:
        if (old := tables[kind].get(index, column)) is not None:
            tables[kind].set(index, column, widest(old, change.value))
