"""Switched shunts, voltage-dependent loads, inverters and capability curves."""

import numpy as np

from radopf._dsl.affine import Affine, Variables
from radopf._dsl.builder import ModelBuilder
from radopf._formulations.branch_limits import PricedLimit
from radopf._formulations.coordinates import Pair
from radopf._kernel.arrays import Complexes, Indices
from radopf._network.grid import Grid


class BusDevices:
    """The devices whose power depends on their bus's voltage: switched shunts and varying loads.

    A bank with n of its `steps` on draws conj(y) n w, where n w is the product `switched`. A load
    draws a part in proportion to w, and a part in proportion to `vm`, which is √w.
    """

    def __init__(self, model: ModelBuilder, grid: Grid, w: Variables) -> None:
        self._model, self._grid, self._w = model, grid, w
        self._drawn: list[tuple[Affine, Affine]] = []
        self.steps = self.switched = self.vm = w[:0]
        self.vm_buses = np.empty(0, dtype=np.intp)
        if len(grid.devices.shunts.bus):
            self._add_shunts()
        if len(grid.devices.varying_buses):
            self._add_varying_loads()

    def _add_shunts(self) -> None:
        _, bus, y, _, least, most = self._grid.devices.shunts
        self.steps = self._model.variables(len(bus), lower=least, upper=most, integer=True)
        self.switched = self._model.product(self.steps, self._w[bus], weight=np.abs(y))
        self._draw(bus, self.switched, y.conj())

    def _add_varying_loads(self) -> None:
        grid, model, buses = self._grid, self._model, self._grid.devices.varying_buses
        current, impedance = grid.devices.varying_load(grid.load)
        self._draw(buses, self._w[buses], impedance)
        buses, current = buses[current != 0], current[current != 0]
        self.vm, self.vm_buses = model.variables(len(buses), lower=0.0, start=1.0), buses
        one, zero = np.ones(len(buses)), np.zeros(len(buses))
        model.surface(self._w[buses], one, self.vm, zero, weight=np.abs(current) / 2)  # vm² = w
        self._draw(buses, self.vm, current)

    def _draw(self, buses: Indices, amount: Affine, power: Complexes) -> None:
        """Make each of these buses draw its `amount` times its complex `power`."""
        p, q = ((amount * part).sum_by(buses, len(self._w)) for part in (power.real, power.imag))
        self._drawn.append((p, q))

    def added_to(self, outflow: Pair) -> Pair:
        """The P and Q that leave each bus, with what these devices draw added."""
        p, q = outflow
        for real, reactive in self._drawn:
            p, q = p + real, q + reactive
        return p, q


def add_capabilities(model: ModelBuilder, grid: Grid, pg: Affine, qg: Affine) -> list[PricedLimit]:
    """Each inverter's circle, and the half planes of power factors and capability curves."""
    devices, limits = grid.devices, []
    if len(k := devices.rated_gens):
        limits.append(
            PricedLimit("mva", k, model.cone(devices.mva, devices.mva, pg[k], qg[k]), -1.0)
        )
    for field, k, side, slope, intercept in devices.q_planes:
        plane = model.require((qg[k] - pg[k] * slope) * side <= side * intercept)
        limits.append(PricedLimit(field, k, plane, -1.0))
    return limits
