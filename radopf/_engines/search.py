"""The search as a whole: by parts where the problem has them, and by one tree for what is left."""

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

# One tree gets this many nodes before parts are tried, unless more surfaces than this are free.
PATIENCE, LARGE = 40, 150


def search(
    local: LocalSolver, run: Run, threads: int = 1, stronger: Callable[[], Program] | None = None
) -> None:
    """Raise the bound until the run is finished, or cannot be. `stronger` is as in `TreeSearch`."""
    with closing(Threads(threads)) as pool:
        tree = TreeSearch(local, run, pool, stronger)
        if free_surfaces(local.problem).sum() <= LARGE:
            tree.solve(PATIENCE)
        if not run.finished and len((parts := partition(local.problem)).weight) > 1:
            _by_parts(ByParts(local, parts, run, pool, search), tree, run)
        tree.solve()


def _by_parts(parts: ByParts, tree: TreeSearch, run: Run) -> None:
    """If the gap stays open, the trees go on from the parts' cuts, unless those did not help."""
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
