"""The rows of an Excel workbook's sheet. Formulas are not evaluated: their saved values count."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from radopf._errors import InputError, InputWarning, missing_extra
from radopf._formats.files import MAX_FILE_BYTES

# A title may stand above the header, within this many lines.
TITLE_LINES = 50
_TOO_LARGE = f"unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB"
# A program that cannot compute formulas asks for this, and may save each of their values as 0.
_NOT_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")

Row = tuple[int, list[str]]  # its line, and the trimmed text of its cells


class Number(str):
    """A cell that holds a number. Its text has a decimal point, whatever mark text cells have."""

    __slots__ = ()


class UnsavedFormula(str):
    """A cell with a formula whose value the file does not hold."""

    __slots__ = ()


class Percentage(Number):
    """A number that is shown in percent: its text is 0.5 where the sheet shows 50%."""

    __slots__ = ()


def read_rows(data: bytes, is_column: Callable[[str], bool], source: str) -> list[Row]:
    """The rows that are not empty, of the sheet with a heading that `is_column` knows."""
    with _opened(data, source) as (book, rows_of):
        title, doubt = _chosen_sheet(book, is_column)
        rows = rows_of(title)
    if doubt:
        warnings.warn(
            f"{source}: the sheet '{title}' was read, {doubt}", InputWarning, stacklevel=2
        )
    return rows


def read_sheets(data: bytes, source: str) -> dict[str, list[Row]]:
    """By title, the rows that are not empty of each visible sheet."""
    with _opened(data, source) as (book, rows_of):
        return {
            it.title: rows_of(it.title) for it in book.worksheets if it.sheet_state == "visible"
        }


def openpyxl_for(purpose: str) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("xlsx", purpose) from None
    return openpyxl


@contextmanager
def _opened(data: bytes, source: str) -> Iterator[tuple[Any, Callable[[str], list[Row]]]]:
    """The workbook, and a way to get a sheet's rows by its title."""
    openpyxl = openpyxl_for("reading a workbook")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(_TOO_LARGE, source)
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        is_computed = not any(_NOT_COMPUTED.search(archive.read(name)) for name in books)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            yield values, lambda it: list(_rows(values[it], formulas[it], is_computed, source))
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl raise many kinds
        raise InputError(f"is not an .xlsx workbook, or is damaged: {error}", source) from None


def _chosen_sheet(book: Any, is_column: Callable[[str], bool]) -> tuple[str, str]:
    """The title of the sheet to read, and any doubt about that choice.

    Of those with a known heading, a visible one comes before a hidden one, and then the open one.
    """

    def has_heading(sheet: Any) -> bool:
        sheet.reset_dimensions()  # the stated size is often wrong
        top = sheet.iter_rows(max_row=TITLE_LINES, values_only=True)
        return any(is_column(str(cell).strip()) for row in top for cell in row)

    sheets = sorted(
        book.worksheets, key=lambda it: (it.sheet_state != "visible", it is not book.active)
    )
    best, *others = list(filter(has_heading, sheets)) or sheets[:1]
    rivals = [each.title for each in others if each.sheet_state == "visible"]
    if best.sheet_state != "visible":
        return best.title, "although it is hidden: no visible sheet has a known heading"
    if rivals and best is not book.active:
        return best.title, f"and not '{rivals[0]}': save the workbook with the right one open"
    return best.title, ""


def _rows(values: Any, formulas: Any, is_computed: bool, source: str) -> Iterator[Row]:
    """`values` and `formulas` are one sheet, opened in the two ways."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    size, pairs = 0, zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    for line, both in enumerate(pairs, start=1):
        cells = [_text(saved, given, is_computed) for saved, given in zip(*both, strict=True)]
        size += len(cells) + sum(map(len, cells))
        if size > MAX_FILE_BYTES:
            raise InputError(_TOO_LARGE, source)
        if any(cells):
            yield line, cells


def _text(saved: Any, given: Any, is_computed: bool) -> str:
    value = saved.value
    # A formula that gave an empty text has no value either, but has the type of a text.
    is_missing = (value is None and saved.data_type == "n") or (value == 0 and not is_computed)
    if given.data_type == "f" and is_missing:
        return UnsavedFormula(given.value if isinstance(given.value, str) else "=")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Percentage(value) if "%" in saved.number_format else Number(value)
    return "" if value is None else str(value).replace("\n", " ").strip().strip("\ufeff\u200b")
