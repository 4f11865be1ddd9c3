"""Results as an Excel workbook, with a sheet for each table."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv.result_tables import result_rows, table_names
from radopf._formats.csv.schedule_rows import schedule_table
from radopf._formats.csv.workbook import openpyxl_for
from radopf._results.naming import naming_of
from radopf._results.schedule import HorizonSolution
from radopf._results.solution import Solution

# The version of the sheets and their columns. It is the first row of the sheet "summary".
FORMAT = 1
_MAX_COLUMNS, _MAX_TEXT = 16_384, 32_767  # Excel's own limits
_HEADLINE = (
    "case",
    "status",
    "objective_kind",
    "objective",
    "lower_bound",
    "gap",
    "hours",
    "losses",
    "curtailed",
)

Rows = Iterable[Iterable[object]]


def save_result_workbook(result: Solution, path: files.PathLike) -> None:
    summary, *tables = result_rows(result)
    names = naming_of(result)
    moves = [move for setting in result.settings for move in names.moves(setting)]
    binding = [(names.limit(each), each) for each in names.distinct(result.binding)]
    sheets: dict[str, Rows] = dict(zip(table_names(result.node is not None), tables, strict=True))
    sheets["settings"] = [("where", "what", "before", "after"), *moves]
    sheets["binding"] = [
        ("where", "what", "limit", "unit"),
        *((it.where, it.field, limit.limit / it.size, it.unit) for it, limit in binding),
    ]
    reasons = names.reasons(result.diagnosis) if result.diagnosis else []
    figures = [*zip(*summary, strict=True), *(("reason", each) for each in reasons)]
    _save(figures, sheets, result.warnings, path)


def save_schedule_workbook(schedule: HorizonSolution, path: files.PathLike) -> None:
    figures = [(name, getattr(schedule, name)) for name in _HEADLINE]
    _save(figures, {"steps": schedule_table(schedule)}, schedule.warnings, path)


def _save(
    figures: Iterable[tuple[Any, Any]],
    sheets: Mapping[str, Rows],
    warnings: Iterable[str],
    path: files.PathLike,
) -> None:
    openpyxl = openpyxl_for("writing a workbook")
    book = openpyxl.Workbook()
    book.remove(book.active)
    summary = [("format", FORMAT), *(each for each in figures if each[0] != "format")]
    summary += [("warning", each) for each in warnings]
    for title, rows in {"summary": summary, **sheets}.items():
        sheet = book.create_sheet(title)
        for row in map(list, rows):
            if len(row) > _MAX_COLUMNS:
                raise InputError(
                    "has more columns than a sheet can hold; save it as .csv", str(path)
                )
            sheet.append([_cell(openpyxl, sheet, value) for value in row])
        sheet.freeze_panes = None if title == "summary" else "A2"
        sheet.column_dimensions["A"].width = (
            24 if title in ("summary", "settings", "binding") else 10
        )
    with files.replacing(path) as draft:
        book.save(draft)


def _cell(openpyxl: Any, sheet: Any, value: object) -> object:
    """Text stays text, even if it looks like a formula. NaN and infinity leave the cell empty."""
    if not isinstance(value, str):
        return None if isinstance(value, float) and not math.isfinite(value) else value
    text = "".join(each if each.isprintable() else " " for each in value[:_MAX_TEXT])
    cell = openpyxl.cell.Cell(sheet, value=text)
    cell.data_type = "s"
    return cell
