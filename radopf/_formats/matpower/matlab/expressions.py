"""Evaluates the expressions of a parsed case file."""

from collections import Counter
from typing import Any

import numpy as np

from radopf._formats.matpower.matlab.functions import call, check_supported, operate
from radopf._formats.matpower.matlab.syntax import Node
from radopf._formats.matpower.matlab.values import (
    MAX_ENTRIES,
    Budget,
    Matrix,
    Unknown,
    UnknownError,
    UnsupportedError,
    Value,
    matrix,
    narrowed,
    number,
    numeric,
    real,
    scalar,
    shape_text,
    truth,
)
from radopf._kernel.arrays import Indices

ALL = ("all",)  # the subscript ':'


class Evaluator:
    """`variables` holds the file's variables as a struct does its fields."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self._variables, self.budget, self._ends = variables, Budget(), list[int]()
        self.ragged: list[tuple[int, str]] = []  # the line of each row that does not fit, and why

    def find(self, name: str) -> Value | None:
        """The variable or field with this dotted name, if there is one."""
        value: Value | Unknown | None = self._variables
        for part in name.split("."):
            value = value.get(part) if isinstance(value, dict) else None
            if isinstance(value, Unknown):
                raise UnknownError(value.cause)
        assert not isinstance(value, Unknown)
        return value

    def value(self, node: Node) -> Value:
        match node:
            case ("number", given):
                return scalar(given)
            case ("text", text):
                return str(text)
            case ("name", "end") if self._ends:
                return scalar(self._ends[-1])
            case ("name", name):
                if isinstance(found := self.find(name), np.ndarray) and found.dtype == complex:
                    self.budget.work(found.size)
                    return narrowed(found)
                return call(name, [], self.budget) if found is None else found
            case ("index", (_, name), arguments):
                if (found := self.find(name)) is None:
                    check_supported(name)
                    return call(name, list(map(self.value, arguments)), self.budget)
                return self._part(matrix(found), arguments)
            case ("group", inside):
                return self.value(inside)
            case ("unary", operator, operand):
                self.budget.spend(*(array := numeric(self.value(operand))).shape)
                return array if operator == "+" else -array if operator == "-" else array == 0
            case ("transpose", operator, operand):
                return self._transposed(self.value(operand), conjugate=operator == "'")
            case ("binary", "&&" | "||" as operator, left, right):
                first = self.holds(left)
                return truth(first if first == (operator == "||") else self.holds(right))
            case ("binary", operator, left, right):
                return operate(operator, self.value(left), self.value(right), self.budget)
            case ("range", *ends):
                return self._range([number(self.value(end)) for end in ends])
            case ("matrix", rows, lines):
                return self._concatenate(rows, lines)
            case ("cell", rows, _):
                cells = [tuple(map(self.value, row)) for row in rows]
                is_table = len(cells) > 1 and max(map(len, cells)) > 1
                return cells if is_table else [entry for row in cells for entry in row]
            case ("unsupported", what, *_):
                raise UnsupportedError(f"{what} is not supported")
        raise UnsupportedError("':' stands outside a subscript")

    def holds(self, condition: Node) -> bool:
        array = real(self.value(condition))
        self.budget.work(array.size)
        return bool(array.size and array.all())

    def _transposed(self, value: Value, conjugate: bool) -> Value:
        if isinstance(value, list):
            return list(zip(*value, strict=False)) if value and type(value[0]) is tuple else value
        array = matrix(value)
        self.budget.work(array.size)
        return array.conj().T if conjugate and np.iscomplexobj(array) else array.T

    def _range(self, ends: list[float]) -> Matrix:
        first, step, last = ends[0], ends[1] if len(ends) == 3 else 1.0, ends[-1]
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        return first + step * np.arange(self.budget.spend(1, count)[1], dtype=float)[None]

    def _part(self, array: Matrix, arguments: list[Node]) -> Matrix:
        if len(arguments) != 1:
            rows, columns = self.existing(array, arguments)
            self.budget.spend(len(rows), len(columns))
            return narrowed(array[rows[:, None], columns])
        at = self.subscript(arguments[0], array.size)
        if at.max(initial=-1) >= array.size:
            raise _outside(array)
        if arguments[0] != ALL and array.size > 1 and 1 in array.shape and 1 in at.shape:
            at = at.reshape((1, -1) if len(array) == 1 else (-1, 1))  # as the vector lies
        return narrowed(array[at % max(len(array), 1), at // max(len(array), 1)])

    def subscripts(self, array: Matrix, arguments: list[Node]) -> tuple[Indices, Indices]:
        if len(arguments) != 2:
            raise UnsupportedError("an array needs one or two subscripts")
        rows, columns = map(self.subscript, arguments, array.shape)
        return rows.ravel(order="F"), columns.ravel(order="F")

    def existing(self, array: Matrix, arguments: list[Node]) -> tuple[Indices, Indices]:
        rows, columns = self.subscripts(array, arguments)
        if rows.max(initial=-1) >= array.shape[0] or columns.max(initial=-1) >= array.shape[1]:
            raise _outside(array)
        return rows, columns

    def subscript(self, node: Node, extent: int) -> Indices:
        """Positions from 0, as a matrix in the shape that the subscript gives its result."""
        if node == ALL:
            return np.arange(self.budget.spend(extent, 1)[0])[:, None]
        self._ends.append(extent)
        try:
            value = matrix(self.value(node))
        finally:
            self._ends.pop()
        self.budget.spend(value.size, 1)
        if value.dtype == bool:
            return np.flatnonzero(value.T).reshape((1, -1) if len(value) == 1 else (-1, 1))
        if not ((real(value) >= 1) & (value <= MAX_ENTRIES) & (value == np.floor(value))).all():
            raise UnsupportedError(f"a subscript is not a whole number from 1 to {MAX_ENTRIES:,}")
        return value.astype(np.intp) - 1

    def _concatenate(self, rows: list[list[Any]], lines: list[int]) -> Matrix:
        blocks = [row if isinstance(row[0], float) else self._row(row) for row in rows]
        filled = [(block, line) for block, line in zip(blocks, lines, strict=True) if len(block)]
        widths = [len(block) if isinstance(block, list) else block.shape[1] for block, _ in filled]
        if not filled:
            return np.zeros((0, 0))
        width = Counter(widths).most_common(1)[0][0]
        if ragged := [row for row, each in enumerate(widths) if each != width]:
            self.ragged += [
                (
                    filled[row][1],
                    f"row {row + 1} has {widths[row]} values where the others have {width}",
                )
                for row in ragged
            ]
            filled = [pair for pair, each in zip(filled, widths, strict=True) if each == width]
        height = sum(1 if isinstance(block, list) else len(block) for block, _ in filled)
        self.budget.spend(height, width)
        if all(isinstance(block, list) for block, _ in filled):
            return np.array([block for block, _ in filled])
        return np.vstack([block for block, _ in filled])

    def _row(self, nodes: list[Node]) -> Matrix | list[float]:
        if all(node[0] == "number" for node in nodes):
            return [node[1] for node in nodes]
        parts = [part for node in nodes if (part := matrix(self.value(node))).size]
        if len({len(part) for part in parts}) > 1:
            raise UnsupportedError("arrays of different heights stand side by side")
        if not parts:
            return []
        self.budget.spend(len(parts[0]), sum(part.shape[1] for part in parts))
        return np.hstack(parts)


def _outside(array: Matrix) -> UnsupportedError:
    return UnsupportedError(f"a subscript is outside the {shape_text(array.shape)} array")
