"""Nodes of a search over binary choices, such as which switches to open.

The search branches on the binaries alone. Once they are all fixed, the caller bounds that one case
by other means. Which binary to branch on is learned from earlier branchings, as the gain of bound
for each unit of change: its pseudo-cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import NodeSolver, RelaxedPoint
from radopf._engines.tree.threads import Threads
from radopf._kernel.arrays import Floats, Indices
from radopf._tolerances import NEVER_ZERO

# A binary this near 0 or 1 teaches nothing about the gain of branching on it.
_NEARLY_WHOLE = 0.02
# Without a point to beat, a node is solved as if its gap were this share of its bound.
_ASSUMED_GAP = 0.03
# Added to every stake, so that binaries without any can still be compared.
_LEAST_STAKE = 1e-12
# A binary's rate of gain starts at the average, which counts as this much of an observation.
_PRIOR = 0.1
# In the product of two sides' gains, each gets this share of the largest, so that a side with no
# gain does not hide the other.
_LEAST_GAIN = 1e-3


class Choices(NamedTuple):
    """`splits` are the columns of the binaries to branch on, and they determine the `decided` ones.

    `stakes` tells, by split, how much deciding it would change an unscaled point. `settle` gives a
    proven bound for all points that share the `decided` binaries of this unscaled one.
    """

    splits: Indices
    decided: Indices
    stakes: Callable[[Floats], Floats]
    settle: Callable[[Floats], float]
    convex: bool  # whether the surfaces' envelopes would be wasted


class ChoiceSolver:
    """Evaluates nodes for a `Tree`.

    Fixing a binary switches much of the model off, so each node builds its own relaxation of what
    is left. A node's `memory` is the stake of the binary on which it is split.
    """

    def __init__(self, problem: Problem, choices: Choices, run: Run, threads: Threads) -> None:
        self.problem, self.solves, self._choices = problem, 0.0, choices
        self._run, self._threads = run, threads
        # For rounding down and up: the gains of bound so far, and the changes that gave them.
        self._gain, self._change = np.zeros((2, 2, problem.program.size))

    def evaluate(self, nodes: list[Node]) -> list[RelaxedPoint | None]:
        splits, cutoff = (
            [(node.variable, node.value, node.bound) for node in nodes],
            self._run.bracket.cutoff,
        )
        found = self._threads.map(lambda node: self._relax(node, cutoff), nodes)
        self.solves += len(nodes)
        for side, (node, (j, value, before)) in enumerate(zip(nodes, splits, strict=True)):
            gain = min(node.bound, cutoff) - before
            if j >= 0 and gain < np.inf and _NEARLY_WHOLE < value < 1 - _NEARLY_WHOLE:
                self._gain[side, j] += gain
                self._change[side, j] += abs(side - value) * node.memory
        for node, relaxed in zip(nodes, found, strict=True):
            if node.bound < self._run.bracket.cutoff:
                self._split_or_settle(node, relaxed)
        return found

    def check_witnesses(self) -> None:
        """The relaxation, with its choices fixed as a witness has them, must allow that cost."""
        problem = self.problem
        for witness in self._run.bracket.witnesses:
            if witness.location is not None and self._run.limits.remaining > 0:
                is_known, x = ~np.isnan(witness.location), witness.location / problem.unit
                lower, upper = np.where(is_known, x, [problem.lower, problem.upper])
                self._relax(node := Node(lower, upper, -np.inf), witness.highest_bound)
                if node.bound > witness.highest_bound:
                    self._run.withdraw("the relaxation of its own choices")

    def _relax(self, node: Node, cutoff: float) -> RelaxedPoint | None:
        problem = self.problem
        node.lower, node.upper = node.lower.copy(), node.upper.copy()
        if not problem.propagator.tighten(node.lower, node.upper, cutoff):
            node.bound = np.inf
        if node.bound >= cutoff or not np.isfinite([node.lower, node.upper]).all():
            return None
        boxed = problem.boxed((node.lower * problem.unit, node.upper * problem.unit))
        solver = NodeSolver(boxed, self._run, lean=True, convex=self._choices.convex)
        assumed = node.bound + _ASSUMED_GAP * abs(node.bound) if node.bound > -np.inf else np.inf
        how = solver.quick(node, min(cutoff, assumed))._replace(target=cutoff)
        return solver.relax(node, cutoff, self._run.limits.remaining, how, lenient=True)[0]

    def _split_or_settle(self, node: Node, relaxed: RelaxedPoint | None) -> None:
        node.variable, splits = -1, self._choices.splits
        if not self.problem.propagator.tighten(node.lower, node.upper):
            node.bound = np.inf
        elif not (free := (node.lower < node.upper)[splits]).any():
            self._settle(node)
        elif relaxed is None:
            node.variable, node.value = int(splits[free][free.sum() // 2]), 0.0
        else:
            stakes = self._choices.stakes(relaxed.x * self.problem.unit)[free] + _LEAST_STAKE
            value = np.clip(relaxed.x[splits[free]], 0.0, 1.0)
            k = self._most_promising(splits[free], value, stakes)
            node.variable, node.value = int(splits[free][k]), float(value[k])
            node.memory = stakes[k]

    def _settle(self, node: Node) -> None:
        """Bound a node whose `splits` are all fixed, by the caller's `settle`.

        Propagation should have fixed the `decided` binaries too. If it has stopped short, the node
        is branched on one of them, since rounding it could lose a case.
        """
        decided = self._choices.decided
        if len(free := decided[(node.lower < node.upper)[decided]]):
            node.variable, node.value = int(free[0]), 0.0
        else:
            node.bound = max(node.bound, self._choices.settle(node.lower * self.problem.unit))

    def _most_promising(self, splits: Indices, value: Floats, stakes: Floats) -> int:
        """Which of these binaries is expected to raise the bounds of both halves most."""
        distance = np.array([value, 1 - value])
        fractional = distance.min(axis=0) > _NEARLY_WHOLE
        if not fractional.any():
            return int((distance.min(axis=0) * stakes).argmax())
        usual = self._gain.sum() / (self._change.sum() + NEVER_ZERO) or 1.0
        untried = _PRIOR * stakes
        rate = (self._gain[:, splits] / usual + untried) / (self._change[:, splits] + untried)
        gain = rate * distance * stakes * fractional
        return int(np.prod(gain + _LEAST_GAIN * gain.max(), axis=0).argmax())
