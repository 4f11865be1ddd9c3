"""Numbers as spreadsheets write them, with either decimal mark and perhaps grouped thousands."""

import re
from collections.abc import Iterable

from radopf._errors import InputError
from radopf._formats.csv.workbook import Number, Percentage, UnsavedFormula

_PLAIN = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?%?|inf)", re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<by>[.,' \u2019\u00a0\u202f])\d{3}(?:(?P=by)\d{3})*"
    r"(?:(?!(?P=by))(?P<mark>[.,])\d*)?%?",
    re.ASCII,
)
_MONEY = re.compile(
    r"(?:(?P<open>\()|(?P<sign>-))?"
    r"(?:[$€£¥₹]\s?(?P<after>[^$€£¥₹()]+)|(?P<before>[^$€£¥₹()]*\d)\s?[$€£¥₹])(?(open)\))"
)
_OTHER = {".": ",", ",": "."}


def _tidy(cell: str) -> str:
    cell = cell.lower().replace("\u2212", "-").replace(" %", "%")
    if money := _MONEY.fullmatch(cell):  # accountants put a negative amount in brackets
        sign = "-" if money["sign"] or money["open"] else ""
        return sign + (money["after"] or money["before"])
    return cell


def parse(cell: str, mark: str) -> float | None:
    cell = _tidy(cell)
    if (grouped := _GROUPED.fullmatch(cell)) and grouped["by"] != mark:
        cell = cell.replace(grouped["by"], "")
    if _OTHER[mark] in cell or not _PLAIN.fullmatch(cell):
        return None
    return float(cell.removesuffix("%").replace(",", ".")) / (100 if "%" in cell else 1)


def cell_value(cell: str, mark: str, is_in_percent: bool = False) -> float | None:
    """A cell's number. In a column that `is_in_percent`, both 50 and 50% are 50."""
    value = parse(cell, "." if isinstance(cell, Number) else mark)
    is_share = isinstance(cell, Percentage) or "%" in cell
    return 100 * value if value is not None and is_in_percent and is_share else value


def why_no_number(cell: str) -> str:
    if isinstance(cell, UnsavedFormula):
        return "its formula has no saved value: open and save the workbook in a spreadsheet program"
    return f"'{cell[:40]}' is not a number" if cell else "the cell is empty"


def check_mark(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, source: str) -> str:
    """The one mark that the cells, each with its line, use. Where it could group thousands, ask."""
    sure: dict[str, str] = {}
    unsure: dict[str, str] = {}  # such as 1,250
    grouping: set[str] = set()
    for line, cell in cells:
        plain, grouped = _PLAIN.fullmatch(tidy := _tidy(cell)), _GROUPED.fullmatch(tidy)
        if plain:
            seen, marks = unsure if grouped else sure, [mark for mark in ".," if mark in cell]
        elif grouped:
            grouping.add(grouped["by"])
            seen, marks = sure, [grouped["mark"] or _OTHER.get(grouped["by"], "")]
        else:
            continue
        for mark in filter(None, marks):
            seen.setdefault(mark, f"line {line} has {cell}")
    seen = {mark: place for mark, place in unsure.items() if mark not in grouping} | sure
    advice = "say which is the decimal mark with --decimal"
    if len(seen) > 1:
        raise InputError(f"{seen['.']} and {seen[',']}: {advice}", source)
    mark = next(iter(seen), ".")
    if seen and not sure and (mark, delimiter) not in ((".", ","), (",", ";")):
        raise InputError(f"{seen[mark]}, where '{mark}' may separate thousands: {advice}", source)
    return mark
