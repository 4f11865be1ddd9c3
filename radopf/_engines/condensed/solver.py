"""Evaluates nodes through their condensed models, a round at a time.

A round condenses the node, bounds it, and narrows its box under the cutoff. A narrower box has
smaller second-order terms and closer envelopes, so the next round gains again. When that stops
paying, the node is split: on an integer, on a state that is still wide, across the direction whose
secant costs most, or on the factor of the worst second-order term.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radopf._engines.condensed.aiming import Aim
from radopf._engines.condensed.expansion import SingularError, StateEquations
from radopf._engines.condensed.frame import POINT, Frame, Slabs
from radopf._engines.condensed.round import Knowledge, Round
from radopf._engines.local import LocalSolver
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import RelaxedPoint
from radopf._engines.tree.threads import Threads
from radopf._kernel.arrays import Floats
from radopf._program.program import Duals, Freedom

# The condensed model is dense. It takes this many chosen variables, and expansions of this many
# entries in all.
_MOST_CHOSEN, _MOST_ENTRIES = 600, 3e7
# A node gets another round while the last one removed this share of its gap, or of its widths.
_WORTH_ANOTHER, _WORTH_BY_WIDTH = 0.25, 0.03
# While a state is this wide, in scaled units, the second-order terms swamp the priced sum.
_WIDE = 0.6
# A direction is split if its secant may cost this share of the node's gap.
_AT_FAULT = 0.05
# An integer this near a whole number counts as one.
_WHOLE = 1e-4


class _Memory(NamedTuple):
    """What a node passes on to its halves.

    `aimed_at` has the best cost and the integers' ranges for which its frame was made.
    """

    known: Knowledge
    aimed_at: tuple[float, bytes]


class CondensedSolver:
    """Evaluates nodes for a `Tree`. The program needs a linear objective and a finite box.

    `freedom` names its chosen variables. `when_fixed` is another way to bound a node whose integers
    are all fixed. It takes an unscaled point and its multipliers, and gives a bound, at most the
    cutoff, on all points that have the same integers.
    """

    def __init__(
        self,
        local: LocalSolver,
        freedom: Freedom,
        run: Run,
        threads: Threads,
        when_fixed: Callable[[Floats, Duals], float],
    ) -> None:
        self.problem, self.solves, self._run, self._threads = local.problem, 0.0, run, threads
        self._when_fixed = when_fixed
        self._equations = StateEquations(local.problem.program, freedom)
        self._aim, self._integers = Aim(local, self._equations, run), local.problem.program.integers

    @property
    def fits(self) -> bool:
        """Whether the program is small enough, once condensed."""
        equations = self._equations
        entries = len(equations.factors(equations.coupling)) * len(equations.coupling)
        return len(equations.chosen) <= _MOST_CHOSEN and entries <= _MOST_ENTRIES

    def evaluate(self, nodes: list[Node]) -> list[RelaxedPoint | None]:
        return list(map(self._evaluate, nodes))

    def _evaluate(self, node: Node) -> RelaxedPoint | None:
        """Give the node one round, and decide between another round and a split.

        A node's first round only bounds it, which is cheap and often prunes it.
        """
        node.lower, node.upper = node.lower.copy(), node.upper.copy()
        tighten, before = node.relaxed is not None, (node.bound, node.upper - node.lower)
        node.variable, node.relaxed, node.halves = -1, None, None
        if not self.problem.propagator.tighten(node.lower, node.upper, self._run.bracket.cutoff):
            node.bound = np.inf
            return None
        try:
            memory = self._aimed(node)
            if node.bound >= self._run.bracket.cutoff:
                return None
            played = Round(node, memory.known, self._run, self._threads)
            played.play(self.problem, tighten)
        except SingularError:  # as at a voltage collapse. Each half is expanded around a new point
            node.memory = None
            self._split_variable(node, self._widest(node))
            return None
        self.solves += played.solves
        node.memory = memory._replace(known=played.known)
        if node.bound < self._run.bracket.cutoff:
            if not tighten or self._pays(node, played.known.frame, *before):
                node.relaxed = played.known.frame.reference.x
            else:
                self._split(node, played)
        return None if played.relaxed is None else RelaxedPoint(played.relaxed, np.inf)

    def _aimed(self, node: Node) -> _Memory:
        """The node's memory, with a new frame if the old one no longer suits."""
        box, memory, best = (node.lower, node.upper), node.memory, self._run.bracket.objective
        aim = best, np.array(box)[:, self._integers].tobytes()
        if memory is None:
            return _Memory(Knowledge.first(self._aim.frame(box, None)), aim)
        frame = memory.known.frame
        is_new = aim[1] != memory.aimed_at[1] or (
            best < memory.aimed_at[0] and self._holds_best(node)
        )
        if is_new or not frame.is_optimum:
            frame = self._aim.frame(box, frame, seek=is_new)
        if is_new:
            self._bound_if_fixed(node, frame)
        return _Memory(memory.known._replace(frame=frame), aim)

    def _bound_if_fixed(self, node: Node, frame: Frame) -> None:
        whole, problem, x = self._integers, self.problem, frame.reference.x.copy()
        if len(whole) and frame.duals and (node.lower == node.upper)[whole].all():
            x[whole] = node.lower[whole]
            found = self._when_fixed(x * problem.unit, problem.scaling.duals(frame.duals))
            node.bound = max(node.bound, found)

    def _holds_best(self, node: Node) -> bool:
        """Whether the node fixes every integer as the best point has it."""
        best, whole = self._run.bracket.best, self._integers
        return bool(best and (np.array([node.lower, node.upper])[:, whole] == best.x[whole]).all())

    def _pays(self, node: Node, frame: Frame, bound: float, width: Floats) -> bool:
        """Whether a round that began with this bound and these widths earns another."""
        cutoff = self._run.bracket.cutoff
        # No round can lift the bound above a point whose only fault is a fractional integer.
        relaxed = self.problem.program.objective.at(frame.reference.x)
        if frame.is_optimum and self._fractions(node, frame).any() and relaxed < cutoff:
            if relaxed - node.bound < cutoff - relaxed:
                return False
            cutoff = relaxed
        if node.bound - bound > _WORTH_ANOTHER * (cutoff - bound):
            return True
        moved = self._equations.factors(self._equations.coupling)
        left = (node.upper - node.lower)[moved].sum()
        return bool(left < (1 - _WORTH_BY_WIDTH) * width[moved].sum())

    def _fractions(self, node: Node, frame: Frame) -> Floats:
        """By integer, how far the reference is from a whole number within the node."""
        at = np.clip(frame.reference.x, node.lower, node.upper)[self._integers]
        distance = np.abs(at - np.round(at))
        return np.where(distance > _WHOLE, distance, 0.0)

    def _split(self, node: Node, played: Round) -> None:
        frame, losses = played.known.frame, played.secant_losses
        fractions, width = self._fractions(node, frame), (node.upper - node.lower)[self._integers]
        gap = self._run.bracket.cutoff - node.bound
        of_states = (node.upper - node.lower)[frame.major_states]
        if frame.is_optimum and fractions.any():
            node.variable = int(self._integers[fractions.argmax()])
            node.value = frame.reference.x[node.variable]
        elif width.any():
            self._split_variable(node, int(self._integers[width.argmax()]))
        elif of_states.max(initial=0.0) > _WIDE:
            self._split_variable(node, int(frame.major_states[of_states.argmax()]))
        elif losses.max(initial=0.0) > _AT_FAULT * gap:
            self._split_direction(node, int(losses.argmax()))
        else:
            self._split_variable(node, frame.most_blamed((node.lower, node.upper)))

    def _split_variable(self, node: Node, variable: int) -> None:
        node.variable, node.value = variable, (node.lower[variable] + node.upper[variable]) / 2

    def _split_direction(self, node: Node, k: int) -> None:
        known = node.memory.known
        direction, low, high = (each[k : k + 1] for each in known.slabs)
        node.halves = []
        for ends in ((low, (low + high) / 2), ((low + high) / 2, high)):
            half = known._replace(cuts=known.cuts.then(Slabs(direction, *ends)))
            node.halves.append(
                Node(node.lower, node.upper, node.bound, memory=node.memory._replace(known=half))
            )

    def _widest(self, node: Node) -> int:
        """The widest factor of a coupling term, or -1 if all are points."""
        equations = self._equations
        factors = np.append(equations.left[equations.coupling], equations.right[equations.coupling])
        width = (node.upper - node.lower)[factors]
        return int(factors[width.argmax()]) if width.max(initial=0.0) > POINT else -1
