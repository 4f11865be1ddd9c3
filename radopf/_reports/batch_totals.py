"""A batch in a few figures. Rows pass through one by one, so memory does not grow with them."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from radopf._formats.csv.batch_rows import Row
from radopf._reports.summary import Fact
from radopf._reports.tables import ROWS_SHOWN, Section

_SUMMED = ("objective", "losses", "curtailed")
_WORST = {"vm_min": -1, "vm_max": 1, "loading_max": 1}  # the direction in which each gets worse


class Totals:
    def __init__(self, rows: Iterable[Row]) -> None:
        self.statuses, self._outcomes = Counter[str](), Counter[str]()
        self._sums, self._worst = dict.fromkeys(_SUMMED, 0.0), dict[str, Row]()
        self._texts: dict[str, list[Row]] = {"message": [], "reason": [], "warnings": []}
        self._warned = 0
        for row in rows:
            self._add(row)
        proven = self.statuses["optimal"] + self.statuses["infeasible"]
        self.unproven = self.statuses.total() - proven

    def _add(self, row: Row) -> None:
        self.statuses[row["status"]] += 1
        self._outcomes.update(filter(None, [row["relaxation_outcome"]]))
        for name in _SUMMED:
            self._sums[name] += 0.0 if math.isnan(row[name]) else row[name]
        for name, sign in _WORST.items():
            if sign * row[name] > (
                sign * self._worst[name][name] if name in self._worst else -math.inf
            ):
                self._worst[name] = row
        for name, shown in self._texts.items():
            if row[name] and len(shown) < ROWS_SHOWN:
                shown.append(row)
        self._warned += bool(row["warnings"])

    def to_dict(self) -> dict[str, Any]:
        counts = {"statuses": self.statuses, "relaxation_outcomes": self._outcomes}
        sums = {f"total_{name}": total for name, total in self._sums.items()}
        worst = {name: self._worst.get(name, {}).get(name) for name in _WORST}
        return {
            "rows": self.statuses.total(),
            **counts,
            **sums,
            **worst,
            "rows_with_warnings": self._warned,
        }

    def facts(self) -> list[Fact]:
        found = [("status", _counted(self.statuses))]
        for name, label in (("vm_min", "lowest voltage"), ("vm_max", "highest voltage")):
            if row := self._worst.get(name):
                bus = "" if math.isnan(row[f"{name}_bus"]) else f" at bus {row[f'{name}_bus']:.0f}"
                found.append((label, f"{row[name]:.4f} p.u.{bus}, in {_named(row)}"))
        if row := self._worst.get("loading_max"):
            found.append(("worst loading", f"{100 * row['loading_max']:.1f}%, in {_named(row)}"))
        for name in ("losses", "curtailed"):
            found.append((name, f"{self._sums[name]:.6g} MW summed (MWh if each row is an hour)"))
        found.append(
            ("objective", f"{self._sums['objective']:.8g} summed over the rows with a point")
        )
        return found + ([("SOCP", _counted(self._outcomes))] if self._outcomes else [])

    def sections(self) -> list[Section]:
        found = []
        for name, title, count in (
            ("message", "Rows without a proof", self.unproven),
            ("reason", "Infeasible rows", self.statuses["infeasible"]),
            ("warnings", "Rows with warnings", self._warned),
        ):
            rows = [
                (f"{it['row']:.0f}", it["label"], it["status"], it[name])
                for it in self._texts[name]
            ]
            hidden = max(count - len(rows), 0)
            found.append(Section(title, ("row", "label", "status", "why"), rows, hidden, False))
        return [each for each in found if each.rows]


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "-"


def _named(row: Row) -> str:
    return f"row {row['row']:.0f}" + (f" ({row['label'][:40]})" if row["label"] else "")
