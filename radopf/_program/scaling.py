"""Rescales a program so that its variables and rows are all of size about one.

Unscaled, flows that differ by orders of magnitude slow Clarabel down and make SCIP call feasible
feeders infeasible. Every factor is a power of two, so scaling rounds nothing.
"""

from dataclasses import dataclass

import numpy as np

from radopf._kernel import scales
from radopf._kernel.arrays import Floats
from radopf._program.magnitudes import magnitudes
from radopf._program.program import Duals, Nonconvex, Objective, Program, Rows
from radopf._tolerances import GAP_FLOOR

# A limit beyond this, once scaled, is taken for a placeholder. Solvers are not shown it, since
# their tolerances are relative to their largest number. Proofs and verification still use it.
FAR = 1e3
# The objective's smallest coefficient is scaled up to at least one over _SPREAD, unless that makes
# its largest coefficient exceed _STEEPEST, or a known point's cost exceed _DEAREST.
_SPREAD = 1e3
_STEEPEST, _DEAREST = 1e6, 30.0
# An ordinary term of the objective is taken to be at most this many times the smallest.
_ORDINARY = 10


@dataclass(frozen=True)
class Scaling:
    """The original x is `variable` times the scaled one, and likewise each row."""

    program: Program
    variable: Floats
    row: Floats

    def duals(self, scaled: Duals) -> Duals:
        bound = self.variable[self.program.cones.v]
        rows, bounds = scaled.rows[: len(self.row)] / self.row, scaled.bounds / self.variable
        return Duals(rows, bounds, scaled.cones / bound, scaled.surfaces)


def scale(program: Program, lower: Floats, upper: Floats, relaxed: bool = False) -> Scaling:
    """Scale a program whose interesting points lie in this box: inside the cones if `relaxed`."""
    by = scales.variable_scales(program, magnitudes(program, lower, upper), upper, relaxed)
    rows = program.rows
    variables = program.variables
    cones = program.cones
    matrices = program.matrices
    value, row_by = scales.scale_rows(*rows.matrix, by)
    if len(cones.factor):
        member = by[cones.column[cones.start[:-1] + 2]]
        cones = cones._replace(factor=cones.factor * by[cones.u] * by[cones.v] / member**2)
    if matrices.orders:
        triangles = matrices.matrix
        matrices = matrices._replace(
            matrix=triangles.with_values(triangles.value * by[triangles.column])
        )
    square, slope, offset = program.objective
    sized = "lower", "upper", "known_lower", "known_upper", "start", "typical"
    scaled = Program(
        variables._replace(**{name: getattr(variables, name) / by for name in sized}),
        Rows(rows.matrix.with_values(value), rows.lower / row_by, rows.upper / row_by, *rows[3:]),
        *_scaled_nonconvex(program.surfaces, program.products, by),
        cones,
        matrices,
        Objective(square * by**2, slope * by, offset),
        program.forest,
        program.shared,
    )
    return Scaling(scaled, by, row_by)


def _scaled_nonconvex(
    surfaces: Nonconvex, products: Nonconvex, by: Floats
) -> tuple[Nonconvex, Nonconvex]:
    u, v, x, _ = by[surfaces.columns.T]
    surfaces = surfaces._replace(
        factor=surfaces.factor * u * v / x**2, weight=surfaces.weight * x**2
    )
    if len(products.factor):
        z, left, right = by[products.columns.T]
        products = products._replace(
            factor=products.factor * left * right / z, weight=products.weight * z
        )
    weights = np.concatenate((surfaces.weight, products.weight))
    if np.isnan(weights).any():
        weights[np.isnan(weights)] = np.fmax.reduce(weights, initial=0.0) or 1.0
        on_surfaces, on_products = np.split(weights, [len(x)])
        return surfaces._replace(weight=on_surfaces), products._replace(weight=on_products)
    return surfaces, products


def objective_scale(objective: Objective, cost: float = 0.0) -> float:
    """What a back end divides the objective by: its largest coefficient, unless that is a penalty.

    Beside a penalty, ordinary costs would sink below the solver's tolerances. The `cost` of a good
    point, if one is known, shows whether the small coefficients are such costs. A short line's
    losses are not, and dividing by them would make the multipliers too large to converge.
    """
    least, _, most = scales.term_sizes(objective.square, objective.slope)
    return min(most, max(_SPREAD * least, most / _STEEPEST, abs(cost) / _DEAREST)) or 1.0


def gap_floor(objective: Objective) -> float:
    """The least divisor of a relative gap, for a scaled objective. Penalties do not raise it."""
    _, least, most = scales.term_sizes(objective.square, objective.slope)
    return GAP_FLOOR * min(most, _ORDINARY * least) or 1.0
