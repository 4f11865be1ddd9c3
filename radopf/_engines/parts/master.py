"""The whole problem's relaxation with the parts' cuts in it, and the tightening of its trunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radopf._engines.parts.partition import TRUNK, Partition
from radopf._engines.problem import Box, Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import NodeSolver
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


@dataclass
class Region:
    """An unscaled box, and what is known of its points below the cutoff."""

    box: Box
    bound: float
    cuts: tuple[Cut, ...] = ()
    x: Floats | None = None  # the optimum of its relaxation, if that has been found
    duals: Duals | None = None  # the multipliers there, whose last rows are the cuts
    on_bound: Callable[[float], object] = float

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.on_bound(self.bound)


def with_cuts(program: Program, cuts: Sequence[Cut]) -> Program:
    """The program with a linear objective, whose variables for the squares stand in the cuts."""
    linear, rows = program.with_linear_objective(), []
    above_square = program.size + np.cumsum(program.objective.square != 0) - 1
    for _, columns, (square, slope, _), bound in cuts:
        column = np.append(columns[slope != 0], above_square[columns[square != 0]])
        value = np.append(slope[slope != 0], square[square != 0])
        rows.append((equal_rows(column[None], value), np.array([bound]), np.array([np.inf])))
    return linear.with_rows(*rows) if rows else linear


def bound_whole(
    program: Program, parts: Partition, region: Region, run: Run, threads: Threads, tighten: bool
) -> float:
    """Relax the region and, if `tighten`, narrow it outside the parts with cuts while that pays.

    Returns how many relaxations that took.
    """
    bracket, size, region.x, region.duals = run.bracket, program.size, None, None
    program = with_cuts(_without_weight_in_parts(program, parts, region.cuts), region.cuts)
    problem = Problem.within(program, region.box, bracket.cutoff)
    if problem.is_empty:
        region.prove(bracket.cutoff)
    if problem.is_empty or not np.isfinite(problem.upper - problem.lower).all():
        return 0.0
    freezable = _FROZEN * freezable_width(problem, bracket)
    node = Node(problem.lower.copy(), problem.upper.copy(), region.bound)
    run.log.nodes += 1
    if tighten:
        solver = TighteningSolver(problem, run, threads, freezable)
        while True:
            (relaxed,) = solver.evaluate([node])
            region.prove(min(node.bound, bracket.cutoff))
            if run.finished or relaxed is None or node.relaxed is None or not bracket.best:
                break
    else:
        relaxed = NodeSolver(problem, run, freezable).evaluate(
            node, bracket.cutoff, run.limits.remaining
        )
        region.prove(min(node.bound, bracket.cutoff))
    if relaxed is not None:
        region.box = (node.lower * problem.unit)[:size], (node.upper * problem.unit)[:size]
        region.x = (relaxed.x * problem.unit)[:size]
        region.duals = problem.scaling.duals(relaxed.duals()) if relaxed.duals else None
    return solver.solves if tighten else 1.0


def _without_weight_in_parts(program: Program, parts: Partition, cuts: Sequence[Cut]) -> Program:
    """Tightening leaves alone what has no weight: here, what is a part's own to settle."""
    surfaces, products = program.surfaces, program.products
    has_cut = np.isin(parts.of_surface(program), [cut.part for cut in cuts])
    in_part = parts.of_variable[products.columns[:, 0]] != TRUNK
    return replace(
        program,
        surfaces=surfaces._replace(weight=np.where(has_cut, 0.0, surfaces.weight)),
        products=products._replace(weight=products.weight * np.where(in_part, 0.0, 1.0)),
    )
