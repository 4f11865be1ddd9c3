"""Conic constraints. Each takes vectors, and stands for one cone for each of their entries."""

from collections.abc import Sequence

from radopf._dsl.expressions import Expression, Operand, broadcast
from radopf._errors import ModelError


class RotatedCone:
    """x₁² + x₂² + ... <= u v, with u >= 0 and v >= 0."""

    def __init__(self, u: Operand, v: Operand, *x: Operand) -> None:
        if not x:
            raise ModelError("a cone needs at least one expression to bound")
        self._arguments = broadcast(u, v, *x)


class SecondOrderCone(RotatedCone):
    """‖(x₁, x₂, ...)‖ <= t."""

    def __init__(self, t: Operand, *x: Operand) -> None:
        super().__init__(t, t, *x)


class ConeSurface:
    """x² + y² = u v, with u >= 0 and v >= 0. It is not convex; its relaxation is the cone."""

    def __init__(self, u: Operand, v: Operand, x: Operand, y: Operand) -> None:
        self._arguments = broadcast(u, v, x, y)


class Semidefinite:
    """A symmetric matrix is positive semidefinite. Only relaxations take this constraint.

    `triangle` holds the upper triangles, column by column, of matrices of the given `orders`.
    """

    def __init__(self, triangle: Expression, orders: Sequence[int]) -> None:
        self.triangle, self.orders = triangle, list(orders)
