"""Finite boxes for generators that could trade without limit at one bus.

If one has no upper limit and its neighbour no lower one, the balance bounds only their sum. But
past a `reach`, moving both towards zero costs nothing, so some optimum lies within it.
"""

import numpy as np

from radopf._dsl.program import Csr
from radopf._errors import InputError
from radopf._kernel.arrays import Floats, Indices
from radopf._network.tables import Costs


def box_traders(
    balance: Csr,
    load: float,
    columns: Indices,
    costs: list[tuple[Floats, float, float]],
    lower: Floats,
    upper: Floats,
) -> bool:
    """Bound the outputs `columns` of one bus in place. False if their cost is unbounded.

    `balance` is the bus's row, and `costs` has `marginal_costs` of each output.
    """
    low, high = lower[columns], upper[columns]
    slopes, squares, kinks = (np.array(each) for each in zip(*costs, strict=True))
    rising, falling = np.isinf(high) & (squares == 0), np.isinf(low) & (squares == 0)
    others = ~np.eye(len(columns), dtype=bool)
    if (np.outer(rising, falling) & others & (slopes[:, 1:] < slopes[:, 0])).any():
        return False
    limits = np.abs(np.append(low, high))
    reach = max(kinks.max(), limits[np.isfinite(limits)].max(initial=0.0))
    if squares.any():
        reach += np.ptp(slopes) / (2 * squares[squares > 0].min())
    rest = ~np.isin(balance.column, columns)
    size = np.maximum(np.abs(lower), np.abs(upper))[balance.column[rest]]
    most = 1.01 * (abs(load) + np.abs(balance.value[rest]) @ size + len(columns) * reach)
    lower[columns], upper[columns] = np.maximum(low, -most), np.minimum(high, most)
    return True


def marginal_costs(costs: Costs | None, row: int, base: float) -> tuple[Floats, float, float]:
    """In p.u.: the slopes far below and far above zero, the square's weight, and the last kink."""
    if costs is None:
        return np.zeros(2), 0.0, 0.0
    slopes, kink = np.full(2, costs.polynomial[row, 1]), 0.0
    if costs.points[row] is not None:
        slopes += costs._segments(row)[0][[0, -1]]
        kink = np.abs(costs.points[row][:, 0]).max() / base
    return slopes * base, costs.polynomial[row, 2] * base**2, kink


def unbounded_trade(bus: int, source: str) -> InputError:
    return InputError(
        f"the cost has no minimum: at bus {bus}, a generator with no upper limit is cheaper "
        "than one with no lower limit. Give one of them a finite limit",
        source,
    )
