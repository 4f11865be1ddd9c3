"""The whole problem's relaxation with the parts' cuts in it, and the tightening of its trunk."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radopf._engines.parts.partition import TRUNK, Partition
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.selection import freezable_width
from radopf._engines.tree.threads import Threads
from radopf._engines.tree.tightening import TighteningSolver
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Duals, Objective, Program
from radopf._program.sparse import equal_rows

# A relaxation may take nearly fixed variables as constants, at a small loss of bound: see
# tree/selection.py. The parts have used up some of the gap, so only this share of the usual is
# allowed.
_FROZEN = 0.5


class Cut(NamedTuple):
    """objective(x[columns]) >= bound, for every point in the box in which the part was searched.

    The objective is that part's priced cost. Nothing here is scaled.
    """

    part: int
    columns: Indices
    objective: Objective
    bound: float


class Known(NamedTuple):
    """The memory of a node that is bounded by parts. Nothing in it is scaled."""

    cuts: tuple[Cut, ...] = ()
    x: Floats | None = None  # the optimum of its relaxation, if that has been found
    duals: Duals | None = None  # the multipliers there, whose last rows are the cuts


def with_cuts(program: Program, cuts: Sequence[Cut]) -> Program:
    """The program with a row for each cut.

    Rows must be linear, so each square in the objective is first replaced by a variable above it,
    which the cuts use too.
    """
    linear, rows = program.with_linear_objective(), []
    above_square = program.size + np.cumsum(program.objective.square != 0) - 1
    for _, columns, (square, slope, _), bound in cuts:
        column = np.append(columns[slope != 0], above_square[columns[square != 0]])
        value = np.append(slope[slope != 0], square[square != 0])
        rows.append((equal_rows(column[None], value), np.array([bound]), np.array([np.inf])))
    return linear.with_rows(*rows) if rows else linear


def bound_whole(
    whole: Problem, parts: Partition, node: Node, run: Run, threads: Threads, tighten: bool
) -> Iterator[float]:
    """Bound a node by the whole's relaxation with its cuts, and keep the answer in its memory.

    If it is to `tighten`, the box is narrowed in rounds while that pays, outside the parts that
    have cuts. Each time that the node is bounded, this yields how many relaxations that took.
    """
    bracket, size, cuts = run.bracket, whole.program.size, node.memory.cuts
    program = with_cuts(_without_weight_in_parts(whole.original, parts, cuts), cuts)
    node.memory, problem = (
        Known(cuts),
        Problem.within(program, node.box(whole.unit), bracket.cutoff),
    )
    if problem.is_empty:
        node.bound = max(node.bound, bracket.cutoff)
        yield 0.0
    if problem.is_empty or not np.isfinite(problem.upper - problem.lower).all():
        return
    freezable = _FROZEN * freezable_width(problem, bracket)
    own = Node(problem.lower.copy(), problem.upper.copy(), node.bound)
    run.log.nodes += 1
    solver, solves = TighteningSolver(problem, run, threads, freezable), 0.0
    while True:
        (relaxed,) = solver.evaluate([own])
        node.bound = max(node.bound, min(own.bound, bracket.cutoff))
        yield solver.solves - solves
        solves = solver.solves
        if run.finished or not (tighten and relaxed and bracket.best) or own.relaxed is None:
            break
    if relaxed is not None:
        node.lower, node.upper = (end[:size] / whole.unit for end in own.box(problem.unit))
        duals = problem.scaling.duals(relaxed.duals()) if relaxed.duals else None
        node.memory = Known(cuts, (relaxed.x * problem.unit)[:size], duals)


def _without_weight_in_parts(program: Program, parts: Partition, cuts: Sequence[Cut]) -> Program:
    """The program with zero weights inside the parts, so that tightening skips their variables.

    The parts' own searches deal with those. Surfaces keep their weights until their part has a cut.
    """
    surfaces, products = program.surfaces, program.products
    has_cut = np.isin(parts.of_surface(program), [cut.part for cut in cuts])
    in_part = parts.of_variable[products.columns[:, 0]] != TRUNK
    return replace(
        program,
        surfaces=surfaces._replace(weight=np.where(has_cut, 0.0, surfaces.weight)),
        products=products._replace(weight=products.weight * np.where(in_part, 0.0, 1.0)),
    )
