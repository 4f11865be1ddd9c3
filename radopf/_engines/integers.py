"""Integer variables: how far a relaxed point is from whole values, and which to branch on."""

import numpy as np

from radopf._kernel.arrays import Flags, Floats
from radopf._program.program import Program
from radopf._program.sparse import marked

# An integer variable this close to a whole number counts as one.
_INTEGRAL = 1e-6
# In z = n y, the quotient z / y says nothing about n if the scaled y is smaller than this.
_SMALLEST_DIVISOR = 1e-6
# No integer's weight is below this, so that one whose products have none is still branched on.
_LEAST_WEIGHT = 1e-9


class Integers:
    """The integer variables of a scaled program.

    An integer's value at a relaxed point can mislead, in two ways that `as_they_act` corrects.

    A tap's position n usually has no cost and is in no linear row. It then acts only through
    products z = n y, its carriers. Their envelopes let n differ from z / y, and it is z / y that
    sets the voltage. So z / y is taken as the position.

    A switch, such as a battery's direction d in charge <= M d, appears only in inequalities. If the
    battery is idle then d = 0.4 is harmless, because d could be rounded with nothing else changed.
    So it is rounded as far as its rows allow.

    For branching, a tap's distance from a whole number is weighted by its heaviest carrier, and the
    heaviest tap weighs 1, as all other integers do.
    """

    def __init__(self, program: Program) -> None:
        self.columns, products = program.integers, program.products
        self.is_switch: Flags = np.zeros(len(self.columns), dtype=bool)
        if not len(self.columns):
            return
        hidden = program.variables.integer & (program.objective.slope == 0)
        self._find_switches(program, hidden)
        hidden[program.rows.matrix.column] = False
        carrying = np.flatnonzero(hidden[products.columns[:, 1]])
        carrying = carrying[np.argsort(-products.weight[carrying], kind="stable")]
        _, first = np.unique(products.columns[carrying, 1], return_index=True)
        self._carriers = products.take(carrying[first])
        weight, own = np.ones(program.size), self._carriers.weight * self._carriers.factor
        weight[self._carriers.columns[:, 1]] = own / (own.max(initial=0.0) or 1.0)
        self._weight = np.maximum(weight[self.columns], _LEAST_WEIGHT)

    @property
    def have_switches(self) -> bool:
        return bool(self.is_switch.any())

    def _find_switches(self, program: Program, unpriced: Flags) -> None:
        """Find the integers that have no cost, and are only in inequalities, one to a row."""
        rows, (_, column, _), row = program.rows, program.rows.matrix, program.rows.matrix.row
        integer = program.variables.integer[column]
        alone = (np.bincount(row[integer], minlength=len(rows.lower)) == 1) & (
            rows.lower < rows.upper
        )
        elsewhere = (
            program.products.columns,
            program.surfaces.columns,
            program.cones.column,
            column[~alone[row]],
        )
        free = unpriced & ~marked(np.concatenate(elsewhere, axis=None), program.size)
        entries = np.flatnonzero(free[column])
        self.is_switch = np.isin(self.columns, column[entries])
        self._switch, self._slope = column[entries], rows.matrix.value[entries]
        self._rows, self._sides = (
            rows.matrix.take(row[entries]),
            np.array([rows.lower, rows.upper])[:, row[entries]],
        )

    def _round_switches(self, x: Floats) -> None:
        """Move each switch, in place, as near to a whole number as its rows allow."""
        down, up = np.sort((self._sides - self._rows.times(x)) / self._slope, axis=0)
        low, high, at = np.floor(x), np.ceil(x), x[self._switch]
        floor, ceiling = low.copy(), high.copy()
        np.maximum.at(low, self._switch, at + np.minimum(down, 0.0))
        np.minimum.at(high, self._switch, at + np.maximum(up, 0.0))
        x[self._switch] = np.where(low - floor < ceiling - high, low, high)[self._switch]

    def as_they_act(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """A copy of the point, with each tap at z / y and each switch rounded if it may be."""
        if not len(self.columns):
            return x
        x, (z, n, y) = x.copy(), self._carriers.columns.T
        other = self._carriers.factor * x[y]
        acting = np.divide(x[z], other, out=x[n], where=np.abs(other) > _SMALLEST_DIVISOR)
        x[n] = acting
        self._round_switches(x)
        x[self.columns] = np.clip(x, lower, upper)[self.columns]
        return x

    def fractional(self, x: Floats, lower: Floats, upper: Floats, tolerance: float) -> Floats:
        """By integer, how far it is from a whole number, and 0 if that is within the tolerance."""
        at = np.clip(x[self.columns], lower[self.columns], upper[self.columns])
        distance = np.abs(at - np.round(at))
        return np.where(distance > tolerance, distance, 0.0)

    def worst(
        self,
        x: Floats,
        lower: Floats,
        upper: Floats,
        among: Flags | bool = True,
        tolerance: float = _INTEGRAL,
    ) -> tuple[int, float] | None:
        """The column of the integer to branch on, and the largest distance from a whole number.

        Only those `among` the flagged ones count. None if they are all whole, within the tolerance.
        """
        if (
            not len(self.columns)
            or not (distance := self.fractional(x, lower, upper, tolerance) * among).any()
        ):
            return None
        return int(self.columns[(distance * self._weight).argmax()]), float(distance.max())
