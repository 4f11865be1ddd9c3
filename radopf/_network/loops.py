"""The loops of a closed network, as chains between junctions. All references count as one bus."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from radopf._kernel import graph
from radopf._kernel.arrays import Flags, Indices
from radopf._network.network import grid_of
from radopf._network.switchgear import Switchgear


class Chain(NamedTuple):
    """Link k joins buses k and k + 1. No other link of a loop meets the buses inside."""

    buses: list[int]
    links: list[int]


class Rooted(NamedTuple):
    """A spanning tree. `order` has each bus after its parent, and `link` leads to that parent."""

    order: Indices
    parent: list[int]
    link: list[int]
    depth: list[int]

    def paths(self, one: int, other: int) -> tuple[list[int], list[int]]:
        """The buses from each of these up to where they meet, without that one."""
        left, right = list[int](), list[int]()
        while one != other:
            if self.depth[one] >= self.depth[other]:
                left.append(one)
                one = self.parent[one]
            else:
                right.append(other)
                other = self.parent[other]
        return left, right


class Loops:
    """`ends` are the links' buses, and `merged` the same with one bus for all references.

    A link that is on no loop never opens. A bus `is_root` if its supply is known: it is a
    reference, or such a link feeds it.
    """

    def __init__(self, gear: Switchgear) -> None:
        topology = grid_of(gear.closed).topology
        leaders = np.array([link.branches[0] for link in gear.links], dtype=np.intp)
        self.ends = np.array([topology.f[leaders], topology.t[leaders]])
        self.source, count = int(topology.reference.argmax()), len(topology.buses)
        self.merged = np.where(topology.reference[self.ends], self.source, self.ends)
        self._first = np.append(self.source, np.delete(np.arange(count), self.source))
        self.tree_links = count - int(topology.reference.sum())

        every = np.arange(len(leaders))
        self.on_loop = self.on_a_loop(every)
        self.is_root = ~np.append(self.on_loop, False)[self.rooted(every).link]
        self.buses = np.unique(self.ends[:, self.on_loop])
        self._is_double = np.array([len(link.branches) > 1 for link in gear.links], dtype=bool)

    def rooted(self, links: Indices) -> Rooted:
        """A spanning tree of these links."""
        f, t = np.ascontiguousarray(self.merged[:, links])
        order, parent, at, depth, _ = graph.spanning_forest(f, t, self._first)
        return Rooted(order, parent.tolist(), np.append(links, -1)[at].tolist(), depth.tolist())

    def on_a_loop(self, links: Indices) -> Flags:
        """By link, whether it is on a loop of these links."""
        tree, looped = self.rooted(links), np.zeros(self.merged.shape[1], dtype=bool)
        looped[np.setdiff1d(links, tree.link)] = True
        for one, other in self.merged[:, looped].T.tolist():
            looped[[tree.link[bus] for path in tree.paths(one, other) for bus in path]] = True
        return looped

    def is_tree(self, closed: Flags) -> bool:
        """Whether every bus hangs from exactly one reference, with these links closed."""
        links = np.flatnonzero(closed)
        return len(links) == self.tree_links == sum(k >= 0 for k in self.rooted(links).link)

    def chains(self, longest: int) -> list[Chain]:
        """Longer ones are cut into pieces of about equal length."""
        at: dict[int, list[int]] = {}
        for link in np.flatnonzero(self.on_loop).tolist():
            for bus in self.ends[:, link].tolist():
                at.setdefault(bus, []).append(link)
        inside = {
            bus
            for bus, links in at.items()
            if len(links) == 2 and not (self.is_root[bus] or self._is_double[links].any())
        }
        chains, walked = [], set[int]()
        for start, link in ((bus, link) for bus in at if bus not in inside for link in at[bus]):
            buses, links = [start], list[int]()
            while link not in walked:
                walked.add(link)
                links.append(link)
                buses.append(int(self.ends[:, link].sum()) - buses[-1])
                link = sum(at[buses[-1]]) - link if buses[-1] in inside else link
            cuts = np.linspace(0, len(links), -(-len(links) // longest) + 1).round().astype(int)
            chains += [Chain(buses[a : b + 1], links[a:b]) for a, b in pairwise(cuts)]
        return chains
