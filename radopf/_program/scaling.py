"""Rescales a program so that its variables and rows are all of size about one.

Unscaled, flows that differ by orders of magnitude slow Clarabel down and make SCIP call feasible
feeders infeasible. Every factor is a power of two, so scaling rounds nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from radopf._kernel.arrays import Floats
from radopf._program.magnitudes import magnitudes
from radopf._program.program import Duals, Objective, Program
from radopf._tolerances import GAP_FLOOR

# A limit beyond this, once scaled, is taken for a placeholder. Solvers are not shown it, since
# their tolerances are relative to their largest number. Proofs and verification still use it.
FAR = 1e3
# The objective's smallest coefficient is scaled to at least one over this.
_SPREAD = 1e3
# How many times its size on the surface a relaxed v is scaled for, at most.
_DEEPEST = 1e7


@dataclass(frozen=True)
class Scaling:
    """The original x is `variable` times the scaled one, and likewise each row."""

    program: Program
    variable: Floats
    row: Floats

    def duals(self, scaled: Duals) -> Duals:
        bound = self.variable[self.program.cones.v]
        return Duals(scaled.rows / self.row, scaled.bounds / self.variable, scaled.cones / bound)


def scale(program: Program, lower: Floats, upper: Floats, relaxed: bool = False) -> Scaling:
    """Scale a program whose interesting points lie in this box: inside the cones if `relaxed`."""
    by = _variable_scales(program, lower, upper, relaxed)
    rows = program.rows
    cones = program.cones
    surfaces = program.surfaces
    products = program.products
    value, row = rows.matrix.value * by[rows.matrix.column], rows.matrix.row
    largest = np.zeros(len(rows.lower))
    np.maximum.at(largest, row, np.abs(value))
    row_by = _power_of_two(largest)
    u, v, x, _ = by[surfaces.columns.T]
    result, left, right = by[products.columns.T]
    member, triangle = by[cones.column[cones.start[:-1] + 2]], program.matrices.matrix
    square, slope, offset = program.objective
    weights = surfaces.weight * x**2, products.weight * result
    heaviest = np.fmax.reduce(np.concatenate(weights), initial=0.0) or 1.0
    on_surfaces, on_products = (np.where(np.isnan(each), heaviest, each) for each in weights)
    sized = "lower", "upper", "known_lower", "known_upper", "start", "typical"
    scaled = replace(
        program,
        variables=program.variables._replace(
            **{name: getattr(program.variables, name) / by for name in sized}
        ),
        rows=rows._replace(
            matrix=rows.matrix.with_values(value / row_by[row]),
            lower=rows.lower / row_by,
            upper=rows.upper / row_by,
        ),
        surfaces=surfaces._replace(factor=surfaces.factor * u * v / x**2, weight=on_surfaces),
        products=products._replace(
            factor=products.factor * left * right / result, weight=on_products
        ),
        cones=cones._replace(factor=cones.factor * by[cones.u] * by[cones.v] / member**2),
        matrices=program.matrices._replace(
            matrix=triangle.with_values(triangle.value * by[triangle.column])
        ),
        objective=Objective(square * by**2, slope * by, offset),
    )
    return Scaling(scaled, by, row_by)


def objective_scale(objective: Objective) -> float:
    """What a back end divides the objective by: its largest coefficient, unless that is a penalty.

    Beside a penalty, ordinary costs would sink below the solver's tolerances.
    """
    size = np.abs(objective.slope) + objective.square
    largest = float(size.max())
    return min(largest, _SPREAD * float(size[size > 1e-14 * largest].min())) if largest else 1.0


def gap_floor(objective: Objective) -> float:
    """The least divisor of a relative gap, for a scaled objective. Penalties do not raise it."""
    size = np.where(objective.slope != 0, np.abs(objective.slope), objective.square)
    return GAP_FLOOR * float(min(size.max(), 10 * size[size > 0].min())) if size.any() else 1.0


def _variable_scales(program: Program, lower: Floats, upper: Floats, relaxed: bool) -> Floats:
    variables, surfaces = program.variables, program.surfaces
    size = _match_members(program, _power_of_two(magnitudes(program, lower, upper)))
    # A surface is best conditioned when both of its sides are of one size.
    u, v, x, _ = surfaces.columns[~surfaces.implied].T
    free = ~variables.integer[v]
    wanted = size[x] ** 2 / size[u] / surfaces.factor[~surfaces.implied]
    if relaxed:  # v may be far larger; scaled too small, the solver stops short of the optimum
        wanted = np.clip(upper[v], wanted, _DEEPEST * wanted)
    size[v[free]] = _power_of_two(wanted[free])
    return _match_members(program, size)


def _match_members(program: Program, size: Floats) -> Floats:
    """Give the squared members of each cone one scale, which is 1 if any of them is an integer."""
    columns, cone = program.cones.members()
    pairs = program.surfaces.columns[:, 2:]
    columns = np.append(columns, pairs)
    cone = np.append(cone, len(program.cones.factor) + np.arange(pairs.size) // 2)
    size = np.where(program.variables.integer, np.inf, size)
    while True:
        largest = np.zeros(len(program.cones.factor) + len(pairs))
        np.maximum.at(largest, cone, size[columns])
        if (size[columns] == largest[cone]).all():
            return np.where(np.isinf(size), 1.0, size)
        np.maximum.at(size, columns, largest[cone])


def _power_of_two(size: Floats) -> Floats:
    return np.exp2(np.round(np.log2(np.where(size > 1e-100, size, 1.0))))
