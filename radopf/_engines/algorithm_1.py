"""Section 6 of the paper: boxes on each line's c and s by SOCPs, and Algorithm 1's cuts."""

from typing import NamedTuple

import numpy as np

from radopf._backends.conic import ConicProblem
from radopf._engines.problem import Problem
from radopf._engines.relaxation import own_limits
from radopf._engines.run import Run
from radopf._formulations.line_products import LineProducts
from radopf._kernel.arrays import Floats, Indices
from radopf._kernel.cuts import annulus_cuts
from radopf._program.program import Objective, Program
from radopf._program.sparse import Csr, stack_rows, sum_by


class Strengthened(NamedTuple):
    """By line: its bounds on c and s, its chord, and the case of Algorithm 1 that gave that.

    The bounds are (c_lo, c_hi, s_lo, s_hi), and a chord (a, b, d) is the cut a c + b s >= d.
    """

    box: Floats  # shape (4, lines)
    cuts: Floats
    cases: Indices

    @property
    def cut_lines(self) -> Indices:
        return np.flatnonzero(self.cuts[:, :2].any(axis=1))

    def box_rows(self, products: LineProducts) -> tuple[Csr, Floats, Floats]:
        return (
            stack_rows(products.c, products.s),
            self.box[::2].reshape(-1),
            self.box[1::2].reshape(-1),
        )

    def cut_rows(self, products: LineProducts) -> tuple[Csr, Floats, Floats]:
        cuts = self.cuts[self.cut_lines]
        return products.combine(self.cut_lines, cuts), cuts[:, 2], np.full(len(cuts), np.inf)


def unstrengthened(lines: int) -> Strengthened:
    box = np.repeat([[-np.inf], [np.inf], [-np.inf], [np.inf]], lines, axis=1)
    return Strengthened(box, np.zeros((lines, 3)), np.zeros(lines, dtype=np.intp))


def algorithm_1(
    problem: Problem, products: LineProducts, run: Run, with_cuts: bool, seconds: float = np.inf
) -> Strengthened:
    """Line after line, bound c and s over the SOCP with all earlier boxes and cuts in it.

    `products` is in the scaled variables. Lines that are not reached within `seconds` keep an
    infinite box.
    """
    program = problem.program.without_exact_only().without_objective()
    found = unstrengthened(len(products.end_unit))
    spare = max(run.limits.remaining - seconds, 0.0) if seconds < np.inf else 0.0
    inner = products.radius(program.variables.lower)
    outer = products.radius(program.variables.upper)
    for line in range(len(inner)):
        if run.limits.remaining <= spare:
            break
        current = program.with_rows(found.box_rows(products), found.cut_rows(products))
        box = np.clip(_line_box(problem, current, products, line, run), -outer[line], outer[line])
        if box[0] > box[1] or box[2] > box[3]:  # no point at all: the search will prove that
            break
        found.box[:, line] = box
        if with_cuts:
            c_lo, c_hi, s_lo, s_hi = box[:, None]
            cut, case = annulus_cuts(c_lo, c_hi, s_lo, s_hi, inner[line : line + 1])
            found.cuts[line], found.cases[line] = cut[0], case[0]
        run.report()
    return found


def _line_box(
    problem: Problem, program: Program, products: LineProducts, line: int, run: Run
) -> Floats:
    """The least and the greatest c, and then s, of one line over the program's relaxation."""
    limits = program.variables.lower, program.variables.upper
    conic, box = ConicProblem(program, own_limits(program, *limits)), []
    for matrix in (products.c, products.s):
        row = matrix.take(np.array([line]))
        for sign in (1.0, -1.0):
            objective = Objective.linear(sum_by(row.column, sign * row.value, program.size))
            answer = conic.solve(*limits, run.limits.remaining, objective, keep_bounds=True)
            box.append(sign * answer.bound(problem.lower, problem.upper))
    return np.array(box)
