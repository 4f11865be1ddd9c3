"""Valid constraints that make invented losses cost what real ones do, where costs are quadratic.

A relaxation can read a branch's P² as more than the square of its P, as if the flow were random
with some variance. But a flow is the generation G below the branch less the nearly constant load
and losses L there. So it can vary only if generators do, and a quadratic cost charges for their
variance too. Giving every square a variable of its own, and keeping each junction's matrix of
second moments semidefinite, makes the relaxation pay that charge.
"""

import numpy as np

from radopf._dsl.cones import RotatedCone, Semidefinite
from radopf._dsl.expressions import Expression, Variable, stack
from radopf._dsl.model import Hints, Model
from radopf._dsl.program import Program
from radopf._formulations.branch_flow import BranchFlow
from radopf._formulations.coordinates import BALANCE, STAGES_PER_LEVEL
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Indices

# The search never branches on these products: the surfaces' boxes narrow theirs.
_HELPER = Hints(weight=0.0)

Moment = tuple[Expression, Expression]  # a sum of real generation, and its square


def with_moments(formulation: Formulation) -> Program:
    """An equivalent program with a linear objective, whose first variables are the model's own."""
    model, coordinates = formulation.model._fork(), formulation.coordinates
    square, slope, constant = model._compile().objective
    every = Variable(np.arange(len(slope)), model._identity)
    priced = np.flatnonzero(square)
    lifted = isinstance(coordinates, BranchFlow) and square[formulation.pg._col].any()
    squared = np.union1d(priced, formulation.pg._col) if lifted else priced
    x = every[squared]
    squares = model._product(x, x, _HELPER)
    model.minimize(every @ slope + squares @ square[squared] + constant)
    model._add(RotatedCone(squares, 1.0, x))
    if lifted:
        assert isinstance(coordinates, BranchFlow)
        _tie_flows(
            model, formulation, coordinates, squares[np.searchsorted(squared, formulation.pg._col)]
        )
    return model._compile()


def _tie_flows(
    model: Model, formulation: Formulation, flow: BranchFlow, pg_squared: Variable
) -> None:
    """u ℓ <= (G - L)² + Q² on each branch that alone carries the generation below it."""
    topology = formulation.grid.topology
    below = _subtree_moments(model, formulation, pg_squared)
    single = np.bincount(topology.line, minlength=len(topology.line_branch)) == 1
    buses = [
        bus
        for bus in below
        if topology.parent[bus] >= 0
        and single[topology.parent_line[bus]]
        and not topology.core[bus]
    ]
    if not buses:
        return
    k = topology.line_branch[topology.parent_line[buses]]
    total, total_squared = (stack(*(below[bus][part] for bus in buses)) for part in (0, 1))
    taken, q = model._define(total - flow.p_far[k]), flow.q_far[k]

    _sum_losses(model, formulation, flow, np.array(buses), taken, sorted(set(below) - set(buses)))

    def times(a: Expression, b: Expression) -> Expression:
        return model._product(a, b, _HELPER)

    p_squared = total_squared - 2 * times(total, taken) + times(taken, taken)
    model._add(times(flow.u_far[k], flow.current[k]) <= p_squared + times(q, q))


def _sum_losses(
    model: Model,
    formulation: Formulation,
    flow: BranchFlow,
    buses: Indices,
    taken: Variable,
    others: list[int],
) -> None:
    """L is the bus's load plus its children's L and losses, which lets propagation narrow it.

    This is the bus's balance with the flows replaced. It is not written above `others`, the
    buses that have generation below them but no L.
    """
    topology, count = formulation.grid.topology, len(formulation.w)
    k, parent = topology.line_branch[topology.parent_line[buses]], topology.parent[buses]
    own = (taken + flow.p_far[k]).sum_by(buses, count) - formulation.pg.sum_by(
        topology.gen_bus, count
    )
    children = (taken + flow.current[k] * formulation.grid.z.real[k] - flow.p_near[k]).sum_by(
        parent, count
    )
    balance, at = (
        model._parts.rows[formulation.p_balance._block],
        np.setdiff1d(buses, topology.parent[others]),
    )
    level = STAGES_PER_LEVEL * topology.depth[at] + BALANCE
    model._add(
        (own - children + balance.left)[at] == balance.right[at], hints=Hints(level, implied=True)
    )


def _subtree_moments(
    model: Model, formulation: Formulation, pg_squared: Variable
) -> dict[int, Moment]:
    """The generation at and below each bus that has any, summed two terms at a time."""
    topology, junctions = formulation.grid.topology, list[Expression]()
    terms: dict[int, list[Moment]] = {}
    for gen, bus in enumerate(topology.gen_bus.tolist()):
        terms.setdefault(bus, []).append((formulation.pg[gen], pg_squared[gen]))
    below: dict[int, Moment] = {}
    sizes = (formulation.typical_flow / 8) ** np.array([0, 1, 2, 1, 2, 2])
    for bus in (bus for bus in topology.order[::-1].tolist() if bus in terms):
        a, a_squared = terms[bus][0]
        for b, b_squared in terms[bus][1:]:
            total = model._new(1)
            model._add(total == a + b)
            total_squared = model._product(total, total, _HELPER)
            a_times_b = (total_squared - a_squared - b_squared) / 2
            junctions.append(stack(1.0, a, a_squared, b, a_times_b, b_squared) / sizes)
            a, a_squared = total, total_squared
        below[bus] = a, a_squared
        terms.setdefault(int(topology.parent[bus]), []).append(below[bus])
    if junctions:
        model._add_semidefinite(Semidefinite(stack(*junctions), [3] * len(junctions)))
    return below
