"""The priced sum: one quadratic inequality that is exact at a local optimum.

Take the objective, less each restricting row and each binding limit times its multiplier. That is a
Lagrangian. At a local optimum its slope is zero, except in chosen variables that are at their
bounds. Its second-order terms add up to one quadratic form, in which most of them cancel.
Envelopes, which relax each term by itself, cannot see that.

The form is split into squares of directions. A rising square is convex, and the relaxation keeps it
as it is. A falling one is replaced by its secant, which errs less the narrower its slab is.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from radopf._engines.boxes import Box
from radopf._engines.condensed.expansion import ROUNDING, as_scipy
from radopf._engines.condensed.frame import Frame, Slabs, range_by
from radopf._kernel.arrays import Floats, Indices

# A limit's multiplier counts as zero below this share of the objective's largest slope.
_UNPRICED = 1e-7


class PricedSum(NamedTuple):
    """How the objective, less the prices times the rows and the limits, moves from the reference.

    It is at least `constant` + `slope` δ + Σ `curvature` d², for the directions d = `squares` δ of
    the chosen variables, each within its slab.
    """

    row_prices: Floats
    limits: Indices
    limit_prices: Floats
    constant: float
    slope: Floats
    curvature: Floats
    squares: Slabs


def priced_limits(frame: Frame) -> Indices:
    """The limited states whose bounds have a multiplier at the reference."""
    if frame.duals is None:
        return np.empty(0, dtype=np.intp)
    limited, slope = frame.equations.limited, frame.equations.program.objective.slope
    is_priced = np.abs(frame.duals.bounds[limited]) > _UNPRICED * np.abs(slope).max()
    return np.asarray(limited[is_priced])


def priced_sum(frame: Frame, moves: Box, rulers: Slabs, shape: Floats) -> PricedSum:
    """The priced sum at the frame's multipliers, valid for δ in `moves`.

    `shape` is a covariance of the points that are left in the node. The form is split along its
    eigenvectors in that metric, which loses least to the secants.
    """
    assert frame.duals is not None
    equations, program, limits = frame.equations, frame.equations.program, priced_limits(frame)
    row_prices, limit_prices = frame.duals.rows[equations.kept_rows], frame.duals.bounds[limits]
    rows = as_scipy(program.rows.matrix.take(equations.kept_rows), program.size)
    function = program.objective.slope - rows.T @ row_prices
    function[limits] -= limit_prices
    offset, slope, weight, error = frame.reference.expand(sparse.csr_array(function[None]))
    constant, linear, form = _as_quadratic(frame, moves, weight.toarray()[0], limits)
    reach = np.maximum(-moves[0], moves[1])
    size = np.abs(program.objective.slope) + abs(rows).T @ np.abs(row_prices) + np.abs(function)
    constant += offset[0] - error[0] - ROUNDING * (size @ reach)
    curvature, directions = _split(form, shape)
    left_over = np.abs(form - directions.T * curvature @ directions) + ROUNDING * np.abs(form)
    constant -= reach[equations.chosen] @ left_over @ reach[equations.chosen]
    squares = Slabs(directions, *range_by(rulers, directions))
    return PricedSum(
        row_prices, limits, limit_prices, constant, slope[0] + linear, curvature, squares
    )


def _as_quadratic(
    frame: Frame, moves: Box, weight: Floats, limits: Indices
) -> tuple[float, Floats, Floats]:
    """A constant, a slope and a form in the chosen δ that stay below Σ weight δ[left] δ[right].

    Each factor is an affine function of the chosen δ to within a second-order radius, so a product
    of two is their product to within the third order.
    """
    equations, ranges = frame.equations, frame.term_ranges(moves)
    terms, reach = (
        np.append(equations.coupling, equations.own_terms(limits)),
        np.maximum(-moves[0], moves[1]),
    )
    others = np.setdiff1d(np.flatnonzero(weight), terms)  # they have weights by rounding alone
    constant = np.minimum(
        weight[others] * ranges[0][others], weight[others] * ranges[1][others]
    ).sum()
    left, right, weight = equations.left[terms], equations.right[terms], weight[terms]
    factors, places = np.unique([left, right], return_inverse=True)
    expansion, (a, b) = frame.of(factors), places.reshape(2, -1)
    low, high = frame.remainder(expansion, ranges)
    middle, radius, slope = (low + high) / 2, (high - low) / 2, expansion.slope
    third_order = radius[a] * reach[right] + radius[b] * (reach[left] + radius[a])
    spread = np.abs(slope) @ reach[equations.chosen] + np.abs(middle)
    third_order += ROUNDING * len(terms) ** 0.5 * spread[a] * spread[b]
    constant += weight @ (middle[a] * middle[b]) - np.abs(weight) @ third_order
    linear = (weight * middle[a]) @ slope[b] + (weight * middle[b]) @ slope[a]
    form = (slope[a].T * weight) @ slope[b]
    return float(constant), linear, (form + form.T) / 2


def _split(form: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """The form as Σ curvature (direction δ)², most falling first, over the variables in it."""
    used = np.flatnonzero(np.abs(form).sum(axis=0))
    directions, inside = np.zeros((len(used), len(form))), np.ix_(used, used)
    root = np.linalg.cholesky(shape[inside])
    curvature, vectors = np.linalg.eigh(root.T @ form[inside] @ root)
    directions[:, used] = np.linalg.solve(root.T, vectors).T
    return curvature, directions
