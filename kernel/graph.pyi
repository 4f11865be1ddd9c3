from .arrays import Flags, Floats, Indices

def spanning_forest(
    tail: Indices, head: Indices, candidates: Indices
) -> tuple[Indices, Indices, Indices, Indices, Indices]:
    """Breadth-first forest: (order, parent, edge to the parent, depth, root), -1 where absent.

    `candidates` lists every vertex. Each component is rooted at the first of its own.
    """

def cycle_core(tail: Indices, head: Indices, pinned: Flags) -> Flags:
    """The vertices left once leaves that are not pinned have been pruned, repeatedly."""

def sum_from_root(order: Indices, parent: Indices, step: Floats) -> Floats:
    """For each vertex, the sum of `step` over the path from its root, both ends included."""

def sum_of_subtree(order: Indices, parent: Indices, value: Floats) -> Floats:
    """For each vertex, the sum of `value` over itself and its descendants."""
