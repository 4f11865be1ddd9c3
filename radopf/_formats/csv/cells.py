"""CSV output in which users' text stays text when a spreadsheet opens it."""

import csv
import io
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def cell(value: object) -> object:
    """Text that a spreadsheet would evaluate gets a leading apostrophe. NaN becomes empty."""
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    if isinstance(value, bool):
        return int(value)
    return "" if value is None or value != value else value


def text_of(stored: str) -> str:
    """Undoes `cell` for text."""
    return stored[1:] if stored.startswith("'") and cell(stored[1:]) == stored else stored


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
