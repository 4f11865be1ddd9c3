"""The line that says where a search stands, and what to do once its gap has stopped closing."""

import math
from collections import deque

import radopf
from radopf._reports.summary import OBJECTIVES
from radopf._reports.tables import number

# The gap has stopped closing if this share of it is left after the later half of the run so far,
# and that half has lasted this many seconds.
_STILL_LEFT, _PATIENCE = 0.9, 5.0
_OVER_TIME = {" $/h": " $", " MW": " MWh"}


class ProgressLine:
    """A search's progress as one line of text. A schedule sums its objective `over_time`."""

    def __init__(self, over_time: bool = False) -> None:
        self._over_time = over_time
        self._gaps: deque[tuple[float, float]] = deque()  # seconds and gap, at each notable fall

    def note(self, now: radopf.Progress) -> None:
        if now.gap is not None and not (self._gaps and now.gap > 0.99 * self._gaps[-1][1]):
            self._gaps.append((now.seconds, now.gap))
        while len(self._gaps) > 1 and self._gaps[1][0] <= now.seconds / 2:
            self._gaps.popleft()

    def text(self, now: radopf.Progress) -> str:
        if self._has_stalled(now):
            assert now.gap and now.objective is not None and now.lower_bound is not None
            unit = OBJECTIVES[now.objective_kind][1]
            worth = format(float(f"{now.objective - now.lower_bound:.2g}"), "g")  # not 1.8e+03
            worth += _OVER_TIME.get(unit, "") if self._over_time else unit
            advice = f". Try --gap {_rounded_up(now.gap):g}" if now.gap < 0.9 else ""
            stalled = f"stuck at {100 * now.gap:.3g}% = {worth}"
            return f"{now.seconds:.0f} s  {stalled}. Ctrl-C keeps the result{advice}"
        gap = "-" if now.gap is None else f"{100 * now.gap:.3g}%"
        bound, best = number(now.lower_bound), number(now.objective)
        return f"{now.seconds:.0f} s  bound {bound}  best {best}  gap {gap}  nodes {now.nodes}"

    def _has_stalled(self, now: radopf.Progress) -> bool:
        if not (self._gaps and now.gap and now.gap > 0):
            return False
        since, gap = self._gaps[0]
        return _PATIENCE <= now.seconds / 2 >= since and now.gap > _STILL_LEFT * gap


def _rounded_up(gap: float) -> float:
    """To two digits. A search aims a little below the gap that it is asked for."""
    digit = 10 ** (math.floor(math.log10(gap)) - 1)
    return float(f"{math.ceil(1.02 * gap / digit) * digit:.2g}")
