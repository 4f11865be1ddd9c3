"""Nodes that are worked hard: each variable is minimised and maximised over the relaxation.

Under the cutoff, a narrower box gives tighter envelopes, which narrow the box again. Near an
optimum that converges fast, where branching alone would multiply nodes.
"""

from functools import cached_property

import numpy as np

from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.extremes import Extremes
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import NodeSolver, RelaxedPoint
from radopf._engines.tree.threads import Threads
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Nonconvex
from radopf._tolerances import NEVER_ZERO

# A node gets another round while the last one removed this share of its gap.
_WORTH_ANOTHER = 0.15
# A surface's room is the width of its x or y. One with less than this share of the most is skipped.
_ROOMY = 0.02
# With more surfaces than this, a round takes only the variables most at fault, and this many at
# most.
_SURFACES = 40
# Of those, it skips any whose blame is below this share of the largest.
_AT_FAULT = 0.05


class TighteningSolver:
    """Evaluates nodes for a `Tree`, tightening each in rounds before it is split.

    The program's objective must be linear.
    """

    def __init__(self, problem: Problem, run: Run, threads: Threads, freezable: float) -> None:
        self.problem, self._run = problem, run
        self._bounding = NodeSolver(problem, run, freezable)
        self._threads, self._first, self.solves = threads, True, 0.0

    @cached_property
    def _extremes(self) -> Extremes:
        return Extremes(self.problem, self._bounding.selection, self._run, self._threads)

    def _targets(self, node: Node, x: Floats) -> Indices:
        """The variables to tighten in this round, in order, given the node's relaxed point `x`.

        First come the products' factors. Then come the variables of the surfaces that have room,
        from the network's leaves up. If there are many surfaces, or some are left to a search by
        parts and so have no weight, only the variables most at fault are taken.
        """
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
        if (
            self._first
        ):  # propagation overrates a defined variable like a - b, where a and b are tied
            factors = np.append(
                factors, np.intersect1d(program.products.columns[:, 1:], program.rows.defines)
            )
        self._first = False
        targets = np.append(np.setdiff1d(factors, program.surfaces.columns), columns)
        return targets[np.sort(np.unique(targets, return_index=True)[1])]

    def evaluate(self, nodes: list[Node]) -> list[RelaxedPoint | None]:
        return list(map(self._evaluate, nodes))

    def _evaluate(self, node: Node) -> RelaxedPoint | None:
        """Bound a node. If it is back for another round, tighten its box first."""
        cutoff, relaxed = self._run.bracket.cutoff, node.relaxed
        payoff = self._run.bracket.payoff(node.bound)
        if relaxed is not None and not self._narrow(node, cutoff, relaxed):
            node.bound = np.inf
            return None
        found = self._bounding.evaluate(node, cutoff, self._run.limits.remaining)
        self.solves += 1
        paid = relaxed is None or payoff(node.bound) > _WORTH_ANOTHER
        node.relaxed = found.x if found and paid else None
        return found

    def _narrow(self, node: Node, cutoff: float, relaxed: Floats) -> bool:
        before = self._extremes.solves
        is_possible = self._extremes.narrow(node, cutoff, self._targets(node, relaxed))
        self.solves += self._extremes.solves - before
        return is_possible


def _most_at_fault(surfaces: Nonconvex, node: Node, x: Floats) -> Indices:
    """The variables whose boxes let the relaxed point miss the surfaces most, worst first."""
    u, v, p, q = surfaces.columns.T
    below, above = np.maximum(x - node.lower, 0.0), np.maximum(node.upper - x, 0.0)
    bilinear = surfaces.factor * np.minimum(below[u] * below[v], above[u] * above[v])
    error = np.array([bilinear, bilinear, below[p] * above[p], below[q] * above[q]])
    miss = surfaces.weight * np.abs(surfaces.factor * x[u] * x[v] - x[p] ** 2 - x[q] ** 2)
    blame = (miss * error / (error.sum(axis=0) + NEVER_ZERO)).T.ravel()
    worst = np.argsort(-blame, kind="stable")[:_SURFACES]
    return np.asarray(
        surfaces.columns.flat[worst[blame[worst] > _AT_FAULT * blame.max(initial=0.0)]]
    )
