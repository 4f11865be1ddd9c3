"""A compiled model made ready for the engines: propagated, then scaled to the resulting box."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from radopf._engines.boxes import Box, BoxHook, root_box
from radopf._kernel.arrays import Floats
from radopf._kernel.propagation import Propagator
from radopf._program.big_m import with_lowered_big_m
from radopf._program.lagrangian import Lagrangian
from radopf._program.magnitudes import expecting
from radopf._program.program import Program
from radopf._program.scaling import scale

# The scales are revised once a variable turns out this many times larger than its unit.
_OUTGROWN = 30.0


class Problem:
    """A program with its first box, scaled for the solvers.

    `program` is `original` in scaled variables: the true x is `unit` times the scaled x. An optimum
    lies in the scaled box from `lower` to `upper`, unless propagation has proven that the problem
    `is_empty`. If it `keeps_all`, every other feasible point lies in the box too.
    """

    def __init__(
        self, original: Program, lower: Floats, upper: Floats, hook: BoxHook | None = None
    ) -> None:
        self.original = original = with_lowered_big_m(original, lower, upper)
        self.scaling, self.hook, self.is_empty = scale(original, lower, upper), hook, False
        self.program, self.unit = self.scaling.program, self.scaling.variable
        self.lower, self.upper, self.keeps_all = lower / self.unit, upper / self.unit, False

    @classmethod
    def propagated(
        cls,
        program: Program,
        hook: BoxHook | None = None,
        convex: bool = False,
        cutoff: float = np.inf,
    ) -> "Problem":
        lower, upper, possible, keeps_all = root_box(program, hook, convex, cutoff)
        problem = cls(program, lower, upper, hook)
        problem.is_empty, problem.keeps_all = not possible, keeps_all and cutoff == np.inf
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
        """The problem with larger units, or None if the present ones are large enough.

        The new ones fit the unscaled point `x`. Without a point, they grow towards the box's size.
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
        floored = Lagrangian.of(program.objective).minimum(self.lower, self.upper) > -np.inf
        return bool(enveloped and floored and (finite | priced).all())
