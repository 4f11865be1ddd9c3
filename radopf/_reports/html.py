"""A result as HTML, for Jupyter."""

from collections.abc import Iterable, Sequence
from html import escape

from radopf._reports import summary
from radopf._reports.tables import Tables
from radopf._results.solution import Solution


def as_html(result: Solution) -> str:
    parts = [
        f"<p><strong>{escape(result.case)}: {escape(result.status)}</strong>, "
        f"{summary.verdict(result)}</p>",
        _table((), summary.facts(result)),
        *(f"<p><em>{escape(note)}</em></p>" for note in result.warnings),
    ]
    for section in Tables(result).of_answer():
        more = f" (and {section.hidden} more)" if section.hidden else ""
        parts += [
            f"<p><strong>{section.title}</strong>{more}</p>",
            _table(section.headings, section.rows),
        ]
    parts.append(f"<p>{summary.relaxation(result)}</p>")
    # Without these classes, the text between two dollar signs would be typeset as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
            + "</tr>"
        )

    return f"<table>{row('th', headings)}{''.join(row('td', cells) for cells in rows)}</table>"
