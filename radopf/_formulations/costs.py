"""Generator costs (2a) as a convex objective."""

import numpy as np

from radopf._dsl.affine import Affine, Squares, Variables
from radopf._dsl.builder import ModelBuilder
from radopf._errors import ModelError
from radopf._kernel.arrays import Floats
from radopf._network.grid import Grid
from radopf._network.tables import Costs, piecewise_lines
from radopf._program.program import Program

# An epigraph's upper bound lies this share above the greatest cost, so that it never binds.
_HEADROOM = 0.01


class CostTerms:
    """The cost of one `output`, real or reactive, of the energised generators.

    A piecewise linear cost is an `epigraph` variable, which lies above each segment's line.
    Minimising presses it down onto the highest of them, which is the cost. Cubic and higher terms
    are chains of products. All those variables are added once, so `total` may be called again with
    other coefficients.
    """

    def __init__(
        self, model: ModelBuilder, output: Variables, costs: Costs | None, grid: Grid
    ) -> None:
        self._model, self._output = model, output
        self._gens, self._base = grid.topology.gens, grid.base
        self._pieces: list[tuple[int, Floats, Floats]] = []  # generator, slopes in p.u., intercepts
        self._powers: list[Variables] = []
        self.epigraph = output[:0]
        if costs is None:
            return
        for k in np.flatnonzero([each is not None for each in costs.points[self._gens]]).tolist():
            slope, intercept = piecewise_lines(costs.points[self._gens[k]])
            self._pieces.append((k, slope * grid.base, intercept))
        if self._pieces:
            gens, slopes, intercepts = zip(*self._pieces, strict=True)
            owner = np.repeat(np.arange(len(gens)), list(map(len, slopes)))
            lines = output[np.array(gens)[owner]] * np.concatenate(slopes)
            self.epigraph = model.variables(len(gens))
            self._above = model.require(self.epigraph[owner] >= lines + np.concatenate(intercepts))
        self._curved = np.flatnonzero(costs.polynomial[self._gens, 3:].any(axis=1))
        if len(self._curved):
            power = x = output[self._curved]
            for _ in range(2, costs.polynomial.shape[1]):
                self._powers.append(power := model.product(power, x))

    @property
    def helpers(self) -> list[Variables]:
        """The variables that stand for pieces and higher powers."""
        return [*self._powers, self.epigraph]

    def total(self, costs: Costs) -> Affine | Squares:
        """The cost in $/h."""
        degrees = np.arange(costs.polynomial.shape[1])
        coefficients = costs.polynomial[self._gens] * self._base**degrees
        affine: Affine = (self._output * coefficients[:, 1]).sum() + coefficients[:, 0].sum()
        for degree, power in enumerate(self._powers, start=2):
            affine = affine + (power * coefficients[self._curved, degree]).sum()
            coefficients[self._curved, degree] = 0.0
        if self._pieces:
            affine = affine + self.epigraph.sum()
        if not coefficients[:, 2].any():
            return affine
        squares: Squares = self._output**2 * coefficients[:, 2]
        return squares.sum() + affine

    def lift(self, x: Floats) -> None:
        """Set the epigraph and the powers in `x` to their true values at its outputs."""
        output = self._output.at(x)
        x[self.epigraph.columns] = [(a * output[k] + b).max() for k, a, b in self._pieces]
        for degree, power in enumerate(self._powers, start=2):
            x[power.columns] = output[self._curved] ** degree

    def check_held_down(self, program: Program) -> None:
        """Refuse a program in which raising the epigraph could pay: it would not equal the cost."""
        if not self._pieces:
            return
        rows, columns = program.rows, self.epigraph.columns
        row, (_, column, value) = rows.matrix.row, rows.matrix
        lifting = np.isfinite(np.where(value > 0, rows.lower[row], rows.upper[row]))
        lifting &= rows.defines[row] < 0
        lifting &= (row < self._above.span.start) | (row >= self._above.span.stop)
        if (program.objective.slope[columns] < 0).any() or np.isin(column[lifting], columns).any():
            cause = "a piecewise cost can be minimised or bounded above, but not from below"
            raise ModelError(cause)

    def size_epigraph(self, lower: Floats, upper: Floats, flow: float) -> None:
        """Give the epigraph an upper bound and a typical size.

        The outputs lie within these limits, and are typically about `flow`.
        """
        sizes = np.zeros(len(self._pieces))
        for at, (k, slope, intercept) in enumerate(self._pieces):
            idle = (slope * np.clip(0.0, lower[k], upper[k]) + intercept).max()
            rises = np.sort(np.abs(slope[slope != 0])) if slope.any() else np.zeros(1)
            median = rises[(len(rises) - 1) // 2]  # a steep segment is likely avoided
            sizes[at] = abs(idle) + median * min(flow, upper[k] - lower[k])
        self._model.update(self.epigraph, upper=self._ceilings(lower, upper), typical=sizes)

    def box_epigraph(self, lower: Floats, upper: Floats) -> None:
        """Lower the epigraph's upper bound in place, given a box of all the model's variables."""
        ceilings = self._ceilings(self._output.at(lower), self._output.at(upper))
        upper[self.epigraph.columns] = np.minimum(self.epigraph.at(upper), ceilings)

    def _ceilings(self, lower: Floats, upper: Floats) -> Floats:
        """A value above all of each piecewise cost, for outputs within these limits."""
        ceilings = np.full(len(self._pieces), np.inf)
        for at, (k, slope, intercept) in enumerate(self._pieces):
            if np.isfinite(ends := np.array([[lower[k]], [upper[k]]])).all():
                values = slope * ends + intercept
                ceilings[at] = values.max() + _HEADROOM * (np.abs(values).max() or 1.0)
        return ceilings
