"""A batch's answers as arrays."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv.batch_rows import ADDED, OF_CIRCUITS, SCALARS, TEXT, Row, stored_rows
from radopf._kernel.arrays import Floats
from radopf._network.tables import Names, Table, data_frame

if TYPE_CHECKING:
    import pandas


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
    curtailed: Floats | None = None
    loading_max: Floats | None = None
    vm_min_bus: Floats | None = None
    vm_max_bus: Floats | None = None
    reason: Names | None = None
    settings: Names | None = None
    warnings: Names | None = None
    vm_min_node: Names | None = None  # these two only for circuits
    vm_max_node: Names | None = None

    def to_pandas(self) -> "pandas.DataFrame":
        """The CSV's columns, with `pg:1` for the first generator. It needs pandas."""
        columns = self.columns()
        for name in ("pg", "qg"):
            columns |= {f"{name}:{k + 1}": each for k, each in enumerate(columns.pop(name).T)}
        return data_frame(columns)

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
    columns = {name: np.array([row.get(name) or "" for row in rows], dtype=object) for name in TEXT}
    for name in OF_CIRCUITS:
        if not any(columns[name]):
            del columns[name]
    for name in {*SCALARS, *ADDED} - {"row", *TEXT}:
        columns[name] = np.array([row.get(name) for row in rows], dtype=float)
    for name in ("pg", "qg"):
        columns[name] = np.full(
            (len(rows), max([gens, *(len(row.get(name, ())) for row in rows)])), np.nan
        )
        for k, row in enumerate(rows):
            columns[name][k, : len(row.get(name, ()))] = row.get(name, ())
    return Batch(**columns)
