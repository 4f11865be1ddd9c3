"""Goes through the statements of a case file, and keeps its variables.

A value that cannot be evaluated becomes `Unknown`, and so does whatever depends on it. The reader
decides whether the case needs it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._formats.matpower.columns import CONSTANTS, INDEX_FUNCTIONS
from radopf._formats.matpower.matlab.expressions import ALL, Evaluator
from radopf._formats.matpower.matlab.syntax import MAX_NESTING, Node, Parser, not_run
from radopf._formats.matpower.matlab.values import (
    Matrix,
    RefusedError,
    Unknown,
    UnknownError,
    UnsupportedError,
    Value,
    matrix,
    narrowed,
    scalar,
    shape_text,
)
from radopf._kernel.arrays import Indices

_JUMPS = ("return", "break", "continue")
_EMPTY: Node = ("matrix", [], [])


class Written(NamedTuple):
    """A matrix as its `line` first writes it out, and any later line that changes it, or 0."""

    matrix: Matrix
    line: int
    row_lines: Indices | None
    changed_on: int = 0


class Workspace:
    """The variables of a case file. `values` has them by dotted name, such as "mpc.bus".

    With `as_far_as_possible`, what cannot be read ends the file, and `stopped` says why.
    """

    def __init__(self, text: str, source: str, as_far_as_possible: bool = False) -> None:
        self.lines: dict[str, int] = {}  # where each was last assigned
        self.row_lines: dict[str, Indices] = {}
        self.outputs, self.stopped = list[str](), ""
        self._variables: dict[str, Any] = {}
        self._written: dict[str, Written] | None = {} if as_far_as_possible else None
        self._source, self._ragged, self._globals = source, list[str](), dict[str, int]()
        self._evaluator = Evaluator(self._variables)
        self._budget, statements = self._evaluator.budget, list[Node]()
        with self._stopping():
            self.outputs = Parser(text, source).parse(statements)
        with self._stopping(), np.errstate(all="ignore"):
            self._run(statements)
        self._note_ragged("a matrix's")
        if self._ragged:
            raise InputError(self._ragged, source)
        for name, line in self._globals.items():
            self._variables[name] = Unknown(f"line {line}: any function may change a global")
        self.values = dict(_flattened(self._variables))

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self._written is None:
                raise
            self.stopped = error.faults[0]

    def matrices(self) -> dict[str, Written]:
        """Those that are written out, and then the last values of those that are computed."""
        found = {
            name: first._replace(changed_on=self.lines[name] * (self.lines[name] != first.line))
            for name, first in (self._written or {}).items()
        }
        for name, value in self.values.items():
            if isinstance(value, np.ndarray) and value.size > 1 and name in self.lines:
                found.setdefault(name, Written(value, self.lines[name], None))
        return found

    def _run(self, statements: list[Node]) -> str | None:
        """Returns the jump that ended them early, if any."""
        for statement in statements:
            try:
                if jump := self._execute_or_give_up(statement):
                    return jump
            except RefusedError as error:
                cause = f"line {statement[1]}: {error}"
                raise InputError(self._ragged or cause, self._source) from None
        return None

    def _execute_or_give_up(self, statement: Node) -> str | None:
        line = statement[1]
        try:
            return self._execute(statement)
        except UnsupportedError as error:
            cause = str(error) if isinstance(error, UnknownError) else f"line {line}: {error}"
            for name in _targets([statement], str(error)):
                self._set(name, Unknown(cause), line)
            return None

    def _execute(self, statement: Node) -> str | None:
        match statement:
            case ("if", _, condition, then, otherwise):
                return self._run(then if self._evaluator.holds(condition) else otherwise)
            case ("for", line, name, values, body, size):
                return self._loop(line, name, matrix(self._evaluator.value(values)), body, size)
            case ("while", *_):
                raise UnsupportedError("'while' is not supported; use 'for'")
            case ("undecided", _, kind, _):
                raise UnsupportedError(f"'{kind}' is not supported")
            case ("global", line, names):
                self._globals |= dict.fromkeys(names, line)
            case ("assign", line, target, node):
                self._assign(line, target, node)
            case ("several", line, names, node):
                self._assign_several(line, names, node)
            case ("define_constants", _):
                self._variables |= {name: scalar(value) for name, value in CONSTANTS.items()}
            case ("clear", _, names):
                for name in names or list(self._variables):
                    self._variables.pop(name, None)
            case ("show", _, name):
                if self._evaluator.find(name) is None:
                    raise RefusedError(not_run(name))
        return statement[0] if statement[0] in _JUMPS else None

    def _loop(
        self, line: int, name: str, values: Matrix, body: list[Node], size: int
    ) -> str | None:
        self._budget.steps(values.shape[1] * size)
        for column in values.T.copy() if values.size else ():
            self._set(name, column[:, None], line)
            if (jump := self._run(body)) in ("return", "break"):
                return jump if jump == "return" else None
        return None

    def _set(self, name: str, value: Value | Unknown, line: int) -> None:
        *path, last = name.split(".")
        struct = self._variables
        for part in path:
            if isinstance(inner := struct.get(part), Unknown):
                return
            if not isinstance(inner, dict):
                if inner is not None and np.size(inner):
                    raise RefusedError(f"'{part[:40]}' is not a struct, so it has no fields")
                struct[part] = {}
            struct = struct[part]
        struct[last], self.lines[name] = value, line

    def _copied(self, value: Any, depth: int) -> Any:
        """No two variables share an array, so that parts can be assigned in place."""
        if depth > MAX_NESTING:
            raise RefusedError(f"nesting is deeper than the limit of {MAX_NESTING}")
        if isinstance(value, dict | list | tuple):
            # In the time of one cell or field, this many numbers could be computed.
            self._budget.work((5000 if isinstance(value, dict) else 200) * len(value))
        if isinstance(value, dict):
            return {key: self._copied(each, depth + 1) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(self._copied(each, depth + 1) for each in value)
        if isinstance(value, np.ndarray):
            self._budget.work(value.size)
            return value.copy()
        return value

    def _assign(self, line: int, target: Node, node: Node) -> None:
        name = _name_of(target)
        if target[0] == "unsupported":
            self._evaluator.value(target)
        elif target[0] == "name":
            self._set(name, value := self._copied(self._value(name, node), name.count(".")), line)
            self.row_lines.pop(name, None)
            if node[0] == "matrix" and len(node[2]) == len(value):
                self.row_lines[name] = np.array(node[2], dtype=np.intp)
            is_table = isinstance(value, np.ndarray) and value.size > 1 and _has_literal(node)
            if is_table and self._written is not None and name not in self._written:
                self._written[name] = Written(
                    narrowed(value.copy()), line, self.row_lines.get(name)
                )
        elif node == _EMPTY:
            self._set(
                name, self._without(matrix(self._evaluator.value(target[1])), target[2]), line
            )
            self.row_lines.pop(name, None)
        else:
            value, old = matrix(self._value(name, node)), self._evaluator.find(name)
            array = np.zeros((0, 0), value.dtype) if old is None else matrix(old)
            self._set(name, self._with_part(array, target[2], value), line)

    def _value(self, name: str, node: Node) -> Value:
        try:
            return self._evaluator.value(node)
        finally:
            self._note_ragged(name)

    def _note_ragged(self, name: str) -> None:
        self._ragged += [f"line {line}: {name} {why}" for line, why in self._evaluator.ragged]
        self._evaluator.ragged.clear()

    def _assign_several(self, line: int, names: list[str], node: Node) -> None:
        if (function := _name_of(node)) in INDEX_FUNCTIONS:
            values = [CONSTANTS[constant] for constant in INDEX_FUNCTIONS[function]]
        else:
            values = list(matrix(self._evaluator.value(node)).flat) if function == "size" else []
        if len(names) > len(values) or (function == "size" and len(names) != 2):
            raise UnsupportedError(f"cannot take {len(names)} values from '{function[:40]}'")
        for name, value in zip(names, values, strict=False):
            self._set(name, scalar(value), line)

    def _with_part(self, array: Matrix, arguments: list[Node], value: Matrix) -> Matrix:
        rows, columns = self._places(array, arguments, value)
        wanted = self._budget.spend(*np.broadcast_shapes(rows.shape, columns.shape))
        fits = value.shape == wanted or (1 in wanted and value.shape == wanted[::-1])
        if not (value.size == 1 or fits or (len(arguments) == 1 and value.size == len(rows))):
            places = shape_text(wanted)
            raise UnsupportedError(
                f"cannot put a {shape_text(value.shape)} array in {places} places"
            )
        ends = rows.max(initial=-1) + 1, columns.max(initial=-1) + 1
        shape, kind = tuple(map(max, array.shape, ends)), _kind_after(array, value)
        if shape != array.shape or kind != array.dtype:
            old, array = array, np.zeros(self._budget.spend(*shape), kind)
            array[: old.shape[0], : old.shape[1]] = old
        array[rows, columns] = value if value.size == 1 else value.reshape(wanted, order="F")
        return array

    def _places(
        self, array: Matrix, arguments: list[Node], value: Matrix
    ) -> tuple[Indices, Indices]:
        """Row and column numbers that broadcast to the shape of the assigned part."""
        if len(arguments) != 1:
            rows, columns = self._evaluator.subscripts(array, arguments)
            if array.shape == (0, 0) and arguments[0] == ALL:  # ':' is as long as the value
                rows = np.arange(value.size if len(columns) == 1 else len(value))
            if array.shape == (0, 0) and arguments[1] == ALL:
                columns = np.arange(value.size // max(len(rows), 1))
            return rows[:, None], columns[None]
        at = self._evaluator.subscript(arguments[0], array.size).reshape(-1, 1, order="F")
        if len(array) <= 1:
            return 0 * at, at
        if array.shape[1] == 1:
            return at, 0 * at
        if at.max(initial=-1) >= array.size:
            raise UnsupportedError("a matrix needs two subscripts to grow")
        return at % len(array), at // len(array)

    def _without(self, array: Matrix, arguments: list[Node]) -> Matrix:
        if len(arguments) == 1 and 1 in array.shape:
            arguments = [ALL, *arguments] if len(array) == 1 else [*arguments, ALL]
        if len(arguments) != 2 or ALL not in arguments:
            raise UnsupportedError("only whole rows or columns can be deleted")
        axis = int(arguments[1] != ALL)
        self._budget.spend(*array.shape)
        return np.delete(array, self._evaluator.existing(array, arguments)[axis], axis)


def _kind_after(array: Matrix, value: Matrix) -> np.dtype[Any]:
    """A logical mask stays logical. MATLAB and Octave differ on other values than 0 and 1."""
    if array.dtype != bool:
        return np.result_type(array, value) if array.shape != (0, 0) else value.dtype
    if not np.isin(value, (0, 1)).all():
        raise UnsupportedError("only 0 and 1 can be put in a logical array")
    return array.dtype


def _name_of(node: Node) -> str:
    """The variable or function that a node begins with."""
    while node[0] in ("index", "unsupported") and isinstance(node[-1], (tuple, list)):
        node = node[1] if node[0] == "index" else node[2]
    return str(node[1]) if node[0] == "name" else ""


def _has_literal(node: Node) -> bool:
    """Whether an expression is a matrix in brackets, perhaps transposed or scaled."""
    is_operation = node[0] in ("binary", "transpose", "unary", "group")
    inner = (each for each in node[1:] if isinstance(each, tuple))
    return node[0] == "matrix" or (is_operation and any(map(_has_literal, inner)))


def _targets(statements: list[Node], cause: str, in_loop: bool = False) -> Iterator[str]:
    """The names that statements might assign.

    If they might jump out or clear, nothing can be known.
    """
    for kind, _, *parts in statements:
        if kind in ("return", "clear") or (kind in _JUMPS and not in_loop):
            raise RefusedError(cause)
        if kind == "assign":
            yield _name_of(parts[0])
        elif kind in ("several", "for"):
            yield from parts[0] if kind == "several" else parts[:1]
        if kind in ("if", "for", "while", "undecided"):
            inner = [each for block in _blocks(kind, parts) for each in block]
            yield from _targets(inner, cause, in_loop or kind in ("for", "while"))


def _blocks(kind: str, parts: list[Any]) -> list[list[Node]]:
    return parts[2:3] if kind == "for" else parts[1:]


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, narrowed(value) if isinstance(value, np.ndarray) else value
