"""A program as the interior-point kernel takes it: quadratic equations, with slack variables."""

import numpy as np

from radopf._engines.boxes import Box
from radopf._kernel import interior
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Program
from radopf._program.sparse import sum_by

# The solver ignores scaled limits beyond this, and verification checks them. They are placeholders,
# and a barrier would push the point half way to them.
_FAR = 1e6
# A row pins a variable to its bound if the two agree to within this rounding.
_COINCIDE = 1e-12


class _Layout:
    """The sparsity of the program as equations, with a slack for each inequality and cone.

    The equations are the rows, then the cones, the surfaces and the products. Redundant ones are
    left out, since they would make the multipliers ambiguous.
    """

    def __init__(self, program: Program) -> None:
        rows, n = program.rows, program.size
        self.rows = np.flatnonzero(~rows.redundant)
        self.surfaces = np.flatnonzero(~program.surfaces.redundant)
        self.products = np.flatnonzero(~program.products.redundant)
        self.slack_rows = np.flatnonzero((rows.lower != rows.upper)[self.rows])
        counts = len(self.rows), len(program.cones.factor), len(self.surfaces), len(self.products)
        _, cone, surface, product = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))
        self.cone, self.height = cone, sum(counts)
        self.entries = np.flatnonzero(~rows.redundant[rows.matrix.row])
        linear, slacks = rows.matrix.take(self.rows), len(self.slack_rows) + len(cone)
        members, self.member_cone = program.cones.members()
        u, v, x, y = program.surfaces.columns[self.surfaces].T
        z, left, right = program.products.columns[self.products].T
        self.row = np.concatenate((linear.row, self.slack_rows, cone, product))
        self.col = np.concatenate((linear.column, n + np.arange(slacks), z))
        self.term_row = np.concatenate(
            (cone[self.member_cone], cone, surface, surface, surface, product)
        )
        self.left = np.concatenate((members, program.cones.u, x, y, u, left))
        self.right = np.concatenate((members, program.cones.v, x, y, v, right))
        self.slack_values = np.repeat([-1.0, 1.0], [len(self.slack_rows), len(cone) + len(z)])
        self.structure = interior.Structure(
            n + slacks, self.height, self.row, self.col, self.term_row, self.left, self.right
        )


class Equations:
    """A program's numbers, in the order of its `layout`, which programs of one shape share."""

    def __init__(self, program: Program) -> None:
        if "local" not in program.shared:
            program.shared["local"] = _Layout(program)
        layout: _Layout = program.shared["local"]
        self._program, rows = program, program.rows
        self.layout, self.cone_size = layout, np.maximum(program.cones.factor, 1.0)
        self.value = np.concatenate((rows.matrix.value[layout.entries], layout.slack_values))
        self.term_value = np.concatenate(
            (
                1 / self.cone_size[layout.member_cone],
                -program.cones.factor / self.cone_size,
                np.ones(2 * len(layout.surfaces)),
                -program.surfaces.factor[layout.surfaces],
                -program.products.factor[layout.products],
            )
        )
        self.rhs, self.slack_lower, self.slack_upper = self.sides(rows.lower, rows.upper)

    def sides(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
        """The right side and the slacks' bounds, from the rows' sides along the last axis."""
        layout, many = self.layout, lower.shape[:-1]
        rhs, slack_rows = np.zeros((*many, layout.height)), layout.rows[layout.slack_rows]
        rhs[..., : len(layout.rows)] = lower[..., layout.rows]
        rhs[..., layout.slack_rows] = 0.0
        least, most = (
            np.full((*many, len(slack_rows) + len(layout.cone)), it) for it in (0.0, np.inf)
        )
        least[..., : len(slack_rows)] = lower[..., slack_rows]
        most[..., : len(slack_rows)] = upper[..., slack_rows]
        return rhs, least, most

    def bounds(self, start: Floats, box: Box | None, whole: bool) -> Box:
        """The bounds of the variables and then the slacks: the program's own, or those of `box`.

        If the integers must be `whole`, they are fixed at their rounded values in `start`.
        """
        program, integers = self._program, self._program.integers
        lower, upper = box or (program.variables.lower, program.variables.upper)
        lower = np.concatenate((lower, self.slack_lower))
        upper = np.concatenate((upper, self.slack_upper))
        if whole and len(integers):
            ends = np.ceil(lower[integers]), np.floor(upper[integers])
            lower[integers] = upper[integers] = np.clip(np.round(start[integers]), *ends)
            layout = self.layout
            idle = np.isin(layout.rows[layout.slack_rows], _switched_off(program, lower, upper))
            slacks = program.size + np.flatnonzero(idle)
            lower[slacks], upper[slacks] = -np.inf, np.inf
        drop_far_bounds(lower, upper)
        return lower, upper

    def blocks(self, of_variables: Indices, of_constraints: Indices) -> Indices:
        """The kernel's blocks, from those of the variables and of `Program.incidence`'s rows."""
        layout, program = self.layout, self._program
        counts = len(program.rows.lower), len(program.surfaces.factor), len(program.products.factor)
        rows, surfaces, products, cones = np.split(of_constraints, np.cumsum(counts))
        slacks = rows[layout.rows[layout.slack_rows]], cones
        equations = rows[layout.rows], cones, surfaces[layout.surfaces], products[layout.products]
        return np.concatenate([of_variables, *slacks, *equations])

    def with_slacks(self, x: Floats) -> Floats:
        """The point, followed by the slacks that make its inequalities and cones equations."""
        layout, size = self.layout, len(x)
        if not len(self.slack_lower):
            return x
        x = np.append(x, np.zeros(len(self.slack_lower)))
        terms = self.term_value * x[layout.left] * x[layout.right]
        value = sum_by(layout.row, self.value * x[layout.col], layout.height)
        value += sum_by(layout.term_row, terms, layout.height)
        x[size:] = np.append(value[layout.slack_rows], -value[layout.cone])
        return x


def drop_far_bounds(lower: Floats, upper: Floats) -> None:
    free = lower < upper
    lower[free & (lower < -_FAR)], upper[free & (upper > _FAR)] = -np.inf, np.inf


@np.errstate(invalid="ignore")
def _switched_off(program: Program, lower: Floats, upper: Floats) -> Indices:
    """Fix, in place, each variable that the fixed integers pin to a bound, and return those rows.

    For example, 0 <= x and x <= M y with y = 0 leave only x = 0. An interior-point method needs
    room between its inequalities, so x is fixed and the caller drops the row.
    """
    rows, (_, column, value), row = program.rows, program.rows.matrix, program.rows.matrix.row
    is_integer, count = program.variables.integer[column], len(rows.lower)
    has_one_other = np.bincount(row[~is_integer], minlength=count) == 1
    is_switched = has_one_other & rows.matrix.touches(program.variables.integer)
    other = np.flatnonzero((is_switched & (rows.lower < rows.upper))[row] & ~is_integer)
    held, j = row[other], column[other]
    by_integers = sum_by(row[is_integer], (value * lower[column])[is_integer], count)
    sides = np.array([rows.lower[held], rows.upper[held]]) - by_integers[held]
    least, most = np.sort(sides / value[other], axis=0)
    at_lower, at_upper = np.abs(most - lower[j]) < _COINCIDE, np.abs(least - upper[j]) < _COINCIDE
    upper[j[at_lower]] = lower[j[at_lower]]
    lower[j[at_upper]] = upper[j[at_upper]]
    return np.asarray(held[at_lower | at_upper])
