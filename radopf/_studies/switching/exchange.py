"""Guesses at good topologies. They are judged by their losses at constant currents."""

import numpy as np

from radopf._kernel import graph
from radopf._kernel.arrays import Complexes, Flags, Floats
from radopf._network.loops import Loops
from radopf._network.network import grid_of
from radopf._network.switchgear import Switchgear


class Exchange:
    """A tree is given by which links are closed. No guess takes over `most` switchings."""

    def __init__(self, gear: Switchgear, loops: Loops, most: float) -> None:
        self._gear, self._loops, self.most = gear, loops, most
        grid = grid_of(gear.closed)
        r = np.maximum(grid.z.real * ~gear.ideal, 0.0)
        self._r = np.array([r[link.branches].mean() / len(link.branches) for link in gear.links])
        self._link = np.array([each.link for each in gear.openings], dtype=np.intp)
        self._can_open = np.bincount(self._link, minlength=len(gear.links)) > 0
        self._extra = np.array([each.extra_switchings() for each in gear.openings], dtype=float)
        self._to_close = gear.open_switches
        self._to_open = np.full(len(gear.links), np.inf)
        np.minimum.at(self._to_open, self._link, self._extra)

    def topology(self, closed: Flags, shares: Floats | float = 0.0) -> frozenset[int] | None:
        """Each open link gets the opening with the largest share, or else the fewest switchings."""
        for preference in (np.round(shares) - 0.1 * self._extra, -self._extra):
            ways = np.argsort(preference, kind="stable")
            ways = ways[~closed[self._link[ways]]]
            chosen = list(dict(zip(self._link[ways].tolist(), ways.tolist(), strict=True)).values())
            if self._to_close + self._extra[chosen].sum() <= self.most:
                return frozenset(chosen)
        return None

    def nearest_tree(self, shares: Floats | None = None) -> Flags | None:
        """The tree that keeps the links least opened by these shares, or by the present state."""
        openness = (
            -self._to_open if shares is None else np.bincount(self._link, shares, len(self._r))
        )
        closed, leader = (
            np.zeros(len(self._r), dtype=bool),
            list(range(self._loops.merged.max(initial=0) + 1)),
        )

        def find(bus: int) -> int:
            while leader[bus] != bus:
                leader[bus] = leader[leader[bus]]
                bus = leader[bus]
            return bus

        for link in np.argsort(np.where(self._can_open, openness, -np.inf), kind="stable").tolist():
            one, other = map(find, self._loops.merged[:, link].tolist())
            closed[link], leader[one] = one != other, other
        return closed if (closed | self._can_open).all() else None

    def improved(self, closed: Flags, drawn: Complexes) -> Flags:
        """Close a link and open another on its loop, for as long as that lowers the losses."""
        closed = closed.copy()
        for _ in range(len(closed)):
            used, spare = set[int](), self.most - self._to_close - self._to_open[~closed].sum()
            for _, close, opened, loop in sorted(self._swaps(closed, drawn)):
                cost = self._to_open[opened] - self._to_open[close]
                if used.isdisjoint(loop) and cost <= spare:
                    closed[close], closed[opened], spare = True, False, spare - cost
                    used.update(loop)
            if not used:
                break
        return closed

    def _swaps(self, closed: Flags, drawn: Complexes) -> list[tuple[float, int, int, list[int]]]:
        """For each open link that gains: the change of losses, itself, its partner and its loop."""
        tree = self._loops.rooted(np.flatnonzero(closed))
        parent, link = np.array(tree.parent), np.array(tree.link)
        real, imaginary = (
            graph.sum_of_subtree(tree.order, parent, part.copy())
            for part in (drawn.real, drawn.imag)
        )
        swaps = []
        for tie in np.flatnonzero(~closed).tolist():
            left, right = tree.paths(*self._loops.merged[:, tie].tolist())
            if buses := left + right:
                around = (real[buses] + 1j * imaginary[buses]) * np.repeat(
                    [1, -1], [len(left), len(right)]
                )
                r, links = self._r[link[buses]], link[buses]
                # Opening a link adds the loop current that cancels its own.
                change = (r.sum() + self._r[tie]) * np.abs(around) ** 2
                change -= 2 * (around * np.conj(r @ around)).real
                k = int(np.where(self._can_open[links], change, np.inf).argmin())
                if self._can_open[links[k]] and change[k] < -1e-9 * (r @ np.abs(around) ** 2):
                    swaps.append((float(change[k]), tie, int(links[k]), buses))
        return swaps
