"""Which rows are energised, and the trees and cycles that they form."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radopf._kernel import graph
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.tables import Branches, Buses, Generators


def find_rows(ids: NDArray[Any], wanted: NDArray[Any]) -> Indices:
    """The first row with each wanted id, or -1."""
    if not len(ids):
        return np.full(len(wanted), -1)
    order = np.argsort(ids, kind="stable")
    rows = order[np.minimum(np.searchsorted(ids, wanted, sorter=order), len(ids) - 1)]
    return np.where(ids[rows] == wanted, rows, -1)


def _renumbering(kept: Indices, count: int) -> Indices:
    number = np.full(count, -1, dtype=np.intp)
    number[kept] = np.arange(len(kept))
    return number


class Topology:
    """The energised part of a network: what is in service and connected to a generator.

    `buses`, `gens` and `branches` are its input rows. Every other index counts within those.
    A line is a pair of adjacent buses, which one or more parallel branches join.
    """

    FIELDS = frozenset({"id", "bus", "from_bus", "to_bus", "in_service", "reference"})

    def __init__(self, bus: Buses, gen: Generators, branch: Branches) -> None:
        f, t, at = (find_rows(bus.id, ids) for ids in (branch.from_bus, branch.to_bus, gen.bus))
        usable = np.append(bus.in_service, False)  # row -1 is an unknown bus
        closed = np.flatnonzero(branch.in_service & usable[f] & usable[t] & (f != t))
        self.gens = np.flatnonzero(gen.in_service & usable[at])

        fed = np.zeros(len(bus), dtype=bool)
        fed[at[self.gens]] = True
        preferred = np.argsort(-2 * bus.reference - fed, kind="stable")
        *_, self.row_island = graph.spanning_forest(f[closed], t[closed], preferred)
        fed[self.row_island[fed]] = True
        energised = fed[self.row_island]

        self.buses = np.flatnonzero(energised)
        self.branches = closed[energised[f[closed]]]
        self.bus_number = number = _renumbering(self.buses, len(bus))
        self.gen_bus = number[at[self.gens]]
        self.f, self.t = number[f[self.branches]], number[t[self.branches]]
        self.reference = bus.reference[self.buses]
        self._find_lines(np.hypot(branch.r, branch.x)[self.branches])
        self.order, self.parent, self.parent_line, self.depth, self.root = graph.spanning_forest(
            self.line_from, self.line_to, number[preferred[energised[preferred]]]
        )

    def _find_lines(self, impedance: Floats) -> None:
        """Group parallel branches. The one of least impedance leads and orients its line."""
        pair = np.minimum(self.f, self.t) * len(self.buses) + np.maximum(self.f, self.t)
        by_impedance = np.argsort(impedance, kind="stable")
        _, first, group = np.unique(pair[by_impedance], return_index=True, return_inverse=True)
        leader = np.empty(len(pair), dtype=np.intp)
        leader[by_impedance] = by_impedance[first][group]
        self.line_branch = np.flatnonzero(leader == np.arange(len(pair)))
        self.line = _renumbering(self.line_branch, len(pair))[leader]
        self.line_from, self.line_to = self.f[self.line_branch], self.t[self.line_branch]
        self.line_sign = np.where(self.f == self.line_from[self.line], 1.0, -1.0)

    @cached_property
    def line_far(self) -> Indices:
        """By line, the end that is farther from the root."""
        ends = self.line_from, self.line_to
        return np.where(self.depth[ends[0]] > self.depth[ends[1]], *ends)

    @cached_property
    def chords(self) -> Indices:
        """The lines outside the spanning forest. Each closes one cycle."""
        outside = np.ones(len(self.line_branch), dtype=bool)
        outside[self.parent_line[self.parent >= 0]] = False
        return np.flatnonzero(outside)

    @cached_property
    def shared_reference(self) -> Flags:
        """Reference buses that share an island, so that the angle between them is fixed."""
        count = np.bincount(self.root[self.reference], minlength=len(self.root))
        return self.reference & (count[self.root] > 1)

    @cached_property
    def core(self) -> Flags:
        """The buses whose angles are constrained: those on or between cycles and references."""
        return graph.cycle_core(self.line_from, self.line_to, self.shared_reference)

    @cached_property
    def core_lines(self) -> Indices:
        return np.flatnonzero(self.core[self.line_from] & self.core[self.line_to])

    def from_root(self, step: Floats) -> Floats:
        """For each bus, the sum of `step` over the path from its root."""
        return graph.sum_from_root(self.order, self.parent, step)

    def of_subtree(self, value: Floats) -> Floats:
        """For each bus, the sum of `value` over itself and the buses below it."""
        return graph.sum_of_subtree(self.order, self.parent, value)

    def down_the_tree(self, along_line: Floats) -> Floats:
        """For each bus, its parent line's value, negated if that line points at the parent."""
        step = np.zeros(len(self.parent))
        child = np.flatnonzero(self.parent >= 0)
        line = self.parent_line[child]
        step[child] = np.where(self.line_to[line] == child, along_line[line], -along_line[line])
        return step

    def cycles(self) -> list[list[int]]:
        """The buses along the cycle that each chord closes."""
        parent, depth, cycles = self.parent.tolist(), self.depth.tolist(), []
        for chord in self.chords:
            one, other = [int(self.line_from[chord])], [int(self.line_to[chord])]
            while one[-1] != other[-1]:
                deeper = one if depth[one[-1]] >= depth[other[-1]] else other
                deeper.append(parent[deeper[-1]])
            cycles.append(one + other[-2::-1])
        return cycles
