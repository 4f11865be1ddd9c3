"""What each bus can draw and each link can carry in any topology, for screening plans quickly."""

from collections.abc import Collection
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
    ends: Indices
    valid: bool

    def without(self, isolated: list[int]) -> Floats:
        """`links`, where these draw nothing at either end."""
        links = self.links.copy()
        links[isolated, -_SHUNT_COLUMNS:] = 0.0
        return links


def feeder_ranges(gear: Switchgear, lost_twins: Collection[int] = ()) -> FeederRanges:
    """Parallel branches count as one, without those that are lost."""
    grid, groups = (
        grid_of(gear.closed),
        [np.setdiff1d(it.branches, list(lost_twins)) for it in gear.links],
    )
    w = np.minimum([grid.vmin**2, grid.vmax**2], _HUGE)
    buses = np.vstack([_fixed_draw(grid, np.sqrt(w)), _draw_per_w(grid), w]).clip(-_HUGE, _HUGE)
    ends, gains = (
        np.array([grid.topology.f, grid.topology.t]),
        np.array(grid.turns_by_end()[::-1]) ** -2,
    )
    z, ratings = grid.z * ~gear.ideal, np.minimum([grid.rate_from, grid.rate_to], _HUGE)
    valid, half = bool((z.real >= 0).all() and (z.imag >= 0).all()), grid.charging / 2
    charging, on_current = np.abs(half) * (gains[1] * w[1, ends]).max(axis=0), grid.limits_current
    for own in (each for each in groups if len(each) > 1):
        first, together = own[0], 1 / (1 / grid.z[own]).sum()
        share = np.abs(together / grid.z[own])  # of the current, in each
        rating = np.where(on_current[own] == on_current[first], ratings[:, own].max(axis=0), _HUGE)
        ratings[:, first], charging[first] = (rating / share).min(), (charging[own] / share).max()
        z[first], half[first], valid = together, half[own].sum(), valid and gear.run_alike(own)
    leaders = [own[0] for own in groups]
    plain = np.vstack([z.real, z.imag, *gains, ratings, charging, on_current])[:, leaders]
    gains = gains[:, :, leaders]
    when_closed = [_range(half[leaders].conj() * gains[:, end]) for end in (0, 1)]
    links = np.vstack([plain, _when_open(gear, gains), *when_closed])
    rows = (np.ascontiguousarray(each.T) for each in (buses, links, ends[:, leaders]))
    return FeederRanges._make([*rows, valid])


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


def _when_open(gear: Switchgear, gains: Floats) -> Floats:
    """By link, the range of what it draws per w at each end, in the ways that a plan opens it.

    `gains` are the least and the most that taps multiply w by, by end and link.
    """
    found = np.zeros((8, len(gear.links)))
    for k, ways in enumerate(gear.simplest_openings):
        if any(any(way.hanging) for way in ways):
            drawn = np.conj([way.hanging for way in ways])
            if len(gear.links[k].branches) > 1:  # a fault may have taken any one of them away
                drawn = np.vstack([drawn, drawn[:, ::-1], [0, 0]])
            found[:, k] = _range(np.vstack([drawn * gain for gain in gains[:, :, k]])).T.ravel()
    return found
