"""Each line's c and s, which lie in an annulus: c² + s² = w_i w_j, and w has limits."""

from typing import NamedTuple

import numpy as np

from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Floats, Indices
from radopf._program.sparse import Csr


class LineProducts(NamedTuple):
    """c and s by line, as linear functions of a program's variables."""

    c: Csr
    s: Csr
    ends: Indices  # the columns of w_i and w_j, shape (2, lines)
    end_unit: Floats  # what the product of those two variables is multiplied by

    @classmethod
    def of(cls, opf: Formulation) -> "LineProducts":
        taps, (c, s) = opf.coordinates.taps, opf.coordinates.line_products
        ends = taps.nodes.columns[np.array([taps.f, taps.t])[:, opf.grid.topology.line_branch]]
        return cls(c.matrix(), s.matrix(), ends, np.ones(ends.shape[1]))

    def scaled(self, unit: Floats) -> "LineProducts":
        c, s = (each.with_values(each.value * unit[each.column]) for each in (self.c, self.s))
        return LineProducts(c, s, self.ends, self.end_unit * unit[self.ends].prod(axis=0))

    def radius(self, bound: Floats) -> Floats:
        """By line, √(w_i w_j) at these bounds: the annulus's inner radius, or its outer."""
        squared: Floats = self.end_unit * np.maximum(bound[self.ends], 0.0).prod(axis=0)
        return np.sqrt(squared)

    def combine(self, lines: Indices, cuts: Floats) -> Csr:
        """The left sides a c + b s of the cuts (a, b, d) on these lines."""
        c, s = self.c.take(lines), self.s.take(lines)
        value = np.append(c.value * cuts[c.row, 0], s.value * cuts[s.row, 1])
        return Csr.from_entries(
            np.append(c.row, s.row), np.append(c.column, s.column), value, len(lines)
        )
