"""A result's tables as text cells, for the terminal and the notebook alike."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from radopf._kernel.arrays import Floats
from radopf._network.limits import Limit
from radopf._reports.summary import OBJECTIVES
from radopf._results.naming import Naming, naming_of
from radopf._results.solution import (
    BindingLimit,
    DarkArea,
    Diagnosis,
    InventedLoss,
    Setting,
    Solution,
    has_point,
)

# Unless it is asked for in full, a table shows this many rows and counts the rest.
ROWS_SHOWN = 10

_DARK_CAUSES = {
    "fault": "the fault is in this section",
    "cut_off": "no switch leads there",
    "idle": "it has no load to serve",
    "max_switchings": "it would take more switchings",
    "limit": "no plan that feeds it keeps all limits",
}

Item = TypeVar("Item")


class Section(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    hidden: int = 0  # rows that are not shown
    numeric: bool = True  # whether the columns after the first are aligned as numbers


def section(
    title: str,
    headings: Sequence[str],
    items: Sequence[Item],
    cells: Callable[[Item], Sequence[str]],
    full: bool = False,
) -> Section:
    shown = items if full else items[:ROWS_SHOWN]
    return Section(title, headings, list(map(cells, shown)), len(items) - len(shown))


def number(value: float | None, layout: str = ".8g") -> str:
    return "-" if value is None or np.isnan(value) else format(value, "z" + layout)


def limit_cells(names: Naming, limit: Limit) -> tuple[str, str, str, str]:
    """The element, the limit's name, the limit, and the value against it."""
    where, field, unit, size = names.limit(limit)
    return where, field, f"{limit.limit / size:z.7g}", f"{limit.value / size:z.7g} {unit}"


class Tables:
    """With `full`, no row is left out, and there are tables of the buses and branches too."""

    def __init__(self, result: Solution, full: bool = False) -> None:
        self._result, self._full, self._names = result, full, naming_of(result)
        self._unit = OBJECTIVES[result.objective_kind][1].strip()
        if result.objective_kind == "unserved":  # its prices are those of its dispatch
            self._unit = "MW" if result.after is None or result.after.cost is None else "$/h"

    def of_answer(self) -> list[Section]:
        result = self._result
        found = (
            diagnosis_sections(result.diagnosis, self._names, self._full)
            if result.diagnosis
            else []
        )
        if result.objective_kind == "unserved":
            found += plan_sections(result.settings, result.dark, self._names)
        if has_point(result):
            found += [
                self._before_and_after(),
                self._settings(),
                self._dispatch(),
                self._limits("Binding limits", result.binding),
            ]
            found += [self._buses(), self._branches()] if self._full else []
        return [each for each in found if each.rows]

    def of_relaxation(self) -> list[Section]:
        def cells(loss: InventedLoss) -> Sequence[str]:
            where = self._names.element("branch", loss.row, loss.buses)
            return where, f"{loss.mw:.4g}", f"{loss.mvar:.4g}"

        report, title = self._result.relaxation, "Losses that the SOCP invents"
        found = (
            section(title, ("where", "MW", "MVAr"), report.invented_losses, cells, self._full),
            self._limits("Limits that make those losses pay", report.drivers),
        )
        return [each for each in found if each.rows]

    def _by_row(self, title: str, table: str, rows: list[int], **columns: Floats) -> Section:
        own = getattr(self._result, table)
        ends = {"bus": ("id",), "gen": ("bus",), "branch": ("from_bus", "to_bus")}.get(table, ())

        def cells(row: int) -> Sequence[str]:
            where = self._names.element(table, row, tuple(getattr(own, end)[row] for end in ends))
            return where, *(number(column[row], ".4f") for column in columns.values())

        return section(title, ("where", *columns), rows, cells, self._full)

    def _before_and_after(self) -> Section:
        before, after = self._result.before, self._result.after
        if not (before and after):
            return Section("", (), [])
        figures = {
            "losses in MW": (before.losses, after.losses),
            "cost in $/h": (before.cost, after.cost),
            "lowest voltage": (before.vm_min, after.vm_min),
            "highest voltage": (before.vm_max, after.vm_max),
        }
        rows = [
            (name, *(number(each, ".6g") for each in pair))
            for name, pair in figures.items()
            if pair[1] is not None
        ]
        fault = "" if before.within_limits else f" (before, {before.note or 'limits are broken'})"
        return Section(f"Before and after{fault}", ("", "before", "after"), rows)

    def _settings(self) -> Section:
        """Those that change come first."""

        def cells(move: tuple[str, str, float, float]) -> Sequence[str]:
            where, field, before, after = move
            return where, field, f"{before:z.6g}", f"{after:z.6g}"

        controls = [each for each in self._result.settings if each.field != "closed"]
        moves = [move for each in controls for move in self._names.moves(each)]
        moves.sort(key=lambda move: np.isclose(*move[2:]))
        return section("Settings", ("where", "what", "before", "after"), moves, cells, self._full)

    def _dispatch(self) -> Section:
        """If not all fit, the largest outputs."""
        gen = self._result.gen
        rows = np.flatnonzero(gen.in_service)
        if gen.available is not None:
            return self._circuit_dispatch(np.maximum(gen.available - gen.pg, 0.0))
        if not self._full:
            rows = rows[np.argsort(-np.abs(gen.pg[rows]), kind="stable")]
            rows[:ROWS_SHOWN].sort()
        return self._by_row("Dispatch", "gen", rows.tolist(), MW=gen.pg, MVAr=gen.qg)

    def _circuit_dispatch(self, curtailed: Floats) -> Section:
        """The most curtailed first, in kW: a roof's PV would be all zeros in MW."""
        gen, rows = self._result.gen, np.argsort(-curtailed.round(8), kind="stable").tolist()
        columns = {"kW": gen.pg, "kvar": gen.qg, "kW curtailed": curtailed}
        return self._by_row("Dispatch", "gen", rows, **{k: 1e3 * it for k, it in columns.items()})

    def _buses(self) -> Section:
        bus, node = self._result.bus, self._result.node
        if node is not None:
            columns = {"p.u.": node.vm, "kV to ground": node.kv, "degrees": node.va}
            return self._by_row("Nodes", "node", list(range(len(node))), **columns)
        columns = {"p.u.": bus.vm, "degrees": bus.va}
        columns |= {self._per("MW"): bus.lam_p, self._per("MVAr"): bus.lam_q}
        return self._by_row("Buses", "bus", np.flatnonzero(bus.in_service).tolist(), **columns)

    def _branches(self) -> Section:
        branch = self._result.branch
        columns = {"MW in": branch.pf, "MVAr in": branch.qf, "MW lost": branch.pf + branch.pt}
        columns["loading %"] = 100 * branch.loading
        rows = np.flatnonzero(branch.in_service).tolist()
        return self._by_row("Branches", "branch", rows, **columns)

    def _per(self, unit: str) -> str:
        """The unit of a price."""
        if self._unit == "$/h" and unit in ("MW", "MVAr", "MVA"):
            return f"$/{unit}h"
        return f"{self._unit} per {unit}".strip()

    def _limits(self, title: str, limits: Sequence[BindingLimit]) -> Section:
        def cells(limit: BindingLimit) -> Sequence[str]:
            where, field, unit, size = self._names.limit(limit)
            price = (
                "" if limit.price is None else f"{limit.price * abs(size):.4g} {self._per(unit)}"
            )
            return where, field, f"{limit.limit / size:z.6g} {unit}", price

        headings = "where", "limit", "at", "shadow price"
        return section(title, headings, self._names.distinct(limits), cells, self._full)


