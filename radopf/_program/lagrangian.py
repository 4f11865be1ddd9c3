"""Bounds that hold whatever the accuracy of the multipliers behind them.

With multipliers of the right signs, the Lagrangian is nowhere above the objective on the feasible
set. It is separable, so its minimum over a box is found exactly, and rounded down.
"""

import numpy as np

from radopf._kernel import conic
from radopf._kernel.arrays import Floats
from radopf._program.program import Objective
from radopf._program.sparse import Csr


class Lagrangian:
    """Σ square x² + (slope ± error) x + constant."""

    def __init__(self, objective: Objective) -> None:
        self.square, self.slope = objective.square, objective.slope.copy()
        self.constant, self.error = objective.constant, np.zeros(len(self.slope))

    def add(self, matrix: Csr, rhs: Floats, multiplier: Floats) -> None:
        """Add multiplier · (matrix x - rhs), which must not be positive at feasible points."""
        self.constant += conic.add_rows(matrix[:], rhs, multiplier, self.slope, self.error)

    def minimum(self, lower: Floats, upper: Floats) -> float:
        return conic.box_minimum(self.square, self.slope, self.error, lower, upper, self.constant)

    def shrink(self, lower: Floats, upper: Floats, budget: float) -> None:
        """Drop from the box, in place, every point more than `budget` above the minimum."""
        conic.shrink_to_budget(self.square, self.slope, self.error, lower, upper, budget)
