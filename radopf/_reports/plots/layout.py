"""Where a feeder's buses stand in a picture. `order` lists them so that parents come first."""

import numpy as np

from radopf._kernel import graph
from radopf._kernel.arrays import Floats, Indices

# Coordinates are used if this share of the buses has some. Service drops often have none.
_LEAST_PLACED = 0.4


def tree_layout(parent: Indices, order: Indices) -> Floats:
    """Depth across, and a row for each leaf. A bus shares the row of its largest subtree."""
    count = len(parent)
    leaves = graph.sum_of_subtree(
        order, parent, np.where(np.isin(np.arange(count), parent), 0.0, 1.0)
    )
    depth, row = graph.sum_from_root(order, parent, (parent >= 0).astype(float)), np.zeros(count)
    free = np.zeros(count + 1)  # by parent: its next free row; roots come last
    for bus in np.lexsort((-leaves, depth)):
        row[bus] = free[bus] = free[parent[bus]]
        free[parent[bus]] += leaves[bus]
    return np.column_stack([depth, -row])


def filled_in(at: Floats, parent: Indices, order: Indices) -> Floats | None:
    """Stated coordinates, with a bus that has none at a neighbour's. None if too few have any."""
    known = np.asarray(np.isfinite(at).all(axis=1))
    if known.mean() < _LEAST_PLACED or not np.ptp(at[known], axis=0).any():
        return None
    for bus in order[::-1]:
        if known[bus] and parent[bus] >= 0 and not known[parent[bus]]:
            at[parent[bus]], known[parent[bus]] = at[bus], True
    at[~known & (parent < 0)] = at[known].mean(axis=0)
    for bus in order[~known[order] & (parent[order] >= 0)]:
        at[bus] = at[parent[bus]]
    return at
