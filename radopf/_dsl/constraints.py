"""The blocks of constraints that a model holds, and a solution read through them."""

from dataclasses import dataclass

import numpy as np

from radopf._dsl.affine import Affine, Comparison, Squares, Variables
from radopf._errors import ModelError
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._program.program import Duals


@dataclass(eq=False)
class Linear:
    """A block of linear constraints, which are the program's rows `span`."""

    comparison: Comparison
    span: slice
    owner: object
    redundant: Flags | bool = False  # these three as in `Rows`
    implied: bool = False
    defines: Indices | int = -1

    @property
    def parts(self) -> list[Affine]:
        return [self.comparison.left]

    def set_right(self, right: Floats) -> None:
        self.comparison = Comparison(self.comparison.left, self.comparison.sense, right)

    def miss(self, x: Floats) -> Floats:
        """By how much `x` breaks each entry, in the constraint's own units."""
        excess = self.comparison.left.at(x) - self.comparison.right
        return {"<=": excess, ">=": -excess, "==": np.abs(excess)}[self.comparison.sense]


@dataclass(eq=False)
class Conic:
    """A block of cones Σ x² <= u v, or of their surfaces. `parts` are u, v and each x."""

    parts: list[Affine]
    span: slice  # of the program's cones or surfaces
    owner: object
    is_surface: bool

    def miss(self, x: Floats) -> Floats:
        u, v, *members = (part.at(x) for part in self.parts)
        excess: Floats = np.sqrt(sum(np.square(members)) + ((u - v) / 2) ** 2) - (u + v) / 2
        return np.abs(excess) if self.is_surface else excess


Block = Linear | Conic


@dataclass(frozen=True, eq=False)
class Values:
    """A point of the model `owner`, with its multipliers if it has any."""

    x: Floats
    duals: Duals | None
    owner: object

    def value(self, vector: Affine | Squares) -> Floats:
        for part in vector.parts:
            if part.owner not in (None, self.owner) or part.columns.max(initial=-1) >= len(self.x):
                raise ModelError("the expression is not part of the model as it was solved")
        return vector.at(self.x)

    def dual(self, handle: Block | Variables) -> Floats:
        """The objective's rate of change with a right side, a cone's t or v, or a bound."""
        if self.duals is None:
            raise ModelError("the solver returned no multipliers at this point")
        if handle.owner is not self.owner:
            raise ModelError("the handle belongs to another model")
        if isinstance(handle, Variables):
            self.value(handle)
            return self.duals.bounds[handle.columns]
        if isinstance(handle, Conic) and handle.is_surface:
            raise ModelError("a cone surface has no right side, and so no dual")
        duals = self.duals.rows if isinstance(handle, Linear) else self.duals.cones
        if handle.span.stop > len(duals):
            raise ModelError("the constraint was added after the solve")
        return duals[handle.span]
