"""One round on a node: condense it, narrow the small model's box, and carry the result back."""

from typing import NamedTuple

import numpy as np

from radopf._engines.condensed.frame import POINT, Frame, Slabs
from radopf._engines.condensed.model import CondensedModel
from radopf._engines.condensed.priced import priced_limits, priced_sum
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.extremes import Extremes
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import NodeSolver
from radopf._engines.tree.threads import Threads
from radopf._kernel.arrays import Floats, Indices

# The covariance of the relaxed points gets this share of the box's, so that it has full rank.
_BOX_SHARE = 1e-3
# A limit stays in the model while some relaxed point comes this near it, in scaled units.
_NEAR_LIMIT = 1e-4
# The covariance's diagonal is raised by this share, so that rounding cannot spoil its factoring.
_RIDGE = 1e-9


class Knowledge(NamedTuple):
    """What a node knows beyond its box. Its halves inherit it.

    `cuts` are the slabs that branching has cut it down to, and `slabs` the ranges of the last
    round's directions. `limits` are the limited states that get a place in the model: few of the
    thousands ever bind. `shape` is the covariance of the last round's relaxed points.
    """

    frame: Frame
    cuts: Slabs
    slabs: Slabs
    limits: Indices
    shape: Floats | None = None

    @classmethod
    def first(cls, frame: Frame) -> "Knowledge":
        none = Slabs.none(len(frame.equations.chosen))
        return cls(frame, none, none, np.empty(0, dtype=np.intp))


class Round:
    """Raises a node's bound and narrows its box, in place, for the points below the cutoff.

    Afterwards `known` is up to date, `relaxed` is the relaxed optimum in all variables if there is
    one, and `secant_losses` tells what each of `known.slabs` may cost the bound.
    """

    def __init__(self, node: Node, known: Knowledge, run: Run, threads: Threads) -> None:
        self._node, self._cutoff, self._threads = node, run.bracket.cutoff, threads
        self._run = Run(run.limits)  # the small model's variables are not those of the witnesses
        self.known = known._replace(limits=np.union1d(known.limits, priced_limits(known.frame)))
        self.solves, self.secant_losses = 1, np.empty(0)
        self.relaxed: Floats | None = None

    def play(self, problem: Problem, tighten: bool) -> None:
        """Condense the node and bound its small model. If it is to `tighten`, narrow that too."""
        node, (frame, cuts, slabs, limits, _) = self._node, self.known
        box, slabs = (node.lower, node.upper), cuts.then(slabs)
        frame.track(limits)
        for _ in range(2):  # the limits reach the states' boxes through propagation
            if not (
                problem.propagator.tighten(*box, self._cutoff) and frame.narrow_states(box, slabs)
            ):
                node.bound = np.inf
                return
        model = self._condensed(slabs)
        small = Problem.propagated(model.model.compile(), cutoff=self._cutoff)
        inner = Node(small.lower, small.upper, np.inf if small.is_empty else node.bound)
        points = [] if small.is_empty else self._bound(model, small, inner, tighten)
        node.bound = max(node.bound, inner.bound)
        if node.bound < self._cutoff:
            self._carry_back(model, inner.lower * small.unit, inner.upper * small.unit)
            if points:
                self._learn_from((np.array(points) * small.unit)[:, model.chosen.columns])

    def _condensed(self, slabs: Slabs) -> CondensedModel:
        node, (frame, cuts, _, limits, shape) = self._node, self.known
        chosen, moves = frame.equations.chosen, frame.moves((node.lower, node.upper))
        rulers = frame.rulers(moves, slabs)
        model = CondensedModel(frame, moves, rulers, limits, self._cutoff - node.bound)
        model.add_slabs(cuts.moved(-frame.reference.x[chosen]))
        if frame.duals is not None:
            of_box = np.diag(np.maximum(moves[1] - moves[0], POINT)[chosen] ** 2)
            if shape is None:
                shape = of_box
            else:
                shape = shape + _BOX_SHARE * of_box + _RIDGE * np.diag(shape.diagonal())
            model.add_priced_sum(priced_sum(frame, moves, rulers, shape))
        return model

    def _bound(
        self, model: CondensedModel, small: Problem, inner: Node, tighten: bool
    ) -> list[Floats]:
        """Raise the small model's bound. Returns the relaxed points, with the optimum last."""
        bounding, points, cutoff = NodeSolver(small, self._run), list[Floats](), self._cutoff
        relaxed = bounding.evaluate(inner, cutoff, self._run.limits.remaining)
        if tighten and inner.bound < cutoff:
            extremes, directions = (
                Extremes(small, bounding.selection, self._run, self._threads),
                model.falling.columns,
            )
            # The states come before the chosen factors: a narrow voltage pins a current down.
            factors = np.unique([model.left.columns, model.right.columns])[::-1]
            for targets in (np.append(directions, factors), directions):
                if not extremes.narrow(inner, cutoff, targets):
                    inner.bound = np.inf
                    break
                points += extremes.points
            self.solves += extremes.solves + 1
            if inner.bound < cutoff:
                relaxed = bounding.evaluate(inner, cutoff, self._run.limits.remaining)
        return points + ([relaxed.x] if relaxed else [])

    def _carry_back(self, model: CondensedModel, low: Floats, high: Floats) -> None:
        """Narrow the node by this box of the small model."""
        node, x, columns = self._node, self.known.frame.reference.x, model.columns
        own, falling = model.moved.columns, model.falling.columns
        lowest, highest = (
            np.nextafter(x[columns] + low[own], -np.inf),
            np.nextafter(x[columns] + high[own], np.inf),
        )
        is_whole = self.known.frame.equations.program.variables.integer[columns]
        node.lower[columns] = np.maximum(
            node.lower[columns], np.where(is_whole, np.ceil(lowest), lowest)
        )
        node.upper[columns] = np.minimum(
            node.upper[columns], np.where(is_whole, np.floor(highest), highest)
        )
        if (node.lower > node.upper).any():
            node.bound = np.inf
        slabs = Slabs(model.directions, low[falling], high[falling])
        self.known = self.known._replace(slabs=slabs.moved(x[self.known.frame.equations.chosen]))
        self.secant_losses = model.weights * (high - low)[falling] ** 2 / 4

    def _learn_from(self, moves: Floats) -> None:
        """Update what is known from the relaxed points, given as their chosen δ.

        Their covariance becomes the `shape`. The limit that each breaks most joins the model, and
        limits that none of them comes near leave it.
        """
        frame, limits = self.known.frame, self.known.limits
        variables, limited = frame.equations.program.variables, frame.equations.limited
        points = frame.reference.completed(moves)
        self.relaxed = points[-1]
        excess = np.maximum(points - variables.upper, variables.lower - points)
        if len(limited):
            broken = limited[excess[:, limited].argmax(axis=1)][excess[:, limited].max(axis=1) > 0]
            if len(moves) > 1:
                limits = limits[(excess[:, limits] > -_NEAR_LIMIT).any(axis=0)]
            limits = np.union1d(limits, broken)
        shape = np.atleast_2d(np.cov(moves.T)) if len(moves) > 2 else self.known.shape
        self.known = self.known._replace(limits=limits, shape=shape)
