"""Tap changers whose positions are listed one by one, each with its own ratio and impedance.

A changer with entries 0 to K gets K binaries y_1 >= y_2 >= ... >= y_K, where y_k says that it has
reached entry k. Any quantity v of the table is then  v_0 + Σ y_k (v_k - v_(k-1)),  and branching on
one binary cuts the range of positions in two.
"""

from typing import NamedTuple

import numpy as np

from radopf._dsl.affine import Affine
from radopf._dsl.builder import ModelBuilder
from radopf._kernel.arrays import Floats, Indices
from radopf._network.live_devices import LiveTaps

# A quantity that varies by less than this share over a table is a constant blurred by rounding.
_CONSTANT = 1e-12


class Parameter(NamedTuple):
    """A number for each branch: a `constant`, plus a variable `change` on some `branches`."""

    model: ModelBuilder
    constant: Floats
    branches: Indices
    change: Affine

    def at(self, x: Floats) -> Floats:
        """Its values where the model's variables are `x`."""
        if not len(self.branches):
            return self.constant
        return self.constant + np.bincount(self.branches, self.change.at(x), len(self.constant))

    def times(self, vector: Affine) -> Affine:
        """By branch, its product with the vector."""
        if not len(self.branches):
            return vector * self.constant
        varying = self.model.product(self.change, vector[self.branches])
        return vector * self.constant + varying.sum_by(self.branches, len(vector))


class TabledTaps:
    """The binaries y of the `changers` that have a table.

    `above` lists the tables' entries other than each one's first, and `reached` has their y.
    """

    def __init__(self, model: ModelBuilder, taps: LiveTaps) -> None:
        self._model, self._taps, entries = model, taps, taps.entries
        self.changers = entries.changer[entries.first]
        self.above = np.flatnonzero(entries.rank > 0)
        self._owner = np.searchsorted(self.changers, entries.changer[self.above])
        # Ganged changers share their binaries.
        keys = taps.leader[entries.changer] * len(entries.rank) + entries.rank
        distinct, own = np.unique(keys[self.above], return_inverse=True)
        y = model.variables(len(distinct), lower=0.0, upper=1.0, integer=True, start=0.5)
        self.reached, k = y[own], np.flatnonzero(np.diff(distinct) == 1)
        # Rounding keeps the binaries in order, so the local solver needs no such rows.
        model.require(y[k] >= y[k + 1], redundant=True)

    def value(self, by_entry: Floats) -> Affine:
        """By changer with a table, its chosen entry's value."""
        rises = self.reached * (by_entry[self.above] - by_entry[self.above - 1])
        return rises.sum_by(self._owner, len(self.changers)) + by_entry[self._taps.entries.first]

    def parameter(self, by_branch: Floats, by_entry: Floats) -> Parameter:
        """A quantity of the branches, of which those with a table take their entry's."""
        first, constant = self._taps.entries.first, by_branch.copy()
        least, most = (each.reduceat(by_entry, first) for each in (np.minimum, np.maximum))
        branches, middle = self._taps.branch[self.changers], (least + most) / 2
        constant[branches] = middle
        k = np.flatnonzero(most - least > _CONSTANT * np.abs(middle))
        change = self._model.define(self.value(by_entry)[k] - middle[k])
        self._model.update(change, typical=(most - least)[k])
        return Parameter(self._model, constant, branches[k], change)

    def turns_at(self, x: Floats) -> Floats:
        """By changer with a table, the ratio of the entry that the rounded binaries choose."""
        entries = self._taps.entries
        rank = np.bincount(self._owner, np.round(self.reached.at(x)), len(self.changers))
        return entries.ratio[entries.first + rank.astype(np.intp)]
