"""The modelling language as users see it. Each class wraps one of the core's, in `_core`."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from radopf._dsl import affine
from radopf._dsl.affine import Affine, Comparison, Squares, Variables
from radopf._dsl.builder import ModelBuilder
from radopf._dsl.constraints import Block
from radopf._errors import ModelError
from radopf._kernel.arrays import Floats, Indices


def core_of(given: Any) -> Any:
    """The core's object behind a public one. Anything else is returned as it is."""
    return getattr(given, "_core", given)


def expression(vector: Affine) -> "Expression":
    """The public object for this very vector."""
    public = object.__new__(Variable if isinstance(vector, Variables) else Expression)
    public._core = vector
    return public


def _check_whole_sum(axis: int | None, out: object) -> None:
    if axis not in (None, 0, -1) or out is not None:
        raise ModelError("an expression has one axis, and its sum cannot go into an array")


class Expression:
    """A vector of affine functions of a model's variables.

    It supports `+ - * / @`, numpy indexing and `sum`. Comparing it gives a constraint, and
    `** 2` a term for the objective. An expression of size 1 broadcasts.
    """

    __slots__ = ("_core",)
    __array_ufunc__ = None  # makes numpy arrays defer to the reflected operators

    def __init__(
        self, row: Indices, col: Indices, value: Floats, offset: Floats, owner: object
    ) -> None:
        self._core = Affine(row, col, value, offset, owner)

    def __len__(self) -> int:
        return len(self._core)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of size {len(self)}>"

    def __array__(self, *_: object, **__: object) -> NDArray[np.object_]:
        """An opaque scalar to numpy, so that `scipy_matrix @ expression` comes to us."""
        holder = np.empty((), dtype=object)
        holder[()] = self
        return holder

    def __add__(self, other: "Operand") -> "Expression":
        if isinstance(other, Quadratic):
            return NotImplemented
        return expression(self._core + core_of(other))

    __radd__ = __add__

    def __neg__(self) -> "Expression":
        return expression(-self._core)

    def __sub__(self, other: "Operand") -> "Expression":
        return expression(self._core - core_of(other))

    def __rsub__(self, other: ArrayLike) -> "Expression":
        return -self + other

    def __mul__(self, other: ArrayLike) -> "Expression":
        return expression(self._core * core_of(other))

    __rmul__ = __mul__

    def __truediv__(self, other: ArrayLike) -> "Expression":
        return expression(self._core / other)

    def __pow__(self, exponent: int) -> "Quadratic":
        return Quadratic(self._core**exponent)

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
        return expression(self._core[col] * value).sum_by(row, shape[0])

    def __getitem__(self, key: Any) -> "Expression":
        return expression(self._core[key])

    def sum(self, axis: int | None = None, out: None = None) -> "Expression":
        """The sum of the entries, as an expression of size 1. The arguments are for `np.sum`."""
        _check_whole_sum(axis, out)
        return expression(self._core.sum())

    def sum_by(self, groups: ArrayLike, size: int) -> "Expression":
        """A vector of `size` whose entry k sums the entries whose group is k."""
        group = np.asarray(groups, dtype=np.intp)
        if group.shape != (len(self),) or ((group < 0) | (group >= size)).any():
            raise ModelError(f"sum_by needs one group from 0 to {size - 1} for each entry")
        return expression(self._core.sum_by(group, size))

    def __le__(self, other: "Operand") -> Comparison:
        return affine.compare(self._core, "<=", core_of(other))

    def __ge__(self, other: "Operand") -> Comparison:
        return affine.compare(self._core, ">=", core_of(other))

    def __eq__(self, other: "Operand") -> Comparison:  # type: ignore[override]
        return affine.compare(self._core, "==", core_of(other))

    def __lt__(self, _other: "Operand") -> NoReturn:
        raise ModelError("a constraint cannot be strict: use <= or >=")

    __gt__ = __lt__


class Variable(Expression):
    """A block of a model's variables, or a selection from one."""

    __slots__ = ()

    def __init__(self, columns: Indices, owner: object) -> None:
        self._core = Variables(columns, owner)

    def __getitem__(self, key: Any) -> "Variable":
        return Variable(self._core[key].columns, self._core.owner)


