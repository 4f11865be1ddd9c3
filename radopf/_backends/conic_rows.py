"""A program's relaxation as rows `rhs - matrix x` in cones, over all of its variables."""

import copy
from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._kernel.conic import Envelopes
from radopf._kernel.sparse import ranges
from radopf._program.program import Cones, Nonconvex, Program
from radopf._program.scaling import FAR
from radopf._program.sparse import Csr, equal_rows, stack_rows, starts


class Selection(NamedTuple):
    """The parts of a program that a relaxation is made of. Any choice gives valid bounds."""

    fixed: Flags  # the variables that are taken as constants, in the middle of their box
    row_lower: Flags
    row_upper: Flags
    lower: Flags  # the variables whose lower bound gets a row
    upper: Flags
    cones: Cones
    surfaces: Nonconvex  # those that get an envelope for their nonconvex side
    products: Nonconvex
    planes: Flags  # by product: which of McCormick's four planes it gets


class ConicRows:
    """In order: equalities, inequalities, envelopes, the box, cones and semidefinite matrices."""

    def __init__(self, program: Program, selection: Selection) -> None:
        self._selection = selection
        linear, sides = self._linear(program, selection)
        product, corner = np.nonzero(selection.planes)
        planes = selection.products.take(product)
        self.envelopes = Envelopes(selection.surfaces, planes, corner.copy())
        enveloped = [np.repeat(selection.surfaces.columns, 2, axis=0), planes.columns]
        upper = np.flatnonzero(selection.upper & ~selection.fixed)
        lower = np.flatnonzero(selection.lower & ~selection.fixed)
        self.box_column = np.append(upper, lower)
        self.box_sign = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        cones, self.cone_sizes = _cone_rows(selection.cones)
        triangles, weight = program.matrices.matrix, _triangle_weights(program.matrices.orders)
        self.matrix = stack_rows(
            linear,
            *(map(equal_rows, enveloped)),
            equal_rows(self.box_column[:, None], self.box_sign),
            cones,
            triangles.with_values(-triangles.value * weight[triangles.row]),
        )
        height, first_box = len(self.matrix.start) - 1, len(sides) + sum(map(len, enveloped))
        self.box = slice(first_box, first_box + len(self.box_column))
        self.triangles = slice(height - len(weight), height)
        self.inequalities = self.box.stop - self.equalities
        self._cone_start = self.box.stop + starts(self.cone_sizes)[:-1]
        self.interior = np.zeros(height)  # sides that are well inside their cones
        self.interior[: self.box.stop] = self.interior[self._cone_start] = 1.0
        self.rhs = np.zeros(height)
        self.rhs[: len(sides)], self.rhs[self.triangles] = sides, program.matrices.offset * weight

    def copy(self) -> "ConicRows":
        twin = copy.copy(self)
        twin.matrix, twin.rhs = self.matrix.with_values(self.matrix.value.copy()), self.rhs.copy()
        return twin

    def _linear(self, program: Program, selection: Selection) -> tuple[Csr, Floats]:
        """The chosen sides of the rows. `source` is each one's row and `sign` its direction."""
        rows = program.rows
        plain, is_equation = (rows.defines < 0) & ~rows.implied, rows.lower == rows.upper
        equal = np.flatnonzero(plain & is_equation & selection.row_upper)
        above = np.flatnonzero(plain & ~is_equation & selection.row_upper)
        below = np.flatnonzero(plain & ~is_equation & selection.row_lower)
        self.equalities, self.source = len(equal), np.concatenate((equal, above, below))
        self.sign = np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])
        matrix = rows.matrix.take(self.source)
        sides = np.where(self.sign > 0, rows.upper[self.source], -rows.lower[self.source])
        return matrix.with_values(matrix.value * self.sign[matrix.row]), sides

    def far_cones(self, lower: Floats) -> Indices:
        """The rows of the cones whose radius is beyond FAR all over the box."""
        far = np.flatnonzero(self._selection.cones.least_squared_radius(lower) > FAR**2)
        return ranges(self._cone_start[far], self.cone_sizes[far])[0] if len(far) else far

    def cone_sensitivities(self, z: Floats) -> Floats:
        """The optimum's rate of change with each cone's v."""
        cones, first = self._selection.cones, self._cone_start
        rotated = (z[first + 1] - z[first]) / 2
        return np.sqrt(cones.factor) * np.where(cones.u == cones.v, -z[first], rotated)


def _cone_rows(cones: Cones) -> tuple[Csr, Indices]:
    """Σ x² <= k u v is ‖(√k (u - v)/2, x)‖ <= √k (u + v)/2, or ‖x‖ <= √k u where v is u."""
    u, v, half = cones.u, cones.v, np.sqrt(cones.factor) / 2
    rotated, count = u != v, np.diff(cones.start) - 2
    sizes = count + 1 + rotated
    first = starts(sizes)[:-1]
    second, (members, _) = first[rotated] + 1, cones.members()
    row = (first, first, second, second, ranges(first + 1 + rotated, count)[0])
    column = (u, v, u[rotated], v[rotated], members)
    value = (half, half, half[rotated], -half[rotated], np.ones(len(members)))
    matrix = Csr.from_entries(
        np.concatenate(row), np.concatenate(column), -np.concatenate(value), int(sizes.sum())
    )
    return matrix, sizes


def _triangle_weights(orders: list[int]) -> Floats:
    """Clarabel scales the off-diagonal entries by √2, which keeps inner products."""
    triangles = [np.tril_indices(order) for order in orders]
    return np.concatenate([[], *(np.where(i == j, 1.0, np.sqrt(2)) for i, j in triangles)])
