"""A node's condensed model: a small program that holds every point of the node.

Its variables are moves δ from the reference. It has the chosen variables, the major products with
their factors, the objective and a few limits. Each state among those is tied to the chosen
variables by its expansion, in which all minor terms together are one bounded variable.
"""

import numpy as np

from radopf._dsl.affine import Affine, Variables, constant, stack
from radopf._dsl.builder import ModelBuilder
from radopf._engines.boxes import Box
from radopf._engines.condensed.expansion import ROUNDING, Expansion
from radopf._engines.condensed.frame import Frame, Slabs, range_by
from radopf._engines.condensed.priced import PricedSum
from radopf._kernel.arrays import Floats, Indices
from radopf._tolerances import OUTWARD

# A square of the priced sum is slight if it can never reach this share of the gap. A slight rising
# one is left out, and a slight falling one is replaced by its worst value.
_SLIGHT = 1e-3
# The cone takes at most this many squares: the largest.
_MOST_SQUARES = 150
# The typical size of a variable that is fixed at zero. Any positive one would do.
_LEAST_SIZE = 1e-30


class CondensedModel:
    """The small model of a node whose δ lie in `moves`, and that has this `gap` yet to close.

    `moved` has its variables for the program's `columns`: the chosen ones, the major terms' states
    and the `limits`. After `add_priced_sum`, `falling` has a variable for each of the `directions`
    in which that sum curves down. `secants` are their squares, with these `weights`.
    """

    def __init__(
        self, frame: Frame, moves: Box, rulers: Slabs, limits: Indices, gap: float
    ) -> None:
        self.model, self._frame, self._gap = ModelBuilder(), frame, gap
        equations, self._terms = frame.equations, frame.term_ranges(moves)
        self.columns = np.concatenate([equations.chosen, frame.major_states, limits])
        self.moved = self._variables(moves[0][self.columns], moves[1][self.columns])
        self._place = np.full(len(moves[0]), -1)
        self._place[self.columns] = np.arange(len(self.columns))
        self.chosen = self.moved[: len(equations.chosen)]
        self.falling, self.secants = self.moved[:0], self.moved[:0]
        self.weights, self.directions = np.empty(0), np.empty((0, len(self.chosen)))
        self._add_major_products()
        states = self.columns[len(self.chosen) :]
        self._tie(self._of(states), frame.of(states))
        self._add_restrictions()
        self._add_objective(rulers)

    def _variables(self, lower: Floats, upper: Floats) -> Variables:
        typical = np.maximum(np.maximum(-lower, upper), _LEAST_SIZE)
        return self.model.variables(len(lower), lower=lower, upper=upper, typical=typical)

    def _of(self, columns: Indices) -> Variables:
        assert (self._place[columns] >= 0).all()
        return self.moved[self._place[columns]]

    def _add_major_products(self) -> None:
        equations = self._frame.equations
        self.left, self.right = (
            self._of(it[equations.major]) for it in (equations.left, equations.right)
        )
        self.products = self.model.product(self.left, self.right)
        low, high = (each[equations.major] for each in self._terms)
        self.model.update(self.products, typical=np.maximum(np.maximum(-low, high), _LEAST_SIZE**2))

    def _tie(self, moved: Affine, expansion: Expansion) -> None:
        """Require moved = its linear part + its major products + a variable for the rest."""
        major, (low, high) = self._frame.equations.major, map(np.copy, self._terms)
        low[major] = high[major] = 0.0
        minor = self._variables(*self._frame.remainder(expansion, (low, high)))
        by_major = _times(expansion.weight[:, major].toarray(), self.products)
        self.model.require(moved == _times(expansion.slope, self.chosen) + by_major + minor)

    def _add_restrictions(self) -> None:
        """The program's own rows and cones on the chosen variables and the major products."""
        equations, x = self._frame.equations, self._frame.reference.x
        program, major, results = equations.program, equations.major, equations.major_results
        left, right, factor = (
            x[equations.left[major]],
            x[equations.right[major]],
            -equations.coefficient[major],
        )
        by_result = (self.left * right + self.right * left + self.products) * factor
        by_result += factor * left * right - x[results]
        moved = self.moved.sum_by(self.columns, len(x)) + by_result.sum_by(results, len(x))
        rows = program.rows.matrix.take(equations.kept_rows)
        self._row_moves = (moved[rows.column] * rows.value).sum_by(rows.row, rows.height)
        assert self._is_covered(np.append(rows.column, program.cones.column), results)
        value, size = rows.times(x), rows.with_values(np.abs(rows.value)).times(np.abs(x))
        lower, upper = (
            each[equations.kept_rows] - value for each in (program.rows.lower, program.rows.upper)
        )
        self._between(self._row_moves, lower, upper, ROUNDING * size)
        start, column, cone_factor = program.cones
        for size in np.unique(np.diff(start)):
            own = np.flatnonzero(np.diff(start) == size)
            u, v, *members = (column[start[own] + k] for k in range(size))
            radius = constant(np.sqrt(cone_factor[own] * x[u] * x[v]) * (1 + ROUNDING))
            self.model.cone(radius, radius, *(moved[each] + x[each] for each in members))

    def _is_covered(self, columns: Indices, results: Indices) -> bool:
        variables = self._frame.equations.program.variables
        is_fixed = (variables.lower == variables.upper)[columns]
        return bool((is_fixed | (self._place[columns] >= 0) | np.isin(columns, results)).all())

    def _between(self, vector: Affine, lower: Floats, upper: Floats, pad: Floats | float) -> None:
        """Require lower - pad <= vector <= upper + pad.

        An equation is kept as one, with a variable for the pad: two rows so close would stall a
        solver.
        """
        is_equation, pad = lower == upper, np.broadcast_to(pad, lower.shape)
        rounding = self._variables(-pad[is_equation], pad[is_equation])
        self.model.require(vector[is_equation] + rounding == lower[is_equation])
        self.model.require(vector[~is_equation] >= (lower - pad)[~is_equation])
        self.model.require(vector[~is_equation] <= (upper + pad)[~is_equation])

    def _add_objective(self, rulers: Slabs) -> None:
        frame, objective = self._frame, self._frame.equations.program.objective
        first, second = (
            range_by(rulers, frame.objective.slope),
            frame.remainder(frame.objective, self._terms),
        )
        self._cost = self._variables(first[0] + second[0], first[1] + second[1])
        if self._gap < np.inf:
            self.model.update(self._cost, typical=self._gap)
        self._tie(self._cost, frame.objective)
        rounding = ROUNDING * (np.abs(objective.slope) @ np.abs(frame.reference.x))
        self.model.minimize(self._cost + (objective.at(frame.reference.x) - rounding))

    def add_slabs(self, slabs: Slabs) -> None:
        """`slabs` are on the chosen δ."""
        along = self._variables(slabs.lower, slabs.upper)
        self.model.require(along == _times(slabs.direction, self.chosen))

    def add_priced_sum(self, priced: PricedSum) -> None:
        """Add the inequality of priced.py: a cone for its rising squares, and secants."""
        direction, lower, upper = priced.squares
        at_worst = np.abs(priced.curvature) * np.maximum(lower**2, upper**2)
        slight = _SLIGHT * min(self._gap, at_worst.sum())
        falling = np.flatnonzero((priced.curvature < 0) & (at_worst > slight))
        rising = np.flatnonzero((priced.curvature > 0) & (at_worst > slight))[-_MOST_SQUARES:]
        charged = at_worst[(priced.curvature < 0) & (at_worst <= slight)].sum()
        self.directions, self.weights = direction[falling], -priced.curvature[falling]
        self.falling = self._variables(lower[falling], upper[falling])
        self.model.require(self.falling == _times(self.directions, self.chosen))
        self.secants = self.model.product(self.falling, self.falling)
        self.model.update(self.secants, typical=at_worst[falling] / self.weights)
        least = _times(priced.slope[None], self.chosen) - (self.secants * self.weights).sum()
        if len(rising):
            size = min(self._gap, at_worst[rising].sum())
            scaled = direction[rising] * np.sqrt(
                priced.curvature[rising, None] / size * (1 - OUTWARD)
            )
            least += self._sum_of_squares(scaled, at_worst[rising].sum() / size) * size
        prices = stack(
            self._row_moves * priced.row_prices, self._of(priced.limits) * priced.limit_prices
        )
        self.model.require(self._cost - prices.sum() >= least + (priced.constant - charged))

    def _sum_of_squares(self, rows: Floats, most: float) -> Variables:
        """A variable that is at least |rows δ|², which is at most `most` and typically 1."""
        total = self.model.variables(1, lower=0.0, upper=most, typical=1.0)
        members = self.model.define(_times(rows, self.chosen))
        self.model.update(members, typical=1.0)
        self.model.cone(total, 1.0, *(members[k] for k in range(len(members))))
        return total


def _times(matrix: Floats, variables: Variables) -> Affine:
    row, at = np.nonzero(matrix)
    return Affine(
        row, variables.columns[at], matrix[row, at], np.zeros(len(matrix)), variables.owner
    )
