"""The paper's formulation (2), in w_i = |V_i|² and c_ij - j s_ij = V_i conj(V_j).

So s_ij = e_i f_j - e_j f_i = |V_i||V_j| sin(θ_j - θ_i), as (1), (2) and (7) have it. The paper's
(3) has the opposite sign, and would mirror the angles.
"""

from functools import cached_property

import numpy as np

from radopf._dsl.cones import ConeSurface
from radopf._dsl.expressions import Expression, Variable, stack
from radopf._dsl.model import Hints, Model
from radopf._formulations import coordinates as stages
from radopf._formulations.coordinates import Coordinates, Pair
from radopf._kernel.arrays import Complexes, Floats
from radopf._network.grid import Grid


class CS(Coordinates):
    def __init__(self, model: Model, grid: Grid, w: Variable) -> None:
        super().__init__(model, grid, w)
        topology = grid.topology
        i, j, leaders = topology.line_from, topology.line_to, topology.line_branch
        level = stages.STAGES_PER_LEVEL * np.maximum(topology.depth[i], topology.depth[j])
        most = grid.vmax[i] * grid.vmax[j]  # (17)

        c, s = self.c, self.s = model._new(len(i)), model._new(len(i))
        model._set(c, known_lower=-most, known_upper=most, start=np.cos(grid.shift[leaders]))
        model._set(s, known_lower=-most, known_upper=most, start=-np.sin(grid.shift[leaders]))
        model._expect(1.0, c, s)
        model._add(  # (2i)
            ConeSurface(w[i], w[j], c, s),
            hints=Hints(
                level + stages.FAR_END,
                weight=1 / np.abs(grid.z[leaders]),
                redundant=topology.core[i] & topology.core[j],
            ),
        )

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
        x[self.c._col], x[self.s._col] = product.real, -product.imag

    def excess_current(self, x: Floats) -> Floats:
        grid, topology, w = self.grid, self.grid.topology, self.w._at(x)
        slack = (
            w[topology.line_from] * w[topology.line_to] - self.c._at(x) ** 2 - self.s._at(x) ** 2
        )
        return slack[topology.line] / (np.abs(grid.z) ** 2 * np.maximum(w[topology.f], 1e-12))  # type: ignore[no-any-return]


def _flow(own: Complexes, other: Complexes, w: Expression, c: Expression, s: Expression) -> Pair:
    """conj(own) w + conj(other) (c - js)."""
    return (
        w * own.real + c * other.real - s * other.imag,
        w * -own.imag - c * other.imag - s * other.real,
    )
