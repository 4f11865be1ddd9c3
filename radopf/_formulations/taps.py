"""Tap changers: ideal transformers between a bus and the end of a branch.

Behind one of t turns, the squared voltage is u = w / t². If t is continuous, that only asks for
least² u <= w <= most² u, which is linear. If it has steps, t = middle + step n for a whole n.
If it has a table, t² is one of the table's values.
"""

from functools import cached_property

import numpy as np

from radopf._dsl.affine import Affine, Variables, stack
from radopf._dsl.builder import ModelBuilder
from radopf._formulations.tap_tables import Parameter, TabledTaps
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.grid import Grid, Point
from radopf._tolerances import NEVER_ZERO

# A feeder's load drops its voltage by about a tenth, so this many times that load moves it by 1
# p.u.
_LOADS_PER_VOLT = 10


def limit_turns(
    model: ModelBuilder,
    w: Affine,
    u: Affine,
    least: Floats,
    most: Floats,
    redundant: Flags | bool = False,
) -> None:
    """Make u the squared voltage behind changers of `least` to `most` turns, at buses with w."""
    model.require(w >= u * least**2, redundant)
    model.require(w <= u * most**2, redundant)


class TapChangers:
    """The variables and equations of a grid's tap changers.

    Each changer adds a node between its bus and its branch. `nodes` has the squared voltages of the
    buses, followed by those new ones, `u`. Each branch then runs from node `f` to node `t`, and has
    only a constant `ratio` left at its from end.
    """

    def __init__(self, model: ModelBuilder, grid: Grid, w: Variables) -> None:
        self._model, self._taps, topology = model, grid.devices.taps, grid.topology
        self.nodes, self.f, self.t, self.ratio = w, topology.f, topology.t, grid.ratio
        self.vmax = grid.vmax
        self.tabled: TabledTaps | None = None
        if not len(branch := self._taps.branch):
            return
        _, _, at_to, _, least, most, step, _, entries = self._taps
        bus = self._bus = np.where(at_to, self.t[branch], self.f[branch])
        self.vmax = np.append(grid.vmax, grid.vmax[bus] / least)
        u = self.u = model.variables(len(bus), known_lower=0.0, start=1.0)
        self.nodes, self._w = Variables(np.append(w.columns, u.columns), w.owner), w[bus]
        self.f, self.t, self.ratio = self.f.copy(), self.t.copy(), self.ratio.copy()
        node = len(w) + np.arange(len(bus))
        self.f[branch[~at_to]], self.t[branch[at_to]] = node[~at_to], node[at_to]
        self.ratio[branch[~at_to]] = 1.0

        fixed, ranged = np.flatnonzero(least == most), np.flatnonzero(least < most)
        model.require(self._w[fixed] == u[fixed] * least[fixed] ** 2)
        has_positions = (step[ranged] > 0) | np.isin(ranged, entries.changer)
        limit_turns(model, self._w[ranged], u[ranged], least[ranged], most[ranged], has_positions)
        if len(entries.changer):
            self.tabled = TabledTaps(model, self._taps)
            k = self.tabled.changers[(least < most)[self.tabled.changers]]
            squared = self.tabled.value(entries.ratio**2)[np.isin(self.tabled.changers, k)]
            model.require(self._w[k] == model.product(squared, u[k]))
        self.stepped = np.flatnonzero(step > 0)
        below = topology.of_subtree(np.ones(len(w)))[topology.line_far[topology.line[branch]]]
        self._add_positions(_LOADS_PER_VOLT * grid.typical_flow * below[self.stepped] / len(w))

    def _add_positions(self, flow: Floats) -> None:
        """w = (middle + step n)² u for the stepped changers, where n is a whole number.

        It is multiplied out with the products n u and n (n u), which become linear once n is fixed.
        To compare a miss here with a missed flow when branching, it is weighted by `flow`: the
        power that would move this voltage by 1 p.u.
        """
        model, k, taps = self._model, self.stepped, self._taps
        step, u = taps.step[k], self.u[k]
        count = np.round((taps.most - taps.least)[k] / step)
        self._middle = middle = taps.least[k] + count // 2 * step
        present = (taps.ratio(taps.present_ratio)[k] - middle) / step
        leaders, own = np.unique(taps.leader[k], return_inverse=True)  # a gang shares one n
        n = self.position = model.variables(len(leaders), integer=True)[own]
        model.update(n, lower=-(count // 2), upper=count - count // 2, start=present)
        once = model.product(n, u, weight=flow * 2 * middle * step)
        twice = model.product(n, once, weight=flow * step**2)
        model.require(self._w[k] == u * middle**2 + once * (2 * middle * step) + twice * step**2)
        self.products = once, twice

    @property
    def steps_above_least(self) -> Affine:
        """By changer, its position counted from its least turns. It is 0 without steps."""
        taps, k, count = self._taps, self.stepped, len(self._taps.branch)
        steps = (self.position + np.round((self._middle - taps.least[k]) / taps.step[k])).sum_by(
            k, count
        )
        if self.tabled is None:
            return steps
        ranks = self.tabled.value(taps.entries.rank.astype(float))
        return steps + ranks.sum_by(self.tabled.changers, count)

    def parameter(self, by_branch: Floats, by_entry: Floats) -> Parameter:
        """A quantity of the branches that a changer's table may vary."""
        if self.tabled is None:
            return Parameter(self._model, by_branch, self.f[:0], self.nodes)
        return self.tabled.parameter(by_branch, by_entry)

    @cached_property
    def _turns(self) -> Affine:
        """By changer, its turns. Only loops and parallel branches need them, so they are lazy.

        For a continuous changer they take a new variable and two products.
        """
        model, taps, k = self._model, self._taps, self.stepped
        count, free = len(taps.step), np.flatnonzero((taps.step == 0) & (taps.least < taps.most))
        self._free = free, model.variables(len(free), lower=taps.least[free], upper=taps.most[free])
        turns = self._free[1]
        model.update(turns, start=1.0, typical=1.0)
        squared = model.product(turns, turns)
        model.require(self._w[free] == model.product(squared, self.u[free]))
        stepped = self.position * taps.step[k] + self._middle
        fixed = np.where(taps.least == taps.most, taps.least, 0.0)
        return stepped.sum_by(k, count) + turns.sum_by(free, count) + fixed

    def times_turns(self, vector: Affine, branches: Indices) -> Affine:
        """Each entry times the turns of its branch's changer, if it has one."""
        number = np.full(len(self.f), -1)
        number[self._taps.branch] = np.arange(len(self._taps.branch))
        if not len(k := np.flatnonzero(number[branches] >= 0)):
            return vector
        entry = np.arange(len(vector))
        entry[k] = len(vector) + np.arange(len(k))
        return stack(vector, self._model.product(self._turns[number[branches[k]]], vector[k]))[
            entry
        ]

    def turns_at(self, x: Floats) -> Floats:
        """The turns that the values `x` stand for, whether or not the changers have them."""
        if not len(self._taps.branch):
            return np.empty(0)
        w, u = (np.maximum(each.at(x), NEVER_ZERO) for each in (self._w, self.u))
        return np.sqrt(w / u)

    def by_branch(self, turns: Floats) -> Floats:
        """These turns, and 1 for the branches without a changer."""
        spread = np.ones(len(self.f))
        spread[self._taps.branch] = turns
        return spread

    def lift(self, point: Point, x: Floats) -> Complexes:
        """Set the changers' variables in `x`, and return the nodes' voltages."""
        if point.settings is None or not len(turns := point.settings.turns):
            return point.voltage
        k = self.stepped
        x[self.u.columns] = self._w.at(x) / turns**2
        x[self.position.columns] = np.round((turns[k] - self._middle) / self._taps.step[k])
        if "_turns" in vars(self):
            x[self._free[1].columns] = turns[self._free[0]]
        return np.append(point.voltage, point.voltage[self._bus] / turns)
