"""Ratings and angle limits, in terms that every choice of coordinates provides."""

from typing import NamedTuple

import numpy as np

from radopf._dsl.cones import RotatedCone, SecondOrderCone
from radopf._dsl.expressions import Expression
from radopf._dsl.model import Constraint, Hints
from radopf._formulations import coordinates as stages
from radopf._formulations.coordinates import Coordinates
from radopf._kernel.arrays import Floats, Indices
from radopf._network.grid import Grid


class BranchLimit(NamedTuple):
    """A block of limits. Times `rate`, its duals are the savings per p.u. or radian of relief.

    For an angle limit they must also be multiplied by |V_from||V_to|.
    """

    field: str
    branches: Indices
    constraint: Constraint
    rate: Floats | float


def _hints(coordinates: Coordinates, branches: Indices) -> Hints:
    topology = coordinates.grid.topology
    depth = np.maximum(topology.depth[topology.f[branches]], topology.depth[topology.t[branches]])
    return Hints(stages.STAGES_PER_LEVEL * depth + stages.DROP)


def _at(relief: Expression | None, branches: Indices) -> Expression | float:
    return 0.0 if relief is None else relief[branches]


def add_ratings(
    coordinates: Coordinates, grid: Grid, relief: Expression | None = None
) -> list[BranchLimit]:
    """|S| <= rating at each end or, for a limit on current, |S|² <= w rating².

    `relief`, by branch, raises the ratings. It does so to first order for currents.
    """
    model, topology, limits = coordinates.model, grid.topology, []
    ends = ("rate_from", grid.rate_from, topology.f), ("rate_to", grid.rate_to, topology.t)
    for end, (field, rating, bus) in enumerate(ends):
        on_power = np.flatnonzero(np.isfinite(rating) & ~grid.limits_current)
        on_current = np.flatnonzero(np.isfinite(rating) & grid.limits_current)
        if len(k := on_power):
            p, q = coordinates.flows[end]
            cone = model._add(
                SecondOrderCone(rating[k] + _at(relief, k), p[k], q[k]),
                hints=_hints(coordinates, k),
            )
            limits.append(BranchLimit(field, k, cone, -1.0))
        if len(k := on_current):
            p, q = coordinates.flows[end]
            given = RotatedCone(
                coordinates.w[bus[k]], rating[k] * (rating[k] + 2 * _at(relief, k)), p[k], q[k]
            )
            cone = model._add(given, hints=_hints(coordinates, k))
            limits.append(BranchLimit(field, k, cone, -2 * rating[k]))
    return limits


def add_angle_limits(
    coordinates: Coordinates, grid: Grid, relief: Expression | None = None
) -> list[BranchLimit]:
    """angmin <= δ <= angmax, where c = R cos δ and s = -R sin δ. `relief` is about in radians."""
    model, limits = coordinates.model, []
    width = grid.angmax - grid.angmin
    narrow, wide = np.flatnonzero(width <= np.pi), np.flatnonzero(width > np.pi)
    if len(narrow):  # a wedge between two half planes
        k, low, high = grid.angle_limited[narrow], grid.angmin[narrow], grid.angmax[narrow]
        c, s = (each[k] for each in coordinates.products)
        hints = _hints(coordinates, k)
        above = model._add(c * -np.sin(low) - s * np.cos(low) >= -_at(relief, k), hints=hints)
        below = model._add(c * np.sin(high) + s * np.cos(high) >= -_at(relief, k), hints=hints)
        limits += [BranchLimit("angmin", k, above, 1.0), BranchLimit("angmax", k, below, 1.0)]
        if len(ray := np.flatnonzero(width[narrow] < 1e-3)):  # they alone allow its opposite too
            model._add(c[ray] * np.cos(low[ray]) - s[ray] * np.sin(low[ray]) >= 0)
    if len(wide):  # R cos(δ - middle) >= R cos(half), whose right side is negative
        k, middle, half = grid.angle_limited[wide], (grid.angmin + width / 2)[wide], width[wide] / 2
        c, s = (each[k] for each in coordinates.products)
        radius, w, topology = model._new(len(k), 0.0), coordinates.w, grid.topology
        model._set(radius, start=0.5, typical=1.0)
        model._add(RotatedCone(w[topology.f[k]], w[topology.t[k]], radius))
        inside = model._add(
            c * np.cos(middle) - s * np.sin(middle) >= radius * np.cos(half) - _at(relief, k)
        )
        limits += [BranchLimit(field, k, inside, np.sin(half)) for field in ("angmin", "angmax")]
    return limits
