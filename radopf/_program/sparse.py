"""Sparse matrices by rows. scipy's cost more to build than a small case takes to solve."""

from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices

# Relative outward rounding of each term of an interval sum.
_ROUND = 1e-13


class Csr(NamedTuple):
    """Row i has the entries start[i]:start[i + 1] of `column` and `value`."""

    start: Indices
    column: Indices
    value: Floats

    @classmethod
    def from_entries(cls, row: Indices, column: Indices, value: Floats, height: int) -> "Csr":
        """Sort the entries, add up repeats and drop zeros."""
        key = row * (column.max(initial=0) + 1) + column
        order = np.argsort(key, kind="stable")
        first = np.flatnonzero(np.diff(key[order], prepend=-1))
        total = np.add.reduceat(value[order], first) if len(first) else value
        kept = order[first[total != 0]]
        start = np.searchsorted(row[kept], np.arange(height + 1))
        return cls(start, column[kept], total[total != 0])

    @property
    def height(self) -> int:
        return len(self.start) - 1

    @property
    def row(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.height), self.start[1:] - self.start[:-1])

    def with_values(self, value: Floats) -> "Csr":
        return Csr(self.start, self.column, value)

    def take(self, rows: Indices) -> "Csr":
        count = self.start[rows + 1] - self.start[rows]
        at, _ = ranges(self.start[rows], count)
        return Csr(starts(count), self.column[at], self.value[at])

    def range_on(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Intervals that hold each row's value on a box."""
        ends = self.value * lower[self.column], self.value * upper[self.column]
        least, most, row = np.minimum(*ends), np.maximum(*ends), self.row
        return (
            sum_by(row, least - _ROUND * np.abs(least), self.height),
            sum_by(row, most + _ROUND * np.abs(most), self.height),
        )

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
    np.cumsum(count, out=result[1:])
    return result


def ranges(start: Indices, count: Indices) -> tuple[Indices, Indices]:
    """The ranges [start, start + count) end to end, and the number of each entry's range."""
    owner = np.repeat(np.arange(len(count)), count)
    return np.arange(len(owner)) + (start - np.cumsum(count) + count)[owner], owner


def sum_by(group: Indices, value: Floats, size: int) -> Floats:
    return np.bincount(group, value, size).astype(float, copy=False)


def marked(indices: Indices, size: int) -> Flags:
    """A mask of this size that is true at the indices."""
    mask = np.zeros(size, dtype=bool)
    mask[indices] = True
    return mask
