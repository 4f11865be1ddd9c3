"""What each row of a network's buses is made of, in a file that lists its loads one by one.

A row may be several of the file's buses, which closed switches have fused, and each of those may
have several loads and fixed units. A scenario can change one such part and must leave the others.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.tables import Names

# How the parts' values make the row's, and what a row starts from. All other fields add up.
_TIGHTEST = {"vmin": (np.maximum, -np.inf), "vmax": (np.minimum, np.inf)}


class BusParts(NamedTuple):
    """The file's buses, followed by its loads and fixed units.

    Each is element `label` of its `kind`, on the file's `bus`, in our `row`. `values` are by field
    of the buses: a bus has the voltage limits, and the others have the powers.
    """

    kind: Names
    label: Indices
    name: Names
    bus: Indices
    row: Indices
    is_load: Flags
    in_service: Flags
    values: Mapping[str, Floats]

    def joined(self, field: str, own: Floats, by_row: Floats) -> Floats:
        """The column `by_row`, with each row that has parts made from their `own` values."""
        combine, start = _TIGHTEST.get(field, (np.add, 0.0))
        column = by_row.copy()
        column[self.row] = start
        combine.at(column, self.row, own)
        return column

    def split(self, field: str, by_row: Floats) -> Floats:
        """Each part's value, where the rows now have these.

        A row may differ from its parts, by a set point or a change since reading. Then its buses
        all take its limit, or its parts share the difference in power.
        """
        own = self.values[field]
        now, as_read = by_row[self.row], self.joined(field, own, by_row)[self.row]
        if field in _TIGHTEST:
            return np.where((now == as_read) | (self.kind != "bus"), own, now)
        return np.asarray(own + (now - as_read) * self.shares(field, self.row))

    def shares(self, field: str, group: Indices) -> Floats:
        """By part, its share of a power that is set for its group: its bus, or its row.

        That is its present share or, in a group without such power, all for the first part.
        """
        _, first, own = np.unique(group, return_index=True, return_inverse=True)
        size = np.abs(self.values[field])
        size[first] += np.bincount(own, size) == 0
        return np.asarray(size / np.bincount(own, size)[own])
