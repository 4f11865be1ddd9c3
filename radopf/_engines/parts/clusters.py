"""Joins neighbouring parts into clusters, so that each cluster can be searched as one part.

In a week with batteries, the steps around each sunny noon need branching, and the nights between
them need none. One tree for the week would multiply the days' nodes. With each noon as a cluster,
their nodes only add up.
"""

import numpy as np

from radopf._engines.parts.partition import TRUNK, Partition, with_constraints
from radopf._kernel import graph
from radopf._kernel.arrays import Indices
from radopf._program.sparse import marked, sum_by


def clustered(parts: Partition, chosen: Indices) -> tuple[Partition, Indices]:
    """A coarser partition, and the numbers of its clusters. Other parts keep their numbers.

    A cluster holds `chosen` parts, and the trunk's constraints on the variables that those share.
    Parts are in one cluster if a chain of such constraints ties them together.
    """
    row, column, size = parts.incidence.row, parts.incidence.column, len(parts.of_variable)
    in_chosen = np.isin(parts.of_constraint, chosen)
    used = marked(column[in_chosen[row]], size)
    taken = in_chosen | (parts.incidence.touches(used) & (parts.of_constraint == TRUNK))

    vertices = np.arange(size + parts.incidence.height)
    *_, tree = graph.spanning_forest(column[taken[row]], size + row[taken[row]], vertices)
    trees, number = np.unique(tree[size:][taken], return_inverse=True)
    of_constraint, first = parts.of_constraint.copy(), len(parts.weight)
    of_constraint[taken] = first + number

    # A variable that a constraint outside its cluster also uses stays where it was, and is shared.
    is_own = taken[row] & ~marked(column[~taken[row]], size)[column]
    of_variable = parts.of_variable.copy()
    of_variable[column[is_own]] = of_constraint[row[is_own]]
    cluster_of_part = np.full(first, TRUNK)
    cluster_of_part[parts.of_constraint[in_chosen]] = number[in_chosen[taken]]
    of_clusters = sum_by(cluster_of_part[chosen], parts.weight[chosen], len(trees))
    weight = np.append(parts.weight, of_clusters)
    coarse = with_constraints(of_variable, of_constraint, weight, parts.incidence)
    return coarse, first + np.arange(len(trees))
