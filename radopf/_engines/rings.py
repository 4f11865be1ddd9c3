"""Section 6 of the paper: boxes on each line's c and s by SOCPs, and Algorithm 1's cuts."""

from typing import NamedTuple

import numpy as np

from radopf._dsl.clarabel_backend import ConicProblem
from radopf._dsl.program import Csr, Objective, Program, stack_rows, sum_by, with_rows
from radopf._engines.problem import Problem
from radopf._engines.relaxation import own_limits
from radopf._engines.run import Run
from radopf._kernel.arrays import Floats, Indices
from radopf._kernel.cuts import ring_cuts


class Rings(NamedTuple):
    """Lines with c² + s² = w_i w_j, where c and s are linear in the variables."""

    c: Csr
    s: Csr
    ends: Indices  # the columns of w_i and w_j, shape (2, lines)
    end_unit: Floats  # what the product of those two variables is multiplied by

    def scaled(self, unit: Floats) -> "Rings":
        c, s = (each._replace(value=each.value * unit[each.column]) for each in (self.c, self.s))
        return Rings(c, s, self.ends, self.end_unit * unit[self.ends].prod(axis=0))

    def radius(self, bound: Floats) -> Floats:
        """The ring's inner radius from the variables' lower bounds, or its outer from the upper."""
        squared: Floats = self.end_unit * np.maximum(bound[self.ends], 0.0).prod(axis=0)
        return np.sqrt(squared)

    def combine(self, lines: Indices, cuts: Floats) -> Csr:
        """The left sides a c + b s of the cuts (a, b, d) on these lines."""
        c, s = self.c.take(lines), self.s.take(lines)
        value = np.append(c.value * cuts[c.row, 0], s.value * cuts[s.row, 1])
        return Csr.from_entries(
            np.append(c.row, s.row), np.append(c.column, s.column), value, len(lines)
        )


class Strengthened(NamedTuple):
    """By line: the box (c_lo, c_hi, s_lo, s_hi), the cut (a, b, d) and Algorithm 1's case."""

    box: Floats  # shape (4, lines)
    cuts: Floats
    cases: Indices

    @property
    def cut_lines(self) -> Indices:
        return np.flatnonzero(self.cuts[:, :2].any(axis=1))

    def box_rows(self, rings: Rings) -> tuple[Csr, Floats, Floats]:
        return stack_rows(rings.c, rings.s), self.box[::2].reshape(-1), self.box[1::2].reshape(-1)

    def cut_rows(self, rings: Rings) -> tuple[Csr, Floats, Floats]:
        lines = self.cut_lines
        return (
            rings.combine(lines, self.cuts[lines]),
            self.cuts[lines, 2],
            np.full(len(lines), np.inf),
        )


def unstrengthened(lines: int) -> Strengthened:
    box = np.repeat([[-np.inf], [np.inf], [-np.inf], [np.inf]], lines, axis=1)
    return Strengthened(box, np.zeros((lines, 3)), np.zeros(lines, dtype=np.intp))


def algorithm_1(
    problem: Problem, rings: Rings, run: Run, with_cuts: bool, seconds: float = np.inf
) -> Strengthened:
    """Line after line, bound c and s over the SOCP with all earlier boxes and cuts in it.

    `rings` is scaled. Lines that are not reached within `seconds` keep an infinite box.
    """
    program = problem.program.without_exact_only()
    program = program.with_objective(np.zeros(program.size))
    found, spare = (
        unstrengthened(len(rings.end_unit)),
        max(run.remaining - seconds, 0.0) if seconds < np.inf else 0.0,
    )
    inner, outer = rings.radius(program.variables.lower), rings.radius(program.variables.upper)
    for line in range(len(inner)):
        if run.remaining <= spare:
            break
        current = with_rows(program, found.box_rows(rings), found.cut_rows(rings))
        box = np.clip(_line_box(problem, current, rings, line, run), -outer[line], outer[line])
        if box[0] > box[1] or box[2] > box[3]:  # no point at all: the search will prove that
            break
        found.box[:, line] = box
        if with_cuts:
            c_lo, c_hi, s_lo, s_hi = box[:, None]
            cut, case = ring_cuts(c_lo, c_hi, s_lo, s_hi, inner[line : line + 1])
            found.cuts[line], found.cases[line] = cut[0], case[0]
        run.report()
    return found


def _line_box(problem: Problem, program: Program, rings: Rings, line: int, run: Run) -> Floats:
    limits = program.variables.lower, program.variables.upper
    conic, box = ConicProblem(program, own_limits(program, *limits)), []
    for matrix in (rings.c, rings.s):
        row = matrix.take(np.array([line]))
        for sign in (1.0, -1.0):
            objective = Objective(
                program.objective.square, sum_by(row.column, sign * row.value, program.size), 0.0
            )
            answer = conic.solve(*limits, run.remaining, objective, keep_bounds=True)
            box.append(sign * answer.bound(problem.lower, problem.upper))
    return np.array(box)
