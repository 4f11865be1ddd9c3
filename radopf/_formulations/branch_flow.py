"""Branch-flow coordinates: formulation (2) after a linear change of variables.

Each branch has a near end, towards the root, and a far end. With u the squared voltage behind any
tap, p + jq the power that enters the series impedance r + jx, and ℓ its squared current:

    p_near + p_far = r ℓ        u_near - u_far = r (p_near - p_far) + x (q_near - q_far)
    q_near + q_far = x ℓ        p² + q² = u ℓ   at either end, which is (2i)

A box on these says what flows, where a box on c and s is as wide as the voltage band. They also
stay well conditioned as the impedance vanishes.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radopf._dsl.affine import Affine, Variables, constant, stack
from radopf._dsl.builder import ModelBuilder
from radopf._formulations.coordinates import LEAST_W, Coordinates, Pair
from radopf._kernel.arrays import Complexes, Flags, Floats
from radopf._network.grid import Grid


class Terminals(NamedTuple):
    """The power that enters branches: all near ends first, and then all far ends."""

    p: Affine
    q: Affine
    iron: Affine  # the part of p that the branches' shunts draw


class SeriesFlow:
    """The variables and the linear equations of series impedances between these squared voltages.

    `r` and `x` are functions that multiply a vector by the resistances and the reactances.
    `current` is ℓ, and `lost` is the real power r ℓ. The caller adds p² + q² = u ℓ.
    """

    def __init__(
        self,
        model: ModelBuilder,
        r: Callable[[Affine], Affine],
        x: Callable[[Affine], Affine],
        u_near: Affine,
        u_far: Affine,
        redundant: Flags | bool = False,
    ) -> None:
        p_far, q_far, current = (model.variables(len(u_far)) for _ in range(3))
        self.lost = r(current)
        p_near, q_near = model.define(self.lost - p_far), model.define(x(current) - q_far)
        model.require(u_near - u_far == r(p_near - p_far) + x(q_near - q_far), redundant)
        self.p_far, self.q_far, self.current = p_far, q_far, current
        self.p_near, self.q_near, self._ends = p_near, q_near, (u_near, u_far)

    def with_shunts(
        self, g: Callable[[Affine], Affine], b: Callable[[Affine], Affine]
    ) -> Terminals:
        """Add a shunt g + jb at each end, which draws (g - jb) u. Both are functions, like `r`."""
        iron, charging = (stack(*map(times, self._ends)) for times in (g, b))
        p, q = stack(self.p_near, self.p_far), stack(self.q_near, self.q_far)
        return Terminals(p + iron, q - charging, iron)


class BranchFlow(Coordinates):
    """The branch equations above, for every branch of a grid. `near` and `far` are its buses."""

    def __init__(self, model: ModelBuilder, grid: Grid, w: Variables) -> None:
        super().__init__(model, grid, w)
        topology, taps, size = grid.topology, self.taps, np.abs(grid.z)
        f, t = topology.f, topology.t
        self.from_is_far = f == topology.line_far[topology.line]
        self.near, self.far = np.where(self.from_is_far, (t, f), (f, t))
        near, far = np.where(self.from_is_far, (taps.t, taps.f), (taps.f, taps.t))
        far_tap, near_tap = np.where([self.from_is_far, ~self.from_is_far], taps.ratio, 1.0)
        self.u_near: Affine = taps.nodes[near] * near_tap**-2
        self.u_far: Affine = taps.nodes[far] * far_tap**-2
        u_near, u_far = self.u_near, self.u_far
        # A parallel branch is tied to its twin, and one on a loop to the phasors. Its voltage drop
        # then follows from those ties, and is marked as redundant.
        parallel = topology.line_branch[topology.line] != np.arange(len(size))
        tied = parallel | (topology.core[self.near] & topology.core[self.far])

        entries = grid.devices.taps.entries
        self._r, self._x, self._g, self._b = (
            taps.parameter(part(by_branch), part(by_entry))
            for by_branch, by_entry in (
                (grid.z, entries.z),
                (grid.charging / 2, entries.charging / 2),
            )
            for part in (np.real, np.imag)
        )
        np.minimum.at(size, grid.devices.taps.branch[entries.changer], np.abs(entries.z))
        flow = self._flow = SeriesFlow(model, self._r.times, self._x.times, u_near, u_far, tied)
        p_far, q_far, p_near, q_near = flow.p_far, flow.q_far, flow.p_near, flow.q_near
        self.p_far, self.q_far, self.p_near, self.q_near = p_far, q_far, p_near, q_near
        current = self.current = flow.current
        self._ends, self._per_volt = np.array([near, far]), 1 / size / [near_tap, far_tap]
        self.bound_currents(taps.vmax)
        model.surface(u_far, current, p_far, q_far, weight=size)
        model.surface(u_near, current, p_near, q_near, weight=size, implied=True)
        if parallel.any():
            self.tie_parallel(np.flatnonzero(parallel))
        if taps.tabled:  # `products` then adds variables, which must exist before any solve
            _ = self.products

    def bound_currents(self, vmax: Floats) -> None:
        """Bound each squared current by ((Vmax_near + Vmax_far) / |z|)², from `vmax` by node."""
        most = (vmax[self._ends] * self._per_volt).sum(axis=0)
        self.model.update(self.current, known_upper=most**2)

    @cached_property
    def _terminals(self) -> Terminals:
        if self.grid.charging.any() or self.taps.tabled:
            return self._flow.with_shunts(self._g.times, self._b.times)
        p, q = stack(self.p_near, self.p_far), stack(self.q_near, self.q_far)
        return Terminals(p, q, iron=constant([]))

    @property
    def outflow(self) -> Pair:
        (p, q, _), ends, shunt = self._terminals, np.append(self.near, self.far), self.grid.shunt
        p, q = p.sum_by(ends, len(self.w)), q.sum_by(ends, len(self.w))
        return (p + shunt.real * self.w, q - shunt.imag * self.w) if shunt.any() else (p, q)

    @property
    def losses(self) -> Affine:
        return self._flow.lost.sum() + self._terminals.iron.sum()

    @cached_property
    def flows(self) -> tuple[Pair, Pair]:
        (p, q, _), count = self._terminals, len(self.near)
        at_from = np.arange(count) + count * self.from_is_far
        at_to = np.arange(count) + count * ~self.from_is_far
        return (p[at_from], q[at_from]), (p[at_to], q[at_to])

    @cached_property
    def products(self) -> Pair:
        """c and s, from U_near conj(U_far) = u_near - conj(z) (p_near + j q_near) and the ratio."""
        r, x, p, q = self._r.times, self._x.times, self.p_near, self.q_near
        real: Affine = self.u_near - r(p) - x(q)
        imaginary: Affine = (x(p) - r(q)) * np.where(self.from_is_far, -1.0, 1.0)
        tap = self.taps.ratio * np.exp(1j * self.grid.shift)
        if not tap.imag.any():
            return real * tap.real, imaginary * -tap.real
        return real * tap.real - imaginary * tap.imag, real * -tap.imag - imaginary * tap.real

    def lift(self, voltage: Complexes, x: Floats) -> None:
        grid, taps = self.grid, self.taps
        ends = voltage[taps.f] / (taps.ratio * np.exp(1j * grid.shift)), voltage[taps.t]
        far, near = np.where(self.from_is_far, ends, ends[::-1])
        current = (far - near) / (self._r.at(x) + 1j * self._x.at(x))
        at_far, at_near = far * current.conj(), -near * current.conj()
        x[self.p_far.columns], x[self.q_far.columns] = at_far.real, at_far.imag
        x[self.p_near.columns], x[self.q_near.columns] = at_near.real, at_near.imag
        x[self.current.columns] = np.abs(current) ** 2

    def excess_current(self, x: Floats) -> Floats:
        squared = self.p_far.at(x) ** 2 + self.q_far.at(x) ** 2
        return self.current.at(x) - squared / np.maximum(self.u_far.at(x), LEAST_W)
