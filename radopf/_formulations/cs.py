"""The paper's formulation (2), in w_i = |V_i|² and c_ij - j s_ij = V_i conj(V_j).

So s_ij = e_i f_j - e_j f_i = |V_i||V_j| sin(θ_j - θ_i), as (1), (2) and (7) have it. The paper's
(3) has the opposite sign, and would mirror the angles.
"""

from functools import cached_property

import numpy as np

from radopf._dsl.affine import Affine, Variables, stack
from radopf._dsl.builder import ModelBuilder
from radopf._errors import InputError
from radopf._formulations.coordinates import LEAST_W, Coordinates, Pair
from radopf._kernel.arrays import Complexes, Floats
from radopf._kernel.equations import branch_admittances
from radopf._network.grid import Grid


class CS(Coordinates):
    """One c and one s for each line, or for each branch if there are tap changers."""

    def __init__(self, model: ModelBuilder, grid: Grid, w: Variables) -> None:
        super().__init__(model, grid, w)
        topology, taps, every = grid.topology, self.taps, np.arange(len(grid.z))
        if taps.tabled:
            raise InputError("a tap changer with a table needs the coordinates 'branch-flow'")
        leaders, self._pair, self._sign = topology.line_branch, topology.line, topology.line_sign
        if len(grid.devices.taps.branch):  # parallel branches may then differ in c and s
            leaders, self._pair, self._sign = every, every, np.ones(len(every))
        self.lines = topology.line[leaders]
        i, j = self._ends = taps.f[leaders], taps.t[leaders]
        most, shift = taps.vmax[i] * taps.vmax[j], grid.shift[leaders]  # (17)
        parallel = topology.line_branch[self.lines] != leaders
        on_core = (topology.core[topology.f] & topology.core[topology.t])[leaders]

        c = self.c = model.variables(len(i), known_lower=-most, known_upper=most)
        s = self.s = model.variables(len(i), known_lower=-most, known_upper=most)
        # On the core (2i) follows from the phasors, and on a parallel branch from its twin's.
        weight, implied = 1 / np.abs(grid.z[leaders]), on_core | parallel
        model.surface(taps.nodes[i], taps.nodes[j], c, s, weight=weight, redundant=implied)  # (2i)
        if parallel.any():
            self.tie_parallel(leaders[parallel])

        model.update(c, start=np.cos(shift))
        model.update(s, start=-np.sin(shift))

    @property
    def outflow(self) -> Pair:
        """The P and Q that each bus sends into its branches and shunt: the sums in (2b), (2c)."""
        topology, shunt, count = self.grid.topology, self.grid.shunt, len(self.w)
        ends = np.append(topology.f, topology.t)
        p, q = (stack(*parts).sum_by(ends, count) for parts in zip(*self.flows, strict=True))
        return p + self.w * shunt.real, q - self.w * shunt.imag

    @cached_property
    def products(self) -> Pair:
        """c and s by branch. Parallel ones share their line's, unless there are tap changers."""
        return self.c[self._pair], self.s[self._pair] * self._sign

    @cached_property
    def flows(self) -> tuple[Pair, Pair]:
        grid, taps, (c, s) = self.grid, self.taps, self.products
        y = branch_admittances(grid.z, grid.charging, taps.ratio, grid.shift)
        return (
            _flow(y[:, 0], y[:, 1], taps.nodes[taps.f], c, s),
            _flow(y[:, 3], y[:, 2], taps.nodes[taps.t], c, -s),
        )

    def lift(self, voltage: Complexes, x: Floats) -> None:
        product = voltage[self._ends[0]] * voltage[self._ends[1]].conj()
        x[self.c.columns], x[self.s.columns] = product.real, -product.imag

    def excess_current(self, x: Floats) -> Floats:
        w, c, s, (i, j) = self.taps.nodes.at(x), self.c.at(x), self.s.at(x), self._ends
        slack = (w[i] * w[j] - c**2 - s**2)[self._pair]
        return np.asarray(slack / np.abs(self.grid.z) ** 2 / np.maximum(w[self.taps.f], LEAST_W))


def _flow(own: Complexes, other: Complexes, w: Affine, c: Affine, s: Affine) -> Pair:
    """The P and Q that enter a branch: conj(own) w + conj(other) (c - js), for its admittances."""
    return (
        w * own.real + c * other.real - s * other.imag,
        w * -own.imag - c * other.imag - s * other.real,
    )
