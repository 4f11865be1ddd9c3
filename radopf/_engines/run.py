"""What every engine works with: the limits of a solve, its best point and bound, and its log."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from radopf._backends.interrupts import key_press
from radopf._kernel.arrays import Floats
from radopf._program.program import Duals
from radopf._tolerances import DEFAULT_GAP, EXACT_GAP, INEXACT_GAP, NEVER_ZERO, relative_gap

# The search aims at this share of the requested gap, so that rounding cannot undo its proof.
_AIM = 0.99
# The history is halved whenever it grows past this many entries.
_HISTORY = 400
# Proofs are held against this many verified points: the best one, and those that it replaced.
_WITNESSES = 3
# Rounding alone may put a point this share of its cost below a true bound.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Limits:
    """How long a solve may go on. `started` is a value of `time.perf_counter`."""

    time_limit: float = np.inf
    node_limit: float = np.inf
    started: float = field(default_factory=time.perf_counter)
    stop: Event | None = None  # once set, from another thread, no time remains
    ctrl_c: Event = field(default_factory=key_press)  # nor once this is set

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        if self.ctrl_c.is_set() or (self.stop and self.stop.is_set()):
            return 0.0
        return self.time_limit - self.seconds


class Verified(NamedTuple):
    """A point that has passed verification. `x` and `duals` are unscaled.

    Bounds are proven for exact points, but this one may miss its equations by the feasibility
    tolerance. So it may cost slightly less than a true bound: by at most `leeway`. `location` is
    where it lies among the search's first variables, with NaN for those that are not known. It is
    None if the search's boxes need not hold the point.
    """

    objective: float
    violation: float
    x: Floats
    duals: Duals | None
    evidence: Any  # what the verifier wants to keep
    location: Floats | None = None
    leeway: float = 0.0

    @property
    def highest_bound(self) -> float:
        """The highest lower bound that this point does not contradict."""
        return self.objective + self.leeway


@dataclass
class Bracket:
    """The best verified point and the best lower bound. The optimum lies between them."""

    gap: float = DEFAULT_GAP  # the relative gap to prove
    floor: float = NEVER_ZERO  # the least divisor of a gap
    verify: Callable[[Floats, Duals | None], Verified | None] = lambda _x, _duals: None
    best: Verified | None = None
    prices: Duals | None = None  # of the last best point that had any: one from a box has none
    bound: float = -np.inf  # +inf proves that there is no point
    checked_bound: float = -np.inf  # the part of that which is not just a solver's word
    relaxed: float = np.nan  # the plain relaxation's value, once known
    ceiling: float = np.inf  # points that cost more are of no use to the caller
    witnesses: list[Verified] = field(default_factory=list)  # no proof may contradict these
    refuted: str = ""  # the step of our own proof that a witness has contradicted, if any
    word_refuted: bool = False  # whether a witness has contradicted a solver's own bound

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else np.inf

    @property
    def cutoff(self) -> float:
        """The cost above which no point matters: a bound that reaches it finishes the proof.

        It is the best cost less the gap to prove. If the relaxation's value is just below the best
        cost, the cutoff is raised a little above that value, so that the proof also shows the
        relaxation to be inexact.
        """
        if self.best is None:
            return self.ceiling
        cutoff = self.objective - _AIM * self.gap * max(abs(self.objective), self.floor)
        if not self.gap_of(self.objective, self.relaxed) > EXACT_GAP:
            return min(cutoff, self.ceiling)
        inexact = self.relaxed + 2 * INEXACT_GAP * max(abs(self.relaxed), self.floor)
        return min(max(cutoff, inexact), self.ceiling)

    def payoff(self, bound: float) -> Callable[[float], float]:
        """A function that measures a round of work, which begins at this bound.

        Given the bound after the round, it returns the share of the gap to the cutoff that has
        gone. Callers repeat a round while that share is large enough.
        """
        before = self.cutoff - bound

        def share(now: float) -> float:
            left = self.cutoff - now
            return 1 - left / before if 0 < before < np.inf else float(left < before)

        return share

    def gap_of(self, objective: float, bound: float) -> float:
        return relative_gap(objective, bound, self.floor)


@dataclass(frozen=True)
class Progress:
    """Where a solve stands. A value is None until there is one."""

    seconds: float
    nodes: int
    lower_bound: float | None
    objective: float | None
    gap: float | None
    objective_kind: str = "custom"  # as in a result


@dataclass
class Log:
    """What a solve has done. `history` has (nodes, bound, objective) at each change."""

    progress: Callable[[Progress], object] | None = None
    objective_kind: str = "custom"
    nodes: int = 0
    history: list[tuple[int, float | None, float | None]] = field(default_factory=list)
    statistics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def record(self, bracket: Bracket, seconds: float) -> None:
        bound, best = finite(min(bracket.bound, bracket.objective)), finite(bracket.objective)
        if not self.history or self.history[-1][1:] != (bound, best):
            self.history.append((self.nodes, bound, best))
            if len(self.history) > _HISTORY:
                del self.history[1:-1:2]
        if self.progress:
            gap = None if bound is None or best is None else bracket.gap_of(best, bound)
            self.progress(Progress(seconds, self.nodes, bound, best, gap, self.objective_kind))


@dataclass(frozen=True)
class Run:
    """One solve's limits, bracket and log.

    Engines never decide a status. They offer points, which get verified, and they prove bounds.
    Each point and each bound passes `_gate`, so no verdict can rest on a bound that lies above a
    verified point.
    """

    limits: Limits = field(default_factory=Limits)
    bracket: Bracket = field(default_factory=Bracket)
    log: Log = field(default_factory=Log)

    @property
    def finished(self) -> bool:
        spent = self.limits.remaining <= 0 or self.log.nodes >= self.limits.node_limit
        return spent or self.bracket.bound >= self.bracket.cutoff or bool(self.bracket.refuted)

    def inner(self, bracket: Bracket, node_limit: float, stop: Event | None = None) -> "Run":
        """A run for a smaller problem within this one, on its clock. `absorb` it afterwards."""
        return Run(
            replace(self.limits, node_limit=node_limit, stop=stop or self.limits.stop), bracket
        )

    def absorb(self, inner: "Run", where: str = "") -> None:
        """Count an inner run's nodes. If its proof was withdrawn, so is this one's."""
        self.log.nodes += inner.log.nodes
        if inner.bracket.refuted:
            self.withdraw(inner.bracket.refuted + where)
        else:
            self.log.warnings += [it for it in inner.log.warnings if it not in self.log.warnings]

    def offer(
        self,
        x: Floats,
        duals: Duals | None = None,
        leeway: float | None = None,
        allowance: float = 0.0,
    ) -> None:
        """Verify an unscaled point, and keep it if it costs less than the best plus `allowance`.

        `leeway` is as in `Verified`. Without multipliers to compute it from, it is the default gap.
        """
        verified = self.bracket.verify(x, duals)
        if verified is None or not verified.objective < self.bracket.objective + allowance:
            return
        if leeway is None:
            leeway = DEFAULT_GAP * max(abs(verified.objective), self.bracket.floor)
        leeway += verified.leeway + _ROUNDING * abs(verified.objective)
        self.keep(verified._replace(leeway=leeway))

    def keep(self, point: Verified) -> None:
        """Make a verified point the best one."""
        self.bracket.best, self.bracket.prices = point, point.duals or self.bracket.prices
        self.add_witness(point)

    def add_witness(self, point: Verified) -> None:
        """Hold every proof, past and future, against this verified point."""
        witnesses = self.bracket.witnesses
        witnesses[:] = sorted([*witnesses, point], key=lambda each: each.objective)[:_WITNESSES]
        self._gate()

    def prove(self, bound: float) -> None:
        """Take a bound that has passed our own check."""
        if not self.bracket.refuted:
            self.bracket.checked_bound = max(self.bracket.checked_bound, bound)
            self.bracket.bound = max(self.bracket.bound, bound)
        self._gate()

    def believe(self, bound: float) -> None:
        """Take a bound that SCIP reports and we cannot check, unless one has been wrong before."""
        if not (self.bracket.refuted or self.bracket.word_refuted):
            self.bracket.bound = max(self.bracket.bound, bound)
        self._gate()

    def _gate(self) -> None:
        """Take back a bound that a verified point undercuts by more than its leeway."""
        bracket = self.bracket
        highest = min((each.highest_bound for each in bracket.witnesses), default=np.inf)
        if bracket.checked_bound > highest:
            is_bound = bracket.checked_bound < np.inf
            self.withdraw("the lower bound" if is_bound else "the proof of infeasibility")
        elif bracket.bound > highest:
            bracket.word_refuted = True
            self.retract()
        self.report()

    def withdraw(self, step: str) -> None:
        """End the run without any bound: a verified point contradicts this step of the proof."""
        if self.bracket.refuted:
            return
        self.bracket.refuted, self.bracket.checked_bound = step, -np.inf
        self.retract()
        self.log.warnings.append(
            f"the proof was withdrawn, since a verified point contradicts {step}. This is a bug in "
            "radopf, unless a change of 1e-6 p.u. moves the case's optimum that far, as across a "
            "branch of almost no impedance. Please report it, with the case if you can"
        )

    def retract(self) -> None:
        """Drop what was only believed: go back to the checked bound, also in the history."""
        bound = self.bracket.bound = self.bracket.checked_bound
        self.log.history[:] = [
            (nodes, was if was is None else finite(min(was, bound)), best)
            for nodes, was, best in self.log.history
        ]

    def report(self) -> None:
        self.log.record(self.bracket, self.limits.seconds)


def finite(value: float) -> float | None:
    return float(value) if abs(value) < np.inf else None
