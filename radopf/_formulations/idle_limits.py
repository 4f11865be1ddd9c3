"""Finite bounds for generators that share a bus and have no useful limits.

A proof needs a finite range for every variable. Usually the bus's balance gives one to a generator
without limits. But suppose A has no upper limit and B, at the same bus, no lower one. The balance
then bounds only A + B, and A = 10⁹, B = -10⁹ would fit it.

Such a trade pays only while A's marginal cost is below B's. Costs are convex, so either that stops
at some finite amount, A's reach, or the cost has no minimum. Bounding each output by the reaches
cuts off feasible points, but always keeps an optimal one.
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

# An output needs this treatment if its range is wider than this many typical flows.
_WIDE = 100.0
# The amounts that are tried as a generator's reach, in typical flows: 1, 2, 4 and so on.
_LADDER = 2.0 ** np.arange(80)
# The new bounds are loosened by this factor, so that no optimum lies right on one.
_LOOSER = 1.01
_NO_MINIMUM = (
    "the cost has no minimum: at bus {}, a generator with no upper limit is cheaper than one with "
    "no lower limit. Give one of them a finite limit"
)


def box_idle_limits(opf: Formulation, program: Program, lower: Floats, upper: Floats) -> bool:
    """Narrow, in place, the generators' outputs that propagation has left very wide.

    Returns whether there were any. The box may then have lost points that are not optimal.
    """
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
    """By generator, whether anything besides its cost and its bus's balance depends on its output.

    That is a user's constraint or objective, or an inverter's circle or curve. Such an output
    cannot be traded freely, so the argument above does not apply to it.
    """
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
    """Bound the outputs `columns` of one bus in place. False if their cost has no minimum.

    `row` is the bus's balance, which bounds the outputs' sum. `marginal` takes a row of values for
    each output, and gives its marginal costs at them.
    """
    balance, load = program.rows.matrix.take(np.array([row])), program.rows.lower[row]
    rest = ~np.isin(balance.column, columns)
    size = np.maximum(np.abs(lower), np.abs(upper))[balance.column[rest]]
    together = abs(load) + np.abs(balance.value[rest]) @ size  # the most that their sum can be
    low, high = lower[columns], upper[columns]
    most = _most(low, high, marginal, flow)
    least = -_most(-high, -low, lambda x: -marginal(-x), flow)
    if np.isinf(most[np.isinf(high)]).any():
        return False
    lower[columns] = np.maximum(low, _LOOSER * (least - together))
    upper[columns] = np.minimum(high, _LOOSER * (most + together))
    return True


def _most(low: Floats, high: Floats, marginal: Callable[[Floats], Floats], flow: float) -> Floats:
    """For each unit, the most that it need produce on top of the bound on the bus's sum.

    Its reach is the least R at which its marginal cost is no lower than that of any other unit that
    is absorbing R. If it produced more than R while another absorbed more than R, both could move
    towards zero at no cost. So in some optimum it is below R, or no other absorbs more than R, and
    it then need only cover what those absorb.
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
