"""The paper's formulation (2), in w_i = |V_i|² and c_ij - j s_ij = V_i conj(V_j).

So s_ij = e_i f_j - e_j f_i = |V_i||V_j| sin(θ_j - θ_i), as (1), (2) and (7) have it. The paper's
(3) has the opposite sign, and would mirror the angles.
"""

from functools import cached_property

import numpy as np

from radopf._dsl.affine import Affine, Variables, stack
from radopf._dsl.builder import ModelBuilder
from radopf._formulations.coordinates import Coordinates, Pair
from radopf._kernel.arrays import Complexes, Floats
from radopf._network.grid import Grid


class CS(Coordinates):
    def __init__(self, model: ModelBuilder, grid: Grid, w: Variables) -> None:
        super().__init__(model, grid, w)
        topology = grid.topology
        i, j, leaders = topology.line_from, topology.line_to, topology.line_branch
        most, shift = grid.vmax[i] * grid.vmax[j], grid.shift[leaders]  # (17)
        on_core = topology.core[i] & topology.core[j]  # there, the phasors imply (2i)

        c = self.c = model.variables(len(i), known_lower=-most, known_upper=most)
        s = self.s = model.variables(len(i), known_lower=-most, known_upper=most)
        model.surface(
            w[i], w[j], c, s, weight=1 / np.abs(grid.z[leaders]), redundant=on_core
        )  # (2i)
        model.update(c, start=np.cos(shift))
        model.update(s, start=-np.sin(shift))

    @property
    def outflow(self) -> Pair:
        """(2b) and (2c)."""
        bus, variable, p, q = self.grid.balance
        terms, count = stack(self.w, self.c, self.s)[variable], len(self.w)
        return (terms * p).sum_by(bus, count), (terms * q).sum_by(bus, count)

    @cached_property
    def products(self) -> Pair:
        """(2g) and (2h) hold by construction."""
        topology = self.grid.topology
        return self.c[topology.line], self.s[topology.line] * topology.line_sign

    @property
    def line_products(self) -> Pair:
        return self.c, self.s

    @cached_property
    def flows(self) -> tuple[Pair, Pair]:
        topology, y, (c, s) = self.grid.topology, self.grid.branch_admittances, self.products
        return (
            _flow(y[:, 0], y[:, 1], self.w[topology.f], c, s),
            _flow(y[:, 3], y[:, 2], self.w[topology.t], c, -s),
        )

    def lift(self, voltage: Complexes, x: Floats) -> None:
        topology = self.grid.topology
        product = voltage[topology.line_from] * voltage[topology.line_to].conj()
        x[self.c.columns], x[self.s.columns] = product.real, -product.imag

    def excess_current(self, x: Floats) -> Floats:
        topology, w, c, s = self.grid.topology, self.w.at(x), self.c.at(x), self.s.at(x)
        slack = (w[topology.line_from] * w[topology.line_to] - c**2 - s**2)[topology.line]
        return np.asarray(slack / np.abs(self.grid.z) ** 2 / np.maximum(w[topology.f], 1e-12))


def _flow(own: Complexes, other: Complexes, w: Affine, c: Affine, s: Affine) -> Pair:
    """conj(own) w + conj(other) (c - js)."""
    return (
        w * own.real + c * other.real - s * other.imag,
        w * -own.imag - c * other.imag - s * other.real,
    )
