"""Holds single steps of a search against verified points, its witnesses.

`Run` checks the overall bound against them. But a search never claims more than its cutoff, so a
step that wrongly discards a box would pass that check. The ones here catch such a step as soon as a
witness lies in the box, and withdraw the proof. Each costs far less than the step it checks.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from radopf._backends.conic import ConicAnswer
from radopf._backends.conic_rows import ConicRows
from radopf._engines.boxes import Box
from radopf._engines.problem import Problem
from radopf._engines.run import Run, Verified
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Objective
from radopf._tolerances import FEASIBILITY

# A witness is exact only to a tolerance, so it has two margins, in scaled variables and rows. It
# counts as inside a box or a row if it misses that by less than INSIDE.
INSIDE = 1e-7
# It counts as shut out only if it misses by more than this. In between, it shows nothing.
_OUTSIDE = 1e-3
# An unscaled variable may also be off by _SPREAD times the square root of the witness's violation,
# plus _NOISE for rounding. The root is there because an error p in a flow may show in a balance
# only through its loss, which goes with p².
_SPREAD, _NOISE = 100.0, 1e-14
# A node is checked against the witnesses that are at most this far from its box.
_NEAR = 0.05


def is_within(x: Floats, box: Box, margin: Floats | float) -> bool:
    """Whether the first variables, x, lie in the box widened by the margin. NaN lies anywhere."""
    lower, upper = box[0][: len(x)], box[1][: len(x)]
    return not (np.maximum(lower - x, x - upper) > margin).any()


def _located(run: Run, unit: Floats) -> Iterator[tuple[Verified, Floats]]:
    """The witnesses that boxes must hold, each with its variables divided by `unit`."""
    for witness in run.bracket.witnesses:
        if witness.location is not None:
            yield witness, witness.location / unit[: len(witness.location)]


def _blur(witness: Verified, unit: Floats) -> Floats:
    """By scaled variable, how far the exact point that a witness stands for may be from it."""
    assert witness.location is not None
    unscaled = _SPREAD * math.sqrt(witness.violation) + _NOISE
    return _OUTSIDE + unscaled / unit[: len(witness.location)]


def check_problem(run: Run, problem: Problem) -> None:
    """Withdraw the proof if a witness lies outside the problem's first box, or breaks a row.

    The rows are checked because `Problem` may have reduced their huge coefficients (big_m.py).
    """
    rows = problem.program.rows
    for witness, x in _located(run, problem.unit):
        blur = _blur(witness, problem.unit)
        least, most = rows.matrix.range_on(x - blur, x + blur)
        if not is_within(x, (problem.lower, problem.upper), blur):
            run.withdraw("the box that propagation gave")
        elif ((least > rows.upper) | (most < rows.lower)).any():
            run.withdraw("a constraint as the search has it")


def check_open_boxes(
    run: Run, unit: Floats, boxes: Iterable[tuple[Box, float]], cutoff: float
) -> None:
    """Each witness below the cutoff must lie in one of the boxes, whose bound must allow its cost.

    `boxes` are all that a search has left open under that cutoff, each with its bound, in
    variables that are scaled by `unit`.
    """
    if not any(each.highest_bound < cutoff for each in run.bracket.witnesses):
        return
    lost = [
        (witness.highest_bound, x, _blur(witness, unit))
        for witness, x in _located(run, unit)
        if witness.highest_bound < cutoff
    ]
    for box, bound in boxes:
        lost = [
            (cost, x, blur) for cost, x, blur in lost if bound > cost or not is_within(x, box, blur)
        ]
        if not lost:
            return
    if lost:
        run.withdraw("the boxes that the search has tightened or discarded")


def check_node(run: Run, problem: Problem, rows: ConicRows, answer: ConicAnswer, box: Box) -> None:
    """A node's multipliers must not prove that a witness costs more than it does.

    The box has been narrowed to the points below the cutoff, which the best point just misses. So
    the bound is taken again over the box widened to reach the witness.
    """
    if problem.program.matrices.orders:  # a witness has no values for the matrices' own entries
        return
    for witness, x in _located(run, problem.unit):
        is_whole = len(x) == problem.program.size and not np.isnan(x).any()
        if is_whole and is_within(x, box, _NEAR):
            widened = np.minimum(box[0], x), np.maximum(box[1], x)
            if answer.is_ray:
                excess = answer.lagrangian.minimum(*widened)
            else:
                excess = answer.bound(*widened) - witness.highest_bound
            if excess > 0 and excess > _excused(rows, answer.multipliers, x, box):
                run.withdraw("a node's bound")


def _excused(rows: ConicRows, multipliers: Floats, x: Floats, box: Box) -> float:
    """How far a point may rightly undercut a node's bound, by missing rows that it need not meet.

    An envelope holds only inside the node's box, and a part's cut only inside the part's box. Cuts
    cannot be told from other linear rows here, so all of those are excused. Any row may be missed
    by the tolerance. Each miss is worth its row's multiplier.
    """
    need_not_hold = rows.matrix.touches(np.maximum(box[0] - x, x - box[1]) > INSIDE)
    need_not_hold[: len(rows.source)], need_not_hold[rows.box.start :] = True, False
    gain = np.maximum(multipliers * (rows.matrix.times(x) - rows.rhs), 0.0)
    return float(gain[need_not_hold].sum() + FEASIBILITY * np.abs(multipliers).sum())


def check_cut(
    run: Run, unit: Floats, box: Box, columns: Indices, cost: Objective, bound: float
) -> None:
    """The cut `cost(x[columns]) >= bound` must hold for each witness in the unscaled box."""
    scale, own_box = unit[columns], (box[0][columns], box[1][columns])
    leeway = FEASIBILITY * np.abs(cost.slope) @ scale  # at the part's own prices
    for witness in run.bracket.witnesses:
        if witness.location is not None:
            x = witness.location[columns]
            if cost.at(x) + witness.leeway + leeway < bound and is_within(
                x, own_box, INSIDE * scale
            ):
                run.withdraw("a part's cut")
