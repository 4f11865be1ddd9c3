from collections.abc import Callable, Sequence

from .arrays import Floats, Indices

class Feeders:
    """A network of links that are `closed` or not. A `settled` link never moves.

    `buses` and `links` have a row each, with the fields of `Bus` and `Link` in screen.pxi, in p.u.
    `ends` has a row of two buses for each link. No source may reach a bus that `is_dead`. Unless it
    `is_screened`, those numbers are not used, and no limit is ever found broken.
    """

    def __init__(
        self,
        buses: Floats,
        links: Floats,
        ends: Indices,
        sources: Sequence[int],
        is_dead: Sequence[bool],
        closed: Sequence[bool],
        settled: Sequence[bool],
        is_screened: bool,
    ) -> None: ...
    def breach_with(self, closed: Sequence[bool]) -> tuple[int, int, int, float] | None:
        """A limit that this radial state provably breaks: (kind, bus, the link above it, value).

        Kinds 1 and 2 are a low and a high voltage, and 3 the link's rating: the value is the best
        that the voltage or the flow can be. Kind 4 is a source that is short of P by the value or,
        if that is negative, short of Q.
        """

class PlanSearch:
    """`weight` is what it costs to leave each bus dark, and `cost` each link's switchings."""

    states: int  # how many it has looked at, in all runs
    was_cut: bool  # whether the last run's budget kept it from any plan
    was_stopped: bool

    def __init__(self, net: Feeders, weight: Floats, cost: Indices) -> None: ...
    def unreachable(self) -> float:
        """The weight that no plan can supply."""

    def run(
        self,
        budget: int,
        ceiling: float,
        accept: Callable[[list[int], list[int], float], float | None],
        tick: Callable[[], bool],
    ) -> None:
        """Search the plans of up to `budget` switchings that leave less than `ceiling` dark.

        `accept` gets each one that passes the screen, as flags of the closed links and the live
        buses, with its dark weight. It returns a new ceiling, or None if the plan has no AC point.
        `tick` is called now and then, and stops the run by returning False.
        """
