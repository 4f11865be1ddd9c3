"""How large each variable is likely to be, in whatever unit it has.

Its bounds alone do not say: a limit of 1e9 is usually a placeholder. So the formulation states
typical sizes for its own variables, and the others take theirs from the constraints that they share
with those.
"""

from dataclasses import replace

import numpy as np

from radopf._kernel.arrays import Flags, Floats
from radopf._kernel.scales import stated_sizes
from radopf._program.program import Program
from radopf._program.sparse import marked
from radopf._tolerances import NEVER_ZERO

# Sizes are passed on through at most this many constraints.
_ROUNDS = 12


def magnitudes(program: Program, lower: Floats, upper: Floats) -> Floats:
    """A positive size for each variable, where the points of interest lie in this box."""
    hints = program.variables
    size, known = stated_sizes(hints.typical, hints.group, hints.integer, lower, upper)
    if known.all():
        return size
    least, reach = np.maximum(np.maximum(lower, -upper), 0.0), np.maximum(-lower, upper)
    is_result = marked(program.products.columns[:, 0], program.size)
    for _ in range(_ROUNDS):
        if known.all():
            break
        guess = _suggested(program, np.where(known, size, 0.0), is_result)
        found = ~known & (guess > 0)
        size[found] = np.clip(guess, least, np.where(reach > 0, reach, np.inf))[found]
        if not found.any():  # only their own bounds can speak for the rest
            found = ~known & ~is_result & np.isfinite(size) & (size > 0)
        if not found.any():
            break
        known |= found
    return np.where(np.isfinite(size) & (size > 0), size, 1.0)


def expecting(program: Program, x: Floats) -> Program:
    """The program with its typical sizes raised to those of a point, group by group."""
    variables, largest = program.variables, np.zeros(program.variables.group.max() + 2)
    np.maximum.at(largest, variables.group, np.abs(x))
    seen = np.where(variables.group >= 0, largest[variables.group], np.abs(x))
    guessed = magnitudes(program, variables.lower, variables.upper)
    outgrown = seen > np.minimum(variables.typical, guessed)
    typical = np.where(outgrown, seen, variables.typical)
    return replace(program, variables=variables._replace(typical=typical))


def _suggested(program: Program, size: Floats, is_result: Flags) -> Floats:
    """A size for each variable: the largest that any of its constraints suggests.

    `size` has those that are known so far, and 0 for the rest.
    """
    guess = _by_rows(program, size)
    result, left, right = program.products.columns.T
    guess[result] = program.products.factor * size[left] * size[right]
    cones = program.all_cones()
    (members, cone), u, v, radius = cones.members(), cones.u, cones.v, np.zeros(len(cones.factor))
    np.maximum.at(radius, cone, size[members])
    for side, other in ((u, v), (v, u)):
        partner = np.where(size[other] > 0, cones.factor * size[other], radius) + NEVER_ZERO
        np.maximum.at(guess, side, radius**2 / partner * ~is_result[side])
    return guess


@np.errstate(over="ignore")  # a lowered big M can be as small as rounding
def _by_rows(program: Program, size: Floats) -> Floats:
    """By variable, the size at which its term would match the largest known term of a row.

    Two things are ignored because they may be placeholders: a side that zero satisfies, as in
    x <= 1e9, and an integer's term in an inequality, as in x <= 1e9 y.
    """
    rows, row, (_, column, value) = program.rows, program.rows.matrix.row, program.rows.matrix
    big_m = program.variables.integer[column] & (rows.lower != rows.upper)[row]
    row_size, guess = np.abs(np.clip(0.0, rows.lower, rows.upper)), np.zeros(program.size)
    np.maximum.at(row_size, row, np.abs(value) * size[column] * ~big_m)
    np.maximum.at(guess, column, row_size[row] / np.abs(value))
    return guess
