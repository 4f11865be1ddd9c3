"""The state of one solve, which every engine reports to: clock, best point and proven bound."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from radopf._dsl.program import Duals
from radopf._kernel.arrays import Floats
from radopf._tolerances import EXACT_GAP, INEXACT_GAP, relative_gap

# The search aims at this share of the requested gap, so that rounding cannot undo its proof.
_AIM = 0.99
# The history is halved whenever it grows past this many entries.
_HISTORY = 400


@dataclass(frozen=True)
class Progress:
    """Where a solve stands. A value is None until there is one."""

    seconds: float
    nodes: int
    lower_bound: float | None
    objective: float | None
    gap: float | None


class Verified(NamedTuple):
    """A point that has passed verification. `x` and `duals` are unscaled."""

    objective: float
    violation: float
    x: Floats
    duals: Duals | None
    evidence: Any  # what the verifier wants to keep


Verifier = Callable[[Floats, Duals | None], Verified | None]


class Run:
    """Engines never decide a status: they offer points, which get verified, and prove bounds."""

    def __init__(
        self,
        gap: float,
        time_limit: float = np.inf,
        progress: Callable[[Progress], object] | None = None,
        spent: float = 0.0,
    ) -> None:
        self._progress, self.gap = progress, gap
        self.verify: Verifier = lambda _x, _duals: None  # until there is a model to verify against
        self.started = time.perf_counter() - spent
        self.deadline = self.started + time_limit
        self.best: Verified | None = None
        self.bound = -np.inf  # +inf proves that there is no point
        self.checked_bound = -np.inf  # the part of that which is not just a solver's word
        self.floor = 1e-300  # the least divisor of a gap, once the objective's scale is known
        self.hopeless = False  # whether it is known that no search could finish
        self.relaxed = np.nan  # the plain relaxation's value, once known
        self.cutoff = np.inf  # points that cost more need not be found
        self.nodes, self.node_limit = 0, np.inf
        self.history: list[tuple[int, float, float]] = []
        self.statistics: dict[str, float] = {}
        self.warnings: list[str] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else np.inf

    @property
    def finished(self) -> bool:
        spent = self.remaining <= 0 or self.nodes >= self.node_limit
        return self.bound >= self.cutoff or spent or self.hopeless

    def gap_of(self, objective: float, bound: float) -> float:
        return relative_gap(objective, bound, self.floor)

    def offer(self, x: Floats, duals: Duals | None = None, allowance: float = 0.0) -> bool:
        """Verify an unscaled point, and keep it if it costs less than the best plus `allowance`."""
        verified = self.verify(x, duals)
        if verified is None or verified.objective >= self.objective + allowance:
            return False
        self.best = verified
        self.set_relaxed(self.relaxed)
        return True

    def set_relaxed(self, value: float) -> None:
        """Aim high enough to close the gap and, at little cost, to settle if `value` is exact."""
        self.relaxed = value
        if self.best:
            size = max(abs(self.objective), self.floor)
            self.cutoff = self.objective - _AIM * self.gap * size
            if self.gap_of(self.objective, value) > EXACT_GAP:
                self.cutoff = max(
                    self.cutoff, value + 2 * INEXACT_GAP * max(abs(value), self.floor)
                )
        self.report()

    def prove(self, bound: float) -> None:
        """Take a bound that has passed our own check."""
        self.checked_bound = max(self.checked_bound, bound)
        self.believe(bound)

    def believe(self, bound: float) -> None:
        """Take a bound on a solver's word."""
        self.bound = max(self.bound, bound)
        self.report()

    def retract(self) -> None:
        """Go back to the checked bound: a solver's word has turned out wrong."""
        bound = self.bound = self.checked_bound
        self.history = [(nodes, min(was, bound), best) for nodes, was, best in self.history]

    def report(self) -> None:
        state = min(self.bound, self.objective), self.objective
        if not self.history or self.history[-1][1:] != state:
            self.history.append((self.nodes, *state))
            if len(self.history) > _HISTORY:
                del self.history[1:-1:2]
        if self._progress:
            bound, objective = map(_finite, state)
            gap = None if bound is None or objective is None else self.gap_of(objective, bound)
            self._progress(Progress(self.seconds, self.nodes, bound, objective, gap))

    def finite_history(self) -> tuple[tuple[int, float | None, float | None], ...]:
        """(nodes, bound, objective) at each change."""
        return tuple((nodes, _finite(bound), _finite(best)) for nodes, bound, best in self.history)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