def plan_sections(
    settings: Sequence[Setting], dark: Sequence[DarkArea], names: Naming
) -> list[Section]:
    """A restoration's switchings and dark areas. An operator needs them all."""
    moves = (each for each in settings if each.field == "closed")
    steps = [(str(k), names.switching(move)) for k, move in enumerate(moves, start=1)]
    areas = [
        (f"{area.unserved:.4g}", ", ".join(map(names.bus, area.buses)), _why_dark(area))
        for area in dark
    ]
    return [
        Section("Switch in this order", ("step", "action"), steps, numeric=False),
        Section("Left dark", ("MW", "buses", "why"), areas, numeric=False),
    ]


def _why_dark(area: DarkArea) -> str:
    if area.limit is not None:
        where, field, limit, value = limit_cells(Naming(None), area.limit)
        return f"if fed, {where} would be at {value}, against {field} {limit}"
    return _DARK_CAUSES[area.cause]


def diagnosis_sections(diagnosis: Diagnosis, names: Naming, full: bool) -> list[Section]:
    def change(limit: Limit) -> Sequence[str]:
        return limit_cells(names, limit)

    def conflict(limit: Limit) -> Sequence[str]:
        where, field, unit, size = names.limit(limit)
        return where, field, f"{limit.limit / size:z.6g} {unit}"

    title = "A verified change that restores feasibility (not proven least)"
    if diagnosis.proven:
        title = "The least change that restores feasibility (proven least, and verified)"
    opposed = "Easing one of these would make that change smaller"
    changes, conflicts = map(names.distinct, (diagnosis.changes, diagnosis.conflicts))
    return [
        section(title, ("where", "limit", "now", "needs"), changes, change, full),
        section(opposed, ("where", "limit", "at"), conflicts, conflict, full),
    ]
