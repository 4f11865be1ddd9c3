"""Vectors of affine functions, and convex quadratics of them."""

from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from radopf._errors import ModelError
from radopf._kernel.arrays import Floats, Indices

_ONLY_OBJECTIVE = "squares belong in the objective, with a positive sign; bound one by a cone"
_NO_INDICES, _NO_VALUES = np.empty(0, dtype=np.intp), np.empty(0)


def ranges(start: Indices, count: Indices) -> tuple[Indices, Indices]:
    """The ranges [start, start + count) end to end, and the number of each entry's range."""
    owner = np.repeat(np.arange(len(count)), count)
    return np.arange(len(owner)) + (start - np.cumsum(count) + count)[owner], owner


def numbers(value: ArrayLike, size: int | None = None) -> Floats:
    """A scalar or vector as floats, broadcast to `size` if that is given."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"expected numbers, got {type(value).__name__}") from None
    if array.ndim > 1 or (size is not None and array.size not in (1, size)):
        raise ModelError(f"shape {array.shape} does not fit a vector of size {size}")
    return array.reshape(-1) if size in (None, array.size) else np.full(size or 0, array)


class Expression:
    """A vector of affine functions of a model's variables: a sparse matrix and an offset.

    It supports `+ - * / @`, numpy indexing and `sum`. Comparing it gives a constraint, and
    `** 2` a term for the objective. An expression of size 1 broadcasts.
    """

    __slots__ = ("_col", "_offset", "_owner", "_row", "_value")
    __array_ufunc__ = None  # makes numpy arrays defer to the reflected operators

    def __init__(
        self, row: Indices, col: Indices, value: Floats, offset: Floats, owner: object
    ) -> None:
        # Coordinate form, unsorted and with repeats: sums are then mere concatenation.
        self._row, self._col, self._value = row, col, value
        self._offset, self._owner = offset, owner

    def __len__(self) -> int:
        return len(self._offset)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of size {len(self)}>"

    def __array__(self, *_: object, **__: object) -> NDArray[np.object_]:
        """An opaque scalar to numpy, so that `scipy_matrix @ expression` comes to us."""
        holder = np.empty((), dtype=object)
        holder[()] = self
        return holder

    def __add__(self, other: "Operand") -> "Expression":
        if not isinstance(other, Expression):
            if isinstance(other, Quadratic):
                return NotImplemented
            other = constant(other)
        one, two = broadcast(self, other)
        return Expression(
            np.concatenate((one._row, two._row)),
            np.concatenate((one._col, two._col)),
            np.concatenate((one._value, two._value)),
            one._offset + two._offset,
            _common_owner((one, two)),
        )

    __radd__ = __add__

    def __neg__(self) -> "Expression":
        return Expression(self._row, self._col, -self._value, -self._offset, self._owner)

    def __sub__(self, other: "Operand") -> "Expression":
        return self + -as_expression(other)

    def __rsub__(self, other: ArrayLike) -> "Expression":
        return -self + other

    def __mul__(self, other: ArrayLike) -> "Expression":
        if isinstance(other, Expression):
            raise ModelError("a product of expressions is not affine: use model.product(a, b)")
        factor = numbers(other)
        this = self._stretched(len(factor)) if len(self) == 1 else self
        factor = numbers(factor, len(this))
        value = this._value * factor[this._row]
        return Expression(this._row, this._col, value, this._offset * factor, this._owner)

    __rmul__ = __mul__

    def __truediv__(self, other: ArrayLike) -> "Expression":
        return self * (1 / numbers(other))

    def __pow__(self, exponent: int) -> "Quadratic":
        if exponent != 2:
            raise ModelError("only squares are supported: use model.product for other powers")
        return Quadratic(self, np.ones(len(self)), np.arange(len(self)), constant(0 * self._offset))

    def __matmul__(self, weights: ArrayLike) -> "Expression":
        return self.__rmatmul__(weights.T if hasattr(weights, "T") else np.transpose(weights))

    def __rmatmul__(self, matrix: Any) -> "Expression":
        if hasattr(matrix, "tocoo"):
            sparse = matrix.tocoo()
            shape, row, col, value = sparse.shape, sparse.row, sparse.col, sparse.data
        else:
            dense = np.atleast_2d(np.asarray(matrix, dtype=float))
            shape, (row, col), value = dense.shape, np.nonzero(dense), dense[dense != 0]
        if shape[-1] != len(self):
            raise ModelError(f"shape {shape} does not multiply a vector of size {len(self)}")
        terms: Expression = self[col] * value
        return terms.sum_by(row, shape[0])

    def __getitem__(self, key: Any) -> "Expression":
        picked = np.arange(len(self))[key].reshape(-1)
        count = np.bincount(self._row, minlength=len(self))
        at, row = ranges((np.cumsum(count) - count)[picked], count[picked])
        at = np.argsort(self._row, kind="stable")[at]
        return Expression(row, self._col[at], self._value[at], self._offset[picked], self._owner)

    def sum(self) -> "Expression":
        """The sum of the entries, as an expression of size 1."""
        return self.sum_by(np.zeros(len(self), dtype=np.intp), 1)

    def sum_by(self, groups: ArrayLike, size: int) -> "Expression":
        """A vector of `size` whose entry k sums the entries whose group is k."""
        group = np.asarray(groups, dtype=np.intp)
        if group.shape != (len(self),) or (
            len(group) and not 0 <= group.min() <= group.max() < size
        ):
            raise ModelError(f"sum_by needs one group from 0 to {size - 1} for each entry")
        offset = np.bincount(group, self._offset, minlength=size).astype(float, copy=False)
        return Expression(group[self._row], self._col, self._value, offset, self._owner)

    def __le__(self, other: "Operand") -> "Comparison":
        return Comparison.of(self, "<=", other)

    def __ge__(self, other: "Operand") -> "Comparison":
        return Comparison.of(self, ">=", other)

    def __lt__(self, _other: "Operand") -> NoReturn:
        raise ModelError("a constraint cannot be strict: use <= or >=")

    __gt__ = __lt__

    def __eq__(self, other: "Operand") -> "Comparison":  # type: ignore[override]
        return Comparison.of(self, "==", other)

    def _stretched(self, size: int) -> "Expression":
        if len(self) == size:
            return self
        if len(self) != 1:
            raise ModelError(f"vectors of sizes {len(self)} and {size} do not fit together")
        if not len(self._row):
            return constant(np.full(size, self._offset[0]))
        return self[np.zeros(size, dtype=np.intp)]

    def _at(self, x: Floats) -> Floats:
        """The values where the model's variables are `x`."""
        return self._offset + np.bincount(self._row, self._value * x[self._col], len(self))


