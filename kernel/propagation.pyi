from .arrays import Flags, Floats

class Propagator:
    """Shrinks boxes without losing a feasible point. One instance may serve many threads."""

    def __init__(self, program: object) -> None:
        """Read the arrays of a compiled program. Its `schedule` runs from leaves to root."""

    def tighten(
        self,
        lower: Floats,
        upper: Floats,
        cutoff: float = ...,
        convex: bool = False,
        rounds: int = 30,
    ) -> bool:
        """Shrink the box in place, rounding outward. False proves that it holds no point.

        Points that cost more than `cutoff` count as infeasible. With `convex`, the points of the
        convex relaxation are kept too. Bounds never cross, even when the answer is False.
        """

    def tighten_variants(
        self,
        lower: Floats,
        upper: Floats,
        row_lower: Floats,
        row_upper: Floats,
        convex: Flags,
        rounds: int,
    ) -> None:
        """The same for many boxes, a row each, and each with its own sides of the linear rows."""
