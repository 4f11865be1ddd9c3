"""The entry to the global search.

A small problem first gets a few nodes of plain branch and bound (tree/). If that does not finish it
and it divides into parts, such as feeders, each part is searched by itself (parts/). Plain branch
and bound then goes on with whatever gap is left.
"""

from collections.abc import Callable
from contextlib import closing

from radopf._engines.local import LocalSolver
from radopf._engines.parts.branching import TrunkBranching
from radopf._engines.parts.master import Known, with_cuts
from radopf._engines.parts.partition import free_surfaces, partition
from radopf._engines.parts.passes import ByParts
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.search import TreeSearch
from radopf._engines.tree.threads import Threads
from radopf._program.program import Program

# Plain branching gets PATIENCE nodes before parts are tried. A problem with more than LARGE free
# surfaces gets none, since each of its nodes is dear.
PATIENCE, LARGE = 40, 150


def search(
    local: LocalSolver, run: Run, threads: int = 1, stronger: Callable[[], Program] | None = None
) -> None:
    """Raise the run's bound until the proof is finished, a limit is hit, or nothing can be split.

    `stronger` is as in `TreeSearch`.
    """
    with closing(Threads(threads)) as pool:
        tree = TreeSearch(local, run, pool, stronger)
        if free_surfaces(local.problem).sum() <= LARGE:
            tree.solve(PATIENCE)
        if not run.finished and len((parts := partition(local.problem)).weight) > 1:
            _by_parts(ByParts(local, parts, run, pool, search), tree, run)
        tree.solve()


def _by_parts(parts: ByParts, tree: TreeSearch, run: Run) -> None:
    """Bound the problem by its parts and, if a gap remains, set the trees up to go on from there.

    The first tree restarts with the parts' cuts if those raised the bound. If parts have integers,
    a tree that branches in the trunk joins it.
    """
    bracket, problem, first = run.bracket, parts.local.problem, run.bracket.bound
    narrowed = problem.narrowed(bracket.cutoff) or problem
    root = Node(narrowed.lower, narrowed.upper, bracket.checked_bound, memory=Known())
    if parts.in_trunk.all() or not parts.in_trunk.any():  # else the trunk's integers come first
        parts.settle(root)
    if not parts.in_trunk.any() and len(parts.in_trunk):  # all integers are in parts
        parts.settle_clusters(root)
    if run.finished:
        return
    if bracket.bound > first:
        program = with_cuts(parts.program, root.memory.cuts)
        tree.restart(Problem.within(program, root.box(problem.unit), bracket.cutoff))
    if not parts.in_trunk.all():
        tree.add(TrunkBranching(parts, root, run))