class Variable(Expression):
    """A block of a model's variables, or a selection from one."""

    __slots__ = ()

    def __init__(self, columns: Indices, owner: object) -> None:
        size = len(columns)
        super().__init__(np.arange(size), columns, np.ones(size), np.zeros(size), owner)

    def __getitem__(self, key: Any) -> "Variable":
        return Variable(np.ascontiguousarray(self._col[key]).reshape(-1), self._owner)


Operand = Expression | ArrayLike


def constant(values: ArrayLike) -> Expression:
    return Expression(_NO_INDICES, _NO_INDICES, _NO_VALUES, numbers(values), None)


def as_expression(operand: Operand) -> Expression:
    if isinstance(operand, Quadratic):
        raise ModelError(_ONLY_OBJECTIVE)
    return operand if isinstance(operand, Expression) else constant(operand)


def broadcast(*operands: Operand) -> list[Expression]:
    expressions = [as_expression(operand) for operand in operands]
    size = next((len(each) for each in expressions if len(each) != 1), 1)
    return [each._stretched(size) for each in expressions]


def stack(*parts: Operand) -> Expression:
    """The vectors end to end."""
    pieces = [as_expression(part) for part in parts]
    starts = np.cumsum([0, *map(len, pieces)])
    if all(isinstance(piece, Variable) for piece in pieces):
        return Variable(np.concatenate([piece._col for piece in pieces]), _common_owner(pieces))
    return Expression(
        np.concatenate([piece._row + start for piece, start in zip(pieces, starts, strict=False)]),
        np.concatenate([piece._col for piece in pieces]),
        np.concatenate([piece._value for piece in pieces]),
        np.concatenate([piece._offset for piece in pieces]),
        _common_owner(pieces),
    )


def _common_owner(expressions: "tuple[Expression, ...] | list[Expression]") -> object:
    owner = None
    for expression in expressions:
        if owner is None:
            owner = expression._owner
        elif expression._owner is not None and expression._owner is not owner:
            raise ModelError("an expression mixes the variables of two models")
    return owner


@dataclass(frozen=True, eq=False)
class Comparison:
    """left <sense> right, entry by entry, with every variable moved to the left."""

    _left: Expression
    _sense: str
    _right: Floats

    @classmethod
    def of(cls, left: Expression, sense: str, right: Operand) -> Self:
        moved = left - right
        bare = Expression(moved._row, moved._col, moved._value, np.zeros(len(moved)), moved._owner)
        return cls(bare, sense, -moved._offset)

    def __bool__(self) -> bool:
        raise ModelError("a constraint has no truth value: write a <= x <= b as two constraints")


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A vector of convex quadratics: weighted squares of affine functions, plus an affine one."""

    _squared: Expression
    _weight: Floats
    _group: Indices  # by square: the entry that it adds to
    _affine: Expression

    __array_ufunc__ = None

    def __len__(self) -> int:
        return len(self._affine)

    def __add__(self, other: "Quadratic | Operand") -> "Quadratic":
        if len(other if isinstance(other, Quadratic) else self._affine + other) != len(self):
            raise ModelError("sum the squares before adding a vector of another size")
        if not isinstance(other, Quadratic):
            return Quadratic(self._squared, self._weight, self._group, self._affine + other)
        return Quadratic(
            stack(self._squared, other._squared),
            np.concatenate((self._weight, other._weight)),
            np.concatenate((self._group, other._group)),
            self._affine + other._affine,
        )

    __radd__ = __add__

    def __sub__(self, other: Operand) -> "Quadratic":
        return self + -as_expression(other)

    def __mul__(self, other: ArrayLike) -> "Quadratic":
        factor = numbers(other, len(self))
        if (factor[self._group] < 0).any():
            raise ModelError("a negative multiple of a square is not convex: use model.product")
        weight = self._weight * factor[self._group]
        return Quadratic(self._squared, weight, self._group, self._affine * factor)

    __rmul__ = __mul__

    def __neg__(self) -> "Quadratic":
        return self * -1.0

    def __le__(self, _other: Operand) -> NoReturn:
        raise ModelError(_ONLY_OBJECTIVE)

    __ge__ = __le__

    def sum(self) -> "Quadratic":
        """The sum of the entries."""
        return Quadratic(self._squared, self._weight, 0 * self._group, self._affine.sum())

    def _at(self, x: Floats) -> Floats:
        squares = self._weight * self._squared._at(x) ** 2
        return self._affine._at(x) + np.bincount(self._group, squares, len(self))


def parts_of(term: Expression | Quadratic) -> list[Expression]:
    """The affine expressions that a term is made of."""
    return [term._squared, term._affine] if isinstance(term, Quadratic) else [term]
