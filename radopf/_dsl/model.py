"""The model that formulations and users write into."""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from radopf._dsl.compiler import Parts, RowBlock, compile_program
from radopf._dsl.cones import ConeSurface, RotatedCone, SecondOrderCone, Semidefinite
from radopf._dsl.expressions import (
    Comparison,
    Expression,
    Operand,
    Quadratic,
    Variable,
    as_expression,
    broadcast,
    constant,
    numbers,
    parts_of,
)
from radopf._dsl.program import Duals, Nonconvex, Program, Variables
from radopf._errors import ModelError
from radopf._kernel.arrays import Floats, Indices

Addable = Comparison | RotatedCone | ConeSurface


@dataclass(frozen=True, eq=False)
class Constraint:
    """A block of constraints in a model. A result's `dual` takes it."""

    name: str
    _given: Addable
    _span: slice  # of the program's rows, cones or surfaces
    _block: int
    _owner: object

    @property
    def _expressions(self) -> list[Expression]:
        return (
            [self._given._left] if isinstance(self._given, Comparison) else self._given._arguments
        )

    def _size(self, sizes: Floats) -> Floats:
        """What the terms of each entry add up to, for variables of these sizes."""
        total: Floats = sum(  # type: ignore[assignment]
            np.abs(each._offset)
            + np.bincount(each._row, np.abs(each._value) * sizes[each._col], len(each))
            for each in self._expressions
        )
        return total

    def _miss(self, x: Floats) -> Floats:
        """By how much `x` breaks each entry, in the constraint's own units."""
        given = self._given
        if isinstance(given, Comparison):
            excess = given._left._at(x) - given._right
            excess = {"<=": excess, ">=": -excess, "==": np.abs(excess)}[given._sense]
        else:
            u, v, *members = (argument._at(x) for argument in given._arguments)
            excess = np.sqrt(sum(np.square(members)) + ((u - v) / 2) ** 2) - (u + v) / 2
            excess = np.abs(excess) if isinstance(given, ConeSurface) else excess
        return excess


class Hints(NamedTuple):
    """What a formulation may tell the engines about a block of constraints."""

    stage: ArrayLike = 0.0  # propagation visits high stages first, then comes back
    redundant: ArrayLike = False  # see `Rows` and `Nonconvex`
    implied: ArrayLike = False
    weight: ArrayLike = np.nan


_NO_HINTS = Hints()


