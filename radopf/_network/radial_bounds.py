"""Bounds that hold in every radial topology of a network, in p.u. Any of them may be infinite."""

import numpy as np

from radopf._kernel.arrays import Floats
from radopf._network.network import grid_of
from radopf._network.switchgear import Switchgear
from radopf._tolerances import OUTWARD


def _times(a: Floats | float, b: Floats | float) -> Floats:
    """With 0 for 0 times infinity."""
    return np.asarray(np.where((np.asarray(a) == 0) | (np.asarray(b) == 0), 0.0, np.multiply(a, b)))


class RadialBounds:
    """`current` is by branch, and `highest` is a squared voltage.

    `given` is the most P and Q that can flow back towards a reference. `gain` is how much all
    transformers together can raise a current.
    """

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def __init__(self, gear: Switchgear) -> None:
        grid = self._grid = grid_of(gear.closed)
        taps, self._z = grid.devices.taps, grid.z * ~gear.ideal
        self._doubled, self._uneven = np.zeros((2, len(grid.z)), dtype=bool)
        for own in (link.branches for link in gear.links if len(link.branches) > 1):
            self._doubled[own], self._uneven[own] = True, not gear.run_alike(own)
        # By branch, how much its ideal transformers can raise a voltage or a current.
        self._gain = np.maximum(grid.ratio, 1 / grid.ratio)
        self._gain[taps.branch] *= np.maximum(taps.most, 1 / taps.least)
        self._behind = (
            np.maximum(grid.vmax[grid.topology.f], grid.vmax[grid.topology.t]) * self._gain
        )
        self.gain = float(self._gain.prod())
        # By branch, the shunt admittances that it can have: closed, or open at either end.
        self._shunts = np.array([grid.charging, 0 * grid.charging, 0 * grid.charging])
        for opening in gear.openings:
            for end in np.flatnonzero(opening.hanging):
                self._shunts[1 + end, gear.links[opening.link].branches[0]] = opening.hanging[end]
        self.charging_current = _times(np.abs(self._shunts).max(axis=0), self._behind)
        self.current, self.given = self._most_current(), self._most_given()
        self.highest = self._highest_voltage()

    def _most_current(self) -> Floats:
        """All that the buses can draw, or what the impedance or a rating lets pass.

        Parallel branches may also circulate a current.
        """
        grid, devices = self._grid, self._grid.devices
        output = np.hypot(np.maximum(-grid.pmin, grid.pmax), np.maximum(-grid.qmin, grid.qmax))
        output[devices.rated_gens] = np.minimum(output[devices.rated_gens], devices.mva)
        power = np.bincount(grid.topology.gen_bus, output, len(grid.ids)).astype(float)
        power += np.abs(grid.load_at(0 * grid.vmin))
        banks, (current, impedance) = devices.shunts, devices.varying_load(grid.load)
        admittance = np.abs(grid.shunt)
        np.add.at(admittance, banks.bus, np.abs(banks.admittance) * (banks.most - banks.least))
        admittance[devices.varying_buses] += np.abs(impedance)
        drawn = _times(power, 1 / grid.vmin) + _times(admittance, grid.vmax)
        total = drawn[~grid.topology.reference].sum() + np.abs(current).sum()
        total += self.charging_current.sum()
        by_impedance = 2 * self._behind / np.abs(self._z)
        total += 2 * by_impedance[self._uneven].sum()
        total = _times(total, self.gain)
        by_rating = np.inf + by_impedance
        for rating, bus in ((grid.rate_from, grid.topology.f), (grid.rate_to, grid.topology.t)):
            at_end = rating / np.where(grid.limits_current, 1.0, grid.vmin[bus])
            by_rating = np.minimum(by_rating, at_end * self._gain + self.charging_current)
        by_load = np.where(self._doubled, np.inf, total)
        return np.asarray(np.min([by_load, by_impedance, by_rating], axis=0))

    def _most_given(self) -> Floats:
        """Every bus's greatest surplus, with the branches' charging. Losses only lessen it."""
        grid, devices, given = self._grid, self._grid.devices, np.zeros(2)
        banks, (current, impedance) = devices.shunts, devices.varying_load(grid.load)
        for k, (part, most) in enumerate(((np.real, grid.pmax), (np.imag, grid.qmax))):
            fed = np.maximum(-part(grid.shunt.conj()), 0.0)
            switched = -part(banks.admittance.conj()) * [banks.least, banks.most]
            np.add.at(fed, banks.bus, switched.max(axis=0, initial=0.0))
            fed[devices.varying_buses] += np.maximum(-part(impedance), 0.0)
            surplus = np.bincount(grid.topology.gen_bus, most, len(grid.ids)).astype(float)
            surplus += _times(fed, grid.vmax**2) - part(grid.load_at(0 * grid.vmin))
            at = devices.varying_buses
            surplus[at] += _times(np.maximum(-part(current), 0.0), grid.vmax[at])
            charging = _times(
                (-part(self._shunts.conj())).max(axis=0, initial=0.0), self._behind**2
            )
            given[k] = np.maximum(surplus, 0.0)[~grid.topology.reference].sum() + charging.sum()
            given[k] += np.inf if (part(self._z) < 0).any() else 0.0
        return given

    def _highest_voltage(self) -> float:
        """A squared voltage rises along a branch by at most 2 (r P + x Q) of what flows back."""
        if self._uneven.any():
            return np.inf
        r, x = np.where(self._doubled, np.abs(self._z), [self._z.real, self._z.imag])
        rise = 2 * _times(np.abs([r, x]).sum(axis=1), self.given).sum()
        source = self._grid.vmax[self._grid.topology.reference].max() ** 2
        exotic = (self._z.real < 0).any() or (self._z.imag < 0).any()
        return np.inf if exotic else float((source + rise) * self.gain**2 * (1 + OUTWARD))
