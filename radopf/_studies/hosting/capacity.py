"""One bus's capacity: the most MW such that every output up to it can keep the limits.

The safe side is a chain of proven stretches from 0, each with its own choices. The unsafe side is
one output at which a global solve proves that no choice keeps the limits. The most that is possible
at all may be far higher, since voltages fall again at very high outputs, but no plant gets there.
"""

from typing import NamedTuple

import numpy as np

from radopf._engines.run import Limits
from radopf._kernel.arrays import Indices
from radopf._network.limits import Limit
from radopf._network.ports import Flow
from radopf._studies.hosting.host import Host, Operation
from radopf._studies.hosting.path import follow

# A gap divides by at least this share of the network's size, so that a capacity of 0 can be proven.
_FLOOR = 1e-4
# Shares of the gap: the safe side stops this near a limit, and a solve proves this much.
_RESOLUTION, _SOLVE_GAP = 0.2, 0.4
# A solve for the most MW looks up to this many times the present safe output.
_LOOK_AHEAD = 3.0
# So many solves may go into joining the stretches. A voltage set point needs about a hundred.
_MOST_SOLVES = 600
# A stretch that is missing is given up once it is narrower than this share of the gap.
_HAIRLINE = 1e-3
# Where the bounds do not meet, each further try for an unsafe output is this many times as far.
_WIDENING = 4.0


class Stretch(NamedTuple):
    """Every output from `low` MW up to that of `top` is safe."""

    low: float
    top: Operation


class Capacity(NamedTuple):
    safe: float
    unsafe: float  # inf if none is proven
    limit: Limit | None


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
        self._host, self._place, self._most, self._gap, self._limits = (
            host,
            place,
            most,
            gap,
            limits,
        )
        self._stretches, self._unsafe = [Stretch(0.0, base[0])], np.inf
        self._possible: list[Operation] = []  # what solves have found, proven safe or not
        self._anchors = [base]  # the operations that stretches have begun from
        self._extend(*base, base[0]._replace(mw=most))

    def solve(self) -> Capacity:
        if not self._is_done and self._is_possible(self._just_above(1.0)) and self._host.has_choice:
            for _ in range(_MOST_SOLVES):
                if self._is_done or not self._advance():
                    break
        times = _WIDENING
        while not self._is_done and (mw := self._just_above(times)) < min(self._unsafe, self._most):
            self._is_possible(mw)
            times *= _WIDENING
        safe = self._top.mw
        if safe >= self._most:
            return Capacity(self._most, np.inf, None)
        return Capacity(
            safe, self._unsafe if self._unsafe >= safe else np.inf, self._first_broken()
        )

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
        return self._top.mw + 0.8 * times * self._width(self._top.mw)

    def _advance(self) -> bool:
        """Fill in below the next possible output or, if none is known, look for the highest."""
        safe = self._top.mw
        known = [it.mw for it in self._possible] + [it.low for it in self._stretches]
        above = min((mw for mw in known if safe < mw < self._unsafe), default=np.inf)
        is_worth_it = above - safe > _RESOLUTION * self._width(safe) or any(
            safe + self._width(safe) < mw < self._unsafe
            for mw in known + [it.top.mw for it in self._stretches]
        )
        if above < np.inf and is_worth_it:
            if above - safe < _HAIRLINE * self._width(safe):
                return False
            return self._is_possible((safe + above) / 2) is not None
        high = min(
            _LOOK_AHEAD * safe + self._host.size * _FLOOR / self._gap / 10, self._most, self._unsafe
        )
        found, bound = self._host.highest(
            self._place, safe / 2, high, _SOLVE_GAP * self._gap, self._limits
        )
        if safe / 2 <= bound < high:
            self._unsafe = min(self._unsafe, np.nextafter(max(bound, safe), np.inf))
        if found is None or found.mw <= safe + _RESOLUTION * self._width(safe):
            return False
        self._reach_for(found)
        return True

    def _is_possible(self, mw: float) -> bool | None:
        """Solve at this output, and make use of the answer. None if there is none."""
        found, bound = self._host.highest(self._place, mw, mw, _SOLVE_GAP * self._gap, self._limits)
        if found is None:
            self._unsafe = min(self._unsafe, mw) if bound == -np.inf else self._unsafe
            return False if bound == -np.inf else None
        self._possible.append(found)
        self._spread_from(found)
        return True

    def _reach_for(self, goal: Operation) -> None:
        """`goal` stands on its limits, so no stretch can begin there. Try to end one near it."""
        self._possible.append(goal)
        self._spread_from(goal._replace(mw=self._top.mw))
        alike = [each for each in self._anchors if each[0].switched == goal.switched]
        for anchor in (alike[:1] + alike[1:][-1:]) if self._top.mw < goal.mw else ():
            self._extend(*anchor, goal)

    def _spread_from(self, start: Operation) -> None:
        """Prove what can be from here: with its own choices, and towards its neighbours'."""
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
            if goal is not None and goal.mw != start.mw:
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

    def _first_broken(self) -> Limit | None:
        """The worst limit just above the capacity, with the choices held. None at a collapse."""
        host, top = self._host, self._top
        for times in _WIDENING ** np.arange(5):
            beyond = top._replace(mw=self._just_above(times))
            if (flow := host.network(top.switched).flow(host.drive(beyond, self._place))) is None:
                break
            if broken := host.broken(beyond, self._place, flow):
                return broken[0]
        return None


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
