"""The ways in which each chain of a network's loops can be operated, as arrays.

A chain is a run of links between two junctions, A - b - c - D. In a radial topology it is in one
mode: D feeds it through to A, or it is open at one of its links and fed from both ends, or A feeds
it through to D. Each mode has its own copy of every bus of the chain, and an arc for every branch
that it keeps closed, directed away from the end that feeds it.
"""

from collections.abc import Collection

import numpy as np

from radopf._kernel.arrays import Flags, Indices
from radopf._network.loops import Chain, Loops
from radopf._network.switchgear import Switchgear

THROUGH = -1  # in place of an opening


def _columns(rows: list[tuple[int, ...]], width: int) -> Indices:
    return np.array(rows, dtype=np.intp).reshape(-1, width).T.copy()


class ChainModes:
    """The modes, copies and arcs of some chains.

    A link may have several openings, such as a switch at either end. A choice is a mode together
    with one of those. A chain's choices are adjacent, in order along the chain.

    An array's prefix names its index: `arc_branch` has the branch of each arc. `opening` is by
    choice, and `is_inside` by copy.
    """

    def __init__(self, gear: Switchgear, loops: Loops, chains: list[Chain]) -> None:
        self.chains, self.count = len(chains), 0
        self._gear = gear
        self._choices, self._copies, self._arcs, self._feeds = (
            list[tuple[int, ...]]() for _ in range(4)
        )
        self._slots, self._loops = 0, loops
        self._through: list[tuple[int, int, int]] = []  # a choice, the junction it feeds, its link
        openings: dict[int, list[int]] = {}
        for number, opening in enumerate(gear.openings):
            openings.setdefault(opening.link, []).append(number)
        for number, chain in enumerate(chains):
            first, last = chain.buses[0], chain.buses[-1]
            through = [  # a chain can feed one of its ends, unless that is a source or both ends
                [] if first == last or loops.is_root[bus] else [THROUGH] for bus in (first, last)
            ]
            ways = [through[0], *(openings.get(link, []) for link in chain.links), through[1]]
            for position, own in enumerate(ways, start=-1):
                if own:
                    self._add_mode(number, chain, position, own)
            self._slots += len(chain.buses)
        self.slot_bus = np.array([bus for chain in chains for bus in chain.buses], dtype=np.intp)
        # `choice_copy` is the copy of the bus before the open link, if there is one.
        self.choice_chain, self.choice_mode, self.opening, self.choice_copy = _columns(
            self._choices, 4
        )
        # A slot is one bus of one chain.
        self.copy_mode, self.copy_slot, inside = _columns(self._copies, 3)
        self.copy_bus, self.is_inside = self.slot_bus[self.copy_slot], inside > 0
        # `arc_last` is the copy at which the arc's flow ends, or -1 if it leaves the chain.
        self.arc_branch, self.arc_near, self.arc_far, self.arc_last = _columns(self._arcs, 4)
        (self.feeding,) = _columns(self._feeds, 1)  # the copies of the junctions that modes feed

    def choices_of(self, topology: Collection[int]) -> Flags:
        """By choice, whether the radial topology with these openings makes it."""
        chosen = np.isin(self.opening, list(topology))
        tree = self._loops.rooted(np.flatnonzero(self._gear.closed_links(topology)))
        for choice, junction, link in self._through:
            chosen[choice] = tree.link[junction] == link
        return chosen

    def _add_mode(self, number: int, chain: Chain, position: int, openings: list[int]) -> None:
        """Add one mode of chain `number`, which is open at the link with this `position`.

        Position -1 is the mode that feeds the chain's first bus, and the chain's length is the one
        that feeds its last.
        """
        mode, first, length = self.count, len(self._copies), len(chain.links)
        self.count += 1
        if position in (-1, length):
            end = 0 if position < 0 else -1
            self._feeds.append((first + max(position, 0),))
            self._through.append((len(self._choices), chain.buses[end], chain.links[end]))
        self._choices += [(number, mode, each, first + max(position, 0)) for each in openings]
        self._copies += [(mode, self._slots + k, 0 < k < length) for k in range(length + 1)]
        for k, link in enumerate(chain.links):
            near, far = (k, k + 1) if k < position else (k + 1, k)
            branches = self._gear.links[link].branches.tolist() if k != position else []
            last = first + position + (k > position) if 0 <= position < length else -1
            self._arcs += [(branch, first + near, first + far, last) for branch in branches]
