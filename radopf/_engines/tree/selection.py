"""Chooses which variables and constraints go into the relaxation of a box.

A solve takes time in proportion to its rows, and many rows cannot matter: a limit that the box
already keeps, or a lateral with only loads, whose flows propagation has all but fixed. Leaving a
row out or holding a variable still can only weaken a bound, and never makes it wrong, since each
bound is proven afterwards over the whole box.

Surfaces are x² + y² = k u v. On a branch, x and y are P and Q, u is the squared voltage and v the
squared current.
"""

import numpy as np

from radopf._backends.conic_rows import Selection
from radopf._engines.problem import Problem
from radopf._engines.run import Bracket
from radopf._kernel.arrays import Flags
from radopf._program.program import Program
from radopf._program.sparse import marked, sum_by

# A variable whose scaled box is narrower than this is handed to the solver as a constant.
_FIXED = 1e-11


def select(
    problem: Problem, freezable: float = 0.0, lean: bool = False, convex: bool = False
) -> Selection:
    """The relaxation for any box inside the problem's, less the constraints that cannot bind.

    Surfaces with almost no freedom are frozen, which means that the solver takes their variables as
    constants. The unscaled widths of their x and y may add up to `freezable`. A `lean` relaxation
    has no rows for the bounds on x and y, which the envelopes nearly imply. A `convex` one has the
    surfaces' cones, but not their envelopes.
    """
    program, lower, upper = problem.program, problem.lower, problem.upper
    rows, variables, surfaces = program.rows, program.variables, program.surfaces
    cones = program.all_cones()
    frozen = _frozen(problem, freezable)
    least, most = rows.matrix.range_on(lower, upper)
    fixed, unused = frozen | (upper - lower <= _FIXED) | program.superseded, program.superseded
    live = _live_rows(program, frozen) & ~rows.matrix.touches(unused)
    live &= rows.matrix.touches(_moving(program, fixed))
    members, cone = cones.members()
    reach = sum_by(cone, np.maximum(lower[members] ** 2, upper[members] ** 2), len(cones.factor))
    moving = (np.bincount(cone[~fixed[members]], minlength=len(reach)) > 0) | ~fixed[cones.v]
    moving |= ~fixed[cones.u] & ~frozen[cones.v]
    boxed = np.ones(program.size, dtype=bool)
    for held in (
        rows.defines[rows.defines >= 0],
        program.products.columns[:, 0],
        surfaces.columns[:, 1 : 4 if lean else 2],
    ):
        boxed[held] = False  # their definitions or envelopes bound them, so their box needs no rows
    boxed[surfaces.columns[:, 0]] = boxed[program.products.columns[:, 1:]] = True
    boxed[program.integers] = True
    needed = ~unused[program.products.columns[:, 0]]
    enveloped = ~surfaces.implied & ~fixed[surfaces.columns[:, 1:]].all(axis=1)
    return Selection(
        fixed=fixed,
        row_lower=live & (least < rows.lower),
        row_upper=live & ((rows.lower == rows.upper) | (most > rows.upper)),
        lower=np.isfinite(lower) & (boxed | (lower <= variables.lower)),
        upper=np.isfinite(upper) & (boxed | (upper >= variables.upper)),
        cones=cones.take(np.flatnonzero(moving & ~(reach < cones.least_squared_radius(lower)))),
        surfaces=surfaces.take(enveloped & (not convex)),
        products=program.products.take(needed),
        planes=(_needed_planes(program) & ~_is_idle(program, fixed)[:, None])[needed],
    )


def _moving(program: Program, fixed: Flags) -> Flags:
    """The variables whose values a relaxation can change.

    A defined variable counts even if its box is a point, provided that its definition can move. The
    solver sees that definition in its place, so the rows on it must stay.
    """
    moving, rows = ~fixed, program.rows
    for _ in range(2):  # a definition may use defined variables
        moving[rows.defines[(rows.defines >= 0) & rows.matrix.touches(moving)]] = True
    return moving


