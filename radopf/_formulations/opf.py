"""The optimal power flow problem. Equation numbers are the paper's."""

from functools import cached_property
from typing import Literal

import numpy as np

from radopf._dsl.affine import Affine, Squares, Variables
from radopf._dsl.builder import ModelBuilder
from radopf._dsl.constraints import Block
from radopf._errors import InputError
from radopf._formulations.branch_flow import BranchFlow
from radopf._formulations.branch_limits import add_angle_limits, add_ratings
from radopf._formulations.costs import CostTerms
from radopf._formulations.cs import CS
from radopf._formulations.devices import BusDevices, add_capabilities
from radopf._formulations.phasors import Phasors, recover_voltages
from radopf._kernel.arrays import Floats
from radopf._network.grid import Point
from radopf._network.live_devices import Settings
from radopf._network.network import Network, check_single_period, check_supplied, grid_of

CoordinatesName = Literal["branch-flow", "cs"]
ObjectiveName = Literal["cost", "losses"]

_COORDINATES = {"branch-flow": BranchFlow, "cs": CS}


def check_kind(coordinates: str, objective: str) -> None:
    if coordinates not in _COORDINATES:
        raise InputError(f"coordinates must be 'branch-flow' or 'cs', not {coordinates!r}")
    if objective not in ("cost", "losses"):
        raise InputError(f"objective must be 'cost' or 'losses', not {objective!r}")


def kind_of(network: Network, objective: str) -> str:
    """What this objective really minimises: a case without costs minimises its generation."""
    return "generation" if objective == "cost" and not network.p_cost else objective


def lost_objective(kind: str) -> tuple[str, ...]:
    """A note for writing a case, if its objective is one that a case's costs cannot express."""
    if kind in ("losses", "custom", "unserved"):
        return (f"the {kind} objective is lost, and f is its value",)
    return ()