Operand = Expression | ArrayLike


def stack(*parts: Operand) -> Expression:
    """The vectors end to end."""
    return expression(affine.stack(*map(core_of, parts)))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A vector of convex quadratics: weighted squares of affine functions, plus an affine one."""

    _core: Squares

    __array_ufunc__ = None

    def __len__(self) -> int:
        return len(self._core)

    def __add__(self, other: "Quadratic | Operand") -> "Quadratic":
        return Quadratic(self._core + core_of(other))

    __radd__ = __add__

    def __sub__(self, other: Operand) -> "Quadratic":
        return Quadratic(self._core - core_of(other))

    def __mul__(self, other: ArrayLike) -> "Quadratic":
        return Quadratic(self._core * other)

    __rmul__ = __mul__

    def __neg__(self) -> "Quadratic":
        return self * -1.0

    def __le__(self, _other: Operand) -> NoReturn:
        raise ModelError(affine.ONLY_OBJECTIVE)

    __ge__ = __le__

    def sum(self, axis: int | None = None, out: None = None) -> "Quadratic":
        """The sum of the entries."""
        _check_whole_sum(axis, out)
        return Quadratic(self._core.sum())


class RotatedCone:
    """x₁² + x₂² + ... <= u v, with u >= 0 and v >= 0, entry by entry."""

    def __init__(self, u: Operand, v: Operand, *x: Operand) -> None:
        if not x:
            raise ModelError("a cone needs at least one expression to bound")
        self._core = affine.broadcast(*map(core_of, (u, v, *x)))


class SecondOrderCone(RotatedCone):
    """‖(x₁, x₂, ...)‖ <= t, entry by entry."""

    def __init__(self, t: Operand, *x: Operand) -> None:
        super().__init__(t, t, *x)
        self._core[1] = self._core[0]


class ConeSurface:
    """x² + y² = u v, with u >= 0 and v >= 0. It is not convex; its relaxation is the cone."""

    def __init__(self, u: Operand, v: Operand, x: Operand, y: Operand) -> None:
        self._core = affine.broadcast(*map(core_of, (u, v, x, y)))


@dataclass(frozen=True, eq=False)
class Constraint:
    """A block of constraints in a model. A result's `dual` takes it."""

    name: str
    _core: Block


class Model:
    """Variables, constraints and an objective, all in vectors. `OPF.model` is one."""

    def __init__(self) -> None:
        self._core = ModelBuilder()

    def variable(
        self,
        name: str,
        size: int = 1,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: bool = False,
        binary: bool = False,
    ) -> Variable:
        """Add a named block of variables. Give finite bounds where you can: proofs need them."""
        if name in self._core.named:
            raise ModelError(f"the model already has a variable named '{name}'")
        low, high = affine.numbers(lower, size), affine.numbers(upper, size)
        if binary:
            low, high = np.maximum(low, 0.0), np.minimum(high, 1.0)
        if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
            raise ModelError(f"variable '{name}': no value lies between its bounds")
        block = self._core.variables(size, lower=low, upper=high, integer=integer or binary)
        self._core.named[name] = block
        return self[name]

    def __getitem__(self, name: str) -> Variable:
        """The block of variables with this name."""
        return Variable(self._core.named[name].columns, self._core.identity)

    def add(self, constraint: Comparison | RotatedCone | ConeSurface, name: str = "") -> Constraint:
        """Add a comparison of expressions, a cone or a cone surface."""
        if isinstance(constraint, Comparison):
            return Constraint(name, self._core.require(constraint))
        if isinstance(constraint, ConeSurface):
            return Constraint(name, self._core.surface(*core_of(constraint)))
        if isinstance(constraint, RotatedCone):
            return Constraint(name, self._core.cone(*core_of(constraint)))
        raise ModelError(f"expected a comparison or a cone, got {type(constraint).__name__}")

    def product(self, a: Operand, b: Operand) -> Expression:
        """The entry-wise product a·b, as an expression. This makes the model nonconvex."""
        return expression(self._core.product(core_of(a), core_of(b)))

    def minimize(self, objective: Quadratic | Operand) -> None:
        """Replace the objective by an affine or convex quadratic expression of size 1."""
        self._core.minimize(core_of(objective))
