"""The whole problem's relaxation with the parts' cuts in it, and the tightening of its trunk."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radopf._engines.parts.partition import Partition
from radopf._engines.problem import Box, Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.selection import freezable_width
from radopf._engines.tree.threads import Threads
from radopf._engines.tree.tightening import TighteningSolver
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Duals, Objective, Program
from radopf._program.sparse import equal_rows

# The parts have had their share of the gap, so only this share of the usual amount is frozen.
_FROZEN = 0.5


class Cut(NamedTuple):
    """objective(x[columns]) >= bound, for every point in the box. Nothing in it is scaled."""

    part: int
    columns: Indices
    objective: Objective
    bound: float


class Settled(NamedTuple):
    """Where tightening ended: the box, and the relaxation's optimum there if it has one."""

    box: Box
    x: Floats | None = None
    duals: Duals | None = None  # its last rows are the cuts


def with_cuts(program: Program, cuts: list[Cut]) -> Program:
    """The program with a linear objective, whose variables for the squares stand in the cuts."""
    linear, rows = program.with_linear_objective(), []
    above_square = program.size + np.cumsum(program.objective.square != 0) - 1
    for _, columns, (square, slope, _), bound in cuts:
        column = np.append(columns[slope != 0], above_square[columns[square != 0]])
        value = np.append(slope[slope != 0], square[square != 0])
        rows.append((equal_rows(column[None], value), np.array([bound]), np.array([np.inf])))
    return linear.with_rows(*rows) if rows else linear


def bound_whole(
    program: Program, parts: Partition, cuts: list[Cut], box: Box, run: Run, threads: Threads
) -> Settled:
    """Prove the relaxation's bound, and tighten outside the parts with cuts while that pays."""
    bracket, size, surfaces = run.bracket, program.size, program.surfaces
    has_cut = np.isin(parts.of_surface(program), [cut.part for cut in cuts])
    program = replace(
        program, surfaces=surfaces._replace(weight=np.where(has_cut, 0.0, surfaces.weight))
    )
    problem = Problem.within(with_cuts(program, cuts), box, bracket.cutoff)
    if problem.is_empty:
        run.prove(bracket.cutoff)
        return Settled(box)
    if not np.isfinite(problem.upper - problem.lower).all():
        return Settled(box)
    solver = TighteningSolver(problem, run, threads, _FROZEN * freezable_width(problem, bracket))
    node, relaxed = Node(problem.lower.copy(), problem.upper.copy(), bracket.checked_bound), None
    run.log.nodes += 1
    while not run.finished and (relaxed is None or (node.relaxed is not None and bracket.best)):
        (relaxed,) = solver.evaluate([node])
        run.prove(min(node.bound, bracket.cutoff))
        if relaxed is None:
            return Settled(box)
    box = (node.lower * problem.unit)[:size], (node.upper * problem.unit)[:size]
    if relaxed is None:
        return Settled(box)
    return Settled(box, (relaxed.x * problem.unit)[:size], problem.scaling.duals(relaxed.duals()))
