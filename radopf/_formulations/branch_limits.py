"""Ratings and angle limits, in terms that every choice of coordinates provides."""

from typing import NamedTuple

import numpy as np

from radopf._dsl.affine import Affine
from radopf._dsl.constraints import Block
from radopf._formulations.coordinates import Coordinates
from radopf._kernel.arrays import Floats, Indices
from radopf._network.grid import Grid


class PricedLimit(NamedTuple):
    """A block of limits. Times `rate`, its duals are the savings per p.u. or radian of relief.

    For an angle limit they must also be multiplied by |V_from||V_to|.
    """

    field: str
    members: Indices  # among the energised branches or generators
    constraint: Block
    rate: Floats | float


def _at(relief: Affine | None, branches: Indices) -> Affine | float:
    return 0.0 if relief is None else relief[branches]


def add_ratings(
    coordinates: Coordinates, grid: Grid, relief: Affine | None = None
) -> list[PricedLimit]:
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
            most = rating[k] + _at(relief, k)
            cone = model.cone(most, most, p[k], q[k])
            limits.append(PricedLimit(field, k, cone, -1.0))
        if len(k := on_current):
            p, q = coordinates.flows[end]
            squared = rating[k] * (rating[k] + 2 * _at(relief, k))
            cone = model.cone(coordinates.w[bus[k]], squared, p[k], q[k])
            limits.append(PricedLimit(field, k, cone, -2 * rating[k]))
    return limits


def add_angle_limits(
    coordinates: Coordinates, grid: Grid, relief: Affine | None = None
) -> list[PricedLimit]:
    """angmin <= δ <= angmax, where c = R cos δ and s = -R sin δ. `relief` is about in radians."""
    model, limits = coordinates.model, []
    width = grid.angmax - grid.angmin
    narrow, wide = np.flatnonzero(width <= np.pi), np.flatnonzero(width > np.pi)
    if len(narrow):  # a wedge between two half planes
        k, low, high = grid.angle_limited[narrow], grid.angmin[narrow], grid.angmax[narrow]
        c, s = (each[k] for each in coordinates.products)
        above = model.require(c * -np.sin(low) - s * np.cos(low) >= -_at(relief, k))
        below = model.require(c * np.sin(high) + s * np.cos(high) >= -_at(relief, k))
        limits += [PricedLimit("angmin", k, above, 1.0), PricedLimit("angmax", k, below, 1.0)]
        if len(ray := np.flatnonzero(width[narrow] < 1e-3)):  # they alone allow its opposite too
            model.require(c[ray] * np.cos(low[ray]) - s[ray] * np.sin(low[ray]) >= 0)
    if len(wide):  # R cos(δ - middle) >= R cos(half), whose right side is negative
        k, middle, half = grid.angle_limited[wide], (grid.angmin + width / 2)[wide], width[wide] / 2
        c, s = (each[k] for each in coordinates.products)
        radius, taps = model.variables(len(k), lower=0.0, start=0.5, typical=1.0), coordinates.taps
        model.cone(taps.nodes[taps.f[k]], taps.nodes[taps.t[k]], radius)
        inside = model.require(
            c * np.cos(middle) - s * np.sin(middle) >= radius * np.cos(half) - _at(relief, k)
        )
        limits += [PricedLimit(field, k, inside, np.sin(half)) for field in ("angmin", "angmax")]
    return limits
