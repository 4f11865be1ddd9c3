"""What a choice of coordinates provides to the OPF around it.

The branch equations can be written in flows and currents (branch_flow.py) or in the paper's
products of voltages (cs.py). The rest of the OPF is the same for both. A line is a pair of buses
with all the parallel branches between them. The core is the part of the network that is left once
all dead ends are pruned: its loops, and the paths between its sources.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from radopf._dsl.affine import Affine, Variables
from radopf._dsl.builder import ModelBuilder
from radopf._formulations.taps import TapChangers
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.grid import Grid

Pair = tuple[Affine, Affine]

# A relaxed point may have a squared voltage of zero. Where one is a divisor, it is at least this.
LEAST_W = 1e-12


class Coordinates(ABC):
    """The branch equations, over the squared voltages `w`. Everything is in p.u."""

    def __init__(self, model: ModelBuilder, grid: Grid, w: Variables) -> None:
        self.model, self.grid, self.w = model, grid, w
        self.taps = TapChangers(model, grid, w)

    @property
    @abstractmethod
    def outflow(self) -> Pair:
        """The real and reactive power that each bus sends into its branches and its shunt."""

    @property
    @abstractmethod
    def flows(self) -> tuple[Pair, Pair]:
        """The power that enters each branch at its from end, and at its to end."""

    @property
    @abstractmethod
    def products(self) -> Pair:
        """c and s by branch, where c - js = V_from conj(V_to) behind any tap changer."""

    @abstractmethod
    def lift(self, voltage: Complexes, x: Floats) -> None:
        """Set these coordinates' variables in `x` to their values at the nodes' voltages."""

    @abstractmethod
    def excess_current(self, x: Floats) -> Floats:
        """By branch, the squared current at `x` less (p² + q²) / u. It is 0 at a true AC point."""

    @property
    def losses(self) -> Affine:
        """The real power lost in all branches."""
        (at_from, _), (at_to, _) = self.flows
        return (at_from + at_to).sum()

    @property
    def line_products(self) -> Pair:
        """c and s by line."""
        c, s = self.products
        leaders = self.grid.topology.line_branch
        return (c, s) if len(leaders) == len(c) else (c[leaders], s[leaders])

    def bus_products(self, branches: Indices) -> Pair:
        """c and s between these branches' buses. A tap changer makes them nonlinear."""
        c, s = (self.taps.times_turns(each[branches], branches) for each in self.products)
        return c, s

    @cached_property
    def core_products(self) -> Pair:
        """`bus_products` for the lines of the core."""
        topology = self.grid.topology
        return self.bus_products(topology.line_branch[topology.core_lines])

    def tie_parallel(self, branches: Indices) -> None:
        """Give these branches the same V_from conj(V_to) as their line: equations (2g) and (2h)."""
        topology = self.grid.topology
        both = np.append(branches, topology.line_branch[topology.line[branches]])
        (c, s), count = self.bus_products(both), len(branches)
        self.model.require(c[:count] == c[count:])
        self.model.require(s[:count] * topology.line_sign[branches] == s[count:])
