"""A batch's rows as CSV lines, and back."""

import csv
import json
from collections.abc import Iterator, Sequence
from typing import Any

from radopf._formats import files
from radopf._formats.csv.cells import as_csv, text_of

Row = dict[str, Any]  # by column name; "pg" and "qg" hold lists

OF_CIRCUITS = ("vm_min_node", "vm_max_node")  # the columns that only a batch of circuits has
TEXT = (
    "label",
    "status",
    "relaxation_outcome",
    "message",
    "reason",
    "settings",
    "warnings",
    *OF_CIRCUITS,
)
# Every output has these columns, and after its dispatch those that its release knew of the rest.
SCALARS = (
    "row label status objective lower_bound gap relaxation_bound relaxation_outcome losses "  # noqa: SIM905
    "vm_min vm_max max_violation nodes seconds message".split()
)
ADDED = (
    "bound_checked",
    "curtailed",
    "loading_max",
    "vm_min_bus",
    "vm_max_bus",
    "reason",
    "settings",
    "warnings",
)


def header(gens: int, added: Sequence[str] = ADDED) -> str:
    """With no fixed count of generators, each dispatch is one cell that holds a JSON list."""
    dispatch = [f"{name}:{k + 1}" for name in ("pg", "qg") for k in range(gens)] or ["pg", "qg"]
    return "\ufeff" + as_csv([[*SCALARS, *dispatch, *added]])


def line(row: Row, gens: int, added: Sequence[str]) -> str:
    """Always a single line, so that a line that was cut short can be told from a whole one."""

    def cell(name: str) -> Any:
        return " ".join(row.get(name, "").splitlines()) if name in TEXT else row.get(name)

    cells = list(map(cell, SCALARS))
    for name in ("pg", "qg"):
        cells += (
            row.get(name, [None] * gens)
            if gens
            else [json.dumps(row[name]) if name in row else None]
        )
    return as_csv([cells + list(map(cell, added))])


def stored_rows(path: files.PathLike) -> Iterator[Row]:
    with open(path, encoding="utf-8-sig", errors="replace", newline="\n") as file:
        reader = csv.DictReader(each for each in file if each.endswith("\n"))
        if not set(SCALARS) <= set(reader.fieldnames or ()):
            raise ValueError("columns are missing")
        for cells in reader:
            row: Row = {
                name: (text_of if name in TEXT else _number)(cells.get(name, ""))
                for name in (*SCALARS, *ADDED, *OF_CIRCUITS)
            }
            for name in ("pg", "qg"):
                spread = [
                    _number(value) for key, value in cells.items() if key.startswith(name + ":")
                ]
                row[name] = spread or json.loads(cells[name] or "[]")
            yield row


def _number(cell: str) -> float:
    return float(cell or "nan")
