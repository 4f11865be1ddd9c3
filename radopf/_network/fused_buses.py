"""The buses of a file that closed switches have fused into one row of the network.

A scenario names the file's buses. Setting the load of one must leave that of the others, and the
row keeps the tightest of their voltage limits. So each member's own values are kept here.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.tables import Names

# How the members' values make the row's, and what a row starts from. All other fields add up.
_TIGHTEST = {"vmin": (np.maximum, -np.inf), "vmax": (np.minimum, np.inf)}


class FusedBuses(NamedTuple):
    """By member: its id and name in the file, its row, and its `values` by field of the buses."""

    id: Indices
    name: Names
    row: Indices
    values: Mapping[str, Floats]

    @property
    def is_first(self) -> Flags:
        """By member, whether it is the first of its row."""
        return np.isin(np.arange(len(self.row)), np.unique(self.row, return_index=True)[1])

    def joined(self, field: str, own: Floats, by_row: Floats) -> Floats:
        """The column `by_row`, with each fused row made from its members' `own` values."""
        combine, start = _TIGHTEST.get(field, (np.add, 0.0))
        column = by_row.copy()
        column[self.row] = start
        combine.at(column, self.row, own)
        return column

    def split(self, field: str, by_row: Floats) -> Floats:
        """Each member's value, where the rows now have these.

        A row may differ from its members, by a set point or a change since reading. Then they all
        take its limit, or the first of them takes the difference in power.
        """
        own = self.values[field]
        now, as_read = by_row[self.row], self.joined(field, own, by_row)[self.row]
        if field in _TIGHTEST:
            return np.where(now == as_read, own, now)
        return np.asarray(own + (now - as_read) * self.is_first)
