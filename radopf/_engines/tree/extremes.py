"""Narrows a box by minimising and maximising single variables over a relaxation."""

from functools import partial

import numpy as np

from radopf._backends.conic import ConicProblem, Quick
from radopf._backends.conic_rows import Selection
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.threads import Threads
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Objective
from radopf._program.sparse import equal_rows
from radopf._tolerances import NEVER_ZERO, OUTWARD

# A bound is not solved for once some relaxed point has come this near it, as a share of the
# variable's width: it could move no further than that.
_REACHED = 0.1
# Each bound is solved to this share of its variable's width, and the rows to a tenth of that.
_ACCURACY = 0.03
# Scaled widths below this are left alone.
_NARROW = 1e-5
# The most that a box can cost is raised by this share, so that it cuts nothing off.
_ABOVE_HIGHEST = 1e-9


class Extremes:
    """Finds how far single variables can go in a relaxation, among the points below the cutoff.

    The program's objective must be linear, so that the cutoff is one more row. A variable's minimum
    and maximum are solved side by side if there are threads. `points` are the relaxed points that
    the last call of `narrow` came across.
    """

    def __init__(self, problem: Problem, selection: Selection, run: Run, threads: Threads) -> None:
        self._problem, self._run, self._threads = problem, run, threads
        program, used = problem.program, np.flatnonzero(problem.program.objective.slope)
        self._cost_unit = np.abs(program.objective.slope).max(initial=NEVER_ZERO)
        # The objective as a row. Its side is set from the cutoff before each solve.
        row = equal_rows(used[None], program.objective.slope[used] / self._cost_unit)
        limited = program.with_rows((row, np.array([-np.inf]), np.zeros(1)))
        selection = selection._replace(
            row_lower=np.append(selection.row_lower, False),
            row_upper=np.append(selection.row_upper, True),
        )
        self._probes = [probe := ConicProblem(limited, selection), probe.twin()]
        self._cost_row = np.flatnonzero(self._probes[0].rows.source == len(program.rows.lower))[0]
        self.solves, self.points = 0, list[Floats]()

    def narrow(self, node: Node, cutoff: float, targets: Indices) -> bool:
        """Narrow the box in place. False proves that it holds no point below the cutoff."""
        lower, upper, objective = node.lower, node.upper, self._problem.program.objective
        ceiling, self.points = min(cutoff, self._highest(node)), []
        for probe in self._probes:
            side = (ceiling - objective.constant) / self._cost_unit
            probe.rows.rhs[self._cost_row] = side + OUTWARD * (
                abs(side) + abs(objective.constant) / self._cost_unit
            )
        near, wanted = _REACHED * (upper - lower), np.ones((2, len(lower)), dtype=bool)
        for j in targets.tolist():
            if self._run.limits.remaining <= 0:
                break
            ends = [end for end in (0, 1) if wanted[end, j] and upper[j] - lower[j] > _NARROW]
            answers = self._threads.map(partial(self._extreme, node, j), ends)
            self.solves += len(ends)
            for end, (bound, x) in zip(ends, answers, strict=True):
                if end:
                    upper[j] = min(upper[j], -bound)
                else:
                    lower[j] = max(lower[j], bound)
                if x is not None:
                    wanted &= np.array([x - lower, upper - x]) > near
                    self.points.append(x)
            if ends and not self._problem.propagator.tighten(lower, upper, cutoff):
                return False
            self._run.report()
        return True

    def _highest(self, node: Node) -> float:
        """A finite stand-in for the cutoff while there is no point: the most the box can cost."""
        _, slope, constant = self._problem.program.objective
        ends = np.where(slope > 0, node.upper, node.lower)[slope != 0] * slope[slope != 0]
        return float(ends.sum() + _ABOVE_HIGHEST * np.abs(ends).sum() + constant)

    def _extreme(self, node: Node, j: int, end: int) -> tuple[float, Floats | None]:
        """A proven lower bound on variable j, or for end 1 on its negative."""
        probe, slope = self._probes[end], np.zeros(len(node.lower))
        slope[j] = -1.0 if end else 1.0
        accuracy = _ACCURACY * (node.upper[j] - node.lower[j])
        how, seconds = Quick(accuracy, accuracy / 10), self._run.limits.remaining
        answer = probe.solve(node.lower, node.upper, seconds, Objective.linear(slope), how)
        return answer.bound(node.lower, node.upper), answer.x if answer.solved else None
