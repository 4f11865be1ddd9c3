"""Follows a straight path of drives from a power flow, for as far as it is proven safe."""

from collections.abc import Callable

import numpy as np

from radopf._kernel.arrays import Floats
from radopf._network.port_limits import PortLimits
from radopf._network.ports import Drive, Flow, PortNetwork
from radopf._tolerances import NEVER_ZERO

# The first step moves no voltage by much more than this many p.u.
_FIRST_SHIFT = 0.03
# A step is at most this many times as long as the last.
_GROWTH = 6.0
# A step whose power flow or proof fails is tried again at this share of its length.
_RETREAT = 0.4
# A step stops short of the nearest limit by this share of its length, times its share of the path
# so far. The proof's radius grows with the square of the step, and needs that room.
_CAUTION = 0.15
_MOST_STEPS = 400
# Stands for the distance to a limit that is not getting nearer.
_NEVER = 1e30


def follow(
    network: PortNetwork,
    limits: PortLimits,
    start: Flow,
    end: Drive,
    resolution: Callable[[float], float],
) -> tuple[float, Flow]:
    """The share of the way to `end` up to which every state keeps the limits, and its flow.

    It stops once a limit is nearer than the `resolution` at that share.
    """
    share, here, margins = 0.0, start, limits.margins(start)
    step = min(_FIRST_SHIFT / max(network.voltage_shift(start, end), NEVER_ZERO), 1.0)
    trend = np.zeros_like(start.currents)  # by share
    for _ in range(_MOST_STEPS):
        goal = min(share + step, 1.0)
        step = goal - share
        there = network.flow(start.drive.towards(end, goal), here.currents + step * trend)
        if there is None:
            step *= _RETREAT
        elif ((ahead := limits.margins(there)) < 0).any():
            step = _short_of(step * _crossing(margins, ahead), share, resolution)
        elif (radii := network.radii(here, there)) is None or not limits.hold_between(
            here, there, radii
        ):
            step *= _RETREAT
        else:
            left, trend = (
                step * (_crossing(margins, ahead) - 1),
                (there.currents - here.currents) / step,
            )
            share, here, margins = goal, there, ahead
            step = min(_GROWTH * step, _short_of(left, share, resolution))
        if share == 1.0 or (step < resolution(share) / 4 and share + step < 1):
            break
    return share, here


def _crossing(before: Floats, after: Floats) -> float:
    """In lengths of the step from `before` to `after`, where the first margin would reach zero."""
    falls = after < before
    return float((before[falls] / (before - after)[falls]).min(initial=_NEVER))


def _short_of(distance: float, share: float, resolution: Callable[[float], float]) -> float:
    """The step to take towards a limit that seems this far ahead."""
    cautious = distance * (1 - _CAUTION * distance / (share + distance + NEVER_ZERO))
    return cautious - resolution(share + min(distance, 1.0)) / 2
