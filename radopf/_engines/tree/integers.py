"""Which integer of a relaxed point to branch on."""

import numpy as np

from radopf._kernel.arrays import Flags, Floats
from radopf._program.program import Program

# An integer variable this close to a whole number counts as one.
_INTEGRAL = 1e-6


class Integers:
    """Those of a scaled program.

    Some act only through products z = n y, as a tap's position does. Envelopes leave such an n
    loose, so what counts is z / y. It is weighed as its heaviest product is; others weigh 1.
    """

    def __init__(self, program: Program) -> None:
        self.columns, products = program.integers, program.products
        if not len(self.columns):
            return
        hidden = program.variables.integer & (program.objective.slope == 0)
        hidden[program.rows.matrix.column] = False
        carrying = np.flatnonzero(hidden[products.columns[:, 1]])
        carrying = carrying[np.argsort(-products.weight[carrying], kind="stable")]
        _, first = np.unique(products.columns[carrying, 1], return_index=True)
        self._carriers = products.take(carrying[first])
        weight, own = np.ones(program.size), self._carriers.weight * self._carriers.factor
        weight[self._carriers.columns[:, 1]] = own / (own.max(initial=0.0) or 1.0)
        self._weight = np.maximum(weight[self.columns], 1e-9)

    def as_they_act(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """The point, with such integers at the values that their products show."""
        if not len(self.columns):
            return x
        x, (z, n, y) = x.copy(), self._carriers.columns.T
        other = self._carriers.factor * x[y]
        acting = np.divide(x[z], other, out=x[n], where=np.abs(other) > 1e-6)
        x[n] = np.clip(acting, lower[n], upper[n])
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
        """The column of the one to branch on, and the largest distance. None if all are whole."""
        if (
            not len(self.columns)
            or not (distance := self.fractional(x, lower, upper, tolerance) * among).any()
        ):
            return None
        return int(self.columns[(distance * self._weight).argmax()]), float(distance.max())
