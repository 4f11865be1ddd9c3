"""Collects variables, constraints and an objective, and compiles them to a program."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from radopf._dsl.affine import (
    Affine,
    Comparison,
    Operand,
    Squares,
    Variables,
    as_affine,
    broadcast,
    compare,
    constant,
    stack,
)
from radopf._dsl.constraints import Block, Conic, Linear
from radopf._errors import ModelError
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import (
    Columns,
    Cones,
    Forest,
    Matrices,
    Nonconvex,
    Objective,
    Program,
    Rows,
)
from radopf._program.sparse import marked, starts, sum_by


class ModelBuilder:
    """A model in the making. Every method takes vectors, and adds one item for each entry.

    `redundant` and `implied` mark constraints that follow from others, as `Rows` explains.
    """

    def __init__(self) -> None:
        self.identity, self.size = object(), 0
        self.named: dict[str, Variables] = {}
        self.constraints: list[Block] = []
        self.products: list[tuple[Variables, Affine, Affine]] = []  # each result and its factors
        self.objective: Affine | Squares = constant(0.0)
        self.forest = Forest()
        self._columns = Columns.blank(1024)  # with spare room, so that adding a block is cheap
        self._rows: list[Linear] = []
        self._surfaces, self._products = [Nonconvex.none(4)], [Nonconvex.none(3)]
        self._cones: list[Indices] = []
        self._matrices: list[tuple[Affine, list[int]]] = []
        self._squares: tuple[Indices, Floats] | None = None
        self._compiled: Program | None = None  # its structure holds until something is added

    def variables(self, size: int, **fields: ArrayLike) -> Variables:
        """New variables, with any of the fields of `Columns`, such as `lower` and `upper`."""
        first, self.size, self._compiled = self.size, self.size + size, None
        if self.size > len(self._columns.lower):
            self._columns = self._columns.resized(2 * self.size)
        block = Variables(np.arange(first, self.size), self.identity)
        self.update(block, **fields)
        return block

    def update(self, block: Affine, **fields: ArrayLike) -> None:
        """Change fields of variables: their bounds, or the hints that only engines read."""
        for name, value in fields.items():
            getattr(self._columns, name)[block.columns] = value

    def define(self, vector: Affine) -> Variables:
        """Variables that equal the vector. They have boxes, but conic solvers never see them."""
        block = self.variables(len(vector))
        self._add_rows(block == vector).defines = block.columns
        return block

    def require(self, given: Comparison, redundant: Any = False, implied: bool = False) -> Linear:
        block = self._add_rows(given)
        block.redundant, block.implied = redundant, implied
        self.constraints.append(block)
        return block

    def cone(self, u: Operand, v: Operand, *x: Operand) -> Conic:
        """Σ x² <= u v with u, v >= 0. With the same object for u and v, that is ‖x‖ <= u."""
        parts = broadcast(u, v, *x)
        first = self._as_columns(parts[0], unit=True)[0]
        second = first if u is v else self._as_columns(parts[1], unit=True)[0]
        members = [self._as_columns(each, unit=True)[0] for each in parts[2:]]
        self._not_negative("lower", np.append(first, second))
        count, self._compiled = sum(map(len, self._cones)), None
        self._cones.append(np.column_stack([first, second, *members]))
        self.constraints.append(block := Conic(parts, _span(count, first), self.identity, False))
        return block

    def surface(self, u: Operand, v: Operand, x: Operand, y: Operand, **hints: Any) -> Conic:
        """x² + y² = u v with u, v >= 0. `hints` are `weight`, `redundant` and `implied`."""
        parts = broadcast(u, v, x, y)
        (first, u_factor), (second, v_factor) = map(self._as_columns, parts[:2])
        members = [self._as_columns(each, unit=True)[0] for each in parts[2:]]
        self._not_negative("lower", first)
        self._not_negative("known_lower", second)
        count, self._compiled = sum(len(each.factor) for each in self._surfaces), None
        self._surfaces.append(Nonconvex.of([first, second, *members], u_factor * v_factor, **hints))
        self.constraints.append(block := Conic(parts, _span(count, first), self.identity, True))
        return block

    def product(
        self, a: Operand, b: Operand, weight: ArrayLike = np.nan, implied: bool = False
    ) -> Variables:
        """Variables that equal a b. The search never branches for a product of `weight` 0.

        An `implied` one has an a that is one of several binaries with a sum of 1, and their
        products have a sum of b. Half of its envelope then follows from the rest.
        """
        left, right = broadcast(a, b)
        x, x_factor = self._as_columns(left)
        y, y_factor = (x, x_factor) if a is b else self._as_columns(right)
        result = self.variables(len(x))
        self._products.append(
            Nonconvex.of([result.columns, x, y], x_factor * y_factor, weight, implied=implied)
        )
        self.products.append((result, left, right))
        return result

    def semidefinite(self, triangles: Affine, orders: list[int]) -> None:
        """Matrices of these orders, as upper triangles by columns. Only relaxations take them."""
        self._compiled = None
        self._matrices.append((self._checked(triangles), orders))

    def minimize(self, objective: Squares | Operand) -> None:
        """Replace the objective by an affine or convex quadratic vector of size 1."""
        objective = objective if isinstance(objective, Squares) else as_affine(objective)
        if len(objective) != 1:
            raise ModelError(f"the objective has size {len(objective)}: take its sum()")
        self._checked(objective.parts[-1])
        squares = None
        if isinstance(objective, Squares):
            columns, factor = self._as_columns(objective.squared, substitute=False)
            squares = columns, objective.weight * factor**2
        self.objective, self._squares = objective, squares

    def add_to_left(self, block: Linear, term: Affine) -> None:
        old, self._compiled = block.comparison, None
        block.comparison = compare(old.left + self._checked(term), old.sense, old.right)

    def fork(self) -> "ModelBuilder":
        """A copy that can grow by itself, and in which this model's vectors stay valid."""
        fork = copy.copy(self)
        vars(fork).update({name: copy.copy(value) for name, value in vars(self).items()})
        vars(fork).update(identity=self.identity, _columns=self._columns.resized(self.size))
        return fork

    def compile(self) -> Program:
        """The program. Its structure is shared with the last one if only numbers have changed."""
        affine, squares = self.objective.parts[-1], self._squares
        square = sum_by(*squares, self.size) if squares else np.zeros(self.size)
        slope = sum_by(affine.columns, affine.value, self.size)
        objective = Objective(square, slope, float(affine.offset[0]))
        columns, (lower, upper) = self._columns.resized(self.size), self._sides()
        if self._compiled is not None:
            rows = self._compiled.rows._replace(lower=lower, upper=upper)
            same = replace(self._compiled, forest=self.forest)
            return replace(same, variables=columns, rows=rows, objective=objective)
        matrix = stack(constant([]), *(block.comparison.left for block in self._rows)).matrix()
        marks = (
            _joined([np.full(len(b.comparison.right), getattr(b, name)) for b in self._rows], kind)
            for name, kind in (("redundant", bool), ("implied", bool), ("defines", np.intp))
        )
        sizes = _joined([np.full(len(each), each.shape[1]) for each in self._cones], np.intp)
        members = _joined([each.reshape(-1) for each in self._cones], np.intp)
        triangles = stack(constant([]), *(each for each, _ in self._matrices))
        orders = [order for _, orders in self._matrices for order in orders]
        self._compiled = Program(
            variables=columns,
            rows=Rows(matrix, lower, upper, *marks),
            surfaces=Nonconvex(*map(np.concatenate, zip(*self._surfaces, strict=True))),
            products=Nonconvex(*map(np.concatenate, zip(*self._products, strict=True))),
            cones=Cones(starts(sizes), members, np.ones(len(sizes))),
            matrices=Matrices(triangles.matrix(), triangles.offset, orders),
            objective=objective,
            forest=self.forest,
        )
        return self._compiled

    def _sides(self) -> tuple[Floats, Floats]:
        given = [block.comparison for block in self._rows]
        lower = [np.where(each.sense == "<=", -np.inf, each.right) for each in given]
        upper = [np.where(each.sense == ">=", np.inf, each.right) for each in given]
        return _joined(lower, float), _joined(upper, float)

    def _add_rows(self, given: Comparison) -> Linear:
        harmless = {"<=": np.inf, ">=": -np.inf}.get(given.sense, 0.0)
        if not (np.isfinite(given.right) | (given.right == harmless)).all():
            raise ModelError("a constraint's constant is not a finite number")
        self._checked(given.left)
        count, self._compiled = self._rows[-1].span.stop if self._rows else 0, None
        self._rows.append(Linear(given, _span(count, given.right), self.identity))
        return self._rows[-1]

    def _not_negative(self, field: str, columns: Indices) -> None:
        bound = getattr(self._columns, field)
        bound[columns] = np.maximum(bound[columns], 0.0)

    def _as_columns(
        self, given: Affine, unit: bool = False, substitute: bool = True
    ) -> tuple[Indices, Floats]:
        """Each entry as factor · variable, with a positive factor (1 if `unit`).

        Entries that have no such form get new variables: fixed ones if they are constant, and
        otherwise defined ones, unless solvers must not `substitute` them.
        """
        size, used = len(self._checked(given)), given.value != 0
        column, factor, row = np.zeros(size, dtype=np.intp), np.zeros(size), given.row[used]
        column[row], factor[row] = given.columns[used], given.value[used]
        terms = np.bincount(row, minlength=size)
        plain = (terms == 1) & (given.offset == 0) & (factor == 1 if unit else factor > 0)
        if not substitute:
            defined = _joined([np.ravel(block.defines) for block in self._rows], np.intp)
            plain &= ~marked(defined, self.size + 1)[column]
        if len(fixed := np.flatnonzero(terms == 0)):
            if not np.isfinite(values := given.offset[fixed]).all():
                raise ModelError("a cone, product or square has a constant that is not finite")
            column[fixed] = self.variables(len(fixed), lower=values, upper=values).columns
        if len(other := np.flatnonzero(~plain & (terms > 0))):
            block = self.variables(len(other))
            self._add_rows(block == given[other]).defines = block.columns if substitute else -1
            column[other] = block.columns
        return column, np.where(plain, factor, 1.0)

    def _checked(self, vector: Affine) -> Affine:
        if vector.owner is not None and vector.owner is not self.identity:
            raise ModelError("the expression belongs to another model")
        if not np.isfinite(vector.value).all() or np.isnan(vector.offset).any():
            raise ModelError("an expression has a coefficient that is not a finite number")
        return vector


def _span(first: int, entries: Any) -> slice:
    return slice(first, first + len(entries))


def _joined(arrays: list[Any], dtype: type) -> Any:
    return np.concatenate(arrays, dtype=dtype) if arrays else np.empty(0, dtype=dtype)
