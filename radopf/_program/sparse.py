"""Sparse matrices by rows. scipy's cost more to build than a small case takes to solve."""

from typing import NamedTuple

import numpy as np

from radopf._kernel import sparse
from radopf._kernel.arrays import Flags, Floats, Indices


class Csr(NamedTuple):
    """Row i has the entries start[i]:start[i + 1] of `column` and `value`."""

    start: Indices
    column: Indices
    value: Floats

    @classmethod
    def from_entries(cls, row: Indices, column: Indices, value: Floats, height: int) -> "Csr":
        """Sort the entries, add up repeats and drop zeros."""
        return cls(*sparse.compress(row, column, value, height))

    @property
    def height(self) -> int:
        return len(self.start) - 1

    @property
    def row(self) -> Indices:
        """The row of each entry."""
        return sparse.rows_of(self.start)

    def with_values(self, value: Floats) -> "Csr":
        return Csr(self.start, self.column, value)

    def take(self, rows: Indices) -> "Csr":
        start, at = sparse.take(self.start, rows)
        return Csr(start, self.column[at], self.value[at])

    def range_on(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Intervals that hold each row's value on a box."""
        return sparse.range_on(*self, lower, upper)

    def touches(self, marked: Flags) -> Flags:
        """Which rows have an entry in a marked column."""
        return np.bincount(self.row[marked[self.column]], minlength=self.height) > 0

    def times(self, x: Floats) -> Floats:
        return sum_by(self.row, self.value * x[self.column], self.height)


def stack_rows(*matrices: Csr) -> Csr:
    return Csr(
        starts(np.concatenate([matrix.start[1:] - matrix.start[:-1] for matrix in matrices])),
        np.concatenate([matrix.column for matrix in matrices]),
        np.concatenate([matrix.value for matrix in matrices]),
    )


def equal_rows(columns: Indices, values: Floats | None = None) -> Csr:
    """A matrix from rows of equal length, given as two-dimensional arrays. Values default to 1."""
    height, width = columns.shape
    entries = np.ones(columns.size) if values is None else values.reshape(-1)
    return Csr(np.arange(height + 1) * width, columns.reshape(-1), entries)


def starts(count: Indices) -> Indices:
    """Where consecutive groups of these sizes begin, and where the last one ends."""
    result = np.zeros(len(count) + 1, dtype=np.intp)
    count.cumsum(out=result[1:])
    return result


def sum_by(group: Indices, value: Floats, size: int) -> Floats:
    return np.bincount(group, value, size).astype(float, copy=False)


def marked(indices: Indices, size: int) -> Flags:
    """A mask of this size that is true at the indices."""
    mask = np.zeros(size, dtype=bool)
    mask[indices] = True
    return mask
