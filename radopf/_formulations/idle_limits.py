"""Boxes for generators whose limits would let them trade vast amounts at one bus.

If one has no upper limit, or a placeholder, and its neighbour no lower one, the balance bounds only
their sum. But past some reach, moving both towards zero costs nothing, so an optimum is inside.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from radopf._dsl.affine import Variables, constant, stack
from radopf._errors import InputError
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.network import origin_of
from radopf._network.tables import Costs, piecewise_lines
from radopf._program.program import Program

# An output is looked at if its range is this many typical flows.
_WIDE = 100.0
# The reaches that are tried, in typical flows.
_LADDER = 2.0 ** np.arange(80)
_NO_MINIMUM = (
    "the cost has no minimum: at bus {}, a generator with no upper limit is cheaper than one with "
    "no lower limit. Give one of them a finite limit"
)


def box_idle_limits(opf: Formulation, program: Program, lower: Floats, upper: Floats) -> bool:
    """Narrow, in place, the outputs that propagation left very wide. Returns if there were any."""
    grid, found, priced = opf.grid, False, opf.objective_kind in ("cost", "generation")
    for output, balance, costs in (
        (opf.pg, opf.p_balance, opf.network.p_cost if priced else None),
        (opf.qg, opf.q_balance, opf.network.q_cost if priced else None),
    ):
        wide = output.at(upper - lower) > _WIDE * grid.typical_flow
        for bus in np.unique(grid.topology.gen_bus[wide]):
            at_bus = (grid.topology.gen_bus == bus) & np.isnan(grid.q_per_p)
            gens = np.flatnonzero(at_bus & ~_is_held(opf, output))
            row = balance.span.start + bus
            marginal = partial(_marginal_costs, costs, grid.topology.gens[gens], grid.base)
            found, columns = True, output.columns[gens]
            if len(gens) > 1 and not _box_bus(
                program, row, columns, marginal, grid.typical_flow, lower, upper
            ):
                raise InputError(_NO_MINIMUM.format(grid.ids[bus]), origin_of(opf.network).source)
    opf.p_cost.box_epigraph(lower, upper)
    opf.q_cost.box_epigraph(lower, upper)
    return found


def _is_held(opf: Formulation, output: Variables) -> Flags:
    """The outputs that cannot be moved at will: the user's model or a capability holds them."""
    used = [part for each in (*opf.user_products, *opf.injections) for part in each]
    used += [part for constraint in opf.user_constraints for part in constraint.parts]
    used += opf.model.objective.parts if opf.objective_kind == "custom" else []
    columns = stack(constant([]), *used).columns
    through_costs = np.isin(stack(*opf.p_cost.helpers, *opf.q_cost.helpers).columns, columns).any()
    held = np.append(columns, output.columns[opf.grid.devices.limited_gens])
    return np.isin(output.columns, held) | through_costs


def _box_bus(
    program: Program,
    row: int,
    columns: Indices,
    marginal: Callable[[Floats], Floats],
    flow: float,
    lower: Floats,
    upper: Floats,
) -> bool:
    """Bound the outputs `columns` of one bus in place. False if their cost is unbounded.

    `row` is the bus's balance. `marginal` gives each output's marginal costs at a row of values.
    """
    balance, load = program.rows.matrix.take(np.array([row])), program.rows.lower[row]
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
def _marginal_costs(costs: Costs | None, rows: Indices, base: float, output: Floats) -> Floats:
    """The slopes of these generators' costs, each at its row of outputs in p.u."""
    slopes = np.zeros(output.shape)
    if costs is None:
        return slopes
    for slope, row, mw in zip(slopes, rows, output * base, strict=True):
        slope += np.polynomial.Polynomial(costs.polynomial[row]).trim().deriv()(mw)
        if costs.points[row] is not None:
            rise, intercept = piecewise_lines(costs.points[row])
            slope += rise[(rise * mw[:, None] + intercept).argmax(axis=1)]
    return slopes
