"""One of a user's tables, with its columns under our words."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from radopf._errors import InputError
from radopf._formats.csv import numbers
from radopf._formats.csv.sheets import Sheet, is_total
from radopf._formats.csv.units import Unit
from radopf._formats.csv.workbook import Number, UnsavedFormula
from radopf._kernel.arrays import Complexes, Flags, Floats

_TEXT_WORDS = ("from", "to", "bus", "id", "name", "type", "status", "open", "switchable")
_NOTHING = re.compile(r"[-–—]*|n/?a|nan|none|null|not[ _]available", re.IGNORECASE)
_YES = ("1", "true", "yes", "y", "x", "on", "in", "closed", "close", "nc", "in service")
_NO = ("0", "false", "no", "n", "off", "out", "open", "opened", "tie", "out of service")
_NORMALLY = {"n/o": "open", "n.o.": "open", "nop": "open", "n/c": "closed", "n.c.": "closed"}
_COMPLEX = re.compile(r"(.*?[\d.])([-+])(?:[ij]\*?(.+)|(.+?)\*?[ij])")
# A title or a name with this word in it is of lines that are open.
TIES = re.compile(
    r"(?:(?<![A-Za-z])(?i:tie)|(?<=[a-z])Tie)(?i:s|lines?|switch(?:es)?|data)?(?![a-z])"
)


class Column(NamedTuple):
    heading: str
    unit: Unit | None
    cells: list[str]


@dataclass
class Table:
    """`lines` are its rows' lines in the file. The rows from `first_tie` on stand under "Ties"."""

    source: str
    title: str
    lines: list[int]
    columns: dict[str, Column]
    mark: str
    first_tie: int
    left_out: list[str] = field(default_factory=list)  # the headings that have no word
    used: set[str] = field(default_factory=set)  # the words that have been read

    def __contains__(self, word: str) -> bool:
        return word in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        return self.title or Path(self.source).stem

    @property
    def place(self) -> str:
        return f"{self.source}, {self.title}" if self.title else self.source

    def part(self, words: set[str], key: str) -> "Table":
        """These columns, with the rows that have a `key`. Two tables may stand side by side."""
        rows = [row for row, cell in enumerate(self.columns[key].cells) if cell]
        columns = {
            word: column._replace(cells=[column.cells[row] for row in rows])
            for word, column in self.columns.items()
            if word in words
        }
        lines = [self.lines[row] for row in rows]
        return replace(self, lines=lines, columns=columns, used=set())

    def cells(self, word: str) -> list[str]:
        self.used.add(word)
        return self.columns[word].cells

    def unread(self) -> list[str]:
        """The headings of the columns that nothing has read."""
        return self.left_out + [
            it.heading for word, it in self.columns.items() if word not in self.used
        ]

    def refuse(self, row: int, word: str, cause: str) -> NoReturn:
        raise InputError(
            f"line {self.lines[row]}, {self.columns[word].heading}: {cause}", self.place
        )

    def numbers(self, word: str, empty: float | None = None) -> Floats:
        """A cell with nothing in it, and a column that is absent, count as `empty`, if given."""
        if word not in self:
            return np.full(len(self), empty, dtype=float)
        unit, cells = self.columns[word].unit, self.cells(word)
        is_in_percent, values = bool(unit and unit.size == 0.01), []
        for row, cell in enumerate(cells):
            value = numbers.cell_value(cell, self.mark, is_in_percent)
            if value is None and (empty is None or not _NOTHING.fullmatch(cell)):
                self.refuse(row, word, numbers.why_no_number(cell))
            values.append(empty if value is None else value)
        return np.array(values, dtype=float)

    def has_complex(self, word: str) -> bool:
        return any(
            re.search("[ij]", cell) and re.search(r"\d", cell) for cell in self.columns[word].cells
        )

    def complex_numbers(self, word: str) -> Complexes:
        """Such as 0.4+0.3j or 0.4 + j0.3."""
        values = []
        for row, cell in enumerate(self.cells(word)):
            text, mark = cell.replace(" ", ""), "." if isinstance(cell, Number) else self.mark
            text = f"0+{text}" if re.fullmatch(r"[ij][\d.,]+|[\d.,]+[ij]", text) else text
            match = _COMPLEX.fullmatch(text[:100])
            parts = (match[1], match[2] + (match[3] or match[4])) if match else (text or "0", "0")
            real, imaginary = (numbers.parse(each, mark) for each in parts)
            if real is None or imaginary is None:
                self.refuse(row, word, f"'{cell[:40]}' is not a number such as 0.4+0.3j")
            values.append(complex(real, imaginary))
        return np.array(values, dtype=complex)

    def labels(self, word: str) -> list[str]:
        """The names or numbers of buses. 7.0 and 07 are both 7."""
        labels = []
        for row, cell in enumerate(self.cells(word)):
            if not cell or isinstance(cell, UnsavedFormula):
                self.refuse(row, word, numbers.why_no_number(cell))
            labels.append(bus_label(cell))
        return labels

    def texts(self, word: str) -> list[str]:
        return list(map(str, self.cells(word))) if word in self else [""] * len(self)

    def flags(self, word: str, absent: bool) -> Flags:
        """Whether each cell says yes. "Closed" is a yes, except in the column `open`."""
        if word not in self:
            return np.full(len(self), absent)
        yes, no = set(_YES), set(_NO)
        if word == "open":
            yes, no = {*_YES[:5], "open", "tie"}, {*_NO[:4], "closed", "nc"}
            if any(cell.lower() == "nc" for cell in self.columns[word].cells):
                yes.add("no")  # beside NC, it stands for normally open
        values = []
        for row, cell in enumerate(self.cells(word)):
            text = cell.lower().removesuffix(".0").removeprefix("normally ")
            text = _NORMALLY.get(text, text)
            if text not in (*yes, *no) and (word == "status" or not _NOTHING.fullmatch(text)):
                self.refuse(row, word, f"'{cell[:40]}' is not 1 or 0, yes or no, closed or open")
            values.append(text in yes)
        return np.array(values, dtype=bool)


