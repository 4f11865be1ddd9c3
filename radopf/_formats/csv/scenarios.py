"""Reads the rows of a table of scenarios, once it is known what each column is."""

import re
import warnings
from array import array
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from radopf._errors import InputError, InputWarning
from radopf._formats.csv import numbers
from radopf._formats.csv.sheets import Sheet, is_total
from radopf._formats.csv.workbook import Number

# What other alphabets look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[£³¹¿¥¯Ÿ][a-zà-ÿ]|[a-z][³¹¿Ÿ]|\ufffd")


class Roles(NamedTuple):
    """Which columns of the `header` hold numbers, labels and remarks. Any others are dropped."""

    header: list[str]
    numeric: list[int]
    labelled: list[int]
    remarks: list[int]
    in_percent: set[int]


@dataclass
class ScenarioTable:
    """`values` is row after row. A row in `faults` could not be read, and holds NaN."""

    values: "array[float]" = field(default_factory=lambda: array("d"))
    labels: list[str] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)


def read_table(sheet: Sheet, roles: Roles, decimal: str | None) -> ScenarioTable:
    mark, table = decimal or sheet.decimal_mark(roles.numeric), ScenarioTable()
    for line, given in sheet.rows():
        cells = given + [""] * (len(roles.header) - len(given))
        label = " ".join(cells[at] for at in roles.labelled).strip()
        if is_total(label) or is_total(cells[0]):
            cause = f"line {line} is a spreadsheet's total, and was left out"
            warnings.warn(f"{sheet.source}: {cause}", InputWarning, stacklevel=2)
            continue
        if fault := _append(table.values, cells, roles, mark):
            table.faults[len(table.labels)] = f"line {line}{fault}"
        table.labels.append(label)
    if not table.labels:
        raise InputError("has a header but no scenarios", sheet.source)
    return table


def doubt_code_page(labels: list[str], source: str) -> None:
    """Warn if these labels, from a file that is not Unicode, look misread."""
    if odd := next((label for label in labels if _NOT_WESTERN.search(label)), None):
        cause = f"it is not UTF-8, and the label '{odd[:40]}' may be in another code page than "
        message = f"{source}: {cause}Windows-1252; save it as CSV UTF-8"
        warnings.warn(message, InputWarning, stacklevel=2)


def _append(values: "array[float]", cells: list[str], roles: Roles, mark: str) -> str:
    """Add the row's numbers. Returns its first fault, in the words that follow its line."""
    header = roles.header
    stray = [
        cell
        for at, cell in enumerate(cells)
        if cell and (at >= len(header) or not (header[at] or at == 0))
    ]
    fault = f": '{stray[0][:40]}' stands under no heading" if stray else ""
    for at in roles.numeric:
        value = numbers.cell_value(cells[at], mark, at in roles.in_percent)
        values.append(float("nan") if value is None else value)
        if value is None:
            fault = fault or f", {header[at]}: {numbers.why_no_number(cells[at])}"
    if spilt := _spilt_into_remarks(cells, roles.remarks):
        fault = fault or f": {spilt} looks like one number, which needs quotation marks"
    return fault


def _spilt_into_remarks(cells: list[str], columns: list[int]) -> str:
    """An unquoted 1,250 is two cells, and pushes a number into the remarks."""
    remarks = (cells[at] for at in columns)
    if all(isinstance(cell, Number) or numbers.parse(cell, ".") is None for cell in remarks):
        return ""
    joined = map(",".join, pairwise(cells))
    return next((each for each in joined if numbers.parse(each, ".")), "")
