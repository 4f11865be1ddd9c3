from .arrays import Floats, Indices

class ReducedSystem:
    """The rows (`start`, `column`) with defined and fixed variables substituted out.

    Variable j stays, as reduced column position[j], if that is not negative. Otherwise row
    defined_by[j] of `definitions` defines it, or else it is fixed in the middle of its box.
    """

    indptr: Indices
    indices: Indices
    def __init__(
        self,
        start: Indices,
        column: Indices,
        definitions: tuple[Indices, Indices, Floats],
        definition_rhs: Floats,
        defined_by: Indices,
        position: Indices,
    ) -> None: ...
    def reduce(
        self, value: Floats, rhs: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """The reduced matrix's CSC entries and its right side, for these full-space numbers."""

    def expand(self, reduced: Floats, lower: Floats, upper: Floats) -> Floats:
        """The values of all variables, from those of the reduced ones."""

    def eliminate(self, slope: Floats, kept: Floats, multiplier: Floats) -> None:
        """Set the defining rows' multipliers so that each defined variable's slope is `kept`."""

def dual_feasible(
    multipliers: Floats, equalities: int, inequalities: int, cone_sizes: Indices
) -> Floats:
    """Move multipliers into the dual cone: free, then nonnegative, then second-order blocks."""

def add_rows(
    matrix: tuple[Indices, Indices, Floats],
    rhs: Floats,
    multiplier: Floats,
    slope: Floats,
    error: Floats,
) -> float:
    """Add multiplier · (matrix x - rhs) to a Lagrangian.

    Updates its `slope` and that slope's rounding `error`. Returns the constant, rounded down.
    """

def box_minimum(
    square: Floats, slope: Floats, error: Floats, lower: Floats, upper: Floats, constant: float = 0
) -> float:
    """A lower bound on Σ square x² + (slope ± error) x + constant over the box."""

def tangent_bounds(
    matrix: tuple[Indices, Indices, Floats],
    row_lower: Floats,
    row_upper: Floats,
    multipliers: Floats,
    cones: tuple[Indices, Indices, Floats],
    weights: Floats,
    points: Floats,
    square: Floats,
    slopes: Floats,
    offset: float,
    lower: Floats,
    upper: Floats,
) -> Floats:
    """A proven bound for each variant of a program. All but `square` have a row for each.

    It is the least, over the box, of the objective plus the linear rows times their `multipliers`,
    plus the cones' tangent planes at the point times those of their `weights` that are positive.
    """

def shrink_to_budget(
    square: Floats, slope: Floats, error: Floats, lower: Floats, upper: Floats, budget: float
) -> None:
    """Drop from the box, in place, what exceeds `box_minimum` by more than `budget`."""
