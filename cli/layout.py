"""Reports as lines of text. On a narrow terminal they wrap between words."""

import os
import shutil
import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from textwrap import wrap
from typing import Any

import click

from radopf._reports.tables import Section

_COLOURS = {"optimal": "green", "verified": "green", "infeasible": "red", "violated": "red"}


def printable(text: str) -> str:
    """Users' text must not drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _styled(text: str, **style: Any) -> str:
    return text if os.environ.get("NO_COLOR") else click.style(text, **style)


def _width() -> int:
    """Output to a file or a pipe is not wrapped, unless COLUMNS says so."""
    limited = sys.stdout.isatty() or "COLUMNS" in os.environ
    return shutil.get_terminal_size().columns if limited else sys.maxsize


def _wrapped(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    return wrap(text, max(width, 1), break_long_words=False, break_on_hyphens=False) or [""]


def paragraph(text: str, lead: str = "", **style: Any) -> None:
    """The text after `lead`, which gets the style. Further lines are indented to match."""
    for k, line in enumerate(_wrapped(printable(text), _width() - len(lead))):
        start = " " * len(lead) if k else _styled(lead, **style) if style else lead
        click.echo((start + line).rstrip())


def report(
    status: str,
    headline: str,
    facts: Iterable[tuple[str, str]] = (),
    notes: Iterable[str] = (),
    sections: Iterable[Section] = (),
) -> None:
    """A verdict, labelled lines, notes and tables."""
    paragraph(
        headline, f"{printable(status)}  ", fg=_COLOURS.get(status.lower(), "yellow"), bold=True
    )
    facts = list(facts)
    for label, text in facts:
        paragraph(text, f"  {label:<{max(len(label) for label, _ in facts)}}  ")
    for note in notes:
        paragraph(note, "  note: ")
    for section in sections:
        click.echo()
        print_section(section)


def hint_at_full(sections: Iterable[Section]) -> None:
    if any(each.hidden for each in sections):
        click.echo("\n--full shows every row.")


def print_section(section: Section) -> None:
    rows = [list(map(printable, row)) for row in (section.headings, *section.rows)]
    widths = _column_widths(list(zip(*rows, strict=True)))
    for line in _wrapped(section.title, _width()):
        click.echo(_styled(line, bold=True))
    for number, row in enumerate(rows):
        for cells in zip_longest(*map(_wrapped, row, widths), fillvalue=""):
            line = "".join(
                "  " + (cell.rjust(width) if k and section.numeric else cell.ljust(width))
                for k, (cell, width) in enumerate(zip(cells, widths, strict=True))
            ).rstrip()
            click.echo(line if number else _styled(line, dim=True))
    if section.hidden:
        click.echo(f"  and {section.hidden} more")


def _column_widths(columns: Sequence[Sequence[str]]) -> list[int]:
    """The widest columns give way, each down to its longest word."""
    widths = [max(map(len, column)) for column in columns]
    least = [max(map(len, " ".join(column).split()), default=0) for column in columns]
    for _ in range(sum(widths) + 2 * len(widths) - _width()):
        if not (spare := [k for k, width in enumerate(widths) if width > least[k]]):
            break
        widths[max(spare, key=widths.__getitem__)] -= 1
    return widths
