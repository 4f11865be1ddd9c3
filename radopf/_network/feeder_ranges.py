"""What each bus can draw and each link can carry in any topology, for screening plans quickly."""

from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.grid import Grid
from radopf._network.network import grid_of
from radopf._network.switchgear import Switchgear

# This stands for infinity, so that a product with zero is zero.
_HUGE = 1e30
# A link's last columns are a range of four numbers for each of two ends, when open and when closed.
_SHUNT_COLUMNS = 16


class FeederRanges(NamedTuple):
    """The rows that the kernel's `Feeders` takes, in p.u.

    They are not `valid` if a branch has a negative impedance, or if parallel branches have unlike
    taps and so drive a current around.
    """

    buses: Floats
    links: Floats
    valid: bool

    def without(self, isolated: list[int]) -> Floats:
        """`links`, where these draw nothing at either end."""
        links = self.links.copy()
        links[isolated, -_SHUNT_COLUMNS:] = 0.0
        return links


def feeder_ranges(gear: Switchgear) -> FeederRanges:
    grid = grid_of(gear.closed)
    w = np.minimum([grid.vmin**2, grid.vmax**2], _HUGE)
    buses = np.vstack([_fixed_draw(grid, np.sqrt(w)), _draw_per_w(grid), w]).clip(-_HUGE, _HUGE)
    z, ratings = grid.z * ~gear.ideal, np.minimum([grid.rate_from, grid.rate_to], _HUGE)
    valid, half = bool((z.real >= 0).all() and (z.imag >= 0).all()), grid.charging / 2
    for own in (link.branches for link in gear.links if len(link.branches) > 1):
        valid &= gear.run_alike(own)
        z[own[0]], half[own[0]] = 1 / (1 / grid.z[own]).sum(), half[own].sum()
        ratings[:, own[0]] = _HUGE
    gains = np.array(grid.turns_by_end()[::-1]) ** -2  # the least and the most, by end
    charging = np.abs(half) * (gains[1] * w[1, [grid.topology.f, grid.topology.t]]).max(axis=0)
    when_closed = np.vstack([_range(half.conj() * gains[:, end]) for end in (0, 1)])
    plain = np.vstack([z.real, z.imag, *gains, ratings, charging, grid.limits_current])
    leaders = [link.branches[0] for link in gear.links]
    links = np.vstack([plain[:, leaders], _when_open(gear), when_closed[:, leaders]])
    return FeederRanges(np.array(buses.T, order="C"), np.array(links.T, order="C"), valid)


def _range(extremes: Complexes) -> Floats:
    """The least P and Q and the most P and Q, over the rows of these powers."""
    parts = extremes.real, extremes.imag
    return np.array([end(part, axis=0) for end in (np.min, np.max) for part in parts])


def _summed(count: int, *terms: tuple[Indices, Complexes]) -> Floats:
    """By bus, the range of a sum. Each term has its buses, and a row for each of its extremes."""
    total = np.zeros((4, count))
    for buses, extremes in terms:
        np.add.at(total.T, buses, _range(extremes).T)
    return total


def _fixed_draw(grid: Grid, vm: Floats) -> Floats:
    """What each bus takes, other than in proportion to w. `vm` has its least and most voltage."""
    varying, (current, _) = grid.devices.varying_buses, grid.devices.varying_load(grid.load)
    output = np.clip([[grid.pmin, grid.qmin], [grid.pmax, grid.qmax]], -_HUGE, _HUGE)
    return _summed(
        len(grid.ids),
        (np.arange(len(grid.ids)), grid.load_at(0 * grid.vmin)[None]),
        (varying, current * vm[:, varying]),
        (grid.topology.gen_bus, -(output[:, 0] + 1j * output[:, 1])),
    )


def _draw_per_w(grid: Grid) -> Floats:
    devices, banks = grid.devices, grid.devices.shunts
    return _summed(
        len(grid.ids),
        (np.arange(len(grid.ids)), grid.shunt.conj()[None]),
        (devices.varying_buses, devices.varying_load(grid.load)[1][None]),
        (banks.bus, banks.admittance.conj() * np.array([banks.least, banks.most])),
    )


def _when_open(gear: Switchgear) -> Floats:
    """By link, the range of what it draws per w at each end, in the ways that a plan opens it."""
    found = np.zeros((8, len(gear.links)))
    for link, ways in enumerate(gear.simplest_openings):
        if any(any(way.hanging) for way in ways):
            found[:, link] = _range(np.conj([way.hanging for way in ways])).T.ravel()
    return found
