"""The steps of a horizon as one model, whose points are verified step by step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radopf._engines.run import Limits
from radopf._formulations.opf import CoordinatesName, Formulation, ObjectiveName
from radopf._formulations.storage import Batteries, Operation
from radopf._formulations.tap_moves import limit_tap_moves
from radopf._kernel.arrays import Floats
from radopf._network.devices import Storage
from radopf._network.figures import circulation_warning, curtailment
from radopf._network.grid import Point
from radopf._network.limits import equation_checks, limit_checks, power_scale, worst_miss
from radopf._network.live_devices import Settings
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.stacking import side_by_side
from radopf._results.schedule import Step, StorageResults
from radopf._solve.assembly import Ended, values_of
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._solve.prices import binding_limits, prices
from radopf._solve.tables import chosen_settings, result_tables
from radopf._solve.verification import case_cost
from radopf._tolerances import FEASIBILITY


class Plan(NamedTuple):
    """A network for each step, and the storage `units`, which end with at least `final` MWh."""

    networks: Sequence[Network]
    units: Storage
    hours: float
    final: Floats
    kind: tuple[CoordinatesName, ObjectiveName]
    max_tap_moves: int | None = None  # for each changer, over all steps

    def without_storage(self) -> "Plan":
        return self._replace(units=self.units.take(np.arange(0)), final=self.final[:0])


class Horizon:
    """Its objective is the sum of the steps' own, each per hour."""

    def __init__(self, plan: Plan) -> None:
        self.plan, first, count = plan, plan.networks[0], len(plan.networks)
        self.opf, topology = (
            Formulation(side_by_side(plan.networks), *plan.kind),
            grid_of(first).topology,
        )
        at = topology.bus_number[first.bus_rows(plan.units.bus)]
        self._live = np.flatnonzero((at >= 0) & (plan.units.status > 0))
        self._units, self._at = plan.units.take(self._live), at[self._live]
        buses = self._at + len(topology.buses) * np.arange(count)[:, None]
        self._batteries = Batteries(
            self.opf, self._units, buses, plan.hours, plan.final[self._live]
        )
        if plan.max_tap_moves is not None:
            limit_tap_moves(self.opf, count, plan.max_tap_moves)

    def solve(self, options: Options, limits: Limits) -> Ended:
        return Solve(self.opf, options, limits=limits, also=self._violation).run()

    def _points(self, whole: Point, operation: Operation) -> list[Point]:
        grid, count = grid_of(self.plan.networks[0]), len(self.plan.networks)
        drawn = self._batteries.drawn(operation, whole.vm.reshape(count, -1)[:, self._at])
        injected = [grid.by_bus(self._at, -row / grid.base) for row in drawn]
        arrays = (np.split(each, count) for each in (whole.vm, whole.va, whole.sg))
        settings: list[Settings | None] = [None] * count
        if whole.settings is not None:
            settings[:] = map(Settings, *(np.split(each, count) for each in whole.settings))
        return list(map(Point, *arrays, injected, settings))

    def _violation(self, whole: Point, x: Floats) -> float | None:
        """The worst miss in p.u., or None if it breaks a step's own network or an energy limit."""
        operation, worst, least_power = self._batteries.operation(x), 0.0, 1.0
        for network, point in zip(self.plan.networks, self._points(whole, operation), strict=True):
            grid = grid_of(network)
            checks, power = (
                limit_checks(grid, point) + equation_checks(grid, point),
                power_scale(grid, point),
            )
            if not worst_miss(checks, power) <= FEASIBILITY:
                return None
            worst, least_power = max(worst, worst_miss(checks)), min(least_power, power)
        miss = self._batteries.energy_miss(operation.energy) / self.opf.grid.base
        size = min(max(self._units.energy_rating.min(initial=0.0) / grid.base, least_power), 1.0)
        return max(worst, miss) if miss <= FEASIBILITY * size else None

    def warnings(self, ended: Ended) -> tuple[str, ...]:
        """Of the best point: each overload at its worst step, and circulating currents."""
        if (best := ended.run.bracket.best) is None:
            return ()
        points = self._points(best.evidence[0], self._batteries.operation(best.x))
        plates = origin_of(self.plan.networks[0]).nameplates
        worst: dict[str, tuple[float, int]] = {}
        circulating: tuple[str, ...] = ()
        for step, (network, point) in enumerate(zip(self.plan.networks, points, strict=True), 1):
            circulating = circulating or circulation_warning(network, point)
            for name, share in (
                plates.overloads(grid_of(network), point) if plates else {}
            ).items():
                if share > worst.get(name, (0.0, 0))[0]:
                    worst[name] = share, step
        by_step = {f"{name} in step {step}": share for name, (share, step) in worst.items()}
        return (plates.warning(by_step) if plates else ()) + circulating

    def steps(self, ended: Ended, labels: Sequence[str]) -> tuple[Step, ...]:
        """Those of the best point, if there is one."""
        if (best := ended.run.bracket.best) is None:
            return ()
        operation, count = self._batteries.operation(best.x), len(self.plan.networks)
        priced = prices(self.opf, values_of(self.opf, best)) if best.duals else {}
        by_step = {name: values.reshape(count, -1) for name, values in priced.items()}
        return tuple(
            self._step(
                k, labels[k], point, {name: each[k] for name, each in by_step.items()}, operation
            )
            for k, point in enumerate(self._points(best.evidence[0], operation))
        )

    def _step(
        self, k: int, label: str, point: Point, priced: dict[str, Floats], operation: Operation
    ) -> Step:
        network, units = self.plan.networks[k], self.plan.units
        grid = grid_of(network)
        checks = limit_checks(grid, point)
        binding = binding_limits(grid, checks, power_scale(grid, point), priced)
        bus, gen, branch = result_tables(network, point, checks, priced)
        losses = grid.losses(point) * grid.base
        columns = np.zeros((4, len(units)))
        columns[-1], columns[:, self._live] = units.energy, [each[k] + 0.0 for each in operation]
        return Step(
            label=label,
            objective=losses if self.opf.objective_kind == "losses" else case_cost(network, point),
            losses=losses,
            curtailed=curtailment(network, gen.pg),
            binding=tuple(binding),
            settings=chosen_settings(network, point),
            bus=bus,
            gen=gen,
            branch=branch,
            storage=StorageResults(
                bus=units.bus, **dict(zip(Operation._fields, columns, strict=True))
            ),
        )


def has_point(plan: Plan, limits: Limits) -> bool | None:
    """Whether any schedule exists. None if the search ends without showing either."""
    bracket = Horizon(plan).solve(Options(method="tree", gap=0.99), limits).run.bracket
    return True if bracket.best else False if bracket.bound == np.inf else None
