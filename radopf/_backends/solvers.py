"""A conic solver's task and reply: minimise Σ square x² + slope x with rhs - A x in cones."""

from typing import NamedTuple

from radopf._kernel.arrays import Floats, Indices


class Shape(NamedTuple):
    """A's pattern by columns. Its rows are equalities, inequalities, cones and then matrices."""

    indptr: Indices
    indices: Indices
    equalities: int
    inequalities: int
    cone_sizes: Indices
    orders: Indices


class Numbers(NamedTuple):
    """`value` holds A's entries."""

    value: Floats
    rhs: Floats
    square: Floats
    slope: Floats


class Reply(NamedTuple):
    """The solver's word. If `is_ray`, the multipliers `z` are meant to prove infeasibility."""

    x: Floats
    z: Floats
    solved: bool
    is_ray: bool
