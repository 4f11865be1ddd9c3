"""The ratings that a case states, whether or not it makes them limits, and loading beyond them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.grid import Grid, Point
from radopf._network.topology import find_rows
from radopf._network.validation import listed
from radopf._tolerances import BINDING

# A loading counts as an overload from this share, the least that is shown as more than 100.0%.
_OVERLOADED = 1.0005


class BranchPlates(NamedTuple):
    """Each rates the branch in one of `rows`. `mva` is by end and entry, and infinite for none.

    Where `on_current` holds, the rating is the current of that many MVA at 1 p.u.
    """

    names: Sequence[str]
    rows: Indices
    mva: Floats
    on_current: Flags


class GenPlates(NamedTuple):
    """Each rates the generator in one of `rows` at so many `mva`."""

    names: Sequence[str] = ()
    rows: Indices = np.empty(0, dtype=np.intp)
    mva: Floats = np.empty(0)


class Nameplates(NamedTuple):
    """`advice` says which of the file's ratings are limits."""

    advice: str
    branches: BranchPlates
    gens: GenPlates = GenPlates()

    def overloads(self, grid: Grid, point: Point) -> dict[str, float]:
        """By name, the share of its rating of each element that the point overloads."""
        topology, branches, gens = grid.topology, self.branches, self.gens
        tolerance = BINDING * min(grid.size, 1.0)  # by which a point may pass a limit
        found: dict[str, float] = {}

        def add(names: Sequence[str], entries: Indices, carried: Floats, mva: Floats) -> None:
            rating = mva / grid.base
            for k in np.flatnonzero(carried > np.maximum(_OVERLOADED * rating, rating + tolerance)):
                name = names[entries[k]]
                found[name] = max(found.get(name, 0.0), float(carried[k] / rating[k]))

        entries, live = _energised(branches.rows, topology.branches)
        for flow, bus, mva in zip(
            grid.flows(point), (topology.f, topology.t), branches.mva, strict=True
        ):
            vm = np.where(branches.on_current[entries], point.vm[bus[live]], 1.0)
            add(branches.names, entries, np.abs(flow[live]) / vm, mva[entries])
        entries, live = _energised(gens.rows, topology.gens)
        add(gens.names, entries, np.abs(point.sg[live]), gens.mva[entries])
        return found

    def warning(self, overloads: Mapping[str, float]) -> tuple[str, ...]:
        """The warning of these overloads, worst first, if there are any."""
        worst_first = sorted(overloads.items(), key=lambda each: -each[1])
        which = listed([f"{name} at {100 * share:.1f}%" for name, share in worst_first], 10)
        return (f"loaded beyond their ratings: {which}; {self.advice}",) if overloads else ()


def _energised(rows: Indices, live_rows: Indices) -> tuple[Indices, Indices]:
    """The entries whose rows are energised, and the numbers of those rows among the energised."""
    number = find_rows(live_rows, rows)
    return np.flatnonzero(number >= 0), number[number >= 0]
