"""Reads a table of scenarios as spreadsheets save it."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from radopf._errors import InputError
from radopf._formats import files

MAX_ROWS, MAX_COLUMNS = 5_000_000, 100_000
# A title may stand above the header, within this many lines.
_TITLE_LINES = 50

_LABELS = frozenset("time timestamp datetime date label name scenario step hour index id".split())  # noqa: SIM905
_TOTALS = ("total", "totals", "grand total", "sum")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?%?|inf)", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal, or thousands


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
    if data.startswith(b"PK\x03\x04"):
        raise InputError("is a workbook; save the sheet as CSV", source)
    text = files.decode(data, source)
    try:
        delimiter, header_line, header = _find_header(text, is_column, source)
        labelled = [
            at
            for at, name in enumerate(header)
            if name.lower() in _LABELS or (at == 0 and not name)
        ]
        numeric = [at for at, name in enumerate(header) if name and at not in labelled]

        def rows() -> Iterator[tuple[int, list[str]]]:
            return (row for row in _rows(text, delimiter) if row[0] > header_line)

        mark = decimal or _decimal_mark(rows(), numeric, delimiter, source)
        table = ScenarioTable([header[at] for at in numeric])
        for line, cells in rows():
            _append(table, line, cells, header, labelled, numeric, mark)
    except csv.Error as error:
        raise InputError(f"is not valid CSV: {error}", source) from None
    if not table.labels:
        raise InputError("has a header but no scenarios", source)
    return table


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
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
    text: str, is_column: Callable[[str], bool], source: str
) -> tuple[str, int, list[str]]:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows", source)
    candidates = []
    for preference, delimiter in enumerate(",;\t|"):
        try:
            for line, cells in islice(_rows(text, delimiter), _TITLE_LINES):
                if known := sum(map(is_column, cells)):
                    candidates.append((-known, line, -len(cells), preference, delimiter, cells))
        except csv.Error:
            continue
    if not candidates:
        first = next((line for line in text[:1000].split("\n") if line.strip()), "")
        cause = "no row has a known column, such as load_scale, pd:7, pmax_scale:2 or price:1"
        raise InputError(f"{cause}; the first row is {first[:80]!r}", source)
    _, line, _, _, delimiter, header = min(candidates)
    if len(header) > MAX_COLUMNS:
        raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns", source)
    return (
        (";" if len(header) == 1 else delimiter),
        line,
        header,
    )  # alone, a comma is a decimal mark


def _decimal_mark(
    rows: Iterator[tuple[int, list[str]]], numeric: list[int], delimiter: str, source: str
) -> str:
    """The one mark that the numbers use. Where it could also group thousands, ask."""
    sure: dict[str, str] = {}
    unsure: dict[str, str] = {}
    for line, cells in rows:
        for cell in (cells[at] for at in numeric if at < len(cells)):
            for mark in ".,":
                if mark in cell and mark not in sure and _NUMBER.fullmatch(cell.lower()):
                    (unsure if _GROUPED.fullmatch(cell) else sure).setdefault(
                        mark, f"line {line} has {cell}"
                    )
    seen, advice = unsure | sure, "say which is the decimal mark with --decimal"
    if len(seen) > 1:
        raise InputError(f"{seen['.']} and {seen[',']}: {advice}", source)
    mark = next(iter(seen), ".")
    if unsure and not sure and (mark, delimiter) not in ((".", ","), (",", ";")):
        raise InputError(f"{seen[mark]}, where '{mark}' may separate thousands: {advice}", source)
    return mark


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
        cell = cells[at].lower().replace("\u2212", "-").replace(" %", "%")
        if _NUMBER.fullmatch(cell) and ("," if mark == "." else ".") not in cell:
            table.values.append(
                float(cell.removesuffix("%").replace(",", ".")) / (100 if "%" in cell else 1)
            )
        else:
            table.values.append(float("nan"))
            cause = f"'{cells[at][:40]}' is not a number" if cell else "the cell is empty"
            fault = fault or f"line {line}, {header[at]}: {cause}"
    label = " ".join(cells[at] for at in labelled).strip()
    if label.lower().rstrip(":") in _TOTALS:
        fault = f"line {line}: '{label}' looks like a spreadsheet's total, not a scenario"
    if fault:
        table.faults[len(table.labels)] = fault
    table.labels.append(label)
