"""A model in flat arrays: what every back end and engine starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._kernel.sparse import ranges, take
from radopf._program.sparse import Csr, equal_rows, stack_rows
from radopf._tolerances import OUTWARD


class Columns(NamedTuple):
    """What is known of each variable."""

    lower: Floats
    upper: Floats
    known_lower: Floats  # bounds that the constraints imply: proofs use them, solvers need not
    known_upper: Floats
    integer: Flags
    start: Floats  # a guess for the local solver
    typical: Floats  # a magnitude that good points are not expected to pass
    group: Indices  # variables of one kind share a number here, and similar scales; else -1
    place: Indices  # where in the program's `forest` it sits, or -1
    exact_only: Flags  # the plain relaxation leaves it out, with every constraint on it

    @classmethod
    def blank(cls, size: int) -> "Columns":
        defaults = -np.inf, np.inf, -np.inf, np.inf, False, 0.0, np.inf, -1, -1, False
        return cls(*(np.full(size, default) for default in defaults))

    def resized(self, size: int) -> "Columns":
        """A copy, cut short or padded with blanks."""
        if size <= len(self.lower):
            return Columns._make(map(np.array, map(itemgetter(slice(size)), self)))
        return Columns._make(map(np.append, self, self.blank(size - len(self.lower))))

    def take(self, kept: Indices) -> "Columns":
        return Columns._make(map(itemgetter(kept), self))


class Rows(NamedTuple):
    """lower <= matrix x <= upper."""

    matrix: Csr
    lower: Floats
    upper: Floats
    redundant: Flags  # follows from the nonconvex constraints, so the local solver leaves it out
    implied: Flags  # follows from other rows, so only propagation uses it
    defines: Indices  # the variable that the row defines, which is its last, or -1


class Nonconvex(NamedTuple):
    """Surfaces x² + y² = factor u v with columns (u, v, x, y), or products z = factor x y."""

    columns: Indices
    factor: Floats
    weight: Floats  # how much a miss matters, for branching; NaN for as much as any other
    redundant: Flags  # as for rows
    implied: Flags  # its relaxation is redundant too: it only tightens boxes and envelopes

    @classmethod
    def of(
        cls,
        columns: list[Indices],
        factor: Floats,
        weight: ArrayLike = np.nan,
        redundant: ArrayLike = False,
        implied: bool = False,
    ) -> "Nonconvex":
        weights, flags = np.full(len(factor), weight, float), np.full(len(factor), implied)
        return cls(np.column_stack(columns), factor, weights, flags | redundant, flags)

    @classmethod
    def none(cls, width: int) -> "Nonconvex":
        return cls.of([np.empty(0, np.intp)] * width, np.empty(0))

    def take(self, kept: Flags | Indices) -> "Nonconvex":
        columns, factor, weight, redundant, implied = self
        return Nonconvex(columns[kept], factor[kept], weight[kept], redundant[kept], implied[kept])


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
        at, cone = ranges(first := self.start[:-1] + 2, self.start[1:] - first)
        return self.column[at], cone

    def take(self, kept: Indices) -> "Cones":
        start, at = take(self.start, kept)
        return Cones(start, self.column[at], self.factor[kept])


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

    @classmethod
    def linear(cls, slope: Floats) -> "Objective":
        return cls(np.zeros(len(slope)), slope, 0.0)

    def at(self, x: Floats) -> float:
        return float(((self.square * x + self.slope) * x).sum()) + self.constant


class Duals(NamedTuple):
    """How the optimum changes with each row's side, each active bound and each cone's v.

    Of `surfaces` only the signs count. Where one is negative, the cost would fall if the point
    could move inside that surface's cone, so the convex relaxation is inexact there.
    """

    rows: Floats
    bounds: Floats
    cones: Floats
    surfaces: Floats


class Forest(NamedTuple):
    """The shape of a model whose constraints mostly tie each place to its parent alone."""

    parent: Indices = np.empty(0, dtype=np.intp)  # -1 for a root
    depth: Indices = np.empty(0, dtype=np.intp)
    core: Indices = np.empty(0, dtype=np.intp)  # the places that are tied to others too


class Freedom(NamedTuple):
    """The variables that are chosen, and the rows that restrict the choice.

    Given the chosen `columns`, all other rows, the products and the surfaces fix every other
    variable. The `rows` and all cones hold only chosen variables and products with one of them.
    """

    columns: Indices
    rows: Indices


@dataclass(frozen=True, eq=False)
class Program:
    variables: Columns
    rows: Rows
    surfaces: Nonconvex
    products: Nonconvex
    cones: Cones
    matrices: Matrices
    objective: Objective
    forest: Forest = field(default_factory=Forest)
    # Analyses of the sparsity, shared by all programs that differ from this one only in numbers.
    shared: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.variables.lower)

    @cached_property
    def integers(self) -> Indices:
        return np.flatnonzero(self.variables.integer)

    def incidence(self) -> Csr:
        """Each constraint's variables: the rows, then the surfaces, the products and the cones."""
        cones = Csr(self.cones.start, self.cones.column, np.ones(len(self.cones.column)))
        nonconvex = equal_rows(self.surfaces.columns), equal_rows(self.products.columns)
        return stack_rows(self.rows.matrix, *nonconvex, cones)

    def by_kind(self, constraints: Indices) -> list[Indices]:
        """Sorted constraints as numbers of rows, of surfaces, of products and of cones."""
        counts = len(self.rows.lower), len(self.surfaces.factor), len(self.products.factor)
        first = np.cumsum([0, *counts])
        pieces = np.split(constraints, np.searchsorted(constraints, first[1:]))
        return list(map(np.subtract, pieces, first))

    @property
    def schedule(self) -> Indices:
        """The constraints, numbered as in `incidence`, in the order that propagation takes."""
        if "schedule" not in self.shared:
            self.shared["schedule"] = _leaves_to_root(self)
        order: Indices = self.shared["schedule"]
        return order

    def all_cones(self) -> Cones:
        """The cones, followed by the cone of each surface that is not implied."""
        surfaces, (start, column, factor) = self.surfaces.take(~self.surfaces.implied), self.cones
        start = np.append(start, start[-1] + 4 + 4 * np.arange(len(surfaces.factor)))
        return Cones(start, np.append(column, surfaces.columns), np.append(factor, surfaces.factor))

    def without_exact_only(self) -> "Program":
        """The program that the plain relaxation relaxes. Rows and variables keep their places."""
        gone, rows, variables = self.variables.exact_only, self.rows, self.variables
        if not gone.any():
            return self
        free, inside = rows.matrix.touches(gone), np.clip(0.0, variables.lower, variables.upper)
        lower, upper = np.where(free, -np.inf, rows.lower), np.where(free, np.inf, rows.upper)
        rows = rows._replace(lower=lower, upper=upper, defines=np.where(free, -1, rows.defines))
        lower, upper = np.where(gone, inside, [variables.lower, variables.upper])
        # What is known of their true values need not hold for the value that they are fixed at.
        low = np.where(gone, inside, variables.known_lower)
        high = np.where(gone, inside, variables.known_upper)
        variables = variables._replace(lower=lower, upper=upper, known_lower=low, known_upper=high)
        products = self.products.take(np.flatnonzero(~gone[self.products.columns].any(axis=1)))
        return replace(self, variables=variables, rows=rows, products=products, shared={})

    @cached_property
    def superseded(self) -> Flags:
        """The `exact_only` variables, such as phasors, if the program has semidefinite matrices.

        Those bound the same thing more tightly, so a search's relaxations leave these variables
        out.
        """
        return self.variables.exact_only & bool(self.matrices.orders)

    def with_defined(self, x: Floats) -> Floats:
        """`x` with every defined variable set from its row."""
        rows = np.flatnonzero(self.rows.defines >= 0)
        matrix, x = self.rows.matrix.take(rows), x.copy()
        for _ in range(2):  # a definition may use defined variables
            miss = self.rows.lower[rows] - matrix.times(x)
            x[self.rows.defines[rows]] += miss / matrix.value[matrix.start[1:] - 1]
        return x

    def without_objective(self) -> "Program":
        return replace(self, objective=Objective.linear(np.zeros(self.size)))

    def with_linear_objective(self) -> "Program":
        """The same with a new variable above each square, and a last one fixed at 1."""
        (square, slope, constant), old, n = self.objective, self.variables, self.size
        if not len(squared := np.flatnonzero(square)):
            return self
        count, variables = len(squared), old.resized(n + len(squared) + 1)
        low, high = np.maximum(old.lower, old.known_lower), np.minimum(old.upper, old.known_upper)
        variables.lower[n:], variables.upper[-1], variables.lower[-1] = 0.0, 1.0, 1.0
        variables.known_upper[n:-1] = np.maximum(low**2, high**2)[squared] * (1 + OUTWARD)
        variables.place[n:-1] = old.place[squared]
        start, column, factor = self.cones
        added = np.column_stack([n + np.arange(count), np.full(count, n + count), squared])
        start = np.append(start, start[-1] + 3 + 3 * np.arange(count))
        cones = Cones(start, np.append(column, added), np.append(factor, np.ones(count)))
        objective = Objective.linear(np.concatenate((slope, square[squared], [0.0])))
        objective = objective._replace(constant=constant)
        return replace(self, variables=variables, cones=cones, objective=objective, shared={})

    def with_rows(self, *added: tuple[Csr, Floats, Floats]) -> "Program":
        """The program with more rows (matrix, lower, upper), which the local solver ignores."""
        rows, (matrices, lowers, uppers) = self.rows, zip(*added, strict=True)
        count = sum(map(len, lowers))
        longer = Rows(
            stack_rows(rows.matrix, *matrices),
            np.concatenate((rows.lower, *lowers)),
            np.concatenate((rows.upper, *uppers)),
            np.append(rows.redundant, np.ones(count, dtype=bool)),
            np.append(rows.implied, np.zeros(count, dtype=bool)),
            np.append(rows.defines, np.full(count, -1)),
        )
        return replace(self, rows=longer, shared={})


def _leaves_to_root(program: Program) -> Indices:
    """Deep constraints first, so that one sweep carries what is known from the leaves to the root.

    At each depth, those that stay on it come before those that lead up, and of those definitions
    come first. Variables without a place take the depth of the constraints that they are in.
    """
    incidence = program.incidence()
    depth = np.append(program.forest.depth, -1)[program.variables.place]
    row, column = incidence.row, incidence.column
    placed = depth[column] >= 0
    deepest, highest = (
        np.full(incidence.height, -1),
        np.full(incidence.height, np.iinfo(np.intp).max),
    )
    np.maximum.at(deepest, row, depth[column])
    np.minimum.at(highest, row[placed], depth[column[placed]])
    np.maximum.at(depth, column[~placed], deepest[row[~placed]])
    np.maximum.at(deepest, row[~placed], depth[column[~placed]])
    step = np.where(highest == deepest, 0, 2)
    step[np.flatnonzero(program.rows.defines >= 0)] //= 2
    return np.lexsort((step, -deepest))
