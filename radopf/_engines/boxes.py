"""Boxes, and the first one of a program: its own bounds, propagated through its constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Floats
from radopf._kernel.propagation import Propagator
from radopf._program.program import Program

Box = tuple[Floats, Floats]
BoxHook = Callable[[Program, Floats, Floats], bool]


class RootBox(NamedTuple):
    lower: Floats
    upper: Floats
    possible: bool  # False proves that there is no point
    keeps_all: bool  # False if it keeps an optimum, but not every point


def root_box(
    program: Program, hook: BoxHook | None, convex: bool = False, cutoff: float = np.inf
) -> RootBox:
    """The propagated box of the program's points or, if `convex`, of its relaxation's.

    `hook` may narrow what stays very wide, provided that it keeps an optimum, and says if it did.
    """
    variables, propagator = program.variables, Propagator(program)
    lower = np.maximum(variables.lower, variables.known_lower)
    upper = np.minimum(variables.upper, variables.known_upper)
    possible = propagator.tighten(lower, upper, cutoff, convex)
    if possible and hook and hook(program, lower, upper):
        return RootBox(lower, upper, propagator.tighten(lower, upper, cutoff, convex), False)
    return RootBox(lower, upper, possible, True)
