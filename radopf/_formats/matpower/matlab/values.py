"""The values that a case file computes with, and the limits on its work."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The most entries of one array. The branch table of 100,000 buses has about two million.
MAX_ENTRIES = 30_000_000
# The most entries that a whole file may compute.
MAX_WORK = 200_000_000
# The most statements, operators and operands that its loops may evaluate.
MAX_STEPS = 500_000


class Unknown(NamedTuple):
    """Stands for a value that could not be evaluated. `cause` begins with its line."""

    cause: str


Matrix = NDArray[Any]  # always two-dimensional: real, complex or logical
# A dict is a struct. A list is a cell array: a vector, or a table with a tuple for each row.
Value = Matrix | str | list[Any] | dict[str, Any]


class UnsupportedError(Exception):
    """An expression cannot be evaluated. That is a fault only if its value is needed."""


class UnknownError(UnsupportedError):
    """The same, because it uses an `Unknown`."""


class RefusedError(Exception):
    """The file cannot be read, whatever this statement is for."""


class Budget:
    def __init__(self) -> None:
        self._work = self._steps = 0

    def spend(self, rows: float, columns: float) -> tuple[int, int]:
        """Account for an array before it is made."""
        if not max(rows, 1) * max(columns, 1) <= MAX_ENTRIES:
            raise RefusedError(f"an array would pass the limit of {MAX_ENTRIES:,} entries")
        self.work(int(rows * columns))
        return int(rows), int(columns)

    def work(self, entries: int) -> None:
        self._work += entries
        if self._work > MAX_WORK:
            raise RefusedError(f"the file computes more than the limit of {MAX_WORK:,} entries")

    def steps(self, count: int) -> None:
        """Account for a loop before it runs."""
        self._steps += count
        if self._steps > MAX_STEPS:
            raise RefusedError(f"the file's loops pass the limit of {MAX_STEPS:,} operations")


def scalar(value: complex) -> Matrix:
    return np.array([[value]], dtype=complex if isinstance(value, complex) else float)


def truth(value: object) -> Matrix:
    return np.array([[bool(value)]])


def matrix(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise UnsupportedError("text stands where a number is needed")
    return value


def numeric(value: Value) -> Matrix:
    """For arithmetic, in which a logical counts as 0 or 1."""
    array = matrix(value)
    return array.astype(float) if array.dtype == bool else array


def real(value: Value) -> Matrix:
    if np.iscomplexobj(array := numeric(value)):
        raise UnsupportedError("a complex number stands where a real one is needed")
    return array


def number(value: Value) -> float:
    if (array := real(value)).size != 1 or np.isnan(array[0, 0]):
        raise UnsupportedError("a single number is needed")
    return float(array[0, 0])


def narrowed(array: Matrix) -> Matrix:
    """As in MATLAB, a result with no imaginary part is real."""
    return array.real if array.dtype.kind == "c" and not array.imag.any() else array


def shape_text(shape: tuple[int, ...]) -> str:
    return "-by-".join(map(str, shape))
