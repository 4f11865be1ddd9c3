"""Reads a table of scenarios as spreadsheets save it."""

import csv
import re
import warnings
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, pairwise

from radopf._errors import InputError, InputWarning
from radopf._formats import files
from radopf._formats.csv import numbers, workbook
from radopf._formats.csv.workbook import Number, Row, UnsavedFormula

MAX_ROWS, MAX_COLUMNS = 5_000_000, 100_000

_LABELS = frozenset("time timestamp datetime date label name scenario step hour index id".split())  # noqa: SIM905
_TOTALS = ("total", "totals", "grand total", "sum")
_REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes", "description")
# What other alphabets look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[£³¹¿¥¯Ÿ][a-zà-ÿ]|[a-z][³¹¿Ÿ]|\ufffd")


# By the delimiter that a file may have, a way to go through its rows.
Layouts = dict[str, Callable[[], Iterator[Row]]]


@dataclass
class ScenarioTable:
    """`values` is row after row. A row in `faults` could not be read, and holds NaN."""

    columns: list[str]
    values: "array[float]" = field(default_factory=lambda: array("d"))
    labels: list[str] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)


def read_table(
    path: files.PathLike, is_column: Callable[[str], bool], decimal: str | None
) -> ScenarioTable:
    """`is_column` recognises the heading of a numeric column, and so finds the header."""
    source, data = files.source_name(path), files.read_bytes(path)
    is_workbook = data.startswith(b"PK\x03\x04")
    try:
        if is_workbook:
            sheet = workbook.read_rows(data, is_column, source)
            layouts: Layouts = {",": lambda: iter(sheet)}
            count, first = len(sheet), ",".join(sheet[0][1]) if sheet else ""
        else:
            text = files.decode(data, source)
            layouts = {delimiter: partial(_rows, text, delimiter) for delimiter in ",;\t|"}
            count = text.count("\n")
            first = next((line for line in text[:1000].split("\n") if line.strip()), "")
        if count > MAX_ROWS:
            raise InputError(f"has more than the limit of {MAX_ROWS:,} rows", source)
        delimiter, header_line, header = _find_header(layouts, is_column, first, source)
        labelled = [
            at
            for at, name in enumerate(header)
            if name.lower() in _LABELS or (at == 0 and not name)
        ]
        numeric = [at for at, name in enumerate(header) if name and at not in labelled]
        numeric = [at for at in numeric if header[at].lower() not in _REMARKS]

        def rows() -> Iterator[Row]:
            return (row for row in layouts[delimiter]() if row[0] > header_line)

        given = ((line, row[at]) for line, row in rows() for at in numeric if at < len(row))
        as_text = ((line, cell) for line, cell in given if not isinstance(cell, Number))
        mark = decimal or numbers.decimal_mark(as_text, delimiter, source)
        table = ScenarioTable([header[at] for at in numeric])
        for line, cells in rows():
            _append(table, line, cells, header, labelled, numeric, mark)
    except csv.Error as error:
        raise InputError(f"is not valid CSV: {error}", source) from None
    if not table.labels:
        raise InputError("has a header but no scenarios", source)
    if not (is_workbook or files.is_unicode(data)):
        _doubt_code_page(table.labels, source)
    return table


def _doubt_code_page(labels: list[str], source: str) -> None:
    if odd := next((label for label in labels if _NOT_WESTERN.search(label)), None):
        cause = f"it is not UTF-8, and the label '{odd[:40]}' may be in another code page than "
        message = f"{source}: {cause}Windows-1252; save it as CSV UTF-8"
        warnings.warn(message, InputWarning, stacklevel=2)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The line number and the trimmed cells of each row that is not empty or a comment."""
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    for row in reader:
        cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
        if reader.line_num > start and (reader.line_num > start + 20 or text.count('"') % 2):
            raise csv.Error(f"line {start}: a quotation mark is not closed")
        if any(cells):
            yield start, cells
        start = reader.line_num + 1


def _find_header(
    layouts: Layouts, is_column: Callable[[str], bool], first: str, source: str
) -> tuple[str, int, list[str]]:
    """The delimiter, the line and the cells of the row with the most known headings."""
    candidates = []
    for preference, (delimiter, rows) in enumerate(layouts.items()):
        try:
            for line, cells in islice(rows(), workbook.TITLE_LINES):
                if known := sum(map(is_column, cells)):
                    candidates.append((-known, line, -len(cells), preference, delimiter, cells))
        except csv.Error:
            continue
    if not candidates:
        cause = "no row has a known column, such as load_scale, pd:7, pmax_scale:2 or price:1"
        raise InputError(f"{cause}; the first row is {first[:80]!r}", source)
    _, line, _, _, delimiter, header = min(candidates)
    if len(header) > MAX_COLUMNS:
        raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns", source)
    if len(header) == 1 and ";" in layouts:  # in a lone column, a comma is a decimal mark
        delimiter = ";"
    return delimiter, line, header


def _append(
    table: ScenarioTable,
    line: int,
    cells: list[str],
    header: list[str],
    labelled: list[int],
    numeric: list[int],
    mark: str,
) -> None:
    cells += [""] * (len(header) - len(cells))
    stray = [
        cell
        for at, cell in enumerate(cells)
        if cell and (at >= len(header) or not (header[at] or at == 0))
    ]
    fault = f"line {line}: '{stray[0][:40]}' stands under no heading" if stray else ""
    for at in numeric:
        value = numbers.parse(cells[at], "." if isinstance(cells[at], Number) else mark)
        table.values.append(float("nan") if value is None else value)
        if value is None:
            fault = fault or f"line {line}, {header[at]}: {_why_no_number(cells[at])}"
    if spilt := _spilt_into_remarks(cells, header):
        fault = fault or f"line {line}: {spilt} looks like one number, which needs quotation marks"
    label = " ".join(cells[at] for at in labelled).strip()
    if label.lower().rstrip(":") in _TOTALS:
        fault = f"line {line}: '{label}' looks like a spreadsheet's total, not a scenario"
    if fault:
        table.faults[len(table.labels)] = fault
    table.labels.append(label)


def _why_no_number(cell: str) -> str:
    if isinstance(cell, UnsavedFormula):
        return "its formula has no saved value: open and save the workbook in a spreadsheet program"
    return f"'{cell[:40]}' is not a number" if cell else "the cell is empty"


def _spilt_into_remarks(cells: list[str], header: list[str]) -> str:
    """An unquoted 1,250 is two cells, and pushes a number into the remarks."""
    remarks = (cell for cell, name in zip(cells, header, strict=False) if name.lower() in _REMARKS)
    if all(isinstance(cell, Number) or numbers.parse(cell, ".") is None for cell in remarks):
        return ""
    joined = map(",".join, pairwise(cells))
    return next((each for each in joined if numbers.parse(each, ".")), "")
