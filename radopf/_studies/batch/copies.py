"""Copies of one network side by side, so that many scenarios are applied and verified at once.

Scenarios, the formulation and the checks then work on the one large network, just as they do on a
single scenario, and only the sums and the extremes are taken by copy.
"""

import numpy as np

from radopf._engines.variants import Variants
from radopf._formulations.hints import compile_opf
from radopf._formulations.opf import Formulation, ObjectiveName
from radopf._kernel.arrays import Floats, Indices
from radopf._network.bus_parts import BusParts
from radopf._network.grid import Point
from radopf._network.network import Network
from radopf._network.stacking import side_by_side
from radopf._program.program import Program
from radopf._studies.scenarios.applying import applied
from radopf._studies.scenarios.columns import ON_BUS, Column
from radopf._studies.scenarios.selection import parts_of


class Copies:
    """`count` copies, for scenarios of `width` numbers. `opf` is that of the last ones loaded."""

    def __init__(
        self,
        network: Network,
        columns: list[Column],
        objective: ObjectiveName,
        count: int,
        width: int,
    ) -> None:
        self._single, self._count, self._width = network, count, width
        self._network = side_by_side([network] * count)
        self._parts = self._repeated_parts(parts_of(network))
        self._columns = list(map(self._repeated, columns))
        self.opf = Formulation(self._network, objective=objective)
        self._program = compile_opf(self.opf)
        of_variables, of_rows = _copy_of(self._program, len(self.opf.w) // count)
        self._variables, self._rows = (
            np.argsort(each, kind="stable").reshape(count, -1) for each in (of_variables, of_rows)
        )

    def _shifted(self, places: Indices | int, by: int, length: int) -> Indices:
        """These places in every copy."""
        return np.ravel(np.broadcast_to(places, length) + by * np.arange(self._count)[:, None])

    def _repeated(self, column: Column) -> Column:
        table, length = (
            self._single.bus if column.field in ON_BUS else self._single.gen,
            len(column.rows),
        )
        if (own := column.parts) and self._parts:
            members, each = len(own.members), len(self._parts.row) // self._count
            own = own._replace(
                members=self._shifted(own.members, each, members),
                at=self._shifted(own.at, self._width, members),
                weight=np.tile(np.broadcast_to(own.weight, members), self._count),
            )
        rows, at = (
            self._shifted(column.rows, len(table), length),
            self._shifted(column.at, self._width, length),
        )
        return column._replace(rows=rows, at=at, parts=own)

    def _repeated_parts(self, parts: BusParts | None) -> BusParts | None:
        if parts is None:
            return None
        values = {field: np.tile(each, self._count) for field, each in parts.values.items()}
        repeated = BusParts._make([*(np.tile(each, self._count) for each in parts[:-1]), values])
        return repeated._replace(
            row=self._shifted(parts.row, len(self._single.bus), len(parts.row))
        )

    def repeat(self, single: Program) -> bool:
        """Whether each copy has just the linear rows of this program, in the same order."""
        whole, (start, column, value) = self._program, single.rows.matrix
        if self._variables.shape[1] != single.size or self._rows.shape[1] != len(start) - 1:
            return False
        own = whole.rows.matrix.take(self._rows.ravel())
        return np.array_equal(own.column, self._variables[:, column].ravel()) and np.array_equal(
            own.value, np.tile(value, self._count)
        )

    def load(self, scenarios: Floats) -> Variants:
        """Give each copy a row of these. Raises `InputError` if any makes no valid network."""
        network = applied(self._network, self._columns, scenarios.ravel(), self._parts)
        self.opf = self.opf.reloaded(network)
        return Variants.picked(compile_opf(self.opf), self._variables, self._rows)

    def point(self, by_copy: Floats) -> Point:
        """The voltages and the dispatch of all copies, from a row of variables for each."""
        x = np.empty(by_copy.size)
        x[self._variables] = by_copy
        return self.opf.point(x)


def _copy_of(program: Program, buses: int) -> tuple[Indices, Indices]:
    """The copy of each variable and row. One that sits at no bus has that of its constraints."""
    incidence, of_variables = program.incidence(), program.variables.place // buses
    of_constraints, unknown = np.full(incidence.height, -1), -1
    while unknown != (unknown := int((of_variables < 0).sum())):
        np.maximum.at(of_constraints, incidence.row, of_variables[incidence.column])
        np.maximum.at(of_variables, incidence.column, of_constraints[incidence.row])
    return of_variables, of_constraints[: len(program.rows.lower)]
