"""The boxes that a search has yet to settle."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radopf._kernel.arrays import Flags, Floats

# Past this many bytes of open boxes, the search goes depth first, which needs no more.
OPEN_BYTES = 2**29


@dataclass(slots=True)
class Node:
    """A box of scaled variables. `bound` holds for its points that cost less than the cutoff.

    Its solver also says what is to happen next: a split of `variable` at `value`, another round of
    tightening if `relaxed` is set, or the given `halves`. With none of those, the node is stuck.
    """

    lower: Floats
    upper: Floats
    bound: float
    variable: int = -1  # where to split it, if anywhere
    value: float = 0.0
    relaxed: Floats | None = None  # its relaxed point, if it is to be tightened and not split
    memory: Any = None  # whatever its solver wants its halves to inherit
    halves: list["Node"] | None = None  # if its solver has split it along no single variable

    def box(self, unit: Floats) -> tuple[Floats, Floats]:
        """Its box in the variables that `unit` has scaled."""
        return self.lower * unit, self.upper * unit


class Frontier:
    """The open nodes, least bound first. It begins with the root, which is not yet evaluated."""

    def __init__(self, root: Node, integer: Flags) -> None:
        self._root: Node | None = root
        self._heap: list[tuple[float, int, Node]] = []
        self._dive: list[Node] = []
        self._integer, self._order = integer, itertools.count()
        self._stuck = np.inf  # the least bound of the nodes that cannot be split

    def __bool__(self) -> bool:
        return bool(self._root or self._heap or self._dive)

    @property
    def bound(self) -> float:
        best = self._root.bound if self._root else self._heap[0][0] if self._heap else np.inf
        return min(self._stuck, best, *(node.bound for node in self._dive))

    def boxes(self, *others: Node) -> Iterator[tuple[tuple[Floats, Floats], float]]:
        """The box and the bound of each of these nodes, and then of each open one."""
        for node in itertools.chain(others, self._dive, (entry[-1] for entry in self._heap)):
            yield (node.lower, node.upper), node.bound
        anywhere = np.full(len(self._integer), np.inf)  # stuck nodes keep no box
        yield (-anywhere, anywhere), self._stuck

    def push(self, node: Node) -> None:
        if node.variable < 0 and node.relaxed is None and not node.halves:
            self._stuck = min(self._stuck, node.bound)
        elif self._dive or 2 * node.lower.nbytes * len(self._heap) >= OPEN_BYTES:
            self._dive.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def branch(self, cutoff: float) -> list[Node]:
        """The nodes to evaluate next: the halves of the best one, or itself if it is not split."""
        if self._root:
            nodes, self._root = [self._root], None
            return nodes
        node = self._dive.pop() if self._dive else heapq.heappop(self._heap)[-1]
        if node.bound >= cutoff:
            return []
        return [node] if node.relaxed is not None else node.halves or self._halves(node)

    def _halves(self, node: Node) -> list[Node]:
        """The two sides of a node's split. They keep its `variable` and `value` until evaluated."""
        left, right = replace(node, upper=node.upper.copy()), replace(node, lower=node.lower.copy())
        j, whole = node.variable, bool(self._integer[node.variable])
        below = min(np.floor(node.value), np.ceil(node.upper[j]) - 1) if whole else node.value
        left.upper[j], right.lower[j] = below, (below + 1 if whole else below)
        return [left, right]
