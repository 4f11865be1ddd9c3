"""Where a feeder's buses stand in a picture. `order` lists them so that parents come first."""

from typing import TYPE_CHECKING

import numpy as np

from radopf._kernel import graph
from radopf._kernel.arrays import Floats, Indices
from radopf._network.network import Network, origin_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Coordinates are used if this share of the buses has some. Service drops often have none.
_LEAST_PLACED = 0.4


def stated_places(network: Network) -> Floats:
    """By bus row, the x and y that its file gives, or NaN."""
    stated = origin_of(network).coordinates
    if stated is None or len(stated) != len(network.bus):
        return np.full((len(network.bus), 2), np.nan)
    return stated.copy()


def placed(axes: "Axes", stated: Floats, parent: Indices, order: Indices) -> Floats:
    """At their `stated` places, to scale, if most buses have one. Otherwise as a tree."""
    if (on_map := filled_in(stated, parent, order)) is None:
        return tree_layout(parent, order)
    axes.set_aspect("equal", adjustable="datalim")
    return on_map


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
