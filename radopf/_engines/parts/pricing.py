"""One part as a small program, with prices on the variables that it shares with the rest.

Say a feeder sends the power p to the busbar, where it is worth λ. Its priced cost is its own
generators' cost less λ p. The least of that, over the feeder's constraints and box, bounds it at
every point of the whole, whatever λ is. So it is a valid cut. With a local optimum's multipliers as
the prices, that cut is often tight at the optimum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radopf._engines.boxes import Box
from radopf._engines.parts.partition import Partition
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Duals, Forest, Matrices, Objective, Program, Rows
from radopf._program.sparse import Csr, sum_by

# Prices below this share of the largest are a solver's noise, and would spoil the scaling.
_NOISE = 1e-7
# Stands for the size of a variable that has neither bounds nor a typical size.
_HUGE = 1e30


class Prices(NamedTuple):
    """The whole's multipliers, and the price of each variable to the part that owns it.

    That price, `own`, is its slope in the objective less its worth to the rows outside its part.
    """

    duals: Duals
    own: Floats

    @classmethod
    def of(cls, whole: Program, parts: Partition, duals: Duals) -> "Prices":
        (_, column, value), row = whole.rows.matrix, whole.rows.matrix.row
        outside = parts.of_constraint[row] != parts.of_variable[column]
        paid = sum_by(column[outside], (value * duals.rows[row])[outside], whole.size)
        return cls(duals, whole.objective.slope - paid)


class Part:
    """Part `number` of a program. Its variables are the whole's `columns`; some are `shared`."""

    def __init__(self, whole: Program, parts: Partition, number: int) -> None:
        constraints = parts.constraints[number]
        self.columns = columns = np.unique(parts.incidence.take(constraints).column)
        self.shared = parts.of_variable[columns] != number
        self._rows, self._surfaces, products, cones = whole.by_kind(constraints)

        def renumbered(old: Indices) -> Indices:
            return np.where(old < 0, -1, np.searchsorted(columns, old))

        matrix, lower, upper, redundant, implied, defines = whole.rows
        start, column, value = matrix.take(rows := self._rows)
        matrix, marks = Csr(start, renumbered(column), value), (redundant[rows], implied[rows])
        surfaces, variables = whole.surfaces.take(self._surfaces), whole.variables.take(columns)
        own_products, own_cones = whole.products.take(products), whole.cones.take(cones)
        forest, place = _forest_of(whole.forest, variables.place)
        square = np.where(self.shared, 0.0, whole.objective.square[columns])
        self._program = Program(
            variables._replace(place=place),
            Rows(matrix, lower[rows], upper[rows], *marks, renumbered(defines[rows])),
            surfaces._replace(columns=renumbered(surfaces.columns)),
            own_products._replace(columns=renumbered(own_products.columns)),
            own_cones._replace(column=renumbered(own_cones.column)),
            Matrices(matrix.take(rows[:0]), np.empty(0), []),
            Objective(square, np.zeros(len(columns)), 0.0),
            forest,
        )

    def priced(self, prices: Prices, box: Box, earlier: Floats | float = 0.0) -> Program:
        """The part's program in the whole's box, with its priced cost as the objective.

        A shared variable's price is its worth to the part's rows, plus `earlier`, which is by
        column.
        """
        program, columns, shared = self._program, self.columns, self.shared
        matrix, duals = program.rows.matrix, prices.duals.rows[self._rows]
        inside = sum_by(matrix.column, matrix.value * duals[matrix.row], len(columns))
        slope = np.where(shared, inside + earlier, prices.own[columns])
        lower, upper, variables = box[0][columns], box[1][columns], program.variables
        size = np.minimum(np.maximum(-lower, upper), variables.typical).clip(max=_HUGE)
        worth = np.abs(slope) * size
        slope[worth < _NOISE * worth.max()] = 0.0
        variables = variables._replace(
            lower=np.where(shared, lower, variables.lower),
            upper=np.where(shared, upper, variables.upper),
            known_lower=lower,
            known_upper=upper,
        )
        return replace(
            program, variables=variables, objective=program.objective._replace(slope=slope)
        )

    def own_duals(self, duals: Duals) -> Duals:
        """The multipliers of the part's rows and surfaces, picked from the whole's."""
        cones = np.zeros(len(self._program.cones.factor))
        return Duals(duals.rows[self._rows], 0 * self.shared, cones, duals.surfaces[self._surfaces])


def _forest_of(forest: Forest, place: Indices) -> tuple[Forest, Indices]:
    """The forest of these places alone, and their numbers in it."""
    kept = np.unique(place[place >= 0])
    if not len(kept):
        return Forest(), place
    parent = np.searchsorted(kept, forest.parent[kept]).clip(max=len(kept) - 1)
    parent[kept[parent] != forest.parent[kept]] = -1
    return Forest(parent, forest.depth[kept]), np.where(place < 0, -1, np.searchsorted(kept, place))
