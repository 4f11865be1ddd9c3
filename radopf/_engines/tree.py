"""Best-first spatial branch and bound on conic relaxations."""

import heapq
import itertools

import numpy as np

from radopf._engines.local import HOT, WARM, LocalSolver
from radopf._engines.nodes import Node, NodeSolver, split
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._kernel.arrays import Floats

# A relaxed point that misses the scaled constraints by less than this is always polished.
_NEARLY_EXACT = 1e-6


class TreeSearch:
    def __init__(self, problem: Problem, run: Run, local: LocalSolver, threads: int = 1) -> None:
        self._problem, self._run, self._local = problem, run, local
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._settled = np.inf  # the least bound of what has left the queue
        self._next_search = 0

    def solve(self) -> None:
        problem, run = self._problem, self._run
        root = Node(problem.lower.copy(), problem.upper.copy(), run.bound)
        if not problem.propagator.tighten(root.lower, root.upper, run.cutoff):
            run.prove(run.cutoff)
            return
        self._solver = NodeSolver(problem, root.lower, root.upper)
        self._process([root])
        while self._open and not run.finished:
            node = heapq.heappop(self._open)[-1]
            self._process(list(split(node, bool(problem.program.variables.integer[node.variable]))))

    def _process(self, nodes: list[Node]) -> None:
        run = self._run
        for node in nodes:
            x, miss = self._solver.evaluate(node, run.cutoff, run.remaining)
            run.nodes += 1
            if x is not None:
                self._look_for_point(node, x, miss)
            if node.bound >= run.cutoff:
                continue
            if node.variable < 0:
                self._settled = min(self._settled, node.bound)
            else:
                heapq.heappush(self._open, (node.bound, next(self._order), node))
        run.prove(min(self._settled, run.cutoff, self._open[0][0] if self._open else np.inf))

    def _look_for_point(self, node: Node, x: Floats, miss: float) -> None:
        run = self._run
        if miss < _NEARLY_EXACT:
            self._local.search(x, HOT)
            if node.bound < run.cutoff:
                self._local.search(x, HOT, box=(node.lower, node.upper))
        elif run.nodes >= self._next_search:
            self._next_search = run.nodes + min(1 + run.nodes // 2, 100 if run.best else 10)
            self._local.search(x, WARM)
