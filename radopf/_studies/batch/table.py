"""A batch's answers: as CSV lines, and as arrays."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from radopf._errors import InputError
from radopf._io import files
from radopf._io.csv_cells import as_csv, text_of
from radopf._kernel.arrays import Floats
from radopf._network.tables import Names, Table
from radopf._studies.batch.job import Row

_TEXT = ("label", "status", "relaxation_outcome", "message")
# Every output has these columns, and after its dispatch those that its release knew of the rest.
_SCALARS = (
    "row label status objective lower_bound gap relaxation_bound relaxation_outcome losses "  # noqa: SIM905
    "vm_min vm_max max_violation nodes seconds message".split()
)
ADDED = ("bound_checked",)


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch(Table):
    """One entry for each scenario or case, in input order, with NaN for what is absent.

    `status` is a result's, or "error" with the cause in `message`. `pg` and `qg` have a column
    for each generator row, padded with NaN where cases differ. `bound_checked` is 1 or 0.
    """

    label: Names
    status: Names
    objective: Floats
    lower_bound: Floats
    gap: Floats
    relaxation_bound: Floats
    relaxation_outcome: Names
    losses: Floats
    vm_min: Floats
    vm_max: Floats
    max_violation: Floats
    nodes: Floats
    seconds: Floats
    message: Names
    pg: Floats
    qg: Floats
    bound_checked: Floats | None = None

    @classmethod
    def load(cls, path: files.PathLike) -> "Batch":
        """Read the CSV that a batch wrote, finished or not."""
        try:
            return from_rows(stored_rows(path))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", str(path)) from None
        except (KeyError, TypeError, ValueError, csv.Error):
            raise InputError("is not the output of a batch, or was edited", str(path)) from None


def from_rows(given: Iterable[Row], gens: int = 0) -> Batch:
    rows = list(given)
    columns = {
        name: np.array([row.get(name) or "" for row in rows], dtype=object) for name in _TEXT
    }
    for name in {*_SCALARS, *ADDED} - {"row", *_TEXT}:
        columns[name] = np.array([row.get(name) for row in rows], dtype=float)
    for name in ("pg", "qg"):
        columns[name] = np.full(
            (len(rows), max([gens, *(len(row.get(name, ())) for row in rows)])), np.nan
        )
        for k, row in enumerate(rows):
            columns[name][k, : len(row.get(name, ()))] = row.get(name, ())
    return Batch(**columns)


def header(gens: int, added: Sequence[str] = ADDED) -> str:
    """With no fixed count of generators, each dispatch is one cell that holds a JSON list."""
    dispatch = [f"{name}:{k + 1}" for name in ("pg", "qg") for k in range(gens)] or ["pg", "qg"]
    return "\ufeff" + as_csv([[*_SCALARS, *dispatch, *added]])


def line(row: Row, gens: int, added: Sequence[str]) -> str:
    """Always a single line, so that a line that was cut short can be told from a whole one."""
    cells = [
        " ".join(row.get(name, "").splitlines()) if name in _TEXT else row.get(name)
        for name in _SCALARS
    ]
    for name in ("pg", "qg"):
        cells += (
            row.get(name, [None] * gens)
            if gens
            else [json.dumps(row[name]) if name in row else None]
        )
    return as_csv([cells + [row.get(name) for name in added]])


def stored_rows(path: files.PathLike) -> Iterator[Row]:
    with open(path, encoding="utf-8-sig", errors="replace", newline="\n") as file:
        reader = csv.DictReader(each for each in file if each.endswith("\n"))
        if not set(_SCALARS) <= set(reader.fieldnames or ()):
            raise ValueError("columns are missing")
        for cells in reader:
            row: Row = {
                name: text_of(cells[name]) if name in _TEXT else _number(cells[name])
                for name in _SCALARS
            }
            row |= {name: _number(cells.get(name, "")) for name in ADDED}
            for name in ("pg", "qg"):
                spread = [
                    _number(value) for key, value in cells.items() if key.startswith(name + ":")
                ]
                row[name] = spread or json.loads(cells[name] or "[]")
            yield row


def _number(cell: str) -> float:
    return float(cell or "nan")
