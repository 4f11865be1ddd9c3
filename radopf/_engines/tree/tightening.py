"""Nodes that are worked hard: each variable is minimised and maximised over the relaxation.

Under the cutoff, a narrower box gives tighter envelopes, which narrow the box again. Near an
optimum that converges fast, where branching alone would multiply nodes.
"""

from functools import partial

import numpy as np

from radopf._backends.conic import ConicProblem, Quick
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import NodeSolver, RelaxedPoint
from radopf._engines.tree.threads import Threads
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Nonconvex, Objective
from radopf._program.sparse import equal_rows

# A node gets another round while the last one removed this share of its gap.
_WORTH_ANOTHER = 0.3
# A bound is skipped once some relaxed point has come this near it, as a share of the width.
_REACHED = 0.1
# Each bound is solved to this share of its variable's width.
_ACCURACY = 0.03
# Scaled widths below this are left alone.
_NARROW = 1e-5
# So are surfaces with less than this share of the most room that any has.
_ROOMY = 0.02
# With more surfaces than this, a round takes only the variables most at fault.
_SURFACES = 40
# Of those, it skips any whose blame is below this share of the largest.
_AT_FAULT = 0.05


class TighteningSolver:
    """For a program with a linear objective. Its threads share the two solves of each variable."""

    def __init__(self, problem: Problem, run: Run, threads: Threads, freezable: float) -> None:
        self.problem, self._run, self._threads = problem, run, threads
        self._bounding = NodeSolver(problem, run, freezable)
        program, used = problem.program, np.flatnonzero(problem.program.objective.slope)
        self._cost_unit = np.abs(program.objective.slope).max(initial=1e-300)
        # The objective as a row. Its side is set from the cutoff before each solve.
        row = equal_rows(used[None], program.objective.slope[used] / self._cost_unit)
        limited = program.with_rows((row, np.array([-np.inf]), np.zeros(1)))
        selection = self._bounding.selection
        selection = selection._replace(
            row_lower=np.append(selection.row_lower, False),
            row_upper=np.append(selection.row_upper, True),
        )
        self._probes = [probe := ConicProblem(limited, selection), probe.twin()]
        self._cost_row = np.flatnonzero(self._probes[0].rows.source == len(program.rows.lower))[0]
        self._first = True
        self.solves = 0.0

    def _targets(self, node: Node, x: Floats) -> Indices:
        """From the leaves up, the variables of surfaces that have room. Products' factors once."""
        program, width = self.problem.program, node.upper - node.lower
        order = program.schedule - len(program.rows.lower)
        order = order[(order >= 0) & (order < len(program.surfaces.factor))]
        order = order[~program.surfaces.implied[order]]
        order = order[program.surfaces.weight[order] > 0]
        room = width[program.surfaces.columns[order, 2:]].max(axis=1, initial=0.0)
        order = order[room > _ROOMY * room.max(initial=0.0)]
        columns = program.surfaces.columns[order][:, [3, 2, 0, 1]].ravel()
        if len(order) > _SURFACES or not program.surfaces.weight.all():
            columns = _most_at_fault(program.surfaces.take(order), node, x)
        products = self._bounding.selection.products
        factors = products.columns[products.weight > 0, 1:]
        if self._first:  # propagation starts badly on sums whose terms cancel
            factors = np.append(
                factors, np.intersect1d(program.products.columns[:, 1:], program.rows.defines)
            )
        self._first = False
        targets = np.append(np.setdiff1d(factors, program.surfaces.columns), columns)
        return targets[np.sort(np.unique(targets, return_index=True)[1])]

    def evaluate(self, nodes: list[Node]) -> list[RelaxedPoint | None]:
        return list(map(self._evaluate, nodes))

    def _evaluate(self, node: Node) -> RelaxedPoint | None:
        """Bound a new node, or give it a round first if it has asked for one."""
        cutoff, before, relaxed = self._run.bracket.cutoff, node.bound, node.relaxed
        if relaxed is not None and not self._round(node, cutoff, relaxed):
            node.bound = np.inf
            return None
        found = self._bounding.evaluate(node, cutoff, self._run.limits.remaining)
        self.solves += 1
        paid = relaxed is None or node.bound - before > _WORTH_ANOTHER * (cutoff - before)
        node.relaxed = found.x if found and paid else None
        return found

    def _round(self, node: Node, cutoff: float, relaxed: Floats) -> bool:
        """Narrow the box in place. False proves that it holds no point below the cutoff."""
        lower, upper, objective = node.lower, node.upper, self.problem.program.objective
        ceiling = min(cutoff, self._highest(node))
        for probe in self._probes:
            side = (ceiling - objective.constant) / self._cost_unit
            probe.rows.rhs[self._cost_row] = side + 1e-12 * (
                abs(side) + abs(objective.constant) / self._cost_unit
            )
        near, wanted = _REACHED * (upper - lower), np.ones((2, len(lower)), dtype=bool)
        for j in self._targets(node, relaxed).tolist():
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
            if ends and not self.problem.propagator.tighten(lower, upper, cutoff):
                return False
            self._run.report()
        return True

    def _highest(self, node: Node) -> float:
        """A finite stand-in for the cutoff while there is no point: the most the box can cost."""
        _, slope, constant = self.problem.program.objective
        ends = np.where(slope > 0, node.upper, node.lower)[slope != 0] * slope[slope != 0]
        return float(ends.sum() + 1e-9 * np.abs(ends).sum() + constant)

    def _extreme(self, node: Node, j: int, end: int) -> tuple[float, Floats | None]:
        """A proven lower bound on variable j, or for end 1 on its negative."""
        probe, slope = self._probes[end], np.zeros(len(node.lower))
        slope[j] = -1.0 if end else 1.0
        accuracy = _ACCURACY * (node.upper[j] - node.lower[j])
        how, seconds = Quick(accuracy, accuracy / 10), self._run.limits.remaining
        answer = probe.solve(node.lower, node.upper, seconds, Objective.linear(slope), how)
        return answer.bound(node.lower, node.upper), answer.x if answer.solved else None


def _most_at_fault(surfaces: Nonconvex, node: Node, x: Floats) -> Indices:
    """The variables whose boxes let the relaxed point miss the surfaces most, worst first."""
    u, v, p, q = surfaces.columns.T
    below, above = np.maximum(x - node.lower, 0.0), np.maximum(node.upper - x, 0.0)
    bilinear = surfaces.factor * np.minimum(below[u] * below[v], above[u] * above[v])
    error = np.array([bilinear, bilinear, below[p] * above[p], below[q] * above[q]])
    miss = surfaces.weight * np.abs(surfaces.factor * x[u] * x[v] - x[p] ** 2 - x[q] ** 2)
    blame = (miss * error / (error.sum(axis=0) + 1e-300)).T.ravel()
    worst = np.argsort(-blame, kind="stable")[:_SURFACES]
    return np.asarray(
        surfaces.columns.flat[worst[blame[worst] > _AT_FAULT * blame.max(initial=0.0)]]
    )
