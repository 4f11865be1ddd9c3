import numpy as np
from numpy.typing import NDArray

from .arrays import Flags, Floats, Indices

class Structure:
    """The sparsity of m equations in n variables, analysed once for any number of solves.

    Equation i is Σ value x[col] + Σ term_value x[left] x[right] = rhs[i], over the entries whose
    `row` or `term_row` is i.
    """

    def __init__(
        self,
        n: int,
        m: int,
        row: Indices,
        col: Indices,
        term_row: Indices,
        left: Indices,
        right: Indices,
    ) -> None: ...

class Iterate:
    """One run that minimises Σ square x² + slope x under the equations and the bounds.

    `push` is both how far the start is moved inside the bounds and the first barrier weight.
    `blocks` has a number for each variable and then each equation. Each block has its own barrier
    and step length, so that the hardest of many weakly tied feeders does not hold up the rest.
    """

    point: Floats
    multipliers: Floats
    reduced_costs: Floats
    infeasibility: float
    stationarity: float
    complementarity: float
    def __init__(
        self,
        structure: Structure,
        value: Floats,
        term_value: Floats,
        rhs: Floats,
        square: Floats,
        slope: Floats,
        lower: Floats,
        upper: Floats,
        start: Floats,
        push: float,
        blocks: Indices | None = None,
    ) -> None: ...
    def advance(self, iterations: int, hopeless: float) -> int:
        """Take Newton steps. Returns 1 at a local optimum and 0 if there is further to go.

        Returns -1 when stuck, or when heading for an optimum that costs more than `hopeless`.
        """

    def polish(self) -> None:
        """Drive the equations' residuals down to rounding level."""

def solve_variants(
    it: Iterate,
    rhs: Floats,
    square: Floats,
    slope: Floats,
    lower: Floats,
    upper: Floats,
    points: Floats,
    multipliers: Floats,
    active: NDArray[np.int8],
    solved: Flags,
    flat: Floats,
    push: float,
    iterations: int,
) -> None:
    """Find a local optimum for each row of these numbers, with the equations of `it`.

    `points`, `multipliers`, `active` (-1 at a lower bound, 1 at an upper one) and `solved` are
    rewritten in place. Where `solved` is given as true, they must hold a similar problem's optimum
    to start from. Other rows, and those that this does not help, start from `flat`.
    """
