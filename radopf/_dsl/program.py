"""A model in flat arrays: what every back end and engine starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from radopf._dsl.expressions import ranges
from radopf._kernel.arrays import Flags, Floats, Indices

# Relative outward rounding of each term of an interval sum.
_ROUND = 1e-13


class Csr(NamedTuple):
    """A sparse matrix by rows. scipy's costs more to build than a small case takes to solve."""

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
        return cls(
            np.searchsorted(row[kept], np.arange(height + 1)), column[kept], total[total != 0]
        )

    @property
    def row(self) -> Indices:
        return np.repeat(np.arange(len(self.start) - 1), self.start[1:] - self.start[:-1])

    def take(self, rows: Indices) -> "Csr":
        count = self.start[rows + 1] - self.start[rows]
        at, _ = ranges(self.start[rows], count)
        return Csr(starts(count), self.column[at], self.value[at])

    def range_on(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Intervals that hold each row's value on a box."""
        ends = self.value * lower[self.column], self.value * upper[self.column]
        least, most, row, height = (
            np.minimum(*ends),
            np.maximum(*ends),
            self.row,
            len(self.start) - 1,
        )
        return (
            sum_by(row, least - _ROUND * np.abs(least), height),
            sum_by(row, most + _ROUND * np.abs(most), height),
        )

    def touches(self, marked: Flags) -> Flags:
        """Which rows have an entry in a marked column."""
        return np.bincount(self.row[marked[self.column]], minlength=len(self.start) - 1) > 0

    def times(self, x: Floats) -> Floats:
        return sum_by(self.row, self.value * x[self.column], len(self.start) - 1)


def stack_rows(*matrices: Csr) -> Csr:
    return Csr(
        starts(np.concatenate([matrix.start[1:] - matrix.start[:-1] for matrix in matrices])),
        np.concatenate([matrix.column for matrix in matrices]),
        np.concatenate([matrix.value for matrix in matrices]),
    )


def equal_rows(columns: Indices, values: Floats) -> Csr:
    """A matrix from rows of equal length, given as two-dimensional arrays."""
    height, width = columns.shape
    return Csr(np.arange(height + 1) * width, columns.reshape(-1), values.reshape(-1))


def starts(count: Indices) -> Indices:
    """Where consecutive groups of these sizes begin, and where the last one ends."""
    result = np.zeros(len(count) + 1, dtype=np.intp)
    np.cumsum(count, out=result[1:])
    return result


def sum_by(group: Indices, value: Floats, size: int) -> Floats:
    return np.bincount(group, value, size).astype(float, copy=False)


class Variables(NamedTuple):
    lower: Floats
    upper: Floats
    known_lower: Floats  # bounds that the constraints imply: proofs use them, solvers need not
    known_upper: Floats
    integer: Flags
    start: Floats  # a guess for the local solver
    typical: Floats  # a magnitude that good points are not expected to pass
    group: Indices  # variables of one kind share a number here, and similar scales; else -1
    exact_only: Flags  # the plain relaxation leaves it out, with every constraint on it


class Rows(NamedTuple):
    """lower <= matrix x <= upper."""

    matrix: Csr
    lower: Floats
    upper: Floats
    redundant: Flags  # follows from the nonconvex constraints, so the local solver leaves it out
    implied: Flags  # follows from other rows, so only propagation uses it
    defines: Indices  # the variable that the row defines, or -1


class Nonconvex(NamedTuple):
    """Surfaces x² + y² = factor u v with columns (u, v, x, y), or products z = factor x y."""

    columns: Indices
    factor: Floats
    weight: Floats  # how much a miss matters, for branching; NaN for as much as any other
    redundant: Flags  # as for rows
    implied: Flags  # its relaxation is redundant too: it only tightens boxes and envelopes

    def take(self, kept: Flags | Indices) -> "Nonconvex":
        return Nonconvex(*(column[kept] for column in self))  # type: ignore[arg-type]


class Cones(NamedTuple):
    """Σ x² <= factor u v, where cone k has (u, v, x...) = column[start[k]:start[k + 1]]."""

    start: Indices
    column: Indices
    factor: Floats

    @property
    def u(self) -> Indices:
        return self.column[self.start[:-1]]

    @property
    def v(self) -> Indices:
        return self.column[self.start[:-1] + 1]

    def least_squared_radius(self, lower: Floats) -> Floats:
        """The least of factor u v on a box."""
        return self.factor * np.maximum(lower[self.u], 0.0) * np.maximum(lower[self.v], 0.0)

    def members(self) -> tuple[Indices, Indices]:
        """The columns x of all cones, and the cone of each."""
        at, cone = ranges(self.start[:-1] + 2, np.diff(self.start) - 2)
        return self.column[at], cone

    def take(self, kept: Indices) -> "Cones":
        count = np.diff(self.start)[kept]
        at, _ = ranges(self.start[kept], count)
        return Cones(starts(count), self.column[at], self.factor[kept])


class Matrices(NamedTuple):
    """Semidefinite matrices, whose upper triangles by columns are `matrix` x + `offset`."""

    matrix: Csr
    offset: Floats
    orders: list[int]


class Objective(NamedTuple):
    """Minimise Σ square x² + slope x + constant."""

    square: Floats
    slope: Floats
    constant: float

    def at(self, x: Floats) -> float:
        return float(((self.square * x + self.slope) * x).sum()) + self.constant


class Duals(NamedTuple):
    """How the optimum changes with each row's side, each active bound and each cone's v."""

    rows: Floats
    bounds: Floats
    cones: Floats


@dataclass(frozen=True, eq=False)
class Program:
    variables: Variables
    rows: Rows
    surfaces: Nonconvex
    products: Nonconvex
    cones: Cones
    matrices: Matrices
    objective: Objective
    # The order of propagation, over rows, surfaces, products and cones numbered in that order.
    schedule: Indices
    # Analyses of the sparsity, shared by all programs that differ from this one only in numbers.
    shared: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.variables.lower)

    @cached_property
    def integers(self) -> Indices:
        return np.flatnonzero(self.variables.integer)

    def all_cones(self) -> Cones:
        """The cones, followed by the cone of each surface that is not implied."""
        surfaces = self.surfaces.take(~self.surfaces.implied)
        return Cones(
            np.append(
                self.cones.start, self.cones.start[-1] + 4 + 4 * np.arange(len(surfaces.factor))
            ),
            np.append(self.cones.column, surfaces.columns),
            np.append(self.cones.factor, surfaces.factor),
        )

    def without_exact_only(self) -> "Program":
        """The program that the plain relaxation relaxes. Rows and variables keep their places."""
        gone, rows, variables = self.variables.exact_only, self.rows, self.variables
        if not gone.any():
            return self
        free = rows.matrix.touches(gone)
        dropped = np.asarray(gone[self.products.columns].any(axis=1))
        lower, upper = np.where(free, -np.inf, rows.lower), np.where(free, np.inf, rows.upper)
        inside = np.clip(0.0, variables.lower, variables.upper)
        return replace(
            self,
            variables=variables._replace(
                lower=np.where(gone, inside, variables.lower),
                upper=np.where(gone, inside, variables.upper),
            ),
            rows=rows._replace(lower=lower, upper=upper, defines=np.where(free, -1, rows.defines)),
            products=self.products.take(~dropped),
            schedule=self._schedule_without(dropped),
            shared={},
        )

    def _schedule_without(self, products: Flags) -> Indices:
        first = len(self.rows.lower) + len(self.surfaces.factor)
        kept = np.ones(len(self.schedule), dtype=bool)
        kept[first : first + len(products)] = ~products
        number: Indices = np.cumsum(kept) - 1
        return number[self.schedule[kept[self.schedule]]]

    def with_defined(self, x: Floats) -> Floats:
        """`x` with every defined variable set from its row."""
        rows = np.flatnonzero(self.rows.defines >= 0)
        matrix, x = self.rows.matrix.take(rows), x.copy()
        for _ in range(2):  # a definition may use defined variables
            miss = self.rows.lower[rows] - matrix.times(x)
            x[self.rows.defines[rows]] += miss / matrix.value[matrix.start[1:] - 1]
        return x

    def with_objective(self, slope: Floats) -> "Program":
        return replace(self, objective=Objective(np.zeros(self.size), slope, 0.0))


def with_rows(program: Program, *added: tuple[Csr, Floats, Floats]) -> Program:
    """The program with more rows (matrix, lower, upper), which propagation does not visit."""
    rows, (matrices, lowers, uppers) = program.rows, zip(*added, strict=True)
    count = sum(map(len, lowers))
    longer = Rows(
        stack_rows(rows.matrix, *matrices),
        np.concatenate((rows.lower, *lowers)),
        np.concatenate((rows.upper, *uppers)),
        np.append(rows.redundant, np.ones(count, dtype=bool)),
        np.append(rows.implied, np.zeros(count, dtype=bool)),
        np.append(rows.defines, np.full(count, -1)),
    )
    schedule = program.schedule + count * (program.schedule >= len(rows.lower))
    return replace(program, rows=longer, schedule=schedule, shared={})
