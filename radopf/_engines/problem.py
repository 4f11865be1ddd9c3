"""A compiled model made ready for the engines: propagated, then scaled to the resulting box."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from radopf._kernel.arrays import Floats
from radopf._kernel.propagation import Propagator
from radopf._program.lagrangian import Lagrangian
from radopf._program.magnitudes import expecting
from radopf._program.program import Program
from radopf._program.scaling import scale
from radopf._program.sparse import sum_by

Box = tuple[Floats, Floats]
BoxHook = Callable[[Program, Floats, Floats], bool]

# Scales are revised once a point is this many times as large.
_OUTGROWN = 30.0


def root_box(
    program: Program, hook: BoxHook | None, convex: bool = False, cutoff: float = np.inf
) -> tuple[Floats, Floats, bool]:
    """The propagated box, and whether it may hold a point (of the relaxation, if `convex`).

    `hook` may narrow what stays very wide, provided that it keeps an optimum, and says if it did.
    """
    variables, propagator = program.variables, Propagator(program)
    lower = np.maximum(variables.lower, variables.known_lower)
    upper = np.minimum(variables.upper, variables.known_upper)
    possible = propagator.tighten(lower, upper, cutoff, convex)
    if possible and hook and hook(program, lower, upper):
        possible = propagator.tighten(lower, upper, cutoff, convex)
    return lower, upper, possible


class Problem:
    """`program` is `original` scaled: x = `unit` times the scaled x. An optimum lies in the scaled
    box from `lower` to `upper`, unless propagation has proven that the problem `is_empty`.
    """

    def __init__(
        self, original: Program, lower: Floats, upper: Floats, hook: BoxHook | None = None
    ) -> None:
        self.original = original = _without_big_m(original, lower, upper)
        self.scaling, self.hook, self.is_empty = scale(original, lower, upper), hook, False
        self.program, self.unit = self.scaling.program, self.scaling.variable
        self.lower, self.upper = lower / self.unit, upper / self.unit

    @classmethod
    def propagated(
        cls,
        program: Program,
        hook: BoxHook | None = None,
        convex: bool = False,
        cutoff: float = np.inf,
    ) -> "Problem":
        lower, upper, possible = root_box(program, hook, convex, cutoff)
        problem = cls(program, lower, upper, hook)
        problem.is_empty = not possible
        return problem

    @classmethod
    def within(cls, program: Program, box: Box, cutoff: float) -> "Problem":
        """The problem below the cutoff, for a program whose first variables lie in this box."""
        variables = program.variables.resized(program.size)
        variables.known_lower[: len(box[0])], variables.known_upper[: len(box[0])] = box
        return cls.propagated(replace(program, variables=variables), cutoff=cutoff)

    @property
    def unscaled_box(self) -> Box:
        return self.lower * self.unit, self.upper * self.unit

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.program)

    def rescaled(self, x: Floats | None) -> "Problem | None":
        """The problem with larger scales, or None if there is no call for them.

        They fit the unscaled point `x`. Without a point, they take a step towards the box.
        """
        lower, upper = self.unscaled_box
        size = np.maximum(-lower, upper) if x is None else np.abs(x)
        grouped = self.program.variables.group >= 0
        if not ((size > _OUTGROWN * self.unit) & (grouped | (x is not None))).any():
            return None
        if x is None:
            size = np.minimum(size, _OUTGROWN * self.unit) * grouped
        return Problem(expecting(self.original, size), lower, upper, self.hook)

    def boxed(self, box: Box) -> "Problem":
        """The same problem on an unscaled box."""
        narrow = copy.copy(self)
        narrow.lower, narrow.upper = box[0] / self.unit, box[1] / self.unit
        return narrow

    def narrowed(self, cutoff: float) -> "Problem | None":
        """The same problem on the box of its points below the cutoff. None if there are none."""
        propagator, narrow = self.propagator, self.boxed(self.unscaled_box)
        return narrow if propagator.tighten(narrow.lower, narrow.upper, cutoff) else None

    @property
    def is_boxed(self) -> bool:
        """Whether the box is finite, as proofs need, or will be once a cutoff bounds the cost."""
        program, finite = self.program, np.isfinite(self.upper - self.lower)
        if finite.all():
            return True
        enveloped = finite[np.append(program.surfaces.columns, program.products.columns)].all()
        priced = (program.objective.slope != 0) | (program.objective.square > 0)
        priced &= ~program.variables.integer
        floored = Lagrangian(program.objective).minimum(self.lower, self.upper) > -np.inf
        return bool(enveloped and floored and (finite | priced).all())


def _without_big_m(program: Program, lower: Floats, upper: Floats) -> Program:
    """Lower each M in `rest <= M on`, for a binary `on`, to what the box needs to free the row.

    With M = 1e9, an `on` of 1e-9 would pass for 0 and yet leave the row free.
    """
    rows, (_, column, value) = program.rows, program.rows.matrix
    if not len(program.integers):
        return program
    row, binary = rows.matrix.row, program.variables.integer & (lower >= 0) & (upper <= 1)
    sign = (np.isinf(rows.lower) * 1.0 - np.isinf(rows.upper))[row]  # each row as a <= row
    side = np.where(sign > 0, rows.upper[row], -rows.lower[row])
    switch = binary[column] & (sign != 0)
    switch &= np.bincount(row[switch], minlength=len(rows.lower))[row] == 1
    with np.errstate(invalid="ignore"):
        ends = np.where(switch, 0.0, sign * value * np.array([lower[column], upper[column]]))
        rest = sum_by(row, np.abs(ends).max(axis=0), len(rows.lower))[row]
        # With the switch at 1 the row is free and at 0 it holds, or the other way round.
        holding = side - np.maximum(sign * value, 0.0)
        needed = 2 * (rest + np.abs(holding))
        large = switch & (np.abs(value) > 10 * needed) & (needed > 0)
    # The new side is built from its parts. Shifting the old one by M would leave only rounding.
    lower_side, upper_side, freed = rows.lower.copy(), rows.upper.copy(), large & (sign * value > 0)
    for sides, own in ((upper_side, freed & (sign > 0)), (lower_side, freed & (sign < 0))):
        sides[row[own]] = sign[own] * (holding[own] + needed[own])
    matrix = rows.matrix.with_values(np.where(large, np.sign(value) * needed, value))
    return replace(program, rows=rows._replace(matrix=matrix, lower=lower_side, upper=upper_side))
