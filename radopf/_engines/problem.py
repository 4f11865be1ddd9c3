"""A compiled model made ready for the engines: propagated, then scaled to the resulting box."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from radopf._dsl.program import Program
from radopf._dsl.scaling import scale
from radopf._kernel.arrays import Floats
from radopf._kernel.propagation import Propagator

Box = tuple[Floats, Floats]
BoxHook = Callable[[Program, Floats, Floats], None]


def root_box(program: Program, hook: BoxHook | None, convex: bool = False) -> tuple[Floats, Floats, bool]:
    """The propagated box, and whether it may hold a point.

    `hook` may bound variables that stay infinite, provided that it keeps an optimum.
    """
    variables, propagator = program.variables, Propagator(program)
    lower = np.maximum(variables.lower, variables.known_lower)
    upper = np.minimum(variables.upper, variables.known_upper)
    possible = propagator.tighten(lower, upper, convex=convex)
    if possible and hook and np.isinf(upper - lower).any():
        hook(program, lower, upper)
        possible = propagator.tighten(lower, upper, convex=convex)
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

    @property
    def is_boxed(self) -> bool:
        """Whether every variable of a nonconvex constraint has the finite box that envelopes need."""
        finite = np.isfinite(self.upper - self.lower)
        return bool(finite[self.program.surfaces.columns].all() and finite[self.program.products.columns].all())
