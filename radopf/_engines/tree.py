"""Best-first spatial branch and bound on conic relaxations.

The search starts with cheap nodes. If that goes on for long, a second tree with far stronger and
dearer nodes joins it. Both cover the whole problem, so the better of their bounds holds.
"""

import heapq
import itertools
from collections.abc import Callable
from contextlib import closing

import numpy as np

from radopf._dsl.program import Program
from radopf._engines.local import HOT, WARM, LocalSolver
from radopf._engines.nodes import NEARLY_EXACT, Node, NodeSolver, Relaxation, split
from radopf._engines.problem import Problem, root_box
from radopf._engines.run import Run
from radopf._engines.selection import freezable_width
from radopf._engines.threads import Threads
from radopf._engines.tightening import TighteningSolver

# Past this many bytes of open boxes, the search goes depth first, which needs no more.
OPEN_BYTES = 2**29
# The second tree joins after this many cheap nodes: about the cost of two of its rounds.
_PATIENCE = 200
# On a large problem its rounds take only a few variables, so it joins after this share of that.
_LARGE, _LARGE_SHARE = 100, 0.25
# The first nodes use a lean relaxation. Later, splits must cut off the relaxed point to get on.
_LEAN_NODES = 24
# The tree with the worse bound still gets one solve for this many of the other's.
_SHARE = 5


class Frontier:
    """The open nodes, and the least bound of those that cannot be split."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._dive: list[Node] = []
        self._order, self._stuck = itertools.count(), np.inf

    def __bool__(self) -> bool:
        return bool(self._heap or self._dive)

    @property
    def bound(self) -> float:
        best = self._heap[0][0] if self._heap else np.inf
        return min(self._stuck, best, *(node.bound for node in self._dive))

    def push(self, node: Node) -> None:
        if node.variable < 0 and node.relaxed is None:
            self._stuck = min(self._stuck, node.bound)
        elif self._dive or 2 * node.lower.nbytes * len(self._heap) >= OPEN_BYTES:
            self._dive.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def pop(self) -> Node:
        return self._dive.pop() if self._dive else heapq.heappop(self._heap)[-1]


class Tree:
    """One search over a problem. `evaluate` works on one or two nodes, in place."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        evaluate: Callable[[list[Node]], list[Relaxation]],
        look: Callable[[Node, Relaxation], None],
    ) -> None:
        self._problem, self._run, self._evaluate, self._look = problem, run, evaluate, look
        self.frontier = Frontier()
        run.nodes += 1
        self._process([Node(problem.lower.copy(), problem.upper.copy(), run.bound)])

    def step(self) -> None:
        node = self.frontier.pop()
        if node.bound >= self._run.cutoff:
            return
        if node.relaxed is not None:
            self._process([node])
        else:
            self._run.nodes += 2
            self._process(
                list(split(node, bool(self._problem.program.variables.integer[node.variable])))
            )

    def _process(self, nodes: list[Node]) -> None:
        for node, relaxed in zip(nodes, self._evaluate(nodes), strict=True):
            if relaxed.x is not None and node.bound < self._run.cutoff:
                self._look(node, relaxed)
            if node.bound < self._run.cutoff:
                self.frontier.push(node)


class TreeSearch:
    def __init__(
        self,
        problem: Problem,
        run: Run,
        local: LocalSolver,
        threads: int,
        stronger: Callable[[], Program],
    ) -> None:
        """`stronger` makes an equivalent program with a linear objective and more variables."""
        self._problem, self._run, self._local = problem, run, local
        self._threads, self._stronger = Threads(threads), stronger
        self._next_search = self._cheap_solves = 0

    @property
    def _slack(self) -> float:
        return freezable_width(self._problem, self._run)

    def solve(self) -> None:
        run, problem = self._run, self._problem.narrowed(self._run.cutoff)
        if problem is None:
            run.prove(run.cutoff)
            return
        with closing(self._threads):
            cheap = self._cheap_tree(problem)
            large = np.count_nonzero(~problem.program.surfaces.implied) > _LARGE
            patience = _PATIENCE * (_LARGE_SHARE if large else 1)
            while self._goes_on(cheap) and self._cheap_solves < patience:
                cheap.step()
            if self._goes_on(cheap):
                self._race(cheap)

    def _goes_on(self, tree: Tree) -> bool:
        self._run.prove(min(tree.frontier.bound, self._run.cutoff))
        return bool(tree.frontier) and not self._run.finished

    def _cheap_tree(self, problem: Problem) -> Tree:
        run = self._run
        solvers = [NodeSolver(problem, self._slack, lean=True)]

        def evaluate(nodes: list[Node]) -> list[Relaxation]:
            if self._cheap_solves == _LEAN_NODES + 1:
                solvers[:] = [NodeSolver(problem, self._slack)]
            if len(nodes) > len(solvers):
                solvers.append(solvers[0].twin() if self._threads.count > 1 else solvers[0])
            self._cheap_solves += len(nodes)
            return self._threads.map(
                lambda k: solvers[k].evaluate(nodes[k], run.cutoff, run.remaining),
                range(len(nodes)),
            )

        return Tree(problem, run, evaluate, self._look_for_point)

    def _race(self, cheap: Tree) -> None:
        run, problem = self._run, self._stronger_problem()
        if problem is None:
            while self._goes_on(cheap):
                cheap.step()
            return
        solver, size = (
            TighteningSolver(problem, run, self._threads, self._slack),
            self._problem.program.size,
        )
        to_own = problem.unit[:size] / self._problem.unit

        def look(node: Node, relaxed: Relaxation) -> None:
            assert relaxed.x is not None
            own = Node(node.lower[:size] * to_own, node.upper[:size] * to_own, node.bound)
            self._next_search = 0  # beside such a node, a local solve costs nothing
            self._look_for_point(own, Relaxation(relaxed.x[:size] * to_own, relaxed.miss))

        deep = Tree(problem, run, lambda nodes: list(map(solver.evaluate, nodes)), look)
        while self._goes_on(deep) and self._goes_on(cheap):
            deep_leads = deep.frontier.bound > cheap.frontier.bound
            share = _SHARE if deep_leads else 1 / _SHARE
            (deep if solver.solves < share * self._cheap_solves else cheap).step()
        while self._goes_on(cheap):  # the second tree has run into nodes that it cannot split
            cheap.step()

    def _stronger_problem(self) -> Problem | None:
        """None if its box is not finite, or is empty: the first tree then goes on alone."""
        program, size = self._stronger(), self._problem.program.size
        program.variables.known_lower[:size] = self._problem.lower * self._problem.unit
        program.variables.known_upper[:size] = self._problem.upper * self._problem.unit
        lower, upper, possible = root_box(program, None, cutoff=self._run.cutoff)
        return (
            Problem(program, lower, upper)
            if possible and np.isfinite(upper - lower).all()
            else None
        )

    def _look_for_point(self, node: Node, relaxed: Relaxation) -> None:
        run, x = self._run, relaxed.x
        assert x is not None
        if relaxed.miss < NEARLY_EXACT:
            self._local.search(x, HOT)
            if node.bound < run.cutoff:
                self._local.search(x, HOT, box=(node.lower, node.upper))
        elif run.nodes >= self._next_search:
            self._next_search = run.nodes + min(1 + run.nodes // 2, 100 if run.best else 10)
            self._local.search(x, WARM)
