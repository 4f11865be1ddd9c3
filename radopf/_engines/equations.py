"""A program as the interior-point kernel takes it: quadratic equations, with slack variables."""

import numpy as np

from radopf._engines.boxes import Box
from radopf._kernel import interior
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Program
from radopf._program.sparse import sum_by

# Scaled limits beyond this are left to verification. A barrier would push points half way there.
_FAR = 1e6


class _Layout:
    """The program as equations. Each inequality and each cone gets a slack variable."""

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
    """A program's numbers, in the order of its layout."""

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
        """Those of the variables and the slacks, without far ones. `whole` fixes the integers."""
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
    """Fix, in place, each variable that fixed integers hold at a bound, as in x <= M (y + z).

    Returns those rows. With them and the bound, an interior-point method would have no interior.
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
    at_lower, at_upper = np.abs(most - lower[j]) < 1e-12, np.abs(least - upper[j]) < 1e-12
    upper[j[at_lower]] = lower[j[at_lower]]
    lower[j[at_upper]] = upper[j[at_upper]]
    return np.asarray(held[at_lower | at_upper])
