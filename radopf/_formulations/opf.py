"""The optimal power flow problem, in either choice of coordinates."""

from functools import cached_property, partial
from typing import Literal

import numpy as np

from radopf._dsl.expressions import Expression, Quadratic, parts_of, stack
from radopf._dsl.model import Constraint, Hints, Model
from radopf._dsl.program import Program
from radopf._errors import InputError, ModelError
from radopf._formulations import coordinates as stages
from radopf._formulations import unlimited
from radopf._formulations.branch_flow import BranchFlow
from radopf._formulations.branch_limits import add_angle_limits, add_ratings
from radopf._formulations.costs import CostTerms
from radopf._formulations.cs import CS
from radopf._formulations.phasors import add_phasors, recover_voltages
from radopf._kernel.arrays import Floats
from radopf._network.grid import Grid, Point
from radopf._network.network import Network
from radopf._network.tables import Costs

CoordinatesName = Literal["branch-flow", "cs"]
ObjectiveName = Literal["cost", "losses"]

_COORDINATES = {"branch-flow": BranchFlow, "cs": CS}


def check_objective(objective: str) -> None:
    if objective not in ("cost", "losses"):
        raise InputError(f"objective must be 'cost' or 'losses', not {objective!r}")


class Formulation:
    """The model of a network's energised part, in p.u."""

    def __init__(
        self,
        network: Network,
        coordinates: CoordinatesName = "branch-flow",
        objective: ObjectiveName = "cost",
    ) -> None:
        if coordinates not in _COORDINATES:
            raise InputError(f"coordinates must be 'branch-flow' or 'cs', not {coordinates!r}")
        check_objective(objective)
        grid, topology = network._grid, network._topology
        model = self.model = Model()
        buses, at = len(topology.buses), topology.gen_bus

        w = self.w = model._new(buses)
        pg, qg = self.pg, self.qg = model._new(len(at)), model._new(len(at))
        self.coordinates = _COORDINATES[coordinates](model, grid, w)
        p_out, q_out = self.coordinates.outflow
        level = Hints(stages.STAGES_PER_LEVEL * topology.depth + stages.BALANCE)
        self.p_balance = model._add(pg.sum_by(at, buses) - p_out == 0, hints=level)
        self.q_balance = model._add(qg.sum_by(at, buses) - q_out == 0, hints=level)
        if len(tied := np.flatnonzero(~np.isnan(grid.q_per_p))):
            model._add(qg[tied] == pg[tied] * grid.q_per_p[tied])
        self.branch_limits = add_ratings(self.coordinates, grid) + add_angle_limits(
            self.coordinates, grid
        )
        if topology.core.any():
            add_phasors(self.coordinates)
        self._cost_terms = [
            None if costs is None else CostTerms(model, output, costs, topology.gens, grid.base)
            for costs, output in ((network.p_cost, pg), (network.q_cost, qg))
        ]

        self._wanted = objective
        self.injections: list[tuple[Expression, Expression]] = []  # users' own, by bus
        self._own_constraints, self._own_products = len(model._constraints), len(model._products)
        self.load(network)

    def load(self, network: Network) -> None:
        """Take the loads, generator limits and polynomial costs of a network of this shape."""
        self.network, self.grid = network, network._grid
        model, grid = self.model, self.grid
        model._set_right(self.p_balance, grid.load.real)
        model._set_right(self.q_balance, grid.load.imag)
        model._set(self.w, lower=grid.vmin**2, upper=grid.vmax**2, start=1.0)  # (2d)
        model._set(self.pg, lower=grid.pmin, upper=grid.pmax)  # (2e)
        model._set(self.qg, lower=grid.qmin, upper=grid.qmax)  # (2f)
        flow = self.typical_flow = _typical_flow(grid)
        model._expect(1.0, self.w)
        model._expect(flow, self.pg, self.qg)
        self.coordinates.expect(flow)
        self.cost = self._cost()
        self._objective = self.losses if self._wanted == "losses" else self.cost
        model.minimize(self._objective)

    def _cost(self) -> Expression | Quadratic:
        grid, network, (real, reactive) = self.grid, self.network, self._cost_terms
        cost: Expression | Quadratic = self.pg.sum() * grid.base
        if real and network.p_cost:
            cost = real.total(network.p_cost, grid.pmin, grid.pmax, self.typical_flow)
        if reactive and network.q_cost:
            cost = cost + reactive.total(network.q_cost, grid.qmin, grid.qmax, self.typical_flow)
        return cost

    @cached_property
    def losses(self) -> Expression:
        """The real power lost in the branches, in MW."""
        return self.coordinates.losses * self.grid.base

    @property
    def objective_kind(self) -> str:
        if self.model._objective is not self._objective:
            return "custom"
        return "generation" if self._wanted == "cost" and not self.network.p_cost else self._wanted

    @property
    def user_constraints(self) -> list[Constraint]:
        return self.model._constraints[self._own_constraints :]

    @property
    def user_products(self) -> list[tuple[Expression, Expression, Expression]]:
        return self.model._products[self._own_products :]

    @property
    def warnings(self) -> tuple[str, ...]:
        no_costs = "the case has no costs, so the total generation in MW is minimised"
        return self.network.warnings + (no_costs,) * (self.objective_kind == "generation")

    @property
    def beyond_case(self) -> tuple[str, ...]:
        """What a case file written from this model would lose."""
        other_objective = self.objective_kind in ("losses", "custom")
        notes = (
            (self.injections, "injections are taken off PD and QD, at their solved values if any"),
            (self.user_constraints, "the constraints that were added to the model are lost"),
            (other_objective, f"the {self.objective_kind} objective is lost, and f is its value"),
        )
        return tuple(text for applies, text in notes if applies)

    def inject(self, p: Expression, q: Expression) -> None:
        """Feed these vectors, in p.u. by energised bus, into the balances."""
        self.model._extend(self.p_balance, p)
        self.model._extend(self.q_balance, q)
        self.injections.append((p, q))

    def point(self, x: Floats) -> Point:
        """The voltages and the dispatch that a solution stands for."""
        c, s = self.coordinates.line_products
        vm, va = recover_voltages(self.grid, self.w._at(x), c._at(x), s._at(x))
        extra = np.zeros(len(vm), dtype=complex)
        for p, q in self.injections:
            extra += p._at(x) + 1j * q._at(x)
        return Point(vm, va, self.pg._at(x) + 1j * self.qg._at(x), extra)

    def lift(self, point: Point, x: Floats) -> Floats:
        """`x` with the network's variables set to their values at a point."""
        x = x.copy()
        x[self.w._col], x[self.pg._col], x[self.qg._col] = point.vm**2, point.sg.real, point.sg.imag
        self.coordinates.lift(point.voltage, x)
        for terms in filter(None, self._cost_terms):
            terms.lift(x)
        for product, left, right in self.user_products:
            x[product._col] = left._at(x) * right._at(x)
        return x

    def compile(self) -> Program:
        """The model's program. A piecewise cost is an epigraph, which only works when held down."""
        program = self.model._compile()
        for terms in filter(None, self._cost_terms):
            if terms.epigraph is not None and terms.is_pushed_up(program):
                raise ModelError(
                    "a piecewise cost can be minimised or bounded above, but not from below"
                )
        return program

    def box_unlimited(self, program: Program, lower: Floats, upper: Floats) -> bool:
        """Narrow, in place, what propagation left very wide. An optimum stays inside.

        Returns whether there was anything of the kind.
        """
        network, found = self.network, False
        for output, balance, costs in (
            (self.pg, self.p_balance, network.p_cost),
            (self.qg, self.q_balance, network.q_cost),
        ):
            wide = (upper - lower)[output._col] > unlimited.WIDE * self.typical_flow
            for bus in np.unique(self.grid.topology.gen_bus[wide]):
                self._box_traders(program, lower, upper, output, balance, costs, bus)
                found = True
        for terms in filter(None, self._cost_terms):
            terms.box_epigraph(lower, upper)
        return found

    def _box_traders(
        self,
        program: Program,
        lower: Floats,
        upper: Floats,
        output: Expression,
        balance: Constraint,
        costs: Costs | None,
        bus: int,
    ) -> None:
        grid = self.grid
        gens = np.flatnonzero((grid.topology.gen_bus == bus) & np.isnan(grid.q_per_p))
        gens = np.array([k for k in gens if not self._user_mentions(output[k])], dtype=np.intp)
        if len(gens) < 2:
            return
        row, priced = balance._span.start + bus, self.objective_kind in ("cost", "generation")
        marginal = partial(
            unlimited.marginal_costs, costs if priced else None, grid.topology.gens[gens], grid.base
        )
        terms, load = program.rows.matrix.take(np.array([row])), program.rows.lower[row]
        if not unlimited.box_traders(
            terms, load, output._col[gens], marginal, self.typical_flow, lower, upper
        ):
            raise unlimited.unbounded_trade(grid.ids[bus], self.network._origin.source)

    def _user_mentions(self, outputs: Expression) -> bool:
        used = [part for triple in self.user_products for part in triple]
        used += [part for pair in self.injections for part in pair]
        used += [part for constraint in self.user_constraints for part in constraint._expressions]
        if self.objective_kind == "custom":
            used += parts_of(self.model._objective)
        # A piecewise or high-order cost stands for its outputs.
        helpers = [each for terms in filter(None, self._cost_terms) for each in terms.helpers]
        outputs = stack(outputs, *helpers)
        return any(np.isin(part._col, outputs._col).any() for part in used)


def _typical_flow(grid: Grid) -> float:
    """A size in p.u. that flows should not pass, however generous the generators' limits."""
    topology = grid.topology
    impedance = np.abs(topology.down_the_tree(np.abs(grid.z)[topology.line_branch]))
    carried = 0.1 / (topology.from_root(impedance).max() or np.inf)  # at a voltage drop of 10%
    capacity = np.abs([grid.pmin, grid.pmax, grid.qmin, grid.qmax]).max(axis=0)
    plausible = np.where(capacity <= carried, capacity, np.minimum(capacity, 10 * grid.size))
    traded = np.sort(plausible)[:-1].sum()
    return float(min(grid.size + traded, max(10 * grid.size, carried)))
