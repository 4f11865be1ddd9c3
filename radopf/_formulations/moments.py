"""Valid constraints that strengthen the relaxation where generators' costs are quadratic.

A relaxation has u ℓ >= P² + Q² in place of the equation, so it can invent losses. It is as if the
flow P were random, and u ℓ counted the mean of P², which exceeds the square of the mean by the
variance. But P is the generation G below the branch less L, the nearly constant load and losses
there. So P can vary only if generators do, and a quadratic cost would charge for their variance.

Here each generator's square, and that of each sum of generators, gets a variable: its second
moment. Wherever two sums a and b join, the matrix of the products of (1, a, b) is kept
semidefinite, as it is for any random pair. Invented losses then raise the cost's squares too.
"""

from functools import partial

import numpy as np

from radopf._dsl.affine import Affine, Variables, stack
from radopf._dsl.builder import ModelBuilder
from radopf._formulations.branch_flow import BranchFlow
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Indices
from radopf._program.program import Program

Moment = tuple[Affine, Affine]  # a sum of real generation, and its square

# The matrices are scaled for a generation of the network's typical flow divided by this.
_TYPICAL_UNITS = 8


def with_moments(opf: Formulation) -> Program:
    """An equivalent program with a linear objective, whose first variables are the model's own.

    The new products have weight zero, so the search never branches on them. Branching on flows and
    voltages narrows their factors anyway.
    """
    model, flow = opf.model.fork(), opf.coordinates
    square, slope, constant = model.compile().objective
    every, squared = Variables(np.arange(len(slope)), model.identity), np.flatnonzero(square)
    # The sums of losses below take each resistance as a constant, which a tap's table may vary.
    lifted = isinstance(flow, BranchFlow) and opf.pg.at(square).any() and not flow.taps.tabled
    x = every[np.union1d(squared, opf.pg.columns) if lifted else squared]
    squares = model.product(x, x, weight=0.0)
    model.minimize((every * slope).sum() + (squares * x.at(square)).sum() + constant)
    model.cone(squares, 1.0, x)
    if lifted and isinstance(flow, BranchFlow):
        _tie_flows(model, opf, flow, squares[np.searchsorted(x.columns, opf.pg.columns)])
    return model.compile()


def _tie_flows(model: ModelBuilder, opf: Formulation, flow: BranchFlow, pg_squared: Affine) -> None:
    """u ℓ <= (G - L)² + Q², with G² as its moment, on each branch that has generation below it.

    Parallel branches and those on loops are left out, since they share that flow with others.
    """
    topology, times = opf.grid.topology, partial(model.product, weight=0.0)
    below = _subtree_moments(model, opf, pg_squared)
    single = np.append(np.bincount(topology.line) == 1, False)  # a root has no parent line
    alone = single[topology.parent_line] & ~topology.core
    buses = np.array([bus for bus in below if alone[bus]], dtype=np.intp)
    if not len(buses):
        return
    k = topology.line_branch[topology.parent_line[buses]]
    total, total_squared = (stack(*(below[bus][part] for bus in buses)) for part in (0, 1))
    taken, q = model.define(total - flow.p_far[k]), flow.q_far[k]
    _sum_losses(model, opf, flow, buses, taken, [bus for bus in below if not alone[bus]])
    p_squared = total_squared - 2 * times(total, taken) + times(taken, taken)
    model.require(times(flow.u_far[k], flow.current[k]) <= p_squared + times(q, q))


def _sum_losses(
    model: ModelBuilder,
    opf: Formulation,
    flow: BranchFlow,
    buses: Indices,
    taken: Variables,
    others: list[int],
) -> None:
    """Require each L, which is `taken`, to be its bus's load plus its children's L and losses.

    That is the bus's balance with the flows replaced, and lets propagation narrow L. It is left out
    for the parents of `others`, the buses that have generation below them but no L.
    """
    topology, count, balance = opf.grid.topology, len(opf.w), opf.p_balance.comparison
    k = topology.line_branch[topology.parent_line[buses]]
    own = (taken + flow.p_far[k]).sum_by(buses, count) - opf.pg.sum_by(topology.gen_bus, count)
    passed = taken + flow.current[k] * opf.grid.z.real[k] - flow.p_near[k]
    left = own - passed.sum_by(topology.parent[buses], count) + balance.left
    at = np.setdiff1d(buses, topology.parent[others])
    model.require(left[at] == balance.right[at], implied=True)


def _subtree_moments(
    model: ModelBuilder, opf: Formulation, pg_squared: Affine
) -> dict[int, Moment]:
    """The generation at and below each bus that has any, summed two terms at a time."""
    topology, junctions = opf.grid.topology, list[Affine]()
    terms: dict[int, list[Moment]] = {}
    for gen, bus in enumerate(topology.gen_bus.tolist()):
        terms.setdefault(bus, []).append((opf.pg[gen], pg_squared[gen]))
    below: dict[int, Moment] = {}
    sizes = (opf.grid.typical_flow / _TYPICAL_UNITS) ** np.array([0, 1, 2, 1, 2, 2])
    for bus in (bus for bus in topology.order[::-1].tolist() if bus in terms):
        a, a_squared = terms[bus][0]
        for b, b_squared in terms[bus][1:]:
            total = model.variables(1)
            model.require(total == a + b)
            total_squared = model.product(total, total, weight=0.0)
            a_times_b = (total_squared - a_squared - b_squared) / 2
            junctions.append(stack(1.0, a, a_squared, b, a_times_b, b_squared) / sizes)
            a, a_squared = total, total_squared
        below[bus] = a, a_squared
        terms.setdefault(int(topology.parent[bus]), []).append(below[bus])
    if junctions:
        model.semidefinite(stack(*junctions), [3] * len(junctions))
    return below
