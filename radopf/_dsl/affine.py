"""Vectors of affine functions of a model's variables, their comparisons and their squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from radopf._errors import ModelError
from radopf._kernel.arrays import Floats, Indices
from radopf._kernel.sparse import ranges
from radopf._program.sparse import Csr, sum_by

ONLY_OBJECTIVE = "squares belong in the objective, with a positive sign; bound one by a cone"
_NO_INDICES, _NO_VALUES = np.empty(0, dtype=np.intp), np.empty(0)


def numbers(value: ArrayLike, size: int | None = None) -> Floats:
    """A scalar or vector as floats, broadcast to `size` if that is given."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"expected numbers, got {type(value).__name__}") from None
    if array.ndim > 1 or (size is not None and array.size not in (1, size)):
        raise ModelError(f"shape {array.shape} does not fit a vector of size {size}")
    return array.reshape(-1) if size in (None, array.size) else np.full(size or 0, array)


class Affine:
    """Entry i is offset[i] plus value[k] x[columns[k]] for every k with row[k] = i.

    The terms are unsorted and may repeat, so that a sum is a concatenation. `owner` identifies
    the model, and is None for a constant. A vector of size 1 broadcasts.
    """

    __slots__ = ("columns", "offset", "owner", "row", "value")
    __array_ufunc__ = None  # makes numpy arrays defer to the reflected operators

    def __init__(
        self, row: Indices, columns: Indices, value: Floats, offset: Floats, owner: object
    ) -> None:
        self.row, self.columns, self.value = row, columns, value
        self.offset, self.owner = offset, owner

    def __len__(self) -> int:
        return len(self.offset)

    def __add__(self, other: "Operand") -> "Affine":
        if isinstance(other, Squares):
            return NotImplemented
        one, two = broadcast(self, other)
        return _joined([one, two], [one.row, two.row], one.offset + two.offset)

    __radd__ = __add__

    def __neg__(self) -> "Affine":
        return Affine(self.row, self.columns, -self.value, -self.offset, self.owner)

    def __sub__(self, other: "Operand") -> "Affine":
        return self + -as_affine(other)

    def __rsub__(self, other: ArrayLike) -> "Affine":
        return -self + other

    def __mul__(self, other: ArrayLike) -> "Affine":
        if isinstance(other, Affine):
            raise ModelError("a product of expressions is not affine: use model.product(a, b)")
        factor = numbers(other)
        this = self.stretched(len(factor)) if len(self) == 1 else self
        factor = numbers(factor, len(this))
        value = this.value * factor[this.row]
        return Affine(this.row, this.columns, value, this.offset * factor, this.owner)

    __rmul__ = __mul__

    def __truediv__(self, other: ArrayLike) -> "Affine":
        return self * (1 / numbers(other))

    def __pow__(self, exponent: int) -> "Squares":
        if exponent != 2:
            raise ModelError("only squares are supported: use model.product for other powers")
        return Squares(self, np.ones(len(self)), np.arange(len(self)), constant(0 * self.offset))

    def __getitem__(self, key: Any) -> "Affine":
        picked = np.arange(len(self))[key].reshape(-1)
        count = np.bincount(self.row, minlength=len(self))
        at, row = ranges((np.cumsum(count) - count)[picked], count[picked])
        at = np.argsort(self.row, kind="stable")[at]
        return Affine(row, self.columns[at], self.value[at], self.offset[picked], self.owner)

    def __le__(self, other: "Operand") -> "Comparison":
        return compare(self, "<=", other)

    def __ge__(self, other: "Operand") -> "Comparison":
        return compare(self, ">=", other)

    def __eq__(self, other: "Operand") -> "Comparison":  # type: ignore[override]
        return compare(self, "==", other)

    def sum(self) -> "Affine":
        return self.sum_by(np.zeros(len(self), dtype=np.intp), 1)

    def sum_by(self, group: Indices, size: int) -> "Affine":
        """A vector of `size` whose entry k sums the entries whose group is k."""
        offset = sum_by(group, self.offset, size)
        return Affine(group[self.row], self.columns, self.value, offset, self.owner)

    def stretched(self, size: int) -> "Affine":
        """This vector, repeated to `size` if it has one entry."""
        if len(self) == size:
            return self
        if len(self) != 1:
            raise ModelError(f"vectors of sizes {len(self)} and {size} do not fit together")
        if not len(self.row):
            return constant(np.full(size, self.offset[0]))
        return self[np.zeros(size, dtype=np.intp)]

    def at(self, x: Floats) -> Floats:
        """The values where the model's variables are `x`."""
        return self.offset + np.bincount(self.row, self.value * x[self.columns], len(self))

    def magnitude(self, sizes: Floats) -> Floats:
        """What the terms of each entry add up to without their signs, for variables this large."""
        terms = np.abs(self.value) * sizes[self.columns]
        return np.abs(self.offset) + np.bincount(self.row, terms, len(self))

    def matrix(self) -> Csr:
        return Csr.from_entries(self.row, self.columns, self.value, len(self))

    @property
    def parts(self) -> list["Affine"]:
        return [self]


