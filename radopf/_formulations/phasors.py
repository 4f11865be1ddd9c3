"""Angles: the conditions around cycles, and the voltages that a solution stands for."""

import numpy as np
from numpy.typing import ArrayLike

from radopf._dsl.affine import Affine, Variables
from radopf._formulations.coordinates import Coordinates
from radopf._kernel.arrays import Floats, Indices
from radopf._network.grid import Grid


def add_phasors(coordinates: Coordinates) -> tuple[Variables, Variables]:
    """Tie w, c and s to rectangular voltages e + jf on the core, which enforces (3) and (4).

    Off the core, any c and s that satisfy (2i) have angles, so no phasors are needed there.
    """
    model, grid, topology = coordinates.model, coordinates.grid, coordinates.grid.topology
    buses = np.flatnonzero(topology.core)
    lines = np.flatnonzero(topology.core[topology.line_from] & topology.core[topology.line_to])
    number = np.cumsum(topology.core) - 1
    i, j = number[topology.line_from[lines]], number[topology.line_to[lines]]
    size = np.abs(grid.z[topology.line_branch[lines]])
    stiffness = np.zeros(len(buses))
    np.maximum.at(stiffness, np.append(i, j), np.tile(1 / size, 2))

    def times(a: Variables, b: Variables, weight: Floats) -> Affine:
        product = model.product(a, b, weight)
        model.update(product, exact_only=True, typical=1.0)
        return product

    e, f = _rectangular(coordinates, buses)
    c, s = coordinates.bus_products(topology.line_branch[lines])
    model.require(coordinates.w[buses] == times(e, e, stiffness) + times(f, f, stiffness))
    model.require(c == times(e[i], e[j], 1 / size) + times(f[i], f[j], 1 / size))
    model.require(s == times(e[i], f[j], 1 / size) - times(e[j], f[i], 1 / size))
    return e, f


def _rectangular(coordinates: Coordinates, buses: Indices) -> tuple[Variables, Variables]:
    """e and f, with the angle of each island's first bus at zero and other references pinned."""
    model, grid, topology = coordinates.model, coordinates.grid, coordinates.grid.topology
    by_depth = np.argsort(topology.depth[buses], kind="stable")
    _, first, island = np.unique(
        topology.root[buses[by_depth]], return_index=True, return_inverse=True
    )
    anchor = np.empty(len(buses), dtype=np.intp)
    anchor[by_depth] = by_depth[first][island]
    is_anchor = anchor == np.arange(len(buses))
    idle = -topology.from_root(topology.down_the_tree(grid.shift[topology.line_branch]))[buses]
    guess, most = np.exp(1j * (idle - idle[anchor])), grid.vmax[buses]

    hints: dict[str, ArrayLike] = {
        "known_lower": -most,
        "known_upper": most,
        "typical": 1.0,
        "group": 0,
        "exact_only": True,
    }
    lower, upper = np.where(is_anchor, 0.0, [[-np.inf], [np.inf]])
    e = model.variables(len(buses), lower=lower, start=guess.real, **hints)
    f = model.variables(len(buses), lower=lower, upper=upper, start=guess.imag, **hints)
    pinned = np.flatnonzero(topology.shared_reference[buses] & ~is_anchor)
    if len(pinned):
        angle = (grid.reference_angle[buses] - grid.reference_angle[buses[anchor]])[pinned]
        model.require(f[pinned] * np.cos(angle) == e[pinned] * np.sin(angle))
        model.require(e[pinned] * np.cos(angle) + f[pinned] * np.sin(angle) >= 0)
    return e, f


def recover_voltages(grid: Grid, w: Floats, c: Floats, s: Floats) -> tuple[Floats, Floats]:
    """Magnitudes and angles, by walking the spanning forest with c and s by line.

    Each voltage comes from its parent's, not from its own w: over an impedance of 1e-6, an error
    of 1e-12 between two voltages would already be a mismatch of 1e-6.
    """
    topology = grid.topology
    w, shift = np.maximum(w, 1e-300), grid.shift[topology.line_branch]
    growth = np.log(w) / 2
    child = np.flatnonzero(topology.parent >= 0)
    size = np.maximum(np.hypot(c, s)[topology.parent_line[child]], 1e-300)
    growth[child] = np.log(size / w[topology.parent[child]])
    rise = np.angle((c + 1j * s) * np.exp(1j * shift)) - shift  # θ_to - θ_from, near -shift
    angle = topology.from_root(topology.down_the_tree(rise)) + grid.reference_angle[topology.root]
    return np.exp(np.minimum(topology.from_root(growth), 50.0)), angle
