"""A compiled model made ready for the engines: propagated, then scaled to the resulting box."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from radopf._dsl.lagrangian import Lagrangian
from radopf._dsl.program import Program
from radopf._dsl.scaling import scale
from radopf._kernel.arrays import Floats
from radopf._kernel.propagation import Propagator

Box = tuple[Floats, Floats]
BoxHook = Callable[[Program, Floats, Floats], None]


def root_box(
    program: Program, hook: BoxHook | None, convex: bool = False, cutoff: float = np.inf
) -> tuple[Floats, Floats, bool]:
    """The propagated box, and whether it may hold a point.

    `hook` may bound variables that stay infinite, provided that it keeps an optimum.
    """
    variables, propagator = program.variables, Propagator(program)
    lower = np.maximum(variables.lower, variables.known_lower)
    upper = np.minimum(variables.upper, variables.known_upper)
    possible = propagator.tighten(lower, upper, cutoff, convex)
    if possible and hook and np.isinf(upper - lower).any():
        hook(program, lower, upper)
        possible = propagator.tighten(lower, upper, cutoff, convex)
    return lower, upper, possible


class Problem:
    """`program` is scaled, and an optimum lies in the scaled box [`lower`, `upper`]."""

    def __init__(self, original: Program, lower: Floats, upper: Floats) -> None:
        self.original, self.scaling = original, scale(original, lower, upper)
        self.program, self.unit = self.scaling.program, self.scaling.variable
        self.lower, self.upper = lower / self.unit, upper / self.unit

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.program)

    def narrowed(self, cutoff: float) -> "Problem | None":
        """The same problem on the box of its points below the cutoff. None if there are none."""
        propagator, narrow = self.propagator, copy.copy(self)
        narrow.lower, narrow.upper = self.lower.copy(), self.upper.copy()
        return narrow if propagator.tighten(narrow.lower, narrow.upper, cutoff) else None

    @property
    def is_boxed(self) -> bool:
        """Whether the box is finite, as proofs need, or will be once a cutoff bounds the cost."""
        program, finite = self.program, np.isfinite(self.upper - self.lower)
        if finite.all():
            return True
        enveloped = (
            finite[program.surfaces.columns].all() and finite[program.products.columns].all()
        )
        priced = (
            (program.objective.slope != 0) | (program.objective.square > 0)
        ) & ~program.variables.integer
        floored = Lagrangian(program.objective).minimum(self.lower, self.upper) > -np.inf
        return bool(enveloped and floored and (finite | priced).all())
