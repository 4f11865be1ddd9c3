"""Batteries that tie the steps of a horizon together."""

from typing import NamedTuple

import numpy as np

from radopf._dsl.affine import Affine
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.devices import Storage

# The least typical power of a unit, in p.u. One that is rated zero needs a scale too.
_LEAST_SIZE = 1e-9


class Operation(NamedTuple):
    """By step and unit: MW charged and discharged, MVAr drawn, and MWh at the step's end."""

    charge: Floats
    discharge: Floats
    qs: Floats
    energy: Floats


class Batteries:
    """Adds batteries to an OPF that has all steps side by side, as islands.

    `buses` has each unit's bus in each step's island. A unit ends with at least its `final` MWh. In
    the model, energy is in p.u. of power times steps.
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
        hints = {"place": bus, "typical": np.clip(size, _LEAST_SIZE, opf.grid.typical_flow)}
        charge = self._charge = model.variables(len(bus), lower=0.0, upper=most_in, **hints)
        discharge = self._discharge = model.variables(len(bus), lower=0.0, upper=most_out, **hints)
        qs = self._qs = model.variables(len(bus), lower=q_low, upper=q_high, **hints)
        drawn = charge - discharge + each(units.p_loss)
        if units.has_impedance.any():
            drawn = self._through_converters(opf, bus, drawn, size)
        opf.inject(-drawn.sum_by(bus, len(opf.w)), -qs.sum_by(bus, len(opf.w)))
        k = np.flatnonzero(np.isfinite(circle := each(units.thermal_rating)))
        model.cone(circle[k], circle[k], drawn[k], qs[k])

        # A lossy unit could burn energy by charging and discharging at once, so a binary picks one
        # direction. A lossless one needs none: doing both is the same as doing their difference.
        gain, cost = np.tile([units.charge_efficiency, 1 / units.discharge_efficiency], steps)
        k = np.flatnonzero((gain < cost) & (most_in > 0) & (most_out > 0))
        charging = model.variables(
            len(k), lower=0.0, upper=1.0, integer=True, start=0.5, place=bus[k]
        )
        model.require(charge[k] <= charging * most_in[k])
        model.require(discharge[k] <= (1 - charging) * most_out[k])

        # The energies see a step only through `stored`, so the search can split the steps apart.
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

    def _through_converters(
        self, opf: Formulation, bus: Indices, inner: Affine, size: Floats
    ) -> Affine:
        """The power that the buses give, where the batteries take `inner` behind their r + jx.

        As on a line, the squared current is l = (P² + Q²) / w, and costs r l and x l.
        """
        model, (steps, _), units = opf.model, self._shape, self._units
        k = np.flatnonzero(np.tile(units.has_impedance, steps))
        r, x = (np.tile(each, steps)[k] for each in (units.r, units.x))
        p_loss, q_loss, qmin, qmax = (
            np.tile(each / self._base, steps)[k]
            for each in (units.p_loss, units.q_loss, units.qmin, units.qmax)
        )
        inner_p = size[k] + np.abs(p_loss)
        inner_q = np.maximum(-qmin, qmax) + np.abs(q_loss)
        vmin, vmax = opf.grid.vmin[bus[k]], opf.grid.vmax[bus[k]]
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = [
                np.hypot(inner_p, inner_q) / np.hypot(r, x),  # for the smaller of two currents
                (np.tile(units.thermal_rating / self._base, steps)[k] / vmin) ** 2,
                ((vmax + np.sqrt(vmax**2 + 4 * r * inner_p)) / (2 * r)) ** 2,  # as P² <= l w
            ]
        most = np.fmin.reduce(bounds)
        typical = np.clip(size[k], _LEAST_SIZE, opf.grid.typical_flow)
        current = model.variables(len(k), lower=0.0, upper=most, typical=typical**2, place=bus[k])
        p, q, w = model.variables(len(k), typical=typical, place=bus[k]), self._qs[k], opf.w[bus[k]]
        model.require(p == inner[k] + current * r)
        model.require(q - current * x >= qmin + q_loss)
        model.require(q - current * x <= qmax + q_loss)
        model.require(w >= (p * r + q * x) * 2)  # two currents fit a power, and this is the smaller
        model.surface(current, w, p, q)
        return inner + (current * r).sum_by(k, len(bus))

    def drawn(self, operation: Operation, vm: Floats) -> Complexes:
        """By step and unit, the MVA that its bus gives at these voltages."""
        inner = operation.charge - operation.discharge + self._units.p_loss
        loss = self._units.r / self._base / np.where(self._units.r > 0, vm, 1.0) ** 2  # per MVA²
        constant = inner + loss * operation.qs**2  # P = constant + loss P², by its smaller root
        p = 2 * constant / (1 + np.sqrt(np.maximum(1 - 4 * loss * constant, 0.0)))
        return np.asarray(p + 1j * operation.qs)

    def operation(self, x: Floats) -> Operation:
        """The batteries' operation at `x`.

        Charge and discharge are netted, and the energies are summed afresh from them, so that what
        is verified does not depend on the solver's own sums.
        """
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
