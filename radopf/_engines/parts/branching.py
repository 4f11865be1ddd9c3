"""Branch and bound in which passes over the parts bound each node, and the trunk is split.

Take a feeder with a stepped regulator. Its least cost is a sawtooth in the busbar's voltage, with a
tooth for each tap position. Cuts are linear, so at best they give the convex hull of that sawtooth,
and a gap remains. Splitting the busbar's range leaves fewer teeth in each half, for all feeders at
once. Splitting each feeder's own taps instead would multiply the nodes.

One kind of integer in a part is still branched on: a switch, such as whether a battery charges or
discharges. It decides the sign of a shared variable, and so splits that right where the cost has
its kink.
"""

import numpy as np

from radopf._engines.local import USUAL_ITERATIONS, WARM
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
# An integer of the trunk is branched on if it is further than this from a whole number.
_WHOLE = 1e-3
# A part's switch is branched on if it is further than this from 0 and 1. Cuts settle a nearer one.
_SWITCHED = 0.02
# The search shares its time among its trees by the work that each has done. This tree's work is
# divided by up to this number, so it gets more: other trees gain faster at first, but their nodes
# multiply with the parts. The divisor is 1 with _EVEN_AT parts that have integers, and doubles with
# every two more.
_HEAD_START, _EVEN_AT = 30, 4
# Finding a node's local optimum counts as this many relaxations of the whole.
_LOCAL_WORK = 4


class TrunkBranching:
    """Evaluates nodes for a `Tree`. Each node's `memory` is a `Known`, with its parts' cuts.

    `root` is the whole problem's node, whose box and cuts this tree starts from.
    """

    def __init__(self, parts: ByParts, root: Node, run: Run) -> None:
        self._parts, self._run, self._of_root = parts, run, root.memory
        self.problem: Problem = parts.local.problem.boxed(root.box(parts.local.problem.unit))
        program = parts.program
        # Voltages, products' factors and variables without a bus, such as stored energy, are the
        # ones to split: they cause a part's cost. Flows mostly follow from them.
        factors = np.append(program.surfaces.columns[:, 0], program.products.columns[:, 1:])
        self._is_cause = marked(factors, program.size) | (program.variables.place < 0)
        jagged = np.setdiff1d(parts.parts.of_variable[program.integers], TRUNK)
        self._before = parts.solves
        self._head_start = min(2 ** ((len(jagged) - _EVEN_AT) / 2), _HEAD_START)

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
        return [None] * len(nodes)  # `_local_prices` has already looked for points in them

    def _bound(self, node: Node) -> None:
        """Relax the node with its inherited cuts, and then make passes while they pay."""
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
            # The first pass has a local optimum's prices, which are the slope of one tooth. The
            # relaxation's prices are the slope of the hull, so they always get a pass too.
            if pricing is None and not payoff(node.bound) > _WORTH_ANOTHER:
                return
            pricing = None

    def _needs_cuts(self, node: Node) -> bool:
        """Whether a pass is due: the node is still open, and the trunk's integers are whole.

        A fractional one is branched on first, since that costs one relaxation, and a pass far more.
        """
        parts, x, box = self._parts, node.memory.x, node.box(self.problem.unit)
        if x is None or not parts.is_open(node):
            return False
        return parts.integers.worst(x, *box, parts.in_trunk, _WHOLE) is None

    def _local_prices(self, node: Node) -> Pricing | None:
        """The multipliers of a local optimum near the relaxed point, or None if none is found.

        Its integers, and the trunk's variables that get split, stay within the node's box. If it is
        cheaper than the best point, it is offered to the run.
        """
        local, unit, own = self._parts.local, self.problem.unit, self.problem.program.variables
        kept = (self._parts.parts.of_variable == TRUNK) & (self._is_cause | own.integer)
        lower, upper = np.where(kept | own.integer, (node.lower, node.upper), own[:2])
        start, _ = local.dive(node.memory.x / unit, WARM, USUAL_ITERATIONS, (lower, upper))
        found = local.solve(start, WARM, box=(lower, upper))
        self._parts.solves += _LOCAL_WORK
        if found is None or found.duals is None:
            return None
        if local.problem.program.objective.at(found.x) < self._run.bracket.objective:
            local.offer(found)
            local.search(found.x, WARM)
        return Pricing(local.problem.scaling.duals(found.duals), found.x * unit, found.leeway)

    def _choose_split(self, node: Node) -> None:
        """Split a fractional integer of the trunk, or else a switch, or else a shared variable.

        That is the one whose width, times the size of the parts at fault that share it, is
        greatest.
        """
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
            # Split halfway between the relaxed value and the middle of its range.
            j = node.variable = int((blame * width).argmax())
            node.value = (
                node.lower[j] + node.upper[j] + 2 * np.clip(x[j], node.lower[j], node.upper[j])
            ) / 4
