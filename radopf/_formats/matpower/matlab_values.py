"""Evaluates a parsed case file. Only the arithmetic listed here can happen."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radopf._errors import InputError
from radopf._formats.matpower.columns import CONSTANTS, INDEX_FUNCTIONS
from radopf._formats.matpower.matlab_syntax import Node, Parser
from radopf._kernel.arrays import Indices

Matrix = NDArray[Any]  # always two-dimensional, of floats or booleans
Value = Matrix | str | list[Any]

# The most entries of one array. The branch table of 100,000 buses has about two million.
MAX_ENTRIES = 30_000_000
# The most entries that a whole file may compute.
MAX_WORK = 200_000_000

_NAMED = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "eps": 2.0**-52}
_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in "sin cos tan sqrt abs exp log log10 floor ceil".split()},  # noqa: SIM905
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "isinf", "isnan")},
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    **dict.fromkeys(("~=", "!="), np.not_equal),
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


class _UnsupportedError(Exception):
    """The statement being evaluated cannot be, for this cause."""


class Workspace:
    """The variables of a case file by dotted name, such as "mpc.bus"."""

    def __init__(self, text: str, source: str) -> None:
        self.values: dict[str, Value] = {}
        self.lines: dict[str, int] = {}  # where each was last assigned
        self.row_lines: dict[str, Indices] = {}
        self._source, self._work, self._ends = source, 0, list[int]()
        self._ragged: list[str] = []
        self._target = ""
        self.outputs, statements = Parser(text, source).parse()
        with np.errstate(all="ignore"):
            self._run(statements)
        if self._ragged:
            raise InputError(self._ragged, source)

    def _run(self, statements: list[Node]) -> bool:
        """False once the file has returned."""
        for kind, line, *parts in statements:
            try:
                if kind == "return" or not self._execute(kind, line, parts):
                    return False
            except _UnsupportedError as error:
                raise InputError(self._ragged or f"line {line}: {error}", self._source) from None
        return True

    def _execute(self, kind: str, line: int, parts: list[Any]) -> bool:
        if kind == "if":
            condition = self._matrix(parts[0])
            return self._run(parts[1] if condition.size and condition.all() else parts[2])
        if kind == "assign":
            self._assign(line, *parts)
        elif kind == "define_constants":
            self.values |= {name: _scalar(value) for name, value in CONSTANTS.items()}
        else:
            names, function = parts
            constants = INDEX_FUNCTIONS.get(function, [])
            if len(names) > len(constants):
                raise _UnsupportedError(f"cannot take {len(names)} values from '{function}'")
            self.values |= {
                n: _scalar(CONSTANTS[c]) for n, c in zip(names, constants, strict=False)
            }
        return True

    def _assign(self, line: int, target: Node, node: Node) -> None:
        name = self._target = target[1] if target[0] == "name" else target[1][1]
        if target[0] == "name":
            self.values[name] = self._value(node)
            self.row_lines.pop(name, None)
            if node[0] == "matrix" and len(node[2]) == len(self.values[name]):
                self.row_lines[name] = np.array(node[2], dtype=np.intp)
        elif node == ("matrix", [], []):
            self._delete(name, target[2])
        else:
            self._assign_part(name, target[2], self._matrix(node))
        self.lines[name] = line

    def _assign_part(self, name: str, arguments: list[Node], value: Matrix) -> None:
        old = self._matrix(("name", name)) if name in self.values else np.zeros((0, 0))
        rows, columns = self._subscripts(old, arguments)
        if not old.size and arguments[-1] == ("all",):
            columns = np.arange(value.shape[1])
        shape = (
            max(len(old), rows.max(initial=-1) + 1),
            max(old.shape[1], columns.max(initial=-1) + 1),
        )
        self._spend(*shape)
        wanted = self._spend(len(rows), len(columns))
        if (
            value.size != 1
            and value.shape != wanted
            and not (1 in wanted and value.shape == wanted[::-1])
        ):
            raise _UnsupportedError(
                f"cannot put a {_shape(value.shape)} array in {_shape(wanted)} places"
            )
        new = self.values[name] = np.zeros(shape)
        new[: old.shape[0], : old.shape[1]] = old
        new[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(wanted)

    def _delete(self, name: str, arguments: list[Node]) -> None:
        old = self._matrix(("name", name))
        if len(arguments) != 2 or ("all",) not in arguments:
            raise _UnsupportedError("only whole rows or columns can be deleted")
        axis = int(arguments[1] != ("all",))
        self._spend(*old.shape)
        self.values[name] = np.delete(old, self._existing(old, arguments)[axis], axis)
        self.row_lines.pop(name, None)

    def _subscripts(self, array: Matrix, arguments: list[Node]) -> tuple[Indices, Indices]:
        if len(arguments) == 2:
            return self._subscript(arguments[0], array.shape[0]), self._subscript(
                arguments[1], array.shape[1]
            )
        if len(arguments) != 1 or min(array.shape) > 1:
            raise _UnsupportedError("a matrix needs two subscripts")
        along, first = self._subscript(arguments[0], array.size), np.zeros(1, dtype=np.intp)
        return (along, first) if array.shape[0] > 1 else (first, along)

    def _existing(self, array: Matrix, arguments: list[Node]) -> tuple[Indices, Indices]:
        rows, columns = self._subscripts(array, arguments)
        if rows.max(initial=-1) >= array.shape[0] or columns.max(initial=-1) >= array.shape[1]:
            raise _UnsupportedError(f"a subscript is outside the {_shape(array.shape)} array")
        return rows, columns

    def _subscript(self, node: Node, extent: int) -> Indices:
        if node == ("all",):
            return np.arange(extent)
        self._ends.append(extent)
        value = self._matrix(node).ravel(order="F")
        self._ends.pop()
        self._spend(value.size, 1)
        if value.dtype == bool:
            return np.flatnonzero(value)
        if not ((value >= 1) & (value <= MAX_ENTRIES) & (value == np.floor(value))).all():
            raise _UnsupportedError(f"a subscript is not a whole number from 1 to {MAX_ENTRIES:,}")
        return value.astype(np.intp) - 1

    def _spend(self, rows: float, columns: float) -> tuple[int, int]:
        """Account for an array before it is made."""
        if not max(rows, 1) * max(columns, 1) <= MAX_ENTRIES:
            raise _UnsupportedError(f"an array would pass the limit of {MAX_ENTRIES:,} entries")
        self._work += int(rows * columns)
        if self._work > MAX_WORK:
            raise _UnsupportedError(
                f"the file computes more than the limit of {MAX_WORK:,} entries"
            )
        return int(rows), int(columns)

    def _matrix(self, node: Node) -> Matrix:
        return self._numeric(self._value(node))

    def _value(self, node: Node) -> Value:
        match node:
            case ("number", number):
                return _scalar(number)
            case ("text", text):
                return str(text)
            case ("name", name):
                return self._variable(name)
            case ("index", (_, name), arguments) if name in self.values:
                array = self._matrix(("name", name))
                rows, columns = self._existing(array, arguments)
                self._spend(len(rows), len(columns))
                part = array[np.ix_(rows, columns)]
                return part.reshape(-1, 1) if arguments == [("all",)] else part
            case ("index", (_, name), arguments):
                return self._call(name, arguments)
            case ("unary", operator, operand):
                value = self._matrix(operand)
                self._spend(*value.shape)
                return value if operator == "+" else -1.0 * value if operator == "-" else value == 0
            case ("transpose", operand):
                cell = self._value(operand)
                return cell if isinstance(cell, list) else self._numeric(cell).T
            case ("binary", operator, left, right):
                return self._binary(operator, self._matrix(left), self._matrix(right))
            case ("range", *ends):
                return self._range([self._number(end) for end in ends])
            case ("matrix", rows, lines):
                return self._concatenate(rows, lines)
            case ("cell", rows, _):
                return [self._value(entry) for row in rows for entry in row]
        raise _UnsupportedError("':' stands outside a subscript")

    def _numeric(self, value: Value) -> Matrix:
        if not isinstance(value, np.ndarray):
            raise _UnsupportedError("text stands where a number is needed")
        return value

    def _variable(self, name: str) -> Value:
        if name in self.values:
            return self.values[name]
        if name == "end" and self._ends:
            return _scalar(self._ends[-1])
        if name in ("true", "false"):
            return np.array([[name == "true"]])
        if name not in _NAMED:
            raise _UnsupportedError(f"'{name[:40]}' is not defined, or is not a supported function")
        return _scalar(_NAMED[name])

    def _number(self, node: Node) -> float:
        value = self._matrix(node)
        if value.size != 1 or np.isnan(value[0, 0]):
            raise _UnsupportedError("a single number is needed")
        return float(value[0, 0])

    def _binary(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        scalars = left.size == 1, right.size == 1
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
            raise _UnsupportedError(
                f"'{operator}' between matrices is not supported; use '.{operator}'"
            )
        try:
            self._spend(*np.broadcast_shapes(left.shape, right.shape))
        except ValueError:
            raise _UnsupportedError(
                f"sizes {_shape(left.shape)} and {_shape(right.shape)} do not match"
            ) from None
        return _OPERATORS[operator](left.astype(float, copy=False), right.astype(float, copy=False))

    def _range(self, ends: list[float]) -> Matrix:
        first, step, last = ends[0], ends[1] if len(ends) == 3 else 1.0, ends[-1]
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        return first + step * np.arange(self._spend(1, count)[1], dtype=float)[None]

    def _call(self, name: str, arguments: list[Node]) -> Matrix:
        if name in ("zeros", "ones") and len(arguments) in (1, 2):
            shape = (max(self._number(arguments[k]), 0) for k in (0, -1))
            return np.full(self._spend(*shape), float(name == "ones"))
        if (
            name == "size"
            and len(arguments) == 2
            and (axis := self._number(arguments[1])) in (1, 2)
        ):
            return _scalar(self._matrix(arguments[0]).shape[int(axis) - 1])
        if name not in (*_ELEMENTWISE, "find") or len(arguments) != 1:
            raise _UnsupportedError(f"'{name[:40]}' is not defined, or is not a supported function")
        value = self._matrix(arguments[0]).astype(float, copy=False)
        self._spend(*value.shape)
        if name == "find":
            found = np.flatnonzero(value.T)[:, None] + 1.0
            return found.T if len(value) == 1 else found
        return _ELEMENTWISE[name](value)

    def _concatenate(self, rows: list[list[Any]], lines: list[int]) -> Matrix:
        blocks = [row if isinstance(row[0], float) else self._row(row) for row in rows]
        filled = [(block, line) for block, line in zip(blocks, lines, strict=True) if len(block)]
        widths = [len(block) if isinstance(block, list) else block.shape[1] for block, _ in filled]
        if not filled:
            return np.zeros((0, 0))
        width = Counter(widths).most_common(1)[0][0]
        if ragged := [row for row, each in enumerate(widths) if each != width]:
            self._ragged += [
                f"line {filled[row][1]}: {self._target} row {row + 1} has {widths[row]} values "
                f"where the others have {width}"
                for row in ragged
            ]
            filled = [pair for pair, each in zip(filled, widths, strict=True) if each == width]
        self._spend(sum(1 if isinstance(block, list) else len(block) for block, _ in filled), width)
        if all(isinstance(block, list) for block, _ in filled):
            return np.array([block for block, _ in filled])
        return np.vstack([block for block, _ in filled])

    def _row(self, nodes: list[Node]) -> Matrix | list[float]:
        if all(node[0] == "number" for node in nodes):
            return [node[1] for node in nodes]
        parts = [part for part in map(self._matrix, nodes) if part.size]
        if len({len(part) for part in parts}) > 1:
            raise _UnsupportedError("arrays of different heights stand side by side")
        if not parts:
            return []
        self._spend(len(parts[0]), sum(part.shape[1] for part in parts))
        return np.hstack(parts)


def _scalar(value: float) -> Matrix:
    return np.array([[value]], dtype=float)


def _shape(shape: tuple[int, ...]) -> str:
    return "-by-".join(map(str, shape))