class Formulation:
    """The model of a network's energised part, in p.u. `hints.compile_opf` makes its program.

    `w` is the squared voltage by bus, and `pg` and `qg` are the output by generator.
    """

    def __init__(
        self,
        network: Network,
        coordinates: CoordinatesName = "branch-flow",
        objective: ObjectiveName = "cost",
    ) -> None:
        check_kind(coordinates, objective)
        check_supplied(network)
        check_single_period(network)
        model = self.model = ModelBuilder()
        grid = grid_of(network)
        buses, gen_bus = len(grid.ids), grid.topology.gen_bus

        w = self.w = model.variables(buses)
        pg = self.pg = model.variables(len(gen_bus))
        qg = self.qg = model.variables(len(gen_bus))
        branches = self.coordinates = _COORDINATES[coordinates](model, grid, w)  # (2g)-(2i)
        self.bus_devices = BusDevices(model, grid, w)
        p_out, q_out = self.bus_devices.added_to(branches.outflow)
        self.p_balance = model.require(pg.sum_by(gen_bus, buses) - p_out == grid.load.real)  # (2b)
        self.q_balance = model.require(qg.sum_by(gen_bus, buses) - q_out == grid.load.imag)  # (2c)
        if len(tied := np.flatnonzero(~np.isnan(grid.q_per_p))):
            model.require(qg[tied] == pg[tied] * grid.q_per_p[tied])
        self.limits = add_ratings(branches, grid) + add_angle_limits(branches, grid)
        self.limits += add_capabilities(model, grid, pg, qg)
        self.phasors = Phasors(branches) if grid.topology.core.any() else None  # (3), (4)
        self.p_cost = CostTerms(model, pg, network.p_cost, grid)
        self.q_cost = CostTerms(model, qg, network.q_cost, grid)

        self._coordinates_name, self._wanted = coordinates, objective
        self.injections: list[tuple[Affine, Affine]] = []  # users' own, by bus
        self._own_constraints, self._own_products = len(model.constraints), len(model.products)
        self._load(network)

    def reloaded(self, network: Network) -> "Formulation":
        """The model of a network that differs only in loads, limits and polynomial costs.

        Batches call this for each scenario. It changes this model in place and returns it, unless
        the new numbers were built into its equations: it then makes a new one.
        """
        grid, old, branches = grid_of(network), self.grid.devices, self.coordinates
        has_new_vmax = (self.grid.vmax != grid.vmax).any()
        is_plain = not (self.phasors or len(old.taps.branch))  # those hold bounds from Vmax
        if len(old.varying_buses) or not np.array_equal(
            old.curve_segments, grid.devices.curve_segments
        ):
            return Formulation(network, self._coordinates_name, self._wanted)
        if has_new_vmax:
            if not (is_plain and isinstance(branches, BranchFlow)):
                return Formulation(network, self._coordinates_name, self._wanted)
            branches.bound_currents(grid.vmax)
        self._load(network)
        return self

    def _load(self, network: Network) -> None:
        """Set the numbers that a scenario can change: loads, limits and the costs' coefficients."""
        self.network, self.grid = network, grid_of(network)
        model, grid = self.model, self.grid
        constant = grid.load_at(np.zeros(len(grid.ids)))
        self.p_balance.set_right(constant.real)
        self.q_balance.set_right(constant.imag)
        model.update(self.w, lower=grid.vmin**2, upper=grid.vmax**2)  # (2d)
        model.update(self.pg, lower=grid.pmin, upper=grid.pmax)  # (2e)
        model.update(self.qg, lower=grid.qmin, upper=grid.qmax)  # (2f)
        self.cost: Affine | Squares = self.pg.sum() * grid.base
        if network.p_cost:
            self.cost = self.p_cost.total(network.p_cost)  # (2a)
        if network.q_cost:
            self.cost = self.cost + self.q_cost.total(network.q_cost)
        self._objective = self.losses if self._wanted == "losses" else self.cost
        model.minimize(self._objective)

    @cached_property
    def losses(self) -> Affine:
        """The real power lost in the branches, in MW."""
        return self.coordinates.losses * self.grid.base

    def inject(self, p: Affine, q: Affine) -> None:
        """Feed these vectors, in p.u. by energised bus, into the balances."""
        self.model.add_to_left(self.p_balance, p)
        self.model.add_to_left(self.q_balance, q)
        self.injections.append((p, q))

    def point(self, x: Floats) -> Point:
        """The voltages and the dispatch that the variables' values `x` stand for."""
        settings, taps = self.settings(x), self.coordinates.taps
        c, s = (each.at(x) for each in self.coordinates.line_products)
        if settings is not None:
            turns = taps.by_branch(settings.turns)[self.grid.topology.line_branch]
            c, s = c * turns, s * turns
        vm, va = recover_voltages(self.grid, self.w.at(x), c, s)
        injected = np.zeros(len(vm), dtype=complex)
        for p, q in self.injections:
            injected += p.at(x) + 1j * q.at(x)
        return Point(vm, va, self.pg.at(x) + 1j * self.qg.at(x), injected, settings)

    def settings(self, x: Floats) -> Settings | None:
        """The real tap and shunt settings that are nearest to `x`. None without such controls."""
        if not (devices := self.grid.devices).has_settings:
            return None
        turns = devices.taps.nearest(self.coordinates.taps.turns_at(x))
        if tabled := self.coordinates.taps.tabled:  # their entries may differ in impedance alone
            turns[tabled.changers] = tabled.turns_at(x)
        return Settings(turns, np.round(self.bus_devices.steps.at(x)))

    def lift(self, point: Point, x: Floats) -> Floats:
        """`x` with the network's variables, and all products, set to their values at a point."""
        x = x.copy()
        x[self.w.columns] = point.vm**2
        x[self.pg.columns], x[self.qg.columns] = point.sg.real, point.sg.imag
        x[self.bus_devices.vm.columns] = point.vm[self.bus_devices.vm_buses]
        self.coordinates.lift(self.coordinates.taps.lift(point, x), x)
        self.p_cost.lift(x)
        self.q_cost.lift(x)
        return self._with_products(x)

    def with_phasors(self, x: Floats) -> Floats:
        """A relaxed point, completed with the phasors that its spanning tree's angles give."""
        if self.phasors is None:
            return x
        x = x.copy()
        self.phasors.lift(np.sqrt(np.maximum(self.w.at(x), 0.0)), self.point(x).va, x)
        return self._with_products(x)

    def _with_products(self, x: Floats) -> Floats:
        for product, left, right in self.model.products:
            x[product.columns] = left.at(x) * right.at(x)
        return x

    @property
    def objective_kind(self) -> str:
        if self.model.objective is not self._objective:
            return "custom"
        return kind_of(self.network, self._wanted)

    @property
    def user_constraints(self) -> list[Block]:
        return self.model.constraints[self._own_constraints :]

    @property
    def user_products(self) -> list[tuple[Variables, Affine, Affine]]:
        return self.model.products[self._own_products :]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.network.warnings + self.notes

    @property
    def notes(self) -> tuple[str, ...]:
        if self.objective_kind == "generation":
            return ("the case has no costs, so the total generation in MW is minimised",)
        return ()

    @property
    def beyond_case(self) -> tuple[str, ...]:
        """What a case file written from this model would lose."""
        notes = (
            (self.injections, "injections are taken off PD and QD, at their solved values if any"),
            (self.user_constraints, "the constraints that were added to the model are lost"),
        )
        return tuple(text for applies, text in notes if applies) + lost_objective(
            self.objective_kind
        )
