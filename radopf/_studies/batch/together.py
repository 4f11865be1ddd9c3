"""Solves a block of scenarios together: applied, solved, proven and verified in compiled loops.

That settles each one in which the SOCP is exact. The others are left for a solve of their own.
"""

import time

import numpy as np

from radopf._engines.variants import Variants, VariantSolver, suits_variants
from radopf._errors import InputError
from radopf._formats.csv.batch_rows import Row
from radopf._formulations.opf import Formulation, ObjectiveName
from radopf._kernel.arrays import Flags, Floats
from radopf._network.figures import overload_warning
from radopf._network.grid import Point
from radopf._network.limits import Check, equation_checks, limit_checks
from radopf._network.network import Network, changed, grid_of, origin_of, repriced
from radopf._solve.driver import problem_of
from radopf._solve.first_point import convex_gap
from radopf._solve.verification import gen_costs
from radopf._studies.batch.copies import Copies
from radopf._studies.batch.figures import row_figures
from radopf._studies.scenarios.applying import applied
from radopf._studies.scenarios.columns import Column
from radopf._tolerances import FEASIBILITY

# A block has up to this many buses in all, so that its arrays stay in the processor's cache.
_BLOCK_BUSES = 4500
# A verified point may undercut its bound by this share. Beyond it, the row's own solve looks why.
_LEEWAY = 1e-8


class Together:
    """The solver for blocks of one network's scenarios, which give values to these `columns`.

    It is of use only if it `suits` them: no scenario may change the model's structure.
    """

    def __init__(
        self, network: Network, columns: list[Column], objective: ObjectiveName, gap: float
    ) -> None:
        self._network, self._columns = _with_linear_prices(network, columns), columns
        self._objective, self._gap, self._copies = objective, convex_gap(gap), dict[int, Copies]()
        devices, self._block = grid_of(network).devices, max(_BLOCK_BUSES // len(network.bus), 1)
        moves_curves = bool(network.devices.q_curves) and any(
            column.field in ("pmin", "pmax") for column in columns
        )
        self.suits = network.is_radial and not (
            devices.has_settings or len(devices.varying_buses) or moves_curves
        )
        if self.suits:
            self._problem = problem_of(Formulation(self._network, objective=objective))
            self.suits = suits_variants(self._problem.program)
        if self.suits:
            self._solver = VariantSolver(self._problem)

    def rows(self, scenarios: Floats) -> list[Row | None]:
        """For each row of numbers, its figures if it is proven, and else None."""
        block = 1 << self._block.bit_length() - 1
        pieces = np.split(scenarios, range(block, len(scenarios), block))
        return [row for piece in pieces for row in self._valid_rows(piece)]

    def _valid_rows(self, scenarios: Floats) -> list[Row | None]:
        try:
            return self._block_rows(scenarios)
        except InputError:
            is_valid = np.array([self._is_valid(values) for values in scenarios])
            found = iter(self._block_rows(scenarios[is_valid]) if is_valid.any() else ())
            return [next(found) if valid else None for valid in is_valid]

    def _is_valid(self, values: Floats) -> bool:
        try:
            applied(self._network, self._columns, values)
        except InputError:
            return False
        return True

    @np.errstate(all="ignore")
    def _block_rows(self, scenarios: Floats) -> list[Row | None]:
        """The block is padded to a power of two, so that few sizes of model are ever built."""
        started, count = time.perf_counter(), len(scenarios)
        size = 1 << (count - 1).bit_length()
        if size not in self._copies:
            of_case = self._network, self._columns, self._objective
            self._copies[size] = Copies(*of_case, size, scenarios.shape[1])
            self.suits &= self._copies[size].repeat(self._problem.original)
        if not self.suits:
            return [None] * count
        copies, padded = self._copies[size], np.arange(size).clip(max=count - 1)
        variants = copies.load(scenarios[padded])
        x, bounds = self._solver.solve(Variants(*(each[:count] for each in variants)))
        points = _Points(self._network, copies.opf, copies.point(x[padded]), size)
        cost = points.objective[:count]
        gap = (cost - bounds) / np.abs(cost)
        is_proven = points.is_verified[:count] & (gap >= -_LEEWAY) & (gap <= self._gap)
        bounds = np.minimum(bounds, cost)
        own = {"objective": cost, "lower_bound": bounds, "relaxation_bound": bounds}
        own |= {"gap": np.maximum(gap, 0.0), "max_violation": points.violation[:count]}
        common = {"status": "optimal", "relaxation_outcome": "exact", "bound_checked": True}
        common |= {"nodes": 0, "seconds": (time.perf_counter() - started) / count}
        by_copy = zip(*(each.tolist() for each in own.values()), strict=True)
        return [
            points.figures[k]
            | dict(zip(own, cells, strict=True), **common, warnings=points.warnings(k))
            if is_proven[k]
            else None
            for k, cells in enumerate(by_copy)
        ]


class _Points:
    """The point of `count` copies of the `single` network, held against the AC equations."""

    def __init__(self, single: Network, opf: Formulation, point: Point, count: int) -> None:
        self._single, self._point, self._count = single, point, count
        grid = opf.grid
        limits = limit_checks(grid, point)
        misses = [(it, self._worst(it)) for it in limits + equation_checks(grid, point)]
        self.violation: Floats = np.max([miss for _, miss in misses], axis=0)
        # A single solve allows at least this much: its size counts shunts and flows too.
        power = np.minimum(self._by_copy(np.abs(grid.load)).sum(axis=1), 1.0)
        self.is_verified: Flags = np.all(
            [miss <= FEASIBILITY * (power if it.is_power else 1.0) for it, miss in misses], axis=0
        )
        self.figures = row_figures(single, opf.network, point, limits)
        losses = np.array([each["losses"] for each in self.figures])
        costs = self._by_copy(gen_costs(opf.network, point)).sum(axis=1)
        self.objective: Floats = losses if opf.objective_kind == "losses" else costs

    def _by_copy(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values).reshape(self._count, -1)

    def _worst(self, check: Check) -> Floats:
        return np.asarray(self._by_copy(check.excess).max(axis=1, initial=0.0))

    def warnings(self, copy: int) -> str:
        if origin_of(self._single).nameplates is None:
            return ""
        whole = self._point.vm, self._point.va, self._point.sg
        point = Point(*(each.reshape(self._count, -1)[copy] for each in whole))
        return "; ".join(overload_warning(self._single, point))


def _with_linear_prices(network: Network, columns: list[Column]) -> Network:
    """A price replaces a piecewise cost, so the model must have none where one is set."""
    priced = [column.rows for column in columns if column.field == "price"]
    if not priced:
        return network
    rows = np.concatenate(priced)
    present = network.p_cost.polynomial[rows, 1] if network.p_cost else 0.0
    return changed(network, p_cost=repriced(network, rows, present))
