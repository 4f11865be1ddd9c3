"""Finds the header and the rows of a table, in delimited text or in a workbook's sheet."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise, zip_longest

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv import numbers, workbook
from radopf._formats.csv.units import split_heading, unit_of
from radopf._formats.csv.workbook import Number, Row

MAX_ROWS, MAX_COLUMNS = 5_000_000, 100_000

_TOTAL = re.compile(
    r"(?:(?:grand|daily|weekly|monthly|annual|yearly) )?(?:totals?|sum)(?: load)?\s*(?:[(\[].*)?:?",
    re.IGNORECASE,
)

IsHeading = Callable[[str], bool]
# By the delimiter that a file may have, a way to go through its rows.
_Layouts = dict[str, Callable[[], Iterator[Row]]]


@dataclass(frozen=True)
class Sheet:
    """A table whose `header` ends on `header_line`. Without one, those are empty and 0.

    A row of units is part of the header, as in "R (ohm)".
    """

    source: str
    title: str  # a workbook's name for it
    delimiter: str
    header: list[str]
    header_line: int
    all_rows: Callable[[], Iterator[Row]]

    def rows(self) -> Iterator[Row]:
        """Those under the header, without comments."""
        try:
            for line, cells in self.all_rows():
                if line > self.header_line and not _is_comment(cells):
                    yield line, cells
        except csv.Error as error:
            raise InputError(f"is not valid CSV: {error}", self.source) from None

    @property
    def caption(self) -> str:
        """The first row, if it is a title above the header."""
        line, cells = next(self.all_rows(), (0, []))
        return " ".join(cells) if line < self.header_line and sum(map(bool, cells)) == 1 else ""

    def decimal_mark(self, columns: Iterable[int]) -> str:
        """The one that the text in these columns uses."""
        columns = list(columns)
        given = ((line, row[at]) for line, row in self.rows() for at in columns if at < len(row))
        as_text = ((line, cell) for line, cell in given if not isinstance(cell, Number))
        return numbers.decimal_mark(as_text, self.delimiter, self.source)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def is_total(cell: str) -> bool:
    """Whether this cell labels a spreadsheet's row of totals."""
    return bool(_TOTAL.fullmatch(cell))


def one_sheet(data: bytes, source: str, is_heading: IsHeading) -> Sheet:
    """The table of a text, or a workbook's one sheet that has a known heading."""
    if is_workbook(data):
        return _of_rows(workbook.read_rows(data, is_heading, source), source, "", is_heading)
    return of_text(files.decode(data, source), source, is_heading)


def all_sheets(data: bytes, source: str, is_heading: IsHeading) -> list[Sheet]:
    """The table of a text, or those of a workbook's visible sheets."""
    if not is_workbook(data):
        return [one_sheet(data, source, is_heading)]
    found = workbook.read_sheets(data, source).items()
    return [_of_rows(rows, source, title, is_heading) for title, rows in found if rows]


def of_text(text: str, source: str, is_heading: IsHeading) -> Sheet:
    _check_length(text.count("\n"), source)
    layouts: _Layouts = {mark: partial(_text_rows, text, mark) for mark in ",;\t| "}
    return _with_header(layouts, source, "", is_heading)


def _of_rows(rows: list[Row], source: str, title: str, is_heading: IsHeading) -> Sheet:
    _check_length(len(rows), source)
    return _with_header({",": lambda: iter(rows)}, source, title, is_heading)


