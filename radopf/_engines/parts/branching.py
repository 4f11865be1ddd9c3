"""Nodes that are bounded by parts, and split in the trunk.

A part with integers has a jagged cost in the variables that it shares, and cuts see only the hull
of that. Splitting the shared ones sharpens every part's cuts at once, where splitting the parts'
own integers would multiply their nodes. A switch is the exception: it decides the sign of a shared
variable, and so splits that just where the cost has its kink.
"""

import numpy as np

from radopf._engines.local import WARM
from radopf._engines.parts.partition import TRUNK
from radopf._engines.parts.passes import ByParts, Pricing
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import RelaxedPoint
from radopf._program.sparse import marked

# A node gets another pass while the last one removed this share of its gap.
_WORTH_ANOTHER = 0.4
# A scaled interval narrower than this is not split.
_NARROW = 1e-7
# An integer of the trunk this near a whole number is left alone.
_WHOLE = 1e-3
# So is a part's switch, such as a battery's direction, if it is this near. Cuts settle the rest.
_SWITCHED = 0.02
# Its work counts for up to this many times less. Other trees gain faster at first, but their nodes
# multiply with the parts.
_HEAD_START = 30


class TrunkBranching:
    def __init__(self, parts: ByParts, root: Node, run: Run) -> None:
        self._parts, self._run, self._of_root = parts, run, root.memory
        self.problem: Problem = parts.local.problem.boxed(root.box(parts.local.problem.unit))
        program = parts.program
        # Shared variables of these kinds are causes. The others, such as flows, mostly follow.
        factors = np.append(program.surfaces.columns[:, 0], program.products.columns[:, 1:])
        self._is_cause = marked(factors, program.size) | (program.variables.place < 0)
        jagged = np.setdiff1d(parts.parts.of_variable[program.integers], TRUNK)
        self._before, self._head_start = parts.solves, min(2 ** (len(jagged) / 2 - 2), _HEAD_START)

    @property
    def solves(self) -> float:
        return (self._parts.solves - self._before) / self._head_start

    def evaluate(self, nodes: list[Node]) -> list[RelaxedPoint | None]:
        for node in nodes:
            node.memory, node.variable = node.memory or self._of_root, -1
            self._bound(node)
            if node.memory.x is not None:
                self._choose_split(node)
            node.memory = node.memory._replace(x=None, duals=None)  # its halves need only the cuts
        return [None] * len(nodes)  # their points have been looked for

    def _bound(self, node: Node) -> None:
        parts = self._parts
        parts.bound_whole(node, tighten=False)
        if not self._needs_cuts(node):
            return
        pricing = self._local_prices(node)
        while self._needs_cuts(node):
            payoff, (_, x, duals) = self._run.bracket.payoff(node.bound), node.memory
            parts.cut(node, parts.at_fault(node), pricing or Pricing(duals))
            if parts.is_open(node):
                in_trunk = parts.parts.of_surface(parts.program) == TRUNK
                parts.bound_whole(node, tighten=bool((parts.is_missed(x) & in_trunk).any()))
            # A local optimum's prices see one tooth of a jagged cost, and the relaxation's own
            # see its hull. So the second kind gets a pass even if the first has gained little.
            if pricing is None and not payoff(node.bound) > _WORTH_ANOTHER:
                return
            pricing = None

    def _needs_cuts(self, node: Node) -> bool:
        """The trunk's own integers come first: they cost one relaxation each."""
        parts, x, box = self._parts, node.memory.x, node.box(self.problem.unit)
        if x is None or not parts.is_open(node):
            return False
        return parts.integers.worst(x, *box, parts.in_trunk, _WHOLE) is None

    def _local_prices(self, node: Node) -> Pricing | None:
        """Those of a point near the relaxed one, and in the node's trunk. It may be the best."""
        local, unit, own = self._parts.local, self.problem.unit, self.problem.program.variables
        kept = (self._parts.parts.of_variable == TRUNK) & (self._is_cause | own.integer)
        lower, upper = np.where(kept | own.integer, (node.lower, node.upper), own[:2])
        start, _ = local.dive(node.memory.x / unit, WARM, 60, (lower, upper))
        found = local.solve(start, WARM, 60, (lower, upper))
        self._parts.solves += 4
        if found is None or found.duals is None:
            return None
        if local.problem.program.objective.at(found.x) < self._run.bracket.objective:
            local.offer(found)
            local.search(found.x, WARM)
        return Pricing(local.problem.scaling.duals(found.duals), found.x * unit, found.leeway)

    def _choose_split(self, node: Node) -> None:
        parts, x, width = self._parts, node.memory.x / self.problem.unit, node.upper - node.lower
        for among, tolerance in ((parts.in_trunk, _WHOLE), (parts.integers.is_switch, _SWITCHED)):
            if fractional := parts.integers.worst(x, node.lower, node.upper, among, tolerance):
                node.variable, node.value = fractional[0], x[fractional[0]]
                return
        blame = np.zeros(len(x))
        for number in parts.at_fault(node).tolist():
            part = parts.part(number)
            shared = part.columns[part.shared & (width[part.columns] > _NARROW)]
            causes = shared[self._is_cause[shared]]
            blame[causes if len(causes) else shared] += parts.parts.weight[number]
        if blame.any():
            j = node.variable = int((blame * width).argmax())
            node.value = (
                node.lower[j] + node.upper[j] + 2 * np.clip(x[j], node.lower[j], node.upper[j])
            ) / 4
