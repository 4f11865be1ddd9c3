from enum import IntEnum

from .arrays import Floats, Indices

class Ending(IntEnum):
    STUCK = -1
    UNFINISHED = 0
    SOLVED = 1
    ABOVE_TARGET = 2
    INFEASIBLE = 3

class Layout:
    """The sparsity of `rhs - A x` in cones, analysed once for any number of solvers.

    A is given by columns. Its rows are equalities, inequalities, second-order cones, and matrices
    of these `orders` as Clarabel packs them.
    """

    def __init__(
        self,
        indptr: Indices,
        indices: Indices,
        equalities: int,
        inequalities: int,
        cone_sizes: Indices,
        orders: Indices,
    ) -> None: ...

class Solver:
    """Minimises Σ square x² + slope x. Each thread needs its own."""

    iterations: int
    bound: float  # what the multipliers give over the box, without any safe rounding
    ray: float  # the same without the objective: if positive, the box holds no point
    def __init__(self, layout: Layout) -> None: ...
    def load(
        self,
        value: Floats,
        rhs: Floats,
        square: Floats,
        slope: Floats,
        lower: Floats,
        upper: Floats,
        loose: bool,
    ) -> None:
        """Begin a solve. The box is no constraint: it gives the start, and the bound's estimate."""

    def advance(self, iterations: int, goal: dict[str, float]) -> Ending:
        """Iterate until the goal's `accuracy` and `feasibility` hold, or `bound` or `ray` pass."""

    def solution(self, best: bool = False) -> tuple[Floats, Floats]:
        """The last point, and its multipliers or those that gave the `best` bound so far."""
