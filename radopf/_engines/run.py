"""The state of one solve, which every engine reports to: clock, best point and proven bound."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from radopf._dsl.program import Duals
from radopf._kernel.arrays import Floats
from radopf._tolerances import EXACT_GAP, GAP_FLOOR, INEXACT_GAP, relative_gap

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
    def slack(self) -> float:
        """How far the rows could be off, in all, before that costs the gap at the best prices."""
        if not (self.best and self.best.duals):
            return 0.0
        return (self.objective - self.cutoff) / (
            np.abs(self.best.duals.rows).max(initial=0.0) or np.inf
        )

    @property
    def finished(self) -> bool:
        return self.bound >= self.cutoff or self.remaining <= 0 or self.nodes >= self.node_limit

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
            size = max(abs(self.objective), GAP_FLOOR)
            self.cutoff = self.objective - _AIM * self.gap * size
            if relative_gap(self.objective, value) > EXACT_GAP:
                self.cutoff = max(self.cutoff, value + 2 * INEXACT_GAP * max(abs(value), GAP_FLOOR))
        self.report()

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.report()

    def retract(self, bound: float) -> None:
        """Go back to an earlier bound: a solver's later word has turned out wrong."""
        self.bound = bound
        self.history = [(nodes, min(was, bound), best) for nodes, was, best in self.history]

    def report(self) -> None:
        state = min(self.bound, self.objective), self.objective
        if not self.history or self.history[-1][1:] != state:
            self.history.append((self.nodes, *state))
            if len(self.history) > _HISTORY:
                del self.history[1:-1:2]
        if self._progress:
            bound, objective = map(_finite, state)
            gap = None if bound is None or objective is None else relative_gap(objective, bound)
            self._progress(Progress(self.seconds, self.nodes, bound, objective, gap))

    def finite_history(self) -> tuple[tuple[int, float | None, float | None], ...]:
        """(nodes, bound, objective) at each change."""
        return tuple((nodes, _finite(bound), _finite(best)) for nodes, bound, best in self.history)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
