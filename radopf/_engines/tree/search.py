"""Best-first spatial branch and bound on conic relaxations.

The search starts with cheap nodes. If that goes on for long, a second tree with far stronger and
dearer nodes joins it. Both cover the whole problem, so the better of their bounds holds.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from radopf._engines.local import COLD, HOT, MANY_ITERATIONS, WARM, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Frontier, Node
from radopf._engines.tree.nodes import NEARLY_EXACT, CheapSolver, RelaxedPoint
from radopf._engines.tree.selection import freezable_width
from radopf._engines.tree.threads import Threads
from radopf._engines.tree.tightening import TighteningSolver
from radopf._engines.witnesses import check_open_boxes
from radopf._program.program import Program

# The second tree joins after this many cheap nodes: about the cost of two of its rounds.
_PATIENCE = 200
# With more surfaces than _LARGE, its rounds take only a few variables and are cheap by comparison.
# It then joins after this share of those nodes.
_LARGE, _LARGE_SHARE = 100, 0.25
# The tree with the worse bound still gets one solve for this many of the other's.
_SHARE = 5
# The most nodes between two local searches from relaxed points: once there is a point, and before.
_RAREST_SEARCH, _RAREST_WITHOUT_POINT = 100, 10
# Once there is a point, the next search waits for at least this many nodes.
_LEAST_WAIT = 6


class Evaluator(Protocol):
    """Shrinks nodes, raises their bounds and says where to split them, all in place."""

    problem: Problem

    @property
    def solves(self) -> float:
        """Its work so far, in relaxations of the whole problem."""

    def evaluate(self, nodes: list[Node]) -> list[RelaxedPoint | None]: ...


class Tree:
    """A way to evaluate nodes, and the nodes that it has left open."""

    def __init__(self, solver: Evaluator, bound: float) -> None:
        problem = solver.problem
        root = Node(problem.lower.copy(), problem.upper.copy(), bound)
        self.solver, self.frontier = solver, Frontier(root, problem.program.variables.integer)

    def grow(self, run: Run, look_for_point: Callable[[Node, RelaxedPoint], object]) -> None:
        """Branch on the best node, and prove the bound that is then the least."""
        bracket, nodes = run.bracket, self.frontier.branch(run.bracket.cutoff)
        run.log.nodes += sum(node.relaxed is None for node in nodes)
        relaxed_points, cutoff = self.solver.evaluate(nodes), bracket.cutoff
        for node, relaxed in zip(nodes, relaxed_points, strict=True):
            if relaxed is not None and node.bound < bracket.cutoff:
                look_for_point(node, relaxed)
            if node.bound < bracket.cutoff:
                self.frontier.push(node)
        # A point that has just been found lies below the old cutoff, so some open box must hold it.
        check_open_boxes(run, self.solver.problem.unit, self.frontier.boxes(*nodes), cutoff)
        run.prove(min(self.frontier.bound, bracket.cutoff))


class TreeSearch:
    """Grows one or more trees over the same problem, and shares the work among them.

    `stronger` makes the second tree's program: an equivalent one with a linear objective, whose
    relaxation may be tighter. Its first variables must be the problem's own.
    """

    def __init__(
        self, local: LocalSolver, run: Run, threads: Threads, stronger: Callable[[], Program] | None
    ) -> None:
        self._problem, self._local, self._run, self._threads = local.problem, local, run, threads
        self._stronger = stronger or local.problem.original.with_linear_objective
        large = np.count_nonzero(~self._problem.program.surfaces.implied) > _LARGE
        self._patience = _PATIENCE * (_LARGE_SHARE if large else 1.0)
        self._has_cycles = bool(self._problem.program.superseded.any())
        if self._has_cycles:  # no node is cheap
            self._patience = 0
        self._next_local_search, self._trees = 0, list[Tree]()

    def solve(self, more_nodes: float = np.inf) -> None:
        """Search until the run is finished, or pause after so many nodes."""
        run, pause = self._run, self._run.log.nodes + more_nodes
        if not (self._trees or run.finished):
            self.restart(self._problem)
        while not run.finished and run.log.nodes < pause and (tree := self._next_tree(self._trees)):
            tree.grow(run, partial(self._look_for_point, tree))

    def restart(self, problem: Problem) -> None:
        """Begin the first tree on a problem whose first variables are this search's own."""
        run, narrowed = self._run, problem.narrowed(self._run.bracket.cutoff)
        if narrowed is None or problem.is_empty:
            run.prove(run.bracket.cutoff)
        else:
            solver = CheapSolver(narrowed, run, self._threads)
            self._trees[:1] = [Tree(solver, run.bracket.checked_bound)]

    def begin_with(self, solver: Evaluator) -> None:
        """Search with this way to evaluate nodes, and with no other."""
        self._trees, self._patience = [Tree(solver, self._run.bracket.checked_bound)], np.inf

    def add(self, solver: Evaluator) -> None:
        """Let one more tree, with this way to evaluate nodes, share the work."""
        if not self._trees:
            self.restart(self._problem)
        if self._trees:  # otherwise the restart has finished the proof
            self._trees.append(Tree(solver, self._run.bracket.checked_bound))

    def _next_tree(self, trees: list[Tree]) -> Tree | None:
        """The tree to grow next, after adding the second if it is due. None if the first is done.

        The one with the best bound gets most of the work.
        """
        if not (trees and trees[0].frontier):
            return None
        if trees[0].solver.solves > self._patience and not any(each.frontier for each in trees[1:]):
            self._patience = np.inf
            trees += self._second_tree()
        growing = [tree for tree in trees if tree.frontier]
        leader = max(growing, key=lambda tree: tree.frontier.bound)
        return min(growing, key=lambda tree: tree.solver.solves / (_SHARE if tree is leader else 1))

    def _second_tree(self) -> list[Tree]:
        """The tree of tightened nodes, in a list. None is made for an infinite or empty box."""
        own, bracket = self._problem, self._run.bracket
        problem = Problem.within(self._stronger(), own.unscaled_box, bracket.cutoff)
        if problem.is_empty or not np.isfinite(problem.upper - problem.lower).all():
            return []
        solver = TighteningSolver(problem, self._run, self._threads, freezable_width(own, bracket))
        return [Tree(solver, bracket.checked_bound)]

    def _look_for_point(self, tree: Tree, node: Node, relaxed: RelaxedPoint) -> None:
        """Start the local solver from a node's relaxed point, in the hope of a cheaper point.

        A nearly exact point is always tried. Others are tried ever more rarely as the search goes
        on.
        """
        size, nodes, bracket = len(self._problem.unit), self._run.log.nodes, self._run.bracket
        to_own = tree.solver.problem.unit[:size] / self._problem.unit
        x = self._local.completed(relaxed.x[:size] * to_own)
        is_dear = isinstance(tree.solver, TighteningSolver)
        if relaxed.miss < NEARLY_EXACT:
            self._local.search(x, HOT)
            if node.bound < bracket.cutoff:
                box = node.lower[:size] * to_own, node.upper[:size] * to_own
                self._local.search(x, HOT, box=box)
        elif is_dear or nodes >= self._next_local_search:
            if bracket.best:
                self._next_local_search = nodes + min(_LEAST_WAIT + 2 * nodes, _RAREST_SEARCH)
            else:
                self._next_local_search = nodes + min(1 + nodes // 2, _RAREST_WITHOUT_POINT)
            self._local.search(x, WARM)
            if bracket.best is None and self._has_cycles:  # their relaxed points may be far off
                self._local.search(x, COLD, MANY_ITERATIONS)
