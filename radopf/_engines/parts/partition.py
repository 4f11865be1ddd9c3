"""Finds the parts of a program: subtrees that meet the rest in only a few variables.

Each variable has a place, such as its bus, and the places form a forest. Whatever is in no part is
the trunk. Any partition gives valid bounds. This one aims at parts like feeders, which are small
enough to search, and too weak to move the trunk much by themselves.
"""

from typing import NamedTuple

import numpy as np

from radopf._engines.problem import Problem
from radopf._kernel import graph
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Forest, Program
from radopf._program.sparse import Csr

TRUNK = -1
# A subtree with more free surfaces than this is divided further.
LARGEST = 200
# A subtree with fewer free surfaces than this stays in the trunk.
SMALLEST = 2
# The trunk ends at a subtree that weighs at most this share of all that hangs off the trunk. It
# would otherwise run on into a station's largest feeder, and take in that feeder's regulator.
_ONE_OF_MANY = 0.25
# A surface is free if the box of its x or y is wider than this share of their size.
_FREE = 0.1


class Partition(NamedTuple):
    """The part of each variable, and of each constraint in the order of `incidence`."""

    of_variable: Indices
    of_constraint: Indices
    constraints: list[Indices]  # by part
    weight: Floats  # by part: its free surfaces
    incidence: Csr

    def of_surface(self, program: Program) -> Indices:
        return self.of_constraint[len(program.rows.lower) :][: len(program.surfaces.factor)]


def partition(problem: Problem) -> Partition:
    program, incidence = problem.program, problem.program.incidence()
    of_place, weight = _subtrees(program.forest, free_surfaces(problem))
    of_variable = np.append(of_place, TRUNK)[program.variables.place]
    _adopt_unplaced(program, incidence, of_variable)
    of_constraint = _only_part(incidence.row, of_variable[incidence.column], incidence.height)
    return with_constraints(of_variable, of_constraint, weight, incidence)


def with_constraints(
    of_variable: Indices, of_constraint: Indices, weight: Floats, incidence: Csr
) -> Partition:
    """The partition with each part's constraints listed."""
    order = np.argsort(of_constraint, kind="stable")
    _, *constraints = np.split(order, np.searchsorted(of_constraint[order], range(len(weight))))
    return Partition(of_variable, of_constraint, constraints, weight, incidence)


def free_surfaces(problem: Problem) -> Floats:
    """By place, how many of its surfaces are free: their flows depend on a decision.

    Those of a lateral with only loads are not. The count measures how hard a subtree is to search,
    and is called its weight. An integer that is not fixed counts as enough to make a part.
    """
    program, lower, upper = problem.program, problem.lower, problem.upper
    members = program.surfaces.columns[~program.surfaces.implied, 2:]
    size = np.maximum(-lower, upper)[members].max(axis=1, initial=0.0)
    free = (upper - lower)[members].max(axis=1, initial=0.0) > _FREE * size
    integers = program.integers[(lower < upper)[program.integers]]
    places = program.variables.place[np.append(members[free, 0], np.repeat(integers, SMALLEST))]
    return np.bincount(places[places >= 0], minlength=len(program.forest.parent)).astype(float)


def _subtrees(forest: Forest, weight: Floats) -> tuple[Indices, Floats]:
    """The part of each place, and the weight of each part.

    From each root, the trunk follows the heaviest child. The subtrees that hang off it become the
    parts, and any that is too large is divided again in the same way.
    """
    order = np.argsort(forest.depth, kind="stable")
    total = graph.sum_of_subtree(order, forest.parent, weight)
    total[forest.core] = np.inf  # so it stays in the trunk, with all that leads to it
    total[graph.sum_of_subtree(order, forest.parent, np.isinf(total) * 1.0) > 0] = np.inf
    children: dict[int, list[int]] = {}
    for place in np.flatnonzero(total >= SMALLEST).tolist():
        children.setdefault(int(forest.parent[place]), []).append(place)
    # With several roots, such as a schedule's steps, each small tree is a part by itself.
    roots = children.get(-1, [])
    tops = [root for root in roots if total[root] <= LARGEST and len(roots) > 1]
    waiting = sorted(set(roots) - set(tops))
    while waiting:
        for top in _hanging(waiting.pop(), children, total):
            (waiting if total[top] > LARGEST else tops).append(top)
    number = np.zeros(len(weight))
    number[sorted(tops)] = 1 + np.arange(len(tops))
    of_place = graph.sum_from_root(order, forest.parent, number).astype(np.intp) - 1
    return of_place, total[sorted(tops)]


def _hanging(top: int, children: dict[int, list[int]], total: Floats) -> list[int]:
    """The tops of the subtrees that hang off the trunk, which is the heaviest path from `top`.

    The trunk ends where the rest of that path is light enough to be one more such subtree: no
    heavier than the heaviest of them, or than `_ONE_OF_MANY` of them all, and within LARGEST.
    """
    path, sides = [top], [list[int]()]
    while below := sorted(children.get(path[-1], ()), key=total.__getitem__):
        path.append(below.pop())
        sides.append(below)
    hanging = total[[each for side in sides for each in side]]
    limit = min(max(hanging.max(initial=0.0), _ONE_OF_MANY * hanging.sum()), LARGEST)
    end = next((k for k in range(1, len(path)) if total[path[k]] <= limit), len(path))
    return [each for side in sides[: end + 1] for each in side] + path[end : end + 1]


def _only_part(group: Indices, part: Indices, count: int) -> Indices:
    """For each of `count` groups, the one part that its members are in, or else the trunk.

    Member k is in `group[k]` and `part[k]`. Members in the trunk are ignored.
    """
    inside = part != TRUNK
    least, most = np.full(count, len(part) + part.max(initial=0)), np.full(count, TRUNK)
    np.minimum.at(least, group[inside], part[inside])
    np.maximum.at(most, group[inside], part[inside])
    return np.where(least == most, most, TRUNK)


def _adopt_unplaced(program: Program, incidence: Csr, of_variable: Indices) -> None:
    """Put into a part, in place, the variables without a place that are tied to no other part.

    An example is the variable for a generator's piecewise cost.
    """
    unplaced = program.variables.place < 0
    if not unplaced.any():
        return
    size, row, column = program.size, incidence.row, incidence.column
    loose = unplaced[column] & (program.variables.lower < program.variables.upper)[column]
    vertices = np.arange(size + incidence.height)
    *_, cluster = graph.spanning_forest(column[loose], size + row[loose], vertices)
    owner = _only_part(cluster[size + row], of_variable[column], len(vertices))
    of_variable[unplaced] = owner[cluster[:size]][unplaced]
