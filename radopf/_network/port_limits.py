"""The limits on a port network's quantities, at one power flow and on the way between two."""

from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.ports import Flow, nearest_to_zero
from radopf._tolerances import FEASIBILITY

# A limit holds to this share of it, so that a quantity may stand on one.
_ALLOWED = 1e-9

_NONE = np.empty(0, dtype=np.intp)


class Powers(NamedTuple):
    """|V| |I| <= `most`, for the quantities of these rows."""

    voltage: Indices = _NONE
    current: Indices = _NONE
    most: Floats = np.empty(0)


class Angles(NamedTuple):
    """The angle of the `first` quantity less the `second`'s is within `width` of `middle`."""

    first: Indices = _NONE
    second: Indices = _NONE
    middle: Floats = np.empty(0)
    width: Floats = np.empty(0)


class PortLimits:
    """Each quantity's magnitude lies from `low` to `high`.

    Where those are equal, they are a set point, which holds to the tolerance of a solve.
    """

    def __init__(self, low: Floats, high: Floats, powers: Powers, angles: Angles) -> None:
        allowed = np.where(low == high, FEASIBILITY, _ALLOWED)
        self._floored, self._capped = np.flatnonzero(low > 0), np.flatnonzero(high < np.inf)
        self._low = (low * (1 - allowed))[self._floored]
        self._high = (high * (1 + allowed))[self._capped]
        self._powers, self._angles = powers._replace(most=powers.most * (1 + _ALLOWED)), angles

    def margins(self, flow: Flow) -> Floats:
        """How far the flow is inside each limit. A broken one is negative."""
        size, (voltage, current, most) = np.abs(flow.value), self._powers
        found = [size[self._floored] - self._low, self._high - size[self._capped]]
        if len(most):
            found.append(most - size[voltage] * size[current])
        if len(self._angles.width):
            found.append(self._angles.width - np.abs(self._turn(flow.value)))
        return np.concatenate(found)

    def _turn(self, value: Complexes) -> Floats:
        first, second, middle, _ = self._angles
        return np.asarray(np.angle(value[first] * np.conj(value[second] * np.exp(1j * middle))))

    def hold_between(self, start: Flow, end: Flow, radii: Floats) -> bool:
        """Whether all limits hold within these radii of the straight line between two flows."""
        sizes = np.abs([start.value, end.value]) + radii
        least = nearest_to_zero(start.value, end.value) - radii
        if (least[self._floored] < self._low).any():
            return False
        if (sizes.max(axis=0)[self._capped] > self._high).any():
            return False
        # A magnitude is convex along the line, so it stays below the line between its ends.
        volts, amps = sizes[:, self._powers.voltage], sizes[:, self._powers.current]
        bulge = np.maximum(-(volts[1] - volts[0]) * (amps[1] - amps[0]), 0.0) / 4
        if ((volts * amps).max(axis=0) + bulge > self._powers.most).any():
            return False
        return not len(self._angles.width) or self._angles_hold(start, end, radii, least)

    @np.errstate(all="ignore")
    def _angles_hold(self, start: Flow, end: Flow, radii: Floats, least: Floats) -> bool:
        """Along a straight line, an angle's second derivative is at most (step / least size)²."""
        step = np.abs(end.value - start.value) / least
        stray = np.where(least > 0, step**2 / 8 + radii / least, np.inf)
        first, second, _, width = self._angles
        at_ends = np.abs([self._turn(start.value), self._turn(end.value)]).max(axis=0)
        no_wrap = step[first] + step[second] < 2 * (np.pi - at_ends)
        return bool((no_wrap & (at_ends + stray[first] + stray[second] <= width)).all())
