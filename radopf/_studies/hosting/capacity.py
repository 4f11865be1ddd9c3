"""One bus's capacity: the most MW such that every output up to it can keep the limits.

It is found from two sides. The safe side is a chain of stretches from 0 MW. Each is a range of
outputs that is proven to keep the limits, with its own choice of taps and vars. The unsafe side is
one output at which a global solve proves that no choice keeps them. The greatest feasible output
may be far higher, since voltages fall again at very high outputs, but a plant would have to pass
through unsafe ones to get there.
"""

from typing import NamedTuple

import numpy as np

from radopf._engines.run import Limits
from radopf._kernel.arrays import Indices
from radopf._network.limits import Limit
from radopf._network.ports import Flow
from radopf._studies.hosting.host import Highest, Host, Operation
from radopf._studies.hosting.path import follow

# A gap divides by at least this share of the network's size, so that a capacity of 0 can be proven.
_FLOOR = 1e-4
# Shares of the gap: the safe side stops this near a limit, a solve proves this much, and the first
# try for an unsafe output is this far above the safe side.
_RESOLUTION, _SOLVE_GAP, _JUST_ABOVE = 0.2, 0.4, 0.8
# A solve for the most MW looks from and to these multiples of the present safe output, which counts
# as at least this share of the network's size.
_LOOK_BACK, _LOOK_AHEAD, _LEAST_LOOK = 0.99, 2.5, 0.03
# So many solves may go into joining the stretches. A voltage set point needs about a hundred.
_MOST_SOLVES = 600
# A stretch that is missing is given up once it is narrower than this share of the gap.
_HAIRLINE = 1e-3
# Where the bounds do not meet, each further try for an unsafe output is this many times as far.
# Once a solve has run out of time, the tries spread faster.
_WIDENING, _SLOW_WIDENING = 4.0, 30.0
_NAMING_TRIES = 5


class Stretch(NamedTuple):
    """Every output from `low` MW up to that of `top` is safe."""

    low: float
    top: Operation


class Capacity(NamedTuple):
    safe: float
    unsafe: float  # inf if none is proven
    limit: Limit | None = None
    note: str = ""


def is_closed(safe: float, unsafe: float, gap: float, size: float) -> bool:
    return unsafe - safe <= gap * max(safe, _FLOOR * size)


