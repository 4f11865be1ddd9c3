"""MATLAB's operators and functions. Only the arithmetic listed here can happen."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from radopf._formats.matpower.matlab.values import (
    Budget,
    Matrix,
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

Elementwise = Callable[..., Any]

_NAMED = {"pi": np.pi, "eps": 2.0**-52, "i": 1j, "j": 1j, "nargin": 0.0}
_FILLED = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLED |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


def _numpy(names: str, module: Any = np) -> dict[str, Elementwise]:
    return {name: getattr(module, name) for name in names.split()}


def _power(base: Matrix, exponent: Matrix) -> Matrix:
    leaves_the_reals = ((base.real < 0) & (exponent.real % 1 != 0)).any()
    return np.asarray(np.power(base.astype(complex) if leaves_the_reals else base, exponent))


def _remainder(how: Elementwise, x: Matrix, y: Matrix) -> Matrix:
    """As in MATLAB, mod(0.3, 0.1) is 0: a quotient that only rounding keeps from being whole."""
    whole = np.round(quotient := x / y)
    divides = (y % 1 != 0) & (np.abs(quotient - whole) < 2.0**-52 * np.abs(whole))
    return np.asarray(np.where(divides, 0.0, how(x, y)))


def _of_degrees(how: Elementwise, x: Matrix) -> Matrix:
    """Exact where the value is 0, a half or 1."""
    value = how(np.radians(x))
    halves = np.round(2 * value) / 2
    return np.asarray(np.where((x % 15 == 0) & (np.abs(value - halves) < 1e-14), halves, value))


_OF_COMPLEX = _numpy("sin cos tan atan abs exp real imag conj angle isinf isnan isfinite")
_OF_COMPLEX |= _numpy("sqrt log log2 log10", np.emath) | {"double": np.array}
_OF_REAL: dict[str, Elementwise] = {
    **_numpy("floor ceil sign deg2rad rad2deg"),
    "asin": np.emath.arcsin,
    "acos": np.emath.arccos,
    "sind": partial(_of_degrees, np.sin),
    "cosd": partial(_of_degrees, np.cos),
    "tand": partial(_of_degrees, np.tan),
    "acosd": lambda x: np.emath.arccos(x) * (180 / np.pi),
    "atand": lambda x: np.degrees(np.arctan(x)),
    "fix": np.trunc,
    "round": lambda x: np.trunc(x) + np.copysign(np.abs(x - np.trunc(x)) >= 0.5, x),
    "logical": lambda x: x != 0,
}
_OF_TWO_COMPLEX: dict[str, Elementwise] = {
    "+": np.add,
    "-": np.subtract,
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^", "power"), _power),
    **dict.fromkeys(("~=", "!="), np.not_equal),
    "==": np.equal,
}
_OF_TWO_REAL: dict[str, Elementwise] = {
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "min": np.fmin,
    "max": np.fmax,
    "mod": lambda x, y: np.where(y == 0, x, _remainder(np.mod, x, y)),
    "rem": partial(_remainder, np.fmod),
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "complex": lambda x, y: x + 1j * y,
}
_REDUCTIONS = _numpy("sum cumsum prod mean any all") | {
    "min": np.fmin.reduce,
    "max": np.fmax.reduce,
}


def operate(name: str, left: Value, right: Value, budget: Budget) -> Matrix:
    """An operator, or a function of two arrays entry by entry."""
    convert = numeric if name in _OF_TWO_COMPLEX else real
    a, b = convert(left), convert(right)
    if name == "*" and a.size != 1 and b.size != 1:
        return _product(a, b, budget)
    if name in ("/", "^", "\\") and (name == "\\" or b.size != 1 or (name == "^" and a.size != 1)):
        raise UnsupportedError(f"'{name}' between matrices is not supported; use '.{name}'")
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise _mismatch(a, b)
    budget.spend(*np.broadcast_shapes(a.shape, b.shape))
    return narrowed((_OF_TWO_COMPLEX.get(name) or _OF_TWO_REAL[name])(a, b))


def _product(a: Matrix, b: Matrix, budget: Budget) -> Matrix:
    if a.shape[1] != len(b):
        raise _mismatch(a, b)
    budget.spend(len(a), b.shape[1])
    budget.work(a.size * b.shape[1])
    return narrowed(a @ b)


def _mismatch(a: Matrix, b: Matrix) -> UnsupportedError:
    return UnsupportedError(f"sizes {shape_text(a.shape)} and {shape_text(b.shape)} do not match")


def check_supported(name: str) -> None:
    tables = _NAMED, _FILLED, _OF_COMPLEX, _OF_REAL, _OF_TWO_COMPLEX, _OF_TWO_REAL, _REDUCTIONS
    if not any(name in table for table in (*tables, _OTHERS)):
        raise UnsupportedError(f"'{name[:40]}' is not defined, or is not a supported function")


def call(name: str, arguments: list[Value], budget: Budget) -> Value:
    check_supported(name)
    budget.work(sum(each.size for each in arguments if isinstance(each, np.ndarray)))
    match arguments:
        case [] if name in _NAMED:
            return scalar(_NAMED[name])
        case _ if name in _FILLED:
            return np.full(budget.spend(*_wanted_shape(arguments)), _FILLED[name])
        case [x] if name in _OF_COMPLEX:
            return narrowed(_OF_COMPLEX[name](numeric(x)))
        case [x] if name in _OF_REAL:
            return narrowed(_OF_REAL[name](real(x)))
        case [x, y] if name in _OF_TWO_REAL or name == "power":
            return operate(name, x, y, budget)
        case [x, *rest] if name in _REDUCTIONS:
            return _reduce(name, x, rest, budget)
    try:
        return _OTHERS[name](budget, *arguments)
    except (KeyError, TypeError, ValueError):
        raise UnsupportedError(f"'{name}' is not supported with these arguments") from None


def _wanted_shape(arguments: list[Value]) -> tuple[float, float]:
    """From (), (n), (rows, columns) or ([rows columns])."""
    if len(arguments) == 1 and (both := real(arguments[0])).size == 2:
        arguments = [scalar(each) for each in both.flat]
    if len(arguments) > 2:
        raise UnsupportedError("arrays of more than two dimensions are not supported")
    sizes = [max(number(each), 0) for each in arguments] or [1.0]
    return sizes[0], sizes[-1]


def _reduce(name: str, value: Value, rest: list[Value], budget: Budget) -> Matrix:
    """Along the given dimension, or else the first that is not 1."""
    is_extreme = name in ("min", "max")
    array = real(value) if is_extreme else numeric(value)
    if is_extreme and rest and not matrix(rest[0]).size:
        rest = rest[1:]  # the [] of min(x, [], 2)
    if len(rest) > 1 or (rest and number(rest[0]) not in (1, 2)):
        raise UnsupportedError(f"'{name}' is not supported with these arguments")
    axis = int(number(rest[0])) - 1 if rest else int(len(array) == 1)
    if name == "cumsum":
        return np.cumsum(array, axis=axis)
    if is_extreme and not array.shape[axis]:
        return np.zeros((0, 0))
    budget.spend(1, array.shape[1 - axis])
    if array.shape == (0, 0) and not rest:
        array = np.zeros((0, 1))
    if name == "mean":
        return narrowed(array.sum(axis=axis, keepdims=True) / array.shape[axis])
    if name in ("any", "all") and np.isnan(array).any():
        raise UnsupportedError(f"'{name}' of NaN is not supported")
    return narrowed(_REDUCTIONS[name](array, axis=axis, keepdims=True))


def _shape_of(value: Value) -> tuple[int, int]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    return (1, 1) if isinstance(value, dict) else (len(matrix(value)), matrix(value).shape[1])


def _count(how: Callable[..., Any], _: Budget, value: Value) -> Matrix:
    """A vector of cells does not keep its direction, so it has a length but no `size`."""
    if isinstance(value, list):
        shape = (len(value), len(value[0]) if value and type(value[0]) is tuple else 1)
    else:
        shape = _shape_of(value)
    return scalar(how(shape) * all(shape))


def _size(_: Budget, value: Value, dimension: Value | None = None) -> Matrix:
    shape = _shape_of(value)
    if dimension is None:
        return np.array([shape], dtype=float)
    return scalar(shape[[1.0, 2.0].index(number(dimension))])


def _find(_: Budget, value: Value, first: Value | None = None) -> Matrix:
    array = matrix(value)
    found = np.flatnonzero(array.T)[: None if first is None else int(number(first)), None] + 1.0
    return found.T if len(array) == 1 else found


def _repmat(budget: Budget, value: Value, *counts: Value) -> Value:
    down, across = _wanted_shape(list(counts))
    if isinstance(value, list):
        budget.spend(down * max(len(value), 1), across)
        if len(value) != 1:
            raise ValueError
        return value * int(down * across)
    array = matrix(value)
    budget.spend(down * max(len(array), 1), across * max(array.shape[1], 1))
    return np.tile(array, (int(down), int(across)))


def _reshape(budget: Budget, value: Value, *sizes: Value) -> Matrix:
    free = [not matrix(each).size for each in sizes]
    shape = budget.spend(*_wanted_shape([size for size in sizes if matrix(size).size]))
    wanted = [-1 if gap else size for gap, size in zip(free * 2, shape, strict=False)]
    return matrix(value).reshape(wanted, order="F")


def _ordered(how: Elementwise, _: Budget, value: Value) -> Matrix:
    if min((array := real(value)).shape) > 1:
        raise ValueError
    column = np.asarray(how(array.ravel()))[:, None]
    return column.T if len(array) == 1 else column


def _linspace(budget: Budget, first: Value, last: Value, count: Value) -> Matrix:
    size = budget.spend(1, max(number(count), 0))[1]
    return np.linspace(number(first) if size > 1 else number(last), number(last), size)[None]


def _diag(budget: Budget, value: Value) -> Matrix:
    if 1 not in (array := numeric(value)).shape:
        return np.diag(array)[:, None]
    budget.spend(array.size, array.size)
    return np.diag(array.ravel())


def _struct(_: Budget, *pairs: Any) -> Value:
    if any(isinstance(each, list) for each in pairs) or not all(map(str.isidentifier, pairs[::2])):
        raise ValueError
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


def _text(value: Value) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


_OTHERS: dict[str, Callable[..., Value]] = {
    "size": _size,
    "length": partial(_count, max),
    "numel": partial(_count, np.prod),
    "isempty": lambda budget, value: _count(max, budget, value) == 0,
    "nnz": lambda _, value: scalar(int(np.count_nonzero(matrix(value)))),
    "find": _find,
    "repmat": _repmat,
    "reshape": _reshape,
    "sort": partial(_ordered, np.sort),
    "unique": partial(_ordered, partial(np.unique, equal_nan=False)),
    "ismember": lambda _, values, among: np.isin(real(values), real(among)),
    "linspace": _linspace,
    "eye": lambda budget, *sizes: np.eye(*budget.spend(*_wanted_shape(list(sizes)))),
    "diag": _diag,
    "struct": _struct,
    "isfield": lambda _, owner, name: truth(isinstance(owner, dict) and _text(name) in owner),
    "strcmp": lambda _, one, other: truth(_text(one) == _text(other)),
}