def _check_length(count: int, source: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows", source)


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The line number and the trimmed cells of each row that is not empty."""
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().rstrip(";").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    for row in reader:
        cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
        if reader.line_num > start and (reader.line_num > start + 20 or text.count('"') % 2):
            raise csv.Error(f"line {start}: a quotation mark is not closed")
        if any(cells):
            yield start, cells
        start = reader.line_num + 1


def _numbers_in(cells: list[str]) -> int:
    return sum(any(numbers.parse(cell, mark) is not None for mark in ".,") for cell in cells)


def _is_comment(cells: list[str]) -> bool:
    return bool(re.match(r"[#%](\s|$)", cells[0])) and not _numbers_in(cells[1:])


def _top(rows: Callable[[], Iterator[Row]]) -> list[Row]:
    """The first rows, as far as this delimiter can read them."""
    top = []
    try:
        for row in islice(rows(), workbook.TITLE_LINES + 1):
            top.append(row)
    except csv.Error:
        pass
    return top


def _with_header(layouts: _Layouts, source: str, title: str, is_heading: IsHeading) -> Sheet:
    """The header is the row with the most known headings, or else the text above the numbers."""
    tops = {delimiter: _top(rows) for delimiter, rows in layouts.items()}
    if any(len(cells) > MAX_COLUMNS for mark in tops.keys() - {" "} for _, cells in tops[mark]):
        raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns", source)
    candidates = [
        (delimiter == " " and known < 2, -known, first, -len(header), preference, -last, header)
        for preference, (delimiter, top) in enumerate(tops.items())
        for first, last, header in _possible_headers(top, is_heading)
        if (known := sum(map(is_heading, header))) and (delimiter != " " or _is_spaced(tops))
    ]
    if candidates:
        *_, preference, negated, header = min(candidates)
        delimiter, line = list(layouts)[preference], -negated
    else:
        delimiter = max(tops, key=lambda mark: _regularity(tops[mark]))
        line, header = _text_above_numbers(tops[delimiter])
    if len(header) == 1 and ";" in layouts:  # in a lone column, a comma is a decimal mark
        delimiter = ";"
    return Sheet(source, title, delimiter, header, line, layouts[delimiter])


def _regularity(top: list[Row]) -> tuple[int, int]:
    """How well a delimiter fits: the rows that it leaves with only numbers, and their numbers."""
    counts = [(_numbers_in(cells), sum(map(bool, cells))) for _, cells in top]
    return sum(count == filled > 1 for count, filled in counts), sum(count for count, _ in counts)


def _is_spaced(tops: dict[str, list[Row]]) -> bool:
    """Whether spaces, and nothing else, separate the columns."""
    others = (_regularity(top)[1] for mark, top in tops.items() if mark != " ")
    return _regularity(tops[" "])[1] > 2 * max(others)


def _possible_headers(
    top: list[Row], is_heading: IsHeading
) -> Iterator[tuple[int, int, list[str]]]:
    """The first line, the last line and the headings of each row, or of it with the next."""
    for (line, cells), (next_line, below) in pairwise([*top, (0, [])]):
        own = [re.sub(r"^[#%]\s+", "", cells[0]), *cells[1:]]
        joined = _joined(own, below) if below and not _numbers_in(own + below) else own
        # A lone letter, such as A, is more likely a name than a unit.
        has_units = any(unit_of(cell) for cell in below if not re.fullmatch("[A-Za-z]", cell))
        whole, upper, lower = (sum(map(is_heading, it)) for it in (joined, own, below))
        is_continued = whole >= lower and (whole > upper or (whole == upper and lower > 0))
        if joined is not own and (has_units or is_continued):
            yield line, next_line, joined
        else:
            yield line, line, own


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows as one header. A merged heading is followed by empty cells, and covers those too."""
    header, merged = [], ""
    for head, cell in zip_longest(upper, lower, fillvalue=""):
        tail = f"({cell.strip('()[]')})" if unit_of(cell) else cell
        if not cell.strip("-–()[]") or (unit_of(cell) and split_heading(head)[1] == unit_of(cell)):
            tail = ""  # a dash says that there is no unit, and the heading may have it already
        merged = head or merged
        header.append(f"{merged if tail else head} {tail}".strip())
    return header


def _text_above_numbers(top: list[Row]) -> tuple[int, list[str]]:
    first = next((k for k, (_, cells) in enumerate(top) if _numbers_in(cells)), len(top))
    if not first:
        return 0, []
    line, cells = top[first - 1]
    if first > 1 and all(unit_of(cell) for cell in cells if cell.strip("-")):
        return line, _joined(top[first - 2][1], cells)
    return line, cells
