"""Generator costs (2a) as a convex objective."""

import numpy as np

from radopf._dsl.expressions import Expression, Quadratic, Variable, constant
from radopf._dsl.model import Model
from radopf._dsl.program import Program
from radopf._kernel.arrays import Floats, Indices
from radopf._network.tables import Costs


class CostTerms:
    """The cost of one output, real or reactive, of the generators in rows `gens`.

    The variables that pieces and higher powers need are added once. `total` can then be asked
    again for other limits and polynomial coefficients.
    """

    def __init__(
        self, model: Model, output: Variable, costs: Costs, gens: Indices, base: float
    ) -> None:
        self._model, self._output, self._gens, self._base = model, output, gens, base
        self._pieces = [
            (k, *costs._segments(row))
            for k, row in enumerate(gens)
            if costs.points[row] is not None
        ]
        self.epigraph = model._new(len(self._pieces)) if self._pieces else None
        if self.epigraph is not None:
            gen, slopes, intercepts = zip(*self._pieces, strict=True)
            owner = np.repeat(np.arange(len(gen)), list(map(len, slopes)))
            lines = output[np.array(gen)[owner]] * (base * np.concatenate(slopes))
            own = model._add(self.epigraph[owner] >= lines + np.concatenate(intercepts))
            self._own_rows = own._span
        self._curved = np.flatnonzero(costs.polynomial[gens, 3:].any(axis=1))
        self._powers: list[Expression] = []
        if len(self._curved):
            x = output[self._curved]
            self._powers.append(model._product(x, x))
            for _ in range(3, costs.polynomial.shape[1]):
                self._powers.append(model._product(self._powers[-1], x))

    @property
    def helpers(self) -> list[Expression]:
        """The variables that stand for pieces and higher powers."""
        return [*self._powers, *([] if self.epigraph is None else [self.epigraph])]

    def total(
        self, costs: Costs, lower: Floats, upper: Floats, flow: float
    ) -> Expression | Quadratic:
        """The cost in $/h, for outputs between these limits and likely within `flow`, in p.u."""
        coefficients = costs.polynomial[self._gens] * self._base ** np.arange(
            costs.polynomial.shape[1]
        )
        affine = (self._output * coefficients[:, 1]).sum() + constant(coefficients[:, 0].sum())
        for degree, power in enumerate(self._powers, start=2):
            affine = affine + (power * coefficients[self._curved, degree]).sum()
        coefficients[self._curved, 2] = 0.0
        if self.epigraph is not None:
            self._model._set(
                self.epigraph,
                upper=self._ceilings(lower, upper),
                typical=self._sizes(lower, upper, flow),
            )
            affine = affine + self.epigraph.sum()
        if not coefficients[:, 2].any():
            return affine
        return (self._output**2 * coefficients[:, 2]).sum() + affine

    def lift(self, x: Floats) -> None:
        """Set the epigraph and the powers in `x` to their true values at its outputs."""
        output = self._output._at(x)
        if self.epigraph is not None:
            x[self.epigraph._col] = [
                (slope * self._base * output[k] + intercept).max()
                for k, slope, intercept in self._pieces
            ]
        for degree, power in enumerate(self._powers, start=2):
            x[power._col] = output[self._curved] ** degree

    def is_pushed_up(self, program: Program) -> bool:
        """Whether the objective, or a row that is not the epigraph's own, rewards raising it."""
        assert self.epigraph is not None
        rows = program.rows
        row, (_, column, value) = rows.matrix.row, rows.matrix
        lifting = np.isfinite(np.where(value > 0, rows.lower[row], rows.upper[row])) & (
            rows.defines[row] < 0
        )
        lifting &= (row < self._own_rows.start) | (row >= self._own_rows.stop)
        columns = self.epigraph._col
        return bool(
            (program.objective.slope[columns] < 0).any() or np.isin(column[lifting], columns).any()
        )

    def box_epigraph(self, lower: Floats, upper: Floats) -> None:
        """Bound the epigraph in place, from a box of all the model's variables."""
        if self.epigraph is not None:
            ceilings = self._ceilings(lower[self._output._col], upper[self._output._col])
            upper[self.epigraph._col] = np.minimum(upper[self.epigraph._col], ceilings)

    def _sizes(self, lower: Floats, upper: Floats, flow: float) -> Floats:
        """What each piecewise cost is likely to come to. A steep segment is likely avoided."""
        sizes = np.zeros(len(self._pieces))
        for at, (k, slope, intercept) in enumerate(self._pieces):
            idle = (slope * self._base * np.clip(0.0, lower[k], upper[k]) + intercept).max()
            rises = np.sort(np.abs(slope[slope != 0])) if slope.any() else np.zeros(1)
            span = self._base * min(flow, upper[k] - lower[k])
            sizes[at] = abs(idle) + rises[(len(rises) - 1) // 2] * span
        return sizes

    def _ceilings(self, lower: Floats, upper: Floats) -> Floats:
        """Above every value of each piecewise cost: it keeps the epigraph's box finite."""
        ceilings = np.full(len(self._pieces), np.inf)
        for at, (k, slope, intercept) in enumerate(self._pieces):
            if np.isfinite(ends := self._base * np.array([[lower[k]], [upper[k]]])).all():
                most = (slope * ends + intercept).max()
                ceilings[at] = most + 0.01 * (np.abs(slope * ends + intercept).max() or 1.0)
        return ceilings