class CapacitySearch:
    """`base` is a safe operation without the new unit, and its flow. It looks up to `most` MW."""

    def __init__(
        self,
        host: Host,
        place: Indices,
        base: tuple[Operation, Flow],
        most: float,
        gap: float,
        limits: Limits,
    ) -> None:
        self._host, self._place, self._most = host, place, most
        self._gap, self._limits, self._was_slow = gap, limits, False
        self._stretches, self._unsafe = [Stretch(0.0, base[0])], np.inf
        self._possible: list[Operation] = []  # what solves have found, proven safe or not
        self._anchors = [base]  # the operations that stretches have begun from
        self._extend(*base, base[0]._replace(mw=most))

    def solve(self) -> Capacity:
        for _ in range(_MOST_SOLVES if self._host.has_choice else 0):
            if self._is_done or not self._advance():
                break
        times = _SLOW_WIDENING if self._was_slow else 1.0
        while not self._is_done and (mw := self._just_above(times)) < min(self._unsafe, self._most):
            self._is_possible(mw)
            times *= _SLOW_WIDENING if self._was_slow else _WIDENING
        safe = self._top.mw
        if safe >= self._most:
            return Capacity(self._most, np.inf)
        unsafe = self._unsafe if self._unsafe >= safe else np.inf  # else one proof is wrong
        limit, collapses = self._first_broken()
        notes = ["no limit is reached before the voltage collapses"] if collapses else []
        if not is_closed(safe, unsafe, self._gap, self._host.size):
            is_late = self._was_slow or self._limits.remaining <= 0
            notes.append("the time limit ended its proof" if is_late else "its bounds did not meet")
        return Capacity(safe, unsafe, limit, "; ".join(notes))

    @property
    def _top(self) -> Operation:
        """The end of the unbroken chain of stretches from 0."""
        top = self._stretches[0].top
        for low, end in sorted(self._stretches, key=lambda each: each.low):
            top = end if low <= top.mw < end.mw else top
        return top

    @property
    def _is_done(self) -> bool:
        safe = self._top.mw
        closed = is_closed(safe, self._unsafe, self._gap, self._host.size)
        return closed or safe >= self._most or self._limits.remaining <= 0

    def _width(self, mw: float) -> float:
        """The gap in MW, at this output."""
        return self._gap * max(mw, _FLOOR * self._host.size)

    def _just_above(self, times: float) -> float:
        return self._top.mw + _JUST_ABOVE * times * self._width(self._top.mw)

    def _advance(self) -> bool:
        """Try to extend the safe side by one more solve. Returns whether that has helped.

        If some higher output is known to be possible, it tries the middle of the hole below that.
        """
        safe = self._top.mw
        known = [it.mw for it in self._possible]
        known += [mw for low, top in self._stretches for mw in (low, top.mw)]
        above, width = [mw for mw in known if safe < mw < self._unsafe], self._width(safe)
        if max(above, default=safe) <= safe + _RESOLUTION * width:
            return self._look_ahead(safe)
        is_hairline = min(above) - safe < _HAIRLINE * width
        return not is_hairline and self._is_possible((safe + min(above)) / 2) is not None

    def _look_ahead(self, safe: float) -> bool:
        """Solve for the most MW in a range from here. Returns whether more is possible."""
        high = min(_LOOK_AHEAD * max(safe, _LEAST_LOOK * self._host.size), self._most, self._unsafe)
        low, width = _LOOK_BACK * safe, self._width(safe)
        found, bound = self._highest(low, high)
        if safe - _RESOLUTION * width <= bound < high:  # then all from the bound to `high` fails
            self._unsafe = float(np.nextafter(max(bound, safe), np.inf))
        if found is None or found.mw <= safe + _RESOLUTION * width:
            return False
        self._reach_for(found)
        return True

    def _highest(self, low: float, high: float) -> Highest:
        """A solve gets half the time that is left, so that a hard one leaves some for a looser."""
        limits = Limits(self._limits.remaining / 2)
        found = self._host.highest(self._place, low, high, _SOLVE_GAP * self._gap, limits)
        self._was_slow |= limits.remaining <= 0
        return found

    def _is_possible(self, mw: float) -> bool | None:
        """Solve at this output, and make use of the answer. None if there is none."""
        found, bound = self._highest(mw, mw)
        if found is None:
            self._unsafe = min(self._unsafe, mw) if bound == -np.inf else self._unsafe
            return False if bound == -np.inf else None
        self._possible.append(found)
        self._spread_from(found)
        return True

    def _reach_for(self, goal: Operation) -> None:
        """Extend the safe side towards an optimum that a solve has found.

        `goal` lies right on its limits, so no stretch can begin there. One can end near it.
        """
        self._possible.append(goal)
        self._spread_from(goal._replace(mw=self._top.mw))
        alike = [each for each in self._anchors if each[0].switched == goal.switched]
        for anchor in alike[:1] + alike[1:][-1:]:
            if self._top.mw < goal.mw and not self._is_done:
                self._extend(*anchor, goal)

    def _spread_from(self, start: Operation) -> None:
        """Prove stretches from a safe operation: down, up, and towards the nearest known ones."""
        host = self._host
        flow = host.network(start.switched).flow(host.drive(start, self._place))
        if flow is None or (host.limits.margins(flow) < 0).any():
            return
        alike = [it for it in (self._top, *self._possible) if it.switched == start.switched]
        below = max((it for it in alike if it.mw < start.mw), key=lambda it: it.mw, default=None)
        above = min((it for it in alike if it.mw > start.mw), key=lambda it: it.mw, default=None)
        goals = start._replace(mw=self._top.mw), start._replace(mw=self._most), below, above
        self._anchors.append((start, flow))
        for goal in goals:
            if goal is not None and goal.mw != start.mw and not self._is_done:
                self._extend(start, flow, goal)

    def _extend(self, start: Operation, flow: Flow, goal: Operation) -> None:
        """Add the stretch that is proven on the straight way from one operation to another."""
        host, span = self._host, goal.mw - start.mw
        share, _ = follow(
            host.network(start.switched),
            host.limits,
            flow,
            host.drive(goal, self._place),
            lambda share: _RESOLUTION * self._width(start.mw + share * span) / abs(span),
        )
        end = goal if share == 1 else _between(start, goal, share)
        self._stretches.append(Stretch(start.mw, end) if span > 0 else Stretch(end.mw, start))

    def _first_broken(self) -> tuple[Limit | None, bool]:
        """The worst limit just above the capacity, and whether the power flow is lost before any.

        The choices are held. Where the capacity is proven, the first try finds that limit.
        """
        host, top = self._host, self._top
        for times in _WIDENING ** np.arange(_NAMING_TRIES):
            beyond = top._replace(mw=self._just_above(times))
            if (flow := host.network(top.switched).flow(host.drive(beyond, self._place))) is None:
                return None, True
            if broken := host.broken(beyond, flow):
                return broken[0], False
        return None, False


def _between(start: Operation, goal: Operation, share: float) -> Operation:
    """The operation whose drive is this share of the way."""
    mw = start.mw + share * (goal.mw - start.mw)
    mvar = (1 - share) * start.mw * start.vars_per_mw + share * goal.mw * goal.vars_per_mw
    return Operation(
        mw,
        mvar / mw if mw else start.vars_per_mw,
        start.outputs + share * (goal.outputs - start.outputs),
        start.source_voltages + share * (goal.source_voltages - start.source_voltages),
        start.switched,
    )
