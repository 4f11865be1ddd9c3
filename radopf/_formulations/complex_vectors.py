"""Vectors of complex quantities in a model, as pairs of real variables."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from radopf._dsl.affine import Affine, Variables, stack
from radopf._dsl.builder import ModelBuilder
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.circuits.reach import Discs

# A quantity's typical size is its centre's, plus its radius up to 1 p.u., plus this.
_LEAST_SIZE = 1e-6

Parts = tuple[Affine, Affine]  # the real and the imaginary one


class ComplexVariables(NamedTuple):
    """Complex variables: entry k is turn[k] (x[k] + j y[k]), where `turn` is a constant of size 1.

    `turn` points where the quantity is expected, so y stays small. The range of x is then nearly
    that of the magnitude, and the range of y that of the angle, which makes boxes tight.
    """

    x: Affine
    y: Affine
    turn: Complexes

    @classmethod
    def within(
        cls, model: ModelBuilder, discs: Discs, group: int, turn: Complexes | None = None
    ) -> "ComplexVariables":
        """New variables that are known to lie in these discs, and start at their centres."""
        x, y = (model.variables(len(discs.centre)) for _ in "xy")
        made = cls(x, y, turn_of(discs.centre) if turn is None else turn)
        made.hint(model, discs, group)
        return made

    def define(
        self,
        model: ModelBuilder,
        rows: sparse.csr_array,
        offset: Complexes | float,
        discs: Discs,
        group: int,
        turn: Complexes | None = None,
    ) -> "ComplexVariables":
        """New variables that equal `rows` times these plus `offset`, and lie in the discs."""
        turn = turn_of(discs.centre) if turn is None else turn
        parts = self.under(sparse.diags_array(turn.conj()) @ rows, offset * turn.conj())
        made = ComplexVariables(model.define(parts[0]), model.define(parts[1]), turn)
        made.hint(model, discs, group)
        return made

    def hint(self, model: ModelBuilder, discs: Discs, group: int) -> None:
        centre, radius = discs.centre / self.turn, discs.radius
        typical = np.abs(centre) + np.minimum(np.nan_to_num(radius, posinf=0.0), 1.0) + _LEAST_SIZE
        for part, middle in ((self.x, centre.real), (self.y, centre.imag)):
            known = {"known_lower": middle - radius, "known_upper": middle + radius}
            model.update(part, start=middle, typical=typical, group=group, **known)

    def under(self, matrix: sparse.sparray, offset: Complexes | float = 0.0) -> Parts:
        """The real and imaginary parts of `matrix` times these quantities, plus `offset`."""
        entries = sparse.coo_array(matrix)
        x, y, height = self.x[entries.col], self.y[entries.col], entries.shape[0]
        factor, row = entries.data * self.turn[entries.col], entries.row.astype(np.intp)
        real = (x * factor.real - y * factor.imag).sum_by(row, height)
        imaginary = (x * factor.imag + y * factor.real).sum_by(row, height)
        return real + np.real(offset), imaginary + np.imag(offset)

    def take(self, which: Indices | Flags) -> "ComplexVariables":
        return ComplexVariables(self.x[which], self.y[which], self.turn[which])

    def then(self, other: "ComplexVariables") -> "ComplexVariables":
        """These quantities followed by the other's."""
        return ComplexVariables(
            stack(self.x, other.x), stack(self.y, other.y), np.append(self.turn, other.turn)
        )

    def at(self, values: Floats) -> Complexes:
        return self.turn * (self.x.at(values) + 1j * self.y.at(values))


def turn_of(values: Complexes) -> Complexes:
    return np.asarray(np.exp(1j * np.angle(values)))


def squared_size(model: ModelBuilder, of: ComplexVariables, start: Floats) -> Variables:
    """Variables that equal x² + y²."""
    squares = model.variables(len(start), start=start**2)
    model.surface(squares, np.ones(len(start)), of.x, of.y)
    return squares


def power_into(model: ModelBuilder, voltage: ComplexVariables, current: ComplexVariables) -> Parts:
    """The P and Q of voltage × conj(current). Both must have the same `turn`, which cancels."""
    (x, y, _), (a, b, _) = voltage, current
    return model.product(x, a) + model.product(y, b), model.product(y, a) - model.product(x, b)
