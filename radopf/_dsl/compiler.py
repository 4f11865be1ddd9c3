"""The blocks that a model has collected, and their joining into one program."""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from radopf._dsl.expressions import Expression, constant, numbers, stack
from radopf._dsl.program import (
    Cones,
    Csr,
    Matrices,
    Nonconvex,
    Objective,
    Program,
    Rows,
    Variables,
    starts,
    sum_by,
)
from radopf._kernel.arrays import Flags, Floats, Indices

_DEFAULTS = (-np.inf, np.inf, -np.inf, np.inf, False, 0.0, np.inf, -1, False)


class RowBlock(NamedTuple):
    left: Expression
    sense: str
    right: Floats
    redundant: ArrayLike
    implied: ArrayLike
    defines: ArrayLike


class Parts:
    """Append-only storage. `variables` has spare room at its end, so adding a block is cheap."""

    def __init__(self) -> None:
        self.size = 0
        self.variables = _blank_variables(1024)
        self.rows: list[RowBlock] = []
        self.nonconvex = {"surfaces": [_no_constraints(4)], "products": [_no_constraints(3)]}
        self.cones: list[Indices] = []
        self.matrices: list[tuple[Expression, list[int]]] = []
        self.stages: dict[str, list[Floats]] = {
            kind: [] for kind in ("rows", "surfaces", "products", "cones")
        }
        self.linear = constant(0.0)
        self.squares: tuple[Indices, Floats] | None = None

    def copy(self) -> "Parts":
        """Blocks are never changed in place, so only their lists are copied."""
        twin = copy.copy(self)
        twin.variables = self.copied_variables()
        twin.rows, twin.cones, twin.matrices = (
            list(self.rows),
            list(self.cones),
            list(self.matrices),
        )
        twin.nonconvex = {kind: list(blocks) for kind, blocks in self.nonconvex.items()}
        twin.stages = {kind: list(stages) for kind, stages in self.stages.items()}
        return twin

    def add_variables(self, size: int, lower: ArrayLike, upper: ArrayLike) -> Indices:
        span = slice(self.size, self.size + size)
        if span.stop > len(self.variables.lower):
            old, self.variables = self.variables, _blank_variables(2 * span.stop)
            for column, grown in zip(old, self.variables, strict=True):
                grown[: self.size] = column[: self.size]
        self.variables.lower[span], self.variables.upper[span] = lower, upper
        self.size = span.stop
        return np.arange(span.start, span.stop)

    def add_rows(self, block: RowBlock, stage: ArrayLike) -> slice:
        self.rows.append(block)
        return self._place("rows", len(block.right), stage)

    def add_nonconvex(self, kind: str, block: Nonconvex, stage: ArrayLike) -> slice:
        self.nonconvex[kind].append(block)
        return self._place(kind, len(block.factor), stage)

    def add_cones(self, columns: Indices, stage: ArrayLike) -> slice:
        self.cones.append(columns)
        return self._place("cones", len(columns), stage)

    def _place(self, kind: str, count: int, stage: ArrayLike) -> slice:
        first = sum(map(len, self.stages[kind]))
        self.stages[kind].append(numbers(stage, count))
        return slice(first, first + count)

    def is_defined(self, columns: Indices) -> Flags:
        defined = np.zeros(self.size + 1, dtype=bool)
        for block in self.rows:
            defined[np.asarray(block.defines)] = True
        return defined[columns]

    def numbers(self, program: Program) -> dict[str, Any]:
        """The fields of a program that can change while its structure stays."""
        lower, upper = self.sides()
        return {
            "variables": self.copied_variables(),
            "rows": program.rows._replace(lower=lower, upper=upper),
            "objective": self.objective(),
        }

    def copied_variables(self) -> Variables:
        columns: Any = self.variables
        return Variables(*(column[: self.size].copy() for column in columns))

    def sides(self) -> tuple[Floats, Floats]:
        right = _join([block.right for block in self.rows], float)
        sense = np.repeat(
            np.array([block.sense for block in self.rows], dtype=str),
            [len(block.right) for block in self.rows],
        )
        return np.where(sense == "<=", -np.inf, right), np.where(sense == ">=", np.inf, right)

    def objective(self) -> Objective:
        square = sum_by(*self.squares, self.size) if self.squares else np.zeros(self.size)
        slope = sum_by(self.linear._col, self.linear._value, self.size)
        return Objective(square, slope, float(self.linear._offset[0]))


def compile_program(parts: Parts) -> Program:
    redundant = [np.full(len(block.right), block.redundant) for block in parts.rows]
    implied = [np.full(len(block.right), block.implied) for block in parts.rows]
    defines = [np.full(len(block.right), block.defines) for block in parts.rows]
    matrix, _ = _matrix([block.left for block in parts.rows])
    sizes = _join([np.full(len(each), each.shape[1]) for each in parts.cones], np.intp)
    cone_columns = _join([each.reshape(-1) for each in parts.cones], np.intp)
    surfaces, products = (
        Nonconvex(*map(np.concatenate, zip(*blocks, strict=True)))
        for blocks in parts.nonconvex.values()
    )
    stage = _join([each for stages in parts.stages.values() for each in stages], float)
    return Program(
        variables=parts.copied_variables(),
        rows=Rows(
            matrix,
            *parts.sides(),
            _join(redundant, bool),
            _join(implied, bool),
            _join(defines, np.intp),
        ),
        surfaces=surfaces,
        products=products,
        cones=Cones(starts(sizes), cone_columns, np.ones(len(sizes))),
        matrices=Matrices(
            *_matrix([triangle for triangle, _ in parts.matrices]),
            [order for _, orders in parts.matrices for order in orders],
        ),
        objective=parts.objective(),
        schedule=np.argsort(-stage, kind="stable"),
    )


def _matrix(expressions: list[Expression]) -> tuple[Csr, Floats]:
    whole = stack(constant([]), *expressions)
    return Csr.from_entries(whole._row, whole._col, whole._value, len(whole)), whole._offset


def _join(arrays: list[Any], dtype: type) -> Any:
    return np.concatenate(arrays, dtype=dtype) if arrays else np.empty(0, dtype=dtype)


def _blank_variables(capacity: int) -> Variables:
    return Variables(*(np.full(capacity, default) for default in _DEFAULTS))


def _no_constraints(width: int) -> Nonconvex:
    flags = np.empty(0, dtype=bool)
    return Nonconvex(np.empty((0, width), np.intp), np.empty(0), np.empty(0), flags, flags)
