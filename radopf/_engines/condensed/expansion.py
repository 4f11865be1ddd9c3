"""Any linear function of a program's variables, written exactly in terms of the chosen ones.

Around a reference point, with δ = x - reference, every equation is

    residual + Jacobian δ + Σ coefficient δ[left] δ[right] = 0,

with nothing left out, since the program is quadratic. A combination of these equations removes
all the variables that are not chosen from a linear function. What remains is linear in the chosen
δ and in the second-order terms δ[left] δ[right], which are small on a small box.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from radopf._engines.boxes import Box
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Freedom, Program
from radopf._program.sparse import Csr, marked, sum_by

# What rounding may have done to a sum of products, as a share of the sum of their sizes.
ROUNDING = 1e-14
_CHUNK = 256  # functions that are expanded at once, to limit the memory


class SingularError(Exception):
    """At this reference, the chosen variables do not fix the others."""


def as_scipy(matrix: Csr, width: int) -> sparse.csr_array:
    start, column, value = matrix
    return sparse.csr_array((value, column, start), shape=(matrix.height, width))


class StateEquations:
    """The equations that fix the `states` once the `chosen` variables are given.

    Equation e is `linear` x + Σ coefficient x[left] x[right] = `side`, over its terms. A term is
    `major` if one of its factors is chosen. `limited` are the states with bounds of their own.
    """

    def __init__(self, program: Program, freedom: Freedom) -> None:
        self.program, variables, size = program, program.variables, program.size
        is_fixed, is_chosen = variables.lower == variables.upper, marked(freedom.columns, size)
        self.chosen = np.flatnonzero(is_chosen & ~is_fixed)
        self.states = np.flatnonzero(~is_chosen & ~is_fixed)
        self.kept_rows = freedom.rows
        rows = np.setdiff1d(np.flatnonzero(~program.rows.redundant), freedom.rows)
        (z, x, y), (u, v, a, b) = program.products.columns.T, program.surfaces.columns.T
        own_rows = as_scipy(program.rows.matrix.take(rows), size)
        blocks = [own_rows, picking(z, size), sparse.csr_array((len(u), size))]
        self.linear = sparse.vstack(blocks, format="csr")
        self.side = np.append(program.rows.lower[rows], np.zeros(len(z) + len(u)))
        assert len(self.side) == len(self.states), "the equations must just fix the states"
        of_product, of_surface = np.split(np.arange(len(rows), len(self.side)), [len(z)])
        self._terms = _Terms(
            np.concatenate([of_product, *3 * [of_surface]]),
            np.concatenate([x, a, b, u]),
            np.concatenate([y, a, b, v]),
            np.concatenate(
                [-program.products.factor, np.ones(2 * len(u)), -program.surfaces.factor]
            ),
        )
        # A term with a fixed factor is linear, and has no second order.
        is_curved = ~is_fixed[self._terms.left] & ~is_fixed[self._terms.right]
        self.equation, self.left, self.right, self.coefficient = (
            it[is_curved] for it in self._terms
        )
        self.major = np.flatnonzero(is_chosen[self.left] | is_chosen[self.right])
        self.major_results = z[is_curved[: len(z)]][self.major]
        has_bound = np.isfinite(variables.lower) | np.isfinite(variables.upper)
        self.limited = np.intersect1d(u, self.states[has_bound[self.states]])
        self._find_coupling(u, of_surface)

    def _find_coupling(self, squares: Indices, of_surface: Indices) -> None:
        """Find the coupling terms: all but those of surfaces whose u is only there to be limited.

        Such a u, like a squared voltage with limits, is called a leaf. No other state depends on
        it.
        """
        program = self.program
        is_used = marked(
            np.append(program.rows.matrix.column, program.products.columns), program.size
        )
        is_leaf = ~(is_used | (program.objective.slope != 0))[squares]
        self.leaf_of = np.full(len(self.side), -1)  # by equation, the leaf that it defines, or -1
        self.leaf_of[of_surface[is_leaf]] = squares[is_leaf]
        self.coupling = np.flatnonzero(self.leaf_of[self.equation] < 0)

    def own_terms(self, limits: Indices) -> Indices:
        """The terms that only these limited states depend on."""
        return np.flatnonzero(np.isin(self.leaf_of[self.equation], limits))

    def factors(self, terms: Indices) -> Indices:
        """The states among the factors of these terms."""
        return np.setdiff1d(np.append(self.left[terms], self.right[terms]), self.chosen)

    def linearised(self, x: Floats) -> tuple[Floats, Floats, sparse.csr_array]:
        """The residuals at x, the sizes of their terms, and the Jacobian."""
        equation, left, right, coefficient = self._terms
        products, count = coefficient * x[left] * x[right], len(self.side)
        residual = self.linear @ x + sum_by(equation, products, count) - self.side
        size = abs(self.linear) @ np.abs(x) + sum_by(equation, np.abs(products), count)
        # Zeros keep their places: SuperLU prints BLAS's complaints if the pattern is singular.
        linear = self.linear.tocoo()
        slopes = np.concatenate([linear.data, coefficient * x[right], coefficient * x[left]])
        places = np.concatenate([linear.row, equation, equation]), np.r_[linear.col, left, right]
        return residual, size + np.abs(self.side), sparse.csr_array((slopes, places), linear.shape)


class _Terms(NamedTuple):
    equation: Indices
    left: Indices
    right: Indices
    coefficient: Floats


class Expansion(NamedTuple):
    """Function k moves from its value at the reference by

        offset[k] + slope[k] δ[chosen] + Σ weight[k, t] δ[left[t]] δ[right[t]] ± error[k].

    `weight` has a column for every term of the equations.
    """

    offset: Floats
    slope: Floats
    weight: sparse.csr_array
    error: Floats

    def take(self, rows: Indices) -> "Expansion":
        return Expansion(*(each[rows] for each in self))

    def then(self, other: "Expansion") -> "Expansion":
        offset, slope, error = (np.concatenate([self[k], other[k]]) for k in (0, 1, 3))
        return Expansion(offset, slope, sparse.vstack([self[2], other[2]], format="csr"), error)


class Reference:
    """The equations around one point, `x`. It need not satisfy them, nor lie in the box.

    To expand a function, a sparse solver finds the combination of the equations that cancels its
    states. The solver is not trusted: whatever is left of a state counts in the expansion's error,
    at that state's furthest value in `box`. So expansions hold on that box only.
    """

    def __init__(self, equations: StateEquations, x: Floats, box: Box) -> None:
        self.equations, self.x = equations, x
        self._reach = np.maximum(box[1] - x, x - box[0])
        self.residual, size, jacobian = equations.linearised(x)
        self._by_state, self._by_chosen = (
            jacobian[:, equations.states],
            jacobian[:, equations.chosen],
        )
        moved = np.abs(equations.coefficient) * self._reach[equations.left]
        moved = sum_by(equations.equation, moved * self._reach[equations.right], len(size))
        self._rounding = ROUNDING * (size + abs(jacobian) @ self._reach + moved)
        try:
            self._factors = splu(sparse.csc_array(self._by_state))
        except RuntimeError:
            raise SingularError from None

    def expand(self, functions: sparse.csr_array) -> Expansion:
        """`functions` has a row of coefficients for each."""
        found = self._expand(functions[:_CHUNK])
        for first in range(_CHUNK, functions.shape[0], _CHUNK):
            found = found.then(self._expand(functions[first : first + _CHUNK]))
        return found

    def _expand(self, functions: sparse.csr_array) -> Expansion:
        equations = self.equations
        on_states = functions[:, equations.states].toarray().T
        combination = self._factors.solve(on_states, trans="T") if on_states.size else on_states
        if not np.isfinite(combination).all():
            raise SingularError
        left_over = np.abs(on_states - self._by_state.T @ combination)
        error = self._reach[equations.states] @ left_over + self._rounding @ np.abs(combination)
        slope = functions[:, equations.chosen].toarray() - (self._by_chosen.T @ combination).T
        weight = sparse.csr_array(-combination[equations.equation].T * equations.coefficient)
        error += ROUNDING * (abs(functions) @ self._reach)
        return Expansion(-self.residual @ combination, slope, weight, error)

    def completed(self, chosen: Floats) -> Floats:
        """All variables for these δ of the chosen ones, to first order. One row for each point."""
        sides = self._by_chosen @ chosen.T + self.residual[:, None]
        x = np.tile(self.x, (len(chosen), 1))
        x[:, self.equations.states] -= self._factors.solve(sides).T
        x[:, self.equations.chosen] += chosen
        return x


def picking(columns: Indices, size: int) -> sparse.csr_array:
    """The functions that are these variables themselves."""
    entries = np.ones(len(columns)), (np.arange(len(columns)), columns)
    return sparse.csr_array(entries, shape=(len(columns), size))