class Variables(Affine):
    """A vector of variables. Entry i is the model's variable columns[i]."""

    __slots__ = ()

    def __init__(self, columns: Indices, owner: object) -> None:
        size = len(columns)
        super().__init__(np.arange(size), columns, np.ones(size), np.zeros(size), owner)

    def __getitem__(self, key: Any) -> "Variables":
        return Variables(np.ascontiguousarray(self.columns[key]).reshape(-1), self.owner)

    def at(self, x: Floats) -> Floats:
        return x[self.columns]


Operand = Affine | ArrayLike


def constant(values: ArrayLike) -> Affine:
    return Affine(_NO_INDICES, _NO_INDICES, _NO_VALUES, numbers(values), None)


def as_affine(operand: Operand) -> Affine:
    if isinstance(operand, Squares):
        raise ModelError(ONLY_OBJECTIVE)
    return operand if isinstance(operand, Affine) else constant(operand)


def broadcast(*operands: Operand) -> list[Affine]:
    vectors = [as_affine(operand) for operand in operands]
    size = next((len(each) for each in vectors if len(each) != 1), 1)
    return [each.stretched(size) for each in vectors]


def stack(*parts: Operand) -> Affine:
    """The vectors end to end."""
    pieces = [as_affine(part) for part in parts]
    starts = np.cumsum([0, *map(len, pieces)])
    rows = [piece.row + start for piece, start in zip(pieces, starts, strict=False)]
    whole = _joined(pieces, rows, np.concatenate([piece.offset for piece in pieces]))
    plain = all(isinstance(piece, Variables) for piece in pieces)
    return Variables(whole.columns, whole.owner) if plain else whole


def _joined(pieces: list[Affine], rows: list[Indices], offset: Floats) -> Affine:
    """The terms of all the pieces, in the given rows."""
    owners = {piece.owner for piece in pieces} - {None}
    if len(owners) > 1:
        raise ModelError("an expression mixes the variables of two models")
    columns = np.concatenate([piece.columns for piece in pieces])
    value = np.concatenate([piece.value for piece in pieces])
    return Affine(np.concatenate(rows), columns, value, offset, next(iter(owners), None))


@dataclass(frozen=True, eq=False)
class Comparison:
    """left <sense> right, entry by entry, with every variable moved to the left."""

    left: Affine
    sense: str
    right: Floats

    def __bool__(self) -> bool:
        raise ModelError("a constraint has no truth value: write a <= x <= b as two constraints")


def compare(left: Affine, sense: str, right: Operand) -> Comparison:
    moved = left - right
    bare = Affine(moved.row, moved.columns, moved.value, np.zeros(len(moved)), moved.owner)
    return Comparison(bare, sense, -moved.offset)


@dataclass(frozen=True, eq=False)
class Squares:
    """Entry i is affine[i] plus weight[k] squared[k]² for every k with entry[k] = i."""

    squared: Affine
    weight: Floats
    entry: Indices
    affine: Affine

    __array_ufunc__ = None

    def __len__(self) -> int:
        return len(self.affine)

    def __add__(self, other: "Squares | Operand") -> "Squares":
        if len(other if isinstance(other, Squares) else self.affine + other) != len(self):
            raise ModelError("sum the squares before adding a vector of another size")
        if not isinstance(other, Squares):
            return Squares(self.squared, self.weight, self.entry, self.affine + other)
        weight, entry = np.append(self.weight, other.weight), np.append(self.entry, other.entry)
        squared = stack(self.squared, other.squared)
        return Squares(squared, weight, entry, self.affine + other.affine)

    __radd__ = __add__

    def __sub__(self, other: Operand) -> "Squares":
        return self + -as_affine(other)

    def __mul__(self, other: ArrayLike) -> "Squares":
        factor = numbers(other, len(self))
        if (factor[self.entry] < 0).any():
            raise ModelError("a negative multiple of a square is not convex: use model.product")
        weight = self.weight * factor[self.entry]
        return Squares(self.squared, weight, self.entry, self.affine * factor)

    def sum(self) -> "Squares":
        return Squares(self.squared, self.weight, 0 * self.entry, self.affine.sum())

    def at(self, x: Floats) -> Floats:
        squares = self.weight * self.squared.at(x) ** 2
        return self.affine.at(x) + np.bincount(self.entry, squares, len(self))

    @property
    def parts(self) -> list[Affine]:
        """The affine vectors that it is made of."""
        return [self.squared, self.affine]