def _frozen(problem: Problem, freezable: float) -> Flags:
    """The variables to freeze: those of the surfaces with least room, up to `freezable` in all.

    Their limits still count, because propagation passes them on to the other variables' boxes. A
    variable stays free if it has a cost, or is also in a surface that is not frozen.
    """
    program, lower, upper = problem.program, problem.lower, problem.upper
    surfaces, frozen = program.surfaces, np.zeros(program.size, dtype=bool)
    if freezable <= 0:
        return frozen
    room = np.zeros(program.size)  # by v, which the two ends of a branch share
    width = (upper - lower) * problem.unit
    np.maximum.at(room, surfaces.columns[:, 1], width[surfaces.columns[:, 2:]].sum(axis=1))
    own = surfaces.columns[~surfaces.implied]
    ranked = np.sort(room[own[:, 1]])
    too_wide = ranked[np.cumsum(ranked) > freezable].min(initial=np.inf)  # so ties go together
    frozen[surfaces.columns[room[surfaces.columns[:, 1]] < too_wide]] = True
    frozen[surfaces.columns[~frozen[surfaces.columns[:, 1]]]] = False
    frozen[(program.objective.slope != 0) | (program.objective.square != 0)] = False
    frozen[program.matrices.matrix.column] = False
    # `_live_rows` drops every row with a frozen u. So a u stays free if it shares a row with a free
    # variable of another kind, which that row is needed to hold.
    matrix, is_u = program.rows.matrix, _is_u(program)
    tying = matrix.touches(~frozen & ~is_u & (lower < upper))
    frozen[matrix.column[tying[matrix.row] & is_u[matrix.column]]] = False
    return frozen


def _is_u(program: Program) -> Flags:
    return marked(program.surfaces.columns[:, 0], program.size)


def freezable_width(problem: Problem, bracket: Bracket) -> float:
    """How much total width of x and y may be frozen, at a loss of at most half the allowed gap.

    Freezing a flow may lower the bound by its width times its price. The price is taken as the
    highest that any row puts on an x or a y at the best point.
    """
    if bracket.prices is None:
        return 0.0
    program, duals = problem.original, np.abs(bracket.prices.rows)
    matrix, members = program.rows.matrix, marked(program.surfaces.columns[:, 2:], program.size)
    known = (matrix.row < len(duals)) & members[matrix.column]
    price = (np.abs(matrix.value[known]) * duals[matrix.row[known]]).max(initial=0.0)
    return float((bracket.objective - bracket.cutoff) / (2 * price or np.inf))


def _live_rows(program: Program, frozen: Flags) -> Flags:
    """The rows to keep: those with some variable that is not frozen, and with no frozen u.

    A frozen voltage u is held in the middle of its box, which may be wide. Its row would force its
    neighbour's voltage to that arbitrary value.
    """
    matrix = program.rows.matrix
    return ~matrix.touches(_is_u(program) & frozen) & matrix.touches(~frozen)


def _is_idle(program: Program, fixed: Flags) -> Flags:
    """By product, whether its envelopes can add nothing.

    That is so if a factor is fixed, and either z is fixed too or other rows imply the product.
    """
    z, x, y = fixed[program.products.columns.T]
    return np.asarray((x | y) & (z | program.products.implied))


def _needed_planes(program: Program) -> Flags:
    """By product z = k x y, which of its four McCormick planes the relaxation needs.

    Planes 0 and 3 lie below the product, and 1 and 2 above. The lower ones are needed only if the
    cost or some constraint could gain from a smaller z, and the upper ones from a larger.
    """
    rows, products, (square, slope, _) = program.rows, program.products.columns, program.objective
    row, column, positive = rows.matrix.row, rows.matrix.column, rows.matrix.value > 0
    below, above = np.isfinite(rows.lower)[row], np.isfinite(rows.upper)[row]
    up, down = (slope < 0) | (square > 0), (slope > 0) | (square > 0)
    up[column[np.where(positive, below, above)]] = True
    down[column[np.where(positive, above, below)]] = True
    in_matrices = program.matrices.matrix.column
    for used in (program.cones.column, program.surfaces.columns, products[:, 1:], in_matrices):
        up[used] = down[used] = True
    z, x, y = products.T
    curved = (x == y) & np.isin(z, in_matrices)  # a matrix already keeps such a z above x²
    planes = np.column_stack([down[z] & ~curved, up[z], up[z] & (x != y), down[z] & ~curved])
    planes[program.products.implied, 1::2] = False
    return planes
