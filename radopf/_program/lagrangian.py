"""Bounds that hold whatever the accuracy of the multipliers behind them.

With multipliers of the right signs, the Lagrangian is nowhere above the objective on the feasible
set. It is separable, so its minimum over a box is found exactly, and rounded down.
"""

from typing import NamedTuple

import numpy as np

from radopf._kernel import conic
from radopf._kernel.arrays import Floats
from radopf._program.program import Objective


class Lagrangian(NamedTuple):
    """Σ square x² + (slope ± error) x + constant."""

    square: Floats
    slope: Floats
    error: Floats
    constant: float

    @classmethod
    def of(cls, objective: Objective) -> "Lagrangian":
        """The objective alone, with no constraint priced."""
        square, slope, constant = objective
        return cls(square, slope, np.zeros(len(slope)), constant)

    def minimum(self, lower: Floats, upper: Floats) -> float:
        return conic.box_minimum(self.square, self.slope, self.error, lower, upper, self.constant)
