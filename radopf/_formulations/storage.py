"""Batteries that tie the steps of a horizon together."""

from typing import NamedTuple

import numpy as np

from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Floats, Indices
from radopf._network.devices import Storage


class Operation(NamedTuple):
    """By step and unit: MW charged and discharged, MVAr drawn, and MWh at the step's end."""

    charge: Floats
    discharge: Floats
    qs: Floats
    energy: Floats


class Batteries:
    """Adds them to the OPF of all steps side by side. `buses` are theirs, by step and unit.

    A unit ends with at least its `final` MWh. In the model, energy is in p.u. times steps.
    """

    def __init__(
        self, opf: Formulation, units: Storage, buses: Indices, hours: float, final: Floats
    ) -> None:
        self._units, self._hours, self._base, self._final = units, hours, opf.grid.base, final
        model, (steps, count), bus = opf.model, buses.shape, buses.ravel()
        self._shape = steps, count

        def each(mw: Floats) -> Floats:
            return np.tile(mw / self._base, steps)

        most_in, most_out = map(each, units.power_limits(hours))
        size, (q_low, q_high) = np.maximum(most_in, most_out), map(each, units.reactive_limits())
        hints = {"place": bus, "typical": np.clip(size, 1e-9, opf.grid.typical_flow)}
        charge = self._charge = model.variables(len(bus), lower=0.0, upper=most_in, **hints)
        discharge = self._discharge = model.variables(len(bus), lower=0.0, upper=most_out, **hints)
        qs = self._qs = model.variables(len(bus), lower=q_low, upper=q_high, **hints)
        drawn = charge - discharge + each(units.p_loss)
        opf.inject(-drawn.sum_by(bus, len(opf.w)), -qs.sum_by(bus, len(opf.w)))
        k = np.flatnonzero(np.isfinite(circle := each(units.thermal_rating)))
        model.cone(circle[k], circle[k], drawn[k], qs[k])

        # Without losses, charging and discharging at once is the same as their difference.
        gain, cost = np.tile([units.charge_efficiency, 1 / units.discharge_efficiency], steps)
        k = np.flatnonzero((gain < cost) & (most_in > 0) & (most_out > 0))
        charging = model.variables(
            len(k), lower=0.0, upper=1.0, integer=True, start=0.5, place=bus[k]
        )
        model.require(charge[k] <= charging * most_in[k])
        model.require(discharge[k] <= (1 - charging) * most_out[k])

        # A step meets the others only in `stored`.
        stored = model.variables(len(bus), typical=hints["typical"])
        model.require(stored == charge * gain - discharge * cost)
        least = each(units.energy_min) / hours
        least[len(bus) - count :] = np.maximum(units.energy_min, final) / self._base / hours
        energy = model.variables(len(bus), lower=least, upper=each(units.energy_rating) / hours)
        model.update(
            energy, start=each(units.energy) / hours, typical=np.sqrt(steps) * hints["typical"]
        )
        model.require(energy[:count] == stored[:count] + units.energy / self._base / hours)
        model.require(energy[count:] == stored[count:] + energy[: len(bus) - count])

    def operation(self, x: Floats) -> Operation:
        """With each unit's net power, and the energies summed afresh from that."""
        units = self._units
        net, qs = (
            each.at(x).reshape(self._shape) * self._base
            for each in (self._charge - self._discharge, self._qs)
        )
        charge, discharge = np.maximum(net, 0.0), np.maximum(-net, 0.0)
        stored = charge * units.charge_efficiency - discharge / units.discharge_efficiency
        return Operation(charge, discharge, qs, units.energy + self._hours * stored.cumsum(axis=0))

    def energy_miss(self, energy: Floats) -> float:
        """The worst miss of a limit on these energies, as the MW that would cause it in a step."""
        units = self._units
        misses = units.energy_min - energy, energy - units.energy_rating, self._final - energy[-1:]
        return float(np.max(np.concatenate(misses), initial=0.0)) / self._hours
