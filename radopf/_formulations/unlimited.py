"""Boxes for generators whose limits would let them trade vast amounts at one bus.

If one has no upper limit, or a placeholder, and its neighbour no lower one, the balance bounds only
their sum. But past some reach, moving both towards zero costs nothing, so an optimum is inside.
"""

from collections.abc import Callable

import numpy as np

from radopf._dsl.program import Csr
from radopf._errors import InputError
from radopf._kernel.arrays import Floats, Indices
from radopf._network.tables import Costs

# An output is looked at if its range is this many typical flows.
WIDE = 100.0
# The reaches that are tried, in typical flows.
_LADDER = 2.0 ** np.arange(80)


def box_traders(
    balance: Csr,
    load: float,
    columns: Indices,
    marginal: Callable[[Floats], Floats],
    flow: float,
    lower: Floats,
    upper: Floats,
) -> bool:
    """Bound the outputs `columns` of one bus in place. False if their cost is unbounded.

    `balance` is the bus's row. `marginal` gives each output's marginal costs at a row of values.
    """
    rest = ~np.isin(balance.column, columns)
    size = np.maximum(np.abs(lower), np.abs(upper))[balance.column[rest]]
    together = abs(load) + np.abs(balance.value[rest]) @ size
    low, high = lower[columns], upper[columns]
    most = _most(low, high, marginal, flow)
    least = -_most(-high, -low, lambda x: -marginal(-x), flow)
    if np.isinf(most[np.isinf(high)]).any():
        return False
    lower[columns] = np.maximum(low, 1.01 * (least - together))
    upper[columns] = np.minimum(high, 1.01 * (most + together))
    return True


def _most(low: Floats, high: Floats, marginal: Callable[[Floats], Floats], flow: float) -> Floats:
    """For each unit, the most that it need produce beyond what the whole bus can send out.

    Its reach is the least R at which it is no cheaper than any unit that can go below -R is there.
    So in some optimum it is below R, or all the others are above -R.
    """
    ladder = max(flow, np.abs(np.clip(0.0, low, high)).max()) * _LADDER
    low, high = low[:, None], high[:, None]
    buyers = np.where(low < -ladder, marginal(np.maximum(-ladder, low)), -np.inf).max(axis=0)
    enough = marginal(np.minimum(ladder, high)) >= buyers
    reach = np.where(enough, ladder, np.inf).min(axis=1)
    taken = np.minimum(reach, np.maximum(-low, 0.0))
    np.fill_diagonal(taken, 0.0)
    return np.asarray(np.where(np.isinf(reach), 0.0, reach) + taken.sum(axis=0))


@np.errstate(over="ignore", invalid="ignore")
def marginal_costs(costs: Costs | None, rows: Indices, base: float, output: Floats) -> Floats:
    """The slopes of these generators' costs, each at its row of outputs in p.u."""
    slopes = np.zeros(output.shape)
    if costs is None:
        return slopes
    for slope, row, mw in zip(slopes, rows, output * base, strict=True):
        slope += np.polynomial.Polynomial(costs.polynomial[row]).trim().deriv()(mw)
        if costs.points[row] is not None:
            rise, intercept = costs._segments(row)
            slope += rise[(rise * mw[:, None] + intercept).argmax(axis=1)]
    return slopes


def unbounded_trade(bus: int, source: str) -> InputError:
    return InputError(
        f"the cost has no minimum: at bus {bus}, a generator with no upper limit is cheaper "
        "than one with no lower limit. Give one of them a finite limit",
        source,
    )
