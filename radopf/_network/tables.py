"""The tables of a network: one read-only array for each field, one entry for each input row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from radopf._errors import InputError
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices

if TYPE_CHECKING:
    import pandas

Names = NDArray[np.object_]

# For a bus that has no limits, in p.u. At 0 the power equations would allow a short circuit.
DEFAULT_VMIN, DEFAULT_VMAX = 0.5, 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Columns of equal length. They are copied and frozen, so tables can be shared freely."""

    def __post_init__(self) -> None:
        for name, column in self.columns().items():
            if column.flags.writeable or not column.flags.c_contiguous:
                frozen = np.array(column, order="C")
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def columns(self) -> dict[str, NDArray[Any]]:
        """The arrays by field name. One that an older file lacks is None, and left out."""
        return {name: column for name, column in vars(self).items() if column is not None}


def data_frame(columns: Mapping[str, NDArray[Any]]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise InputError("to_pandas needs pandas: run pip install pandas") from None
    return pandas.DataFrame(columns)


AnyTable = TypeVar("AnyTable", bound=Table)


def with_values(
    table: AnyTable, rows: Indices | list[int] | slice, values: Mapping[str, ArrayLike]
) -> AnyTable:
    """A copy of the table with these fields of these rows changed."""
    columns, changed = table.columns(), dict[str, Any]()
    for name, value in values.items():
        if name not in columns:
            raise InputError(f"unknown field '{name}'; the fields are {', '.join(columns)}")
        changed[name] = columns[name].copy()
        try:
            changed[name][rows] = value
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot set '{name}': {error}") from None
    return replace(table, **changed)


@dataclass(frozen=True, eq=False, kw_only=True)
class Buses(Table):
    """Loads in MW and MVAr; shunts in MW drawn and MVAr injected at 1 p.u.; voltages in p.u.

    `pg_fixed` and `qg_fixed` come from units that are not dispatched, such as pandapower's fixed
    sgens, and are no part of the load. A `reference` bus has its angle fixed at `va` degrees.
    """

    id: Indices
    pd: Floats
    qd: Floats
    gs: Floats
    bs: Floats
    vmin: Floats
    vmax: Floats
    base_kv: Floats
    reference: Flags
    va: Floats
    in_service: Flags
    name: Names
    pg_fixed: Floats
    qg_fixed: Floats


def net_load(bus: Buses) -> Complexes:
    """By row, the load less the fixed generation, in MVA."""
    return np.asarray((bus.pd - bus.pg_fixed) + 1j * (bus.qd - bus.qg_fixed), dtype=complex)


def has_fixed_power(bus: Buses) -> Flags:
    """By row, whether it has load or fixed generation, and so needs a supply."""
    return np.asarray(np.any([bus.pd, bus.qd, bus.pg_fixed, bus.qg_fixed], axis=0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Generators(Table):
    """Limits in MW and MVAr, which may be infinite. A dispatchable load generates below zero.

    Where `q_per_p` is not NaN, the power factor is fixed: qg = q_per_p · pg.
    """

    bus: Indices
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    q_per_p: Floats
    in_service: Flags
    name: Names


@dataclass(frozen=True, eq=False, kw_only=True)
class Branches(Table):
    """π sections r + jx with total shunt g + jb in p.u., behind a tap at the from end.

    `rate_from` and `rate_to` limit each end in MVA, or where `limits_current` holds, to the
    current of that many MVA at 1 p.u. `angmin` and `angmax` limit θ_from - θ_to. Angles are in
    degrees, and a limit that is absent is infinite.
    """

    from_bus: Indices
    to_bus: Indices
    r: Floats
    x: Floats
    b: Floats
    g: Floats
    ratio: Floats
    shift: Floats
    rate_from: Floats
    rate_to: Floats
    limits_current: Flags
    angmin: Floats
    angmax: Floats
    in_service: Flags
    name: Names


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs(Table):
    """Each generator's cost in $/h, as a function of its MW or MVAr.

    `polynomial[i, k]` multiplies the k-th power. Where `points[i]` is not None, it holds the
    (output, cost) rows of a piecewise-linear cost, which is added and extends past its ends.
    """

    polynomial: Floats
    points: NDArray[np.object_]

    def at(self, output: Floats) -> Floats:
        """Each generator's cost at its output."""
        total = np.zeros(len(self))
        for coefficients in self.polynomial.T[::-1]:
            total = total * output + coefficients
        for row in piecewise_rows(self):
            slope, intercept = piecewise_lines(self.points[row])
            total[row] += (slope * output[row] + intercept).max()
        return total


def piecewise_rows(costs: Costs) -> list[int]:
    return [row for row, points in enumerate(costs.points) if points is not None]


def piecewise_lines(points: Floats) -> tuple[Floats, Floats]:
    """Slopes and intercepts of the lines whose maximum runs through these (output, cost) rows."""
    output, cost = points.T
    slope = np.diff(cost) / np.diff(output)
    return slope, cost[:-1] - slope * output[:-1]


def polynomial_costs(coefficients: ArrayLike, points: dict[int, Floats] | None = None) -> Costs:
    """Costs from rows of ascending coefficients, and breakpoints by row."""
    given = np.asarray(coefficients, dtype=float)
    polynomial = np.zeros((len(given), max(given.shape[1], 3)))
    polynomial[:, : given.shape[1]] = given
    breakpoints = np.full(len(given), None, dtype=object)
    for row, rows in (points or {}).items():
        breakpoints[row] = np.array(rows, dtype=float)
        breakpoints[row].flags.writeable = False
    return Costs(polynomial=polynomial, points=breakpoints)


def no_names(count: int) -> Names:
    return np.full(count, "", dtype=object)