class Model:
    """Variables, constraints and an objective, all in vectors. `OPF.model` is one."""

    def __init__(self) -> None:
        self._parts = Parts()
        self._identity = object()
        self._named: dict[str, Variable] = {}
        self._constraints: list[Constraint] = []
        self._products: list[tuple[Expression, Expression, Expression]] = []
        self._objective: Expression | Quadratic = constant(0.0)
        self._compiled: Program | None = None  # its structure holds until a block is added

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
        if name in self._named:
            raise ModelError(f"the model already has a variable named '{name}'")
        low, high = numbers(lower, size), numbers(upper, size)
        if binary:
            low, high = np.maximum(low, 0.0), np.minimum(high, 1.0)
        if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
            raise ModelError(f"variable '{name}': no value lies between its bounds")
        block = self._named[name] = self._new(size, low, high)
        self._parts.variables.integer[block._col] = integer or binary
        return block

    def __getitem__(self, name: str) -> Variable:
        """The block of variables with this name."""
        return self._named[name]

    def add(self, constraint: Addable, name: str = "") -> Constraint:
        """Add a comparison of expressions, a cone or a cone surface."""
        return self._add(constraint, name)

    def product(self, a: Operand, b: Operand) -> Expression:
        """The entry-wise product a·b, as an expression. This makes the model nonconvex."""
        return self._product(a, b)

    def minimize(self, objective: Quadratic | Operand) -> None:
        """Replace the objective by an affine or convex quadratic expression of size 1."""
        if not isinstance(objective, Quadratic):
            objective = as_expression(objective)
        if len(objective) != 1:
            raise ModelError(f"the objective has size {len(objective)}: take its sum()")
        if isinstance(objective, Quadratic):
            self._parts.linear = self._own(objective._affine)
            column, factor = self._columns(objective._squared, substitute=False)
            self._parts.squares = column, objective._weight * factor**2
        else:
            self._parts.linear, self._parts.squares = self._own(objective), None
        self._objective = objective

    def _new(self, size: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Variable:
        self._compiled = None
        return Variable(self._parts.add_variables(size, lower, upper), self._identity)

    def _set(self, block: Variable, **values: ArrayLike) -> None:
        """Change fields of `Variables`: the bounds, or the hints that only engines read."""
        for name, value in values.items():
            assert name in Variables._fields
            getattr(self._parts.variables, name)[block._col] = value

    def _expect(self, size: float, *blocks: Variable) -> None:
        """Say that these variables are of one kind, and not likely to be larger than `size`."""
        columns = np.concatenate([block._col for block in blocks])
        self._parts.variables.typical[columns] = size
        self._parts.variables.group[columns] = columns[:1]

    def _define(self, expression: Expression, hints: Hints = _NO_HINTS) -> Variable:
        """A variable that equals the expression: it has a box, yet conic solvers never see it."""
        block = self._new(len(expression))
        self._add_rows(block == expression, hints, block._col)
        return block

    def _add(self, given: Addable, name: str = "", hints: Hints = _NO_HINTS) -> Constraint:
        if isinstance(given, Comparison):
            span, block = self._add_rows(given, hints), len(self._parts.rows) - 1
        elif isinstance(given, ConeSurface):
            span, block = self._add_surfaces(given, hints), -1
        elif isinstance(given, RotatedCone):
            span, block = self._add_cones(given, hints), -1
        else:
            raise ModelError(f"expected a comparison or a cone, got {type(given).__name__}")
        self._constraints.append(Constraint(name, given, span, block, self._identity))
        return self._constraints[-1]

    def _add_semidefinite(self, given: Semidefinite) -> None:
        self._compiled = None
        self._parts.matrices.append((self._own(given.triangle), given.orders))

    def _add_rows(self, given: Comparison, hints: Hints, defines: ArrayLike = -1) -> slice:
        self._compiled = None
        impossible = {"<=": -np.inf, ">=": np.inf}.get(given._sense)
        right = given._right
        if (
            np.isnan(right).any()
            or (np.isinf(right) if impossible is None else right == impossible).any()
        ):
            raise ModelError("a constraint's constant is not a finite number")
        block = RowBlock(
            self._own(given._left), given._sense, right, hints.redundant, hints.implied, defines
        )
        return self._parts.add_rows(block, hints.stage)

    def _add_surfaces(self, given: ConeSurface, hints: Hints) -> slice:
        u, v, *members = given._arguments
        (u_col, u_factor), (v_col, v_factor) = self._columns(u, hints), self._columns(v, hints)
        columns = [u_col, v_col, *(self._columns(each, hints, unit=True)[0] for each in members)]
        variables = self._parts.variables
        variables.lower[u_col] = np.maximum(variables.lower[u_col], 0.0)
        variables.known_lower[v_col] = np.maximum(variables.known_lower[v_col], 0.0)
        weight = numbers(hints.weight, len(u))
        return self._add_nonconvex("surfaces", columns, u_factor * v_factor, weight, hints)

    def _product(self, a: Operand, b: Operand, hints: Hints = _NO_HINTS) -> Variable:
        left, right = broadcast(a, b)
        x, x_factor = self._columns(left, hints)
        y, y_factor = (x, x_factor) if a is b else self._columns(right, hints)
        result, weight = self._new(len(x)), numbers(hints.weight, len(x))
        self._add_nonconvex("products", [result._col, x, y], x_factor * y_factor, weight, hints)
        self._products.append((result, left, right))
        return result

    def _add_nonconvex(
        self, kind: str, columns: list[Indices], factor: Floats, weight: Floats, hints: Hints
    ) -> slice:
        self._compiled = None
        implied = np.full(len(factor), hints.implied, dtype=bool)
        redundant = implied | hints.redundant
        block = Nonconvex(np.column_stack(columns), factor, weight, redundant, implied)
        return self._parts.add_nonconvex(kind, block, hints.stage)

    def _add_cones(self, given: RotatedCone, hints: Hints) -> slice:
        u, v, *members = given._arguments
        u_col, _ = self._columns(u, hints, unit=True)
        v_col = u_col if isinstance(given, SecondOrderCone) else self._columns(v, hints, True)[0]
        columns = [u_col, v_col, *(self._columns(each, hints, unit=True)[0] for each in members)]
        lower = self._parts.variables.lower
        lower[u_col], lower[v_col] = np.maximum(lower[u_col], 0.0), np.maximum(lower[v_col], 0.0)
        self._compiled = None
        return self._parts.add_cones(np.column_stack(columns), hints.stage)

    def _columns(
        self,
        given: Expression,
        hints: Hints = _NO_HINTS,
        unit: bool = False,
        substitute: bool = True,
    ) -> tuple[Indices, Floats]:
        """Each entry as factor · variable, with a positive factor (1 if `unit`).

        Entries that have no such form get new variables, fixed ones if they are constant.
        """
        self._own(given)
        size, used = len(given), given._value != 0
        column, factor = np.zeros(size, dtype=np.intp), np.zeros(size)
        row = given._row[used]
        column[row], factor[row] = given._col[used], given._value[used]
        terms = np.bincount(row, minlength=size)
        plain = (terms == 1) & (given._offset == 0) & (factor == 1 if unit else factor > 0)
        if not substitute:
            plain &= ~self._parts.is_defined(column)
        fixed, other = np.flatnonzero(terms == 0), np.flatnonzero(~plain & (terms > 0))
        if len(fixed):
            values = given._offset[fixed]
            if not np.isfinite(values).all():
                raise ModelError("a cone, product or square has a constant that is not finite")
            column[fixed] = self._new(len(fixed), values, values)._col
        if len(other):
            block, stage = self._new(len(other)), numbers(hints.stage, size)[other]
            self._add_rows(block == given[other], Hints(stage), block._col if substitute else -1)
            column[other] = block._col
        return column, np.where(plain, factor, 1.0)

    def _own(self, expression: Expression) -> Expression:
        if expression._owner is not None and expression._owner is not self._identity:
            raise ModelError("the expression belongs to another model")
        if not np.isfinite(expression._value).all() or np.isnan(expression._offset).any():
            raise ModelError("an expression has a coefficient that is not a finite number")
        return expression

    def _extend(self, constraint: Constraint, term: Expression) -> None:
        """Add a term to the left side of a linear constraint."""
        block = self._parts.rows[constraint._block]
        moved = Comparison.of(block.left + self._own(term), block.sense, block.right)
        self._parts.rows[constraint._block] = block._replace(left=moved._left, right=moved._right)
        self._compiled = None

    def _set_right(self, constraint: Constraint, right: Floats) -> None:
        """Replace the constant on the right of a linear constraint. The structure is kept."""
        block = self._parts.rows[constraint._block]
        self._parts.rows[constraint._block] = block._replace(right=right)

    def _fork(self) -> "Model":
        """A copy that can grow by itself, and in which this model's expressions stay valid."""
        fork = copy.copy(self)
        fork._parts, fork._named = self._parts.copy(), dict(self._named)
        fork._constraints, fork._products = list(self._constraints), list(self._products)
        return fork

    def _compile(self) -> Program:
        if self._compiled is None:
            self._compiled = compile_program(self._parts)
            return self._compiled
        return replace(self._compiled, **self._parts.numbers(self._compiled))


@dataclass(frozen=True, eq=False)
class Values:
    """A solution, read through the handles of the model that it solves."""

    x: Floats
    duals: Duals | None
    owner: object

    def value(self, expression: Expression | Quadratic) -> Floats:
        if not isinstance(expression, Expression | Quadratic):
            raise ModelError("value takes an expression; for a name, use result.variables[name]")
        for part in parts_of(expression):
            if part._owner not in (None, self.owner) or part._col.max(initial=-1) >= len(self.x):
                raise ModelError("the expression is not part of the model as it was solved")
        return expression._at(self.x)

    def dual(self, handle: Constraint | Variable) -> Floats:
        """The objective's rate of change with a right side, a cone's t or v, or a bound."""
        if not isinstance(handle, Constraint | Variable):
            raise ModelError("dual takes what model.add or model.variable returned")
        if self.duals is None:
            raise ModelError("the solver returned no multipliers at this point")
        if handle._owner is not self.owner:
            raise ModelError("the handle belongs to another model")
        if isinstance(handle, Variable):
            self.value(handle)
            return self.duals.bounds[handle._col]
        if isinstance(handle._given, ConeSurface):
            raise ModelError("a cone surface has no right side, and so no dual")
        duals = self.duals.rows if isinstance(handle._given, Comparison) else self.duals.cones
        if handle._span.stop > len(duals):
            raise ModelError("the constraint was added after the solve")
        return duals[handle._span]
