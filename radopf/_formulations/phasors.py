"""Angles: the conditions around cycles, and the voltages that a solution stands for."""

import numpy as np
from numpy.typing import ArrayLike

from radopf._dsl.affine import Affine, Variables
from radopf._formulations.coordinates import Coordinates
from radopf._kernel.arrays import Floats, Indices
from radopf._network.grid import Grid
from radopf._tolerances import NEVER_ZERO

# The logarithm of a voltage is cut off here, so that a wild relaxed point cannot overflow.
_LARGEST_LOG = 50.0


class Phasors:
    """Makes the angle differences add up to zero around every loop: the paper's (3) and (4).

    Each bus of the core, which is the loops and the paths between sources, gets a voltage e + jf,
    and w, c and s are tied to those. On a tree, any c and s that satisfy (2i) come from some
    angles, so the other buses need none.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        model, grid, topology = coordinates.model, coordinates.grid, coordinates.grid.topology
        buses, lines, number = (
            np.flatnonzero(topology.core),
            topology.core_lines,
            np.cumsum(topology.core) - 1,
        )
        i, j = number[topology.line_from[lines]], number[topology.line_to[lines]]
        size = np.abs(grid.z[topology.line_branch[lines]])
        stiffness = np.zeros(len(buses))
        np.maximum.at(stiffness, np.append(i, j), np.tile(1 / size, 2))

        def times(a: Variables, b: Variables, weight: Floats) -> Affine:
            product = model.product(a, b, weight)
            model.update(product, exact_only=True, typical=1.0)
            return product

        e, f, self._anchor = _rectangular(coordinates, buses)
        self._buses, self._e, self._f, (c, s) = buses, e, f, coordinates.core_products
        model.require(coordinates.w[buses] == times(e, e, stiffness) + times(f, f, stiffness))
        model.require(c == times(e[i], e[j], 1 / size) + times(f[i], f[j], 1 / size))
        model.require(s == times(e[i], f[j], 1 / size) - times(e[j], f[i], 1 / size))

    def lift(self, vm: Floats, va: Floats, x: Floats) -> None:
        """Set e and f in `x` to these voltages of all buses."""
        angle = va[self._buses]
        voltage = vm[self._buses] * np.exp(1j * (angle - angle[self._anchor]))
        x[self._e.columns], x[self._f.columns] = voltage.real, voltage.imag


def _rectangular(coordinates: Coordinates, buses: Indices) -> tuple[Variables, Variables, Indices]:
    """The variables e and f for these buses, and each one's anchor.

    An island's anchor is its bus nearest the root, and has angle 0. Other reference buses keep
    their stated angles relative to it.
    """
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
    return e, f, anchor


def recover_voltages(grid: Grid, w: Floats, c: Floats, s: Floats) -> tuple[Floats, Floats]:
    """Magnitudes and angles, by walking the spanning forest with c and s by line.

    Each voltage comes from its parent's, not from its own w: over an impedance of 1e-6, an error
    of 1e-12 between two voltages would already be a mismatch of 1e-6.
    """
    topology = grid.topology
    w, shift = np.maximum(w, NEVER_ZERO), grid.shift[topology.line_branch]
    growth = np.log(w) / 2
    child = np.flatnonzero(topology.parent >= 0)
    size = np.maximum(np.hypot(c, s)[topology.parent_line[child]], NEVER_ZERO)
    growth[child] = np.log(size / w[topology.parent[child]])
    rise = np.angle((c + 1j * s) * np.exp(1j * shift)) - shift  # θ_to - θ_from, near -shift
    angle = topology.from_root(topology.down_the_tree(rise)) + grid.reference_angle[topology.root]
    return np.exp(np.minimum(topology.from_root(growth), _LARGEST_LOG)), angle
