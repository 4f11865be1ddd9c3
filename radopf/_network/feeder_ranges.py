"""What each bus can draw and each link can carry in any topology, for screening plans quickly."""

from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Complexes, Floats
from radopf._network.grid import Grid
from radopf._network.network import grid_of
from radopf._network.switchgear import Switchgear

# This stands for infinity, so that a product with zero is zero.
_HUGE = 1e30


class FeederRanges(NamedTuple):
    """The rows that the kernel's `Feeders` takes, in p.u.

    They are not `valid` if a branch has a negative impedance, or if parallel branches have unlike
    taps and so drive a current around.
    """

    buses: Floats
    links: Floats
    valid: bool


def feeder_ranges(gear: Switchgear) -> FeederRanges:
    grid = grid_of(gear.closed)
    low, high = grid.vmin**2, np.minimum(grid.vmax**2, _HUGE)
    least_gain, most_gain = _tap_gains(grid)
    ends = np.array([grid.topology.f, grid.topology.t])
    # A branch charges from either end, by half or, if its other end is open, by about the whole.
    reach = np.tile(grid.charging / 2, (2, 1))
    for way in (each for each in gear.openings if any(each.hanging)):
        branch = gear.links[way.link].branches[0]
        reach[:, branch] = _farther(reach[:, branch], np.array(way.hanging))
    charged = reach.conj() * most_gain * high[ends]
    least, most = _own_draw(grid, low, high)
    for part, draw in enumerate((charged.real, charged.imag)):
        np.add.at(least[part], ends, np.minimum(draw, 0.0))
        np.add.at(most[part], ends, np.maximum(draw, 0.0))

    z, ratings = grid.z * ~gear.ideal, np.minimum([grid.rate_from, grid.rate_to], _HUGE)
    valid = bool((z.real >= 0).all() and (z.imag >= 0).all())
    for own in (link.branches for link in gear.links if len(link.branches) > 1):
        valid &= gear.run_alike(own)
        z[own[0]], ratings[:, own[0]] = 1 / (1 / grid.z[own]).sum(), _HUGE
    slack = np.abs(charged).max(axis=0)
    links = np.vstack([z.real, z.imag, least_gain, most_gain, ratings, slack, grid.limits_current])
    leaders = [link.branches[0] for link in gear.links]
    buses = np.vstack([least, most, low, high]).clip(-_HUGE, _HUGE)
    return FeederRanges(buses.T.copy(), np.array(links.T[leaders], float, order="C"), valid)


def _farther(one: Complexes, other: Complexes) -> Complexes:
    """Of each real and imaginary part, the one that is farther from zero."""
    real, imaginary = (
        np.where(np.abs(part(one)) > np.abs(part(other)), part(one), part(other))
        for part in (np.real, np.imag)
    )
    return np.asarray(real + 1j * imaginary)


def _tap_gains(grid: Grid) -> tuple[Floats, Floats]:
    """By end and branch, the least and the most that a tap multiplies a squared voltage by."""
    fewest, most = grid.turns_by_end()
    return most**-2, fewest**-2


def _own_draw(grid: Grid, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the most P and Q that each bus takes, while its w is from `low` to `high`."""
    devices, every, w = grid.devices, np.arange(len(low)), np.array([low, high])
    banks, varying = devices.shunts, devices.varying_buses
    (current, impedance), steps = devices.varying_load(grid.load), [banks.least, banks.most]
    switched = banks.admittance.conj() * np.array(steps)[:, None] * w[:, banks.bus]
    output = np.clip([[grid.pmin, grid.qmin], [grid.pmax, grid.qmax]], -_HUGE, _HUGE)
    terms = (  # each with its buses, and a row for each of its extremes
        (every, grid.load_at(0 * low)[None]),
        (every, grid.shunt.conj() * w),
        (varying, current * np.sqrt(w[:, varying])),
        (varying, impedance * w[:, varying]),
        (banks.bus, switched.reshape(4, -1)),
        (grid.topology.gen_bus, -(output[:, 0] + 1j * output[:, 1])),
    )
    least, most = np.zeros((2, 2, len(low)))
    for buses, extremes in terms:
        for part, values in enumerate((extremes.real, extremes.imag)):
            np.add.at(least[part], buses, values.min(axis=0))
            np.add.at(most[part], buses, values.max(axis=0))
    return least, most
