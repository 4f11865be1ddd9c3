"""Lowers the huge coefficients with which integers switch constraints off.

In x <= M on with M = 1e9, an `on` of 1e-9 would pass for 0 and yet leave x free. Any M that frees
the row over the whole box states the same problem, so a small one takes its place.
"""

import math
from dataclasses import replace

import numpy as np

from radopf._kernel.arrays import Floats
from radopf._program.program import Program
from radopf._program.sparse import sum_by

# A coefficient is lowered to this many times what frees its row, so that rounding cannot matter.
_SAFETY = 2.0
# It is left as it is unless it is this many times larger still.
_WORTH_LOWERING = 10.0


@np.errstate(invalid="ignore")
def with_lowered_big_m(program: Program, lower: Floats, upper: Floats) -> Program:
    """A program with the same points in this box.

    Write an inequality as  rest + Σ a n <= side,  where each integer n has a bound at which a n is
    largest. With every n at that bound, the row is  rest <= strictest.  One step of any n away
    from its bound eases that by |a|, and once the row is free, a larger |a| changes nothing.
    """
    if not len(program.integers):
        return program
    rows, (start, column, value) = program.rows, program.rows.matrix
    row, count = rows.matrix.row, len(rows.lower)
    sign = np.isinf(rows.lower) * 1.0 - np.isinf(rows.upper)  # turns a row into <=; 0 if it cannot
    side, a = np.where(sign > 0, rows.upper, -rows.lower), sign[row] * value
    end = np.where(a > 0, np.floor(upper[column]), np.ceil(lower[column]))
    is_switch = program.variables.integer[column] & (a != 0) & np.isfinite(end)
    end[~is_switch] = 0.0
    reach = np.abs(a) * np.maximum(-lower, upper)[column]
    rest = sum_by(row, np.where(is_switch, 0.0, reach), count)

    value, sides = value.copy(), {-1.0: rows.lower.copy(), 1.0: rows.upper.copy()}
    for k in np.unique(row[is_switch & (np.abs(a) > _WORTH_LOWERING * rest[row])]).tolist():
        own = slice(start[k], start[k + 1])
        # The terms are huge and cancel, so they are summed exactly.
        strictest = math.fsum([side[k], *(-a[own] * end[own])])
        needed = _SAFETY * (rest[k] + abs(strictest))
        is_large = is_switch[own] & (np.abs(a[own]) > _WORTH_LOWERING * needed)
        if needed > 0 and is_large.any():
            lowered = np.where(is_large, np.sign(a[own]) * needed, a[own])
            value[own] = sign[k] * lowered
            sides[sign[k]][k] = sign[k] * math.fsum([strictest, *(lowered * end[own])])
    matrix = rows.matrix.with_values(value)
    return replace(program, rows=rows._replace(matrix=matrix, lower=sides[-1.0], upper=sides[1.0]))
