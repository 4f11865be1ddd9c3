"""The tables in a user's files: delimited text, a workbook's sheets, or a script's matrices."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv import sheets
from radopf._formats.csv.sheets import Sheet
from radopf._formats.csv.workbook import Number, Row
from radopf._formats.matpower.matlab.workspace import Workspace, Written
from radopf._formats.tables.headings import is_heading, word_of

_SUFFIXES = (".csv", ".tsv", ".xlsx")
_ASSIGNED_MATRIX = re.compile(r"=\s*\[")


def is_plain_table(data: bytes, source: str) -> bool:
    """Whether this is delimited text or a workbook, and no MATPOWER or pandapower file."""
    if sheets.is_workbook(data) or source.lower().endswith(_SUFFIXES):
        return True
    if data.startswith((b"MATLAB ", b"\x89HDF")) or source.lower().endswith((".mat", ".json")):
        return False
    head = files.decode(data, source)[:100_000]
    if head.lstrip().startswith("{") or re.search(r"(?m)^[^%#\n]*=\s*\S", head):
        return False
    return bool(re.match(r"(?:\s*[%#].*+)*+\s*\d+[\s,;]", head)) or has_lines(data, source)


def has_lines(data: bytes, source: str) -> bool:
    """Whether some table in it has headings for both ends of a line."""
    found = sheets.all_sheets(data, source, is_heading)
    return any({"from", "to"} <= {word_of(name)[0] for name in each.header} for each in found)


def holds_tables(data: bytes, source: str) -> bool:
    """Whether this is a plain table, or a script that is no MATPOWER case."""
    if is_plain_table(data, source):
        return True
    is_binary = data.startswith((b"MATLAB ", b"\x89HDF")) or source.lower().endswith(".mat")
    text = "" if is_binary else files.decode(data, source)
    is_matpower = all(re.search(rf"\b{name}\b", text) for name in ("baseMVA", "bus", "gen"))
    return bool(_ASSIGNED_MATRIX.search(text)) and not (is_matpower or text.lstrip()[0] == "{")


def is_script(data: bytes, source: str) -> bool:
    if sheets.is_workbook(data) or source.lower().endswith(_SUFFIXES):
        return False
    return bool(_ASSIGNED_MATRIX.search(files.decode(data, source)))


def tables_in(data: bytes, source: str) -> list[Sheet]:
    """Those of a file that is no script."""
    if source.lower().endswith((".xls", ".ods")):
        raise InputError("is a kind of workbook that is not read: save it as .xlsx or .csv", source)
    if source.lower().endswith(".xlsx") and not sheets.is_workbook(data):
        raise InputError("is not an .xlsx workbook, or is damaged", source)
    if not data.strip():
        raise InputError("is empty", source)
    return sheets.all_sheets(data, source, is_heading)


class Script:
    """The matrices of an .m script, each as it is first written. Nothing in it is run."""

    def __init__(self, data: bytes, source: str) -> None:
        space = Workspace(files.decode(data, source), source, as_far_as_possible=True)
        self.source, self.stopped = source, space.stopped
        self.matrices: dict[str, Written] = space.matrices()

    def table(self, name: str, is_one_row: bool = False) -> Sheet:
        """A vector is one column, whichever way it is written, unless it `is_one_row`."""
        matrix, line, row_lines, _ = self.matrices[name]
        if len(matrix) == 1 and not is_one_row:
            matrix, row_lines = matrix.T, None
        lines = [line] * len(matrix) if row_lines is None else row_lines.tolist()

        def rows() -> Iterator[Row]:
            for own, row in zip(lines, np.asarray(matrix + 0).tolist(), strict=True):
                yield own, [Number(str(it if it.imag else it.real).strip("()")) for it in row]

        return Sheet(self.source, name, ",", [], 0, rows)


def names_of(sheet: Sheet) -> set[str]:
    """What `--columns` may call it, in lower case."""
    path = Path(sheet.source)
    own = {sheet.title, f"{path.name}:{sheet.title}"} if sheet.title else set[str]()
    return {name.casefold() for name in own or (sheet.source, path.name, path.stem)}
