"""Ratings and angle limits, in terms that every choice of coordinates provides."""

from typing import Any, NamedTuple

import numpy as np

from radopf._dsl.affine import Affine, constant
from radopf._dsl.builder import ModelBuilder
from radopf._dsl.constraints import Block
from radopf._formulations.coordinates import Coordinates, Pair
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.grid import Grid

# Two half planes that leave a wedge narrower than this, in radians, are nearly one line. That also
# admits the opposite direction, which a third half plane must then rule out.
_THIN_WEDGE = 1e-3


class PricedLimit(NamedTuple):
    """A block of limits, and how to turn its duals into shadow prices.

    A dual times `rate` is the saving for each p.u. or radian by which the limit is eased. For an
    angle limit it must also be multiplied by |V_from||V_to|.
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
    """Rate both ends of every branch that has ratings. `relief`, by branch, raises them."""
    model, topology, limits = coordinates.model, grid.topology, []
    ends = ("rate_from", grid.rate_from, topology.f), ("rate_to", grid.rate_to, topology.t)
    for end, (field, rating, bus) in enumerate(ends):
        if np.isfinite(rating).any():
            flow, w = coordinates.flows[end], coordinates.w[bus]
            cones = rate_ends(model, rating, grid.limits_current, flow, w, relief=relief)
            limits += [PricedLimit(field, *cone) for cone in cones]
    return limits


def rate_ends(
    model: ModelBuilder,
    rating: Floats,
    limits_current: Flags,
    flow: Pair,
    w: Affine,
    closed: Affine | None = None,
    relief: Affine | None = None,
) -> list[tuple[Indices, Block, Floats | float]]:
    """p² + q² <= rating² at these branch ends or, for a limit on current, p² + q² <= w rating².

    A flow and a w that are multiplied by a binary `closed` get a rating that is too. `relief`
    raises the ratings, to first order for currents. Each block of cones is returned with its ends
    and its `PricedLimit.rate`.
    """
    (p, q), is_rated, cones = flow, np.isfinite(rating), list[tuple[Indices, Block, Any]]()
    share = constant(np.ones(len(rating))) if closed is None else closed
    if len(k := np.flatnonzero(is_rated & ~limits_current)):
        most = share[k] * rating[k] + _at(relief, k)
        cones.append((k, model.cone(most, most, p[k], q[k]), -1.0))
    if len(k := np.flatnonzero(is_rated & limits_current)):
        squared = (share[k] * rating[k] + 2 * _at(relief, k)) * rating[k]
        cones.append((k, model.cone(w[k], squared, p[k], q[k]), -2 * rating[k]))
    return cones


def add_angle_limits(
    coordinates: Coordinates, grid: Grid, relief: Affine | None = None
) -> list[PricedLimit]:
    """angmin <= δ <= angmax for each branch's angle difference δ, where c = R cos δ, s = -R sin δ.

    `relief` widens both limits, by roughly that many radians.
    """
    model, limits = coordinates.model, []
    width = grid.angmax - grid.angmin
    narrow, wide = np.flatnonzero(width <= np.pi), np.flatnonzero(width > np.pi)
    if len(narrow):  # a wedge between two half planes
        k, low, high = grid.angle_limited[narrow], grid.angmin[narrow], grid.angmax[narrow]
        c, s = (each[k] for each in coordinates.products)
        above = model.require(c * -np.sin(low) - s * np.cos(low) >= -_at(relief, k))
        below = model.require(c * np.sin(high) + s * np.cos(high) >= -_at(relief, k))
        limits += [PricedLimit("angmin", k, above, 1.0), PricedLimit("angmax", k, below, 1.0)]
        if len(ray := np.flatnonzero(width[narrow] < _THIN_WEDGE)):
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