def bus_label(text: str) -> str:
    whole = re.fullmatch(r"(\d{1,15})(?:[.,]0{1,2}|\.0+)?", text, re.ASCII)
    return str(int(whole[1])) if whole else " ".join(text.split())


def table_of(
    sheet: Sheet,
    chosen: dict[str, tuple[int, str, Unit | None]],
    width: int,
    decimal: str | None,
    notes: list[str],
) -> Table:
    """`chosen` has, by word, a column's place among the `width`, its heading and its unit."""
    table, rows = Table(sheet.source, sheet.title, [], {}, ".", -1), list[list[str]]()
    for line, cells in sheet.rows():
        filled = [cell for cell in cells if cell]
        is_remark = len(filled) == 1 < width and numbers.parse(filled[0], ".") is None
        if is_remark and TIES.match(filled[0]):
            table.first_tie = len(rows)
        elif is_total(filled[0]) or (is_remark and " " in filled[0] and filled[0][0].isalpha()):
            notes.append(f"{table.place}: line {line}, '{filled[0][:40]}', was left out")
        elif any(cells[width:]):
            cause = f"line {line} has {len(cells)} cells, for {width} columns"
            raise InputError(cause, table.place)
        elif width == 1 or set(filled) - {"0", "0.0"} or "from" not in chosen:  # zeros are padding
            table.lines.append(line)
            rows.append(cells + [""] * (width - len(cells)))
    table.first_tie = len(rows) if table.first_tie < 0 else table.first_tie
    for word, (at, heading, unit) in chosen.items():
        table.columns[word] = Column(heading, unit, [row[at] for row in rows])
    as_text = (
        (line, cell)
        for word, column in table.columns.items()
        if word not in _TEXT_WORDS
        for line, whole in zip(table.lines, column.cells, strict=True)
        if not isinstance(whole, Number)
        for cell in (re.split(r"[-+ ij*]+", whole) if word in "zs" else [whole])
    )
    table.mark = decimal or numbers.decimal_mark(as_text, sheet.delimiter, table.place)
    return table
