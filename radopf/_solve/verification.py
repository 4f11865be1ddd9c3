"""Decides whether an engine's point counts: it must hold in the AC equations of the case."""

from collections.abc import Callable

import numpy as np

from radopf._engines.problem import Problem
from radopf._engines.run import Verified
from radopf._engines.witnesses import INSIDE, is_within
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Floats
from radopf._network.grid import Grid, Point
from radopf._network.limits import Check, equation_checks, limit_checks, power_scale, worst_miss
from radopf._network.network import Network, grid_of
from radopf._program.magnitudes import magnitudes
from radopf._program.program import Duals, Program
from radopf._tolerances import FEASIBILITY

# A search is given up once this many of its points have failed by rounding alone.
_ROUNDING_FAILURES = 3

# From a point and the variables' values: its worst miss in p.u., or None if that is too large.
FurtherCheck = Callable[[Point, Floats], float | None]


class RoundingError(Exception):
    """No point can be verified, so searching on is useless."""


class Verifier:
    """Recovers a point's voltages, and holds them against the case and the user's constraints."""

    def __init__(
        self, formulation: Formulation, problem: Problem, also: FurtherCheck | None = None
    ) -> None:
        self._also = also
        self._formulation, self._problem, self._program = formulation, problem, problem.original
        self._rounding_failures = 0

    @np.errstate(all="ignore")
    def __call__(self, x: Floats, duals: Duals | None) -> Verified | None:
        formulation, variables = self._formulation, self._program.variables
        if not np.isfinite(x).all():
            return None
        x = np.clip(x, variables.lower, variables.upper)  # a dear unit must not gain
        x = np.where(variables.integer, np.round(x), x)
        point, grid = formulation.point(x), formulation.grid
        limits = limit_checks(grid, point)
        checks, power = limits + equation_checks(grid, point), power_scale(grid, point)
        violation = worst_miss(checks)
        if not worst_miss(checks, power) <= FEASIBILITY:
            if worst_miss(checks, grid.rounding(point) / FEASIBILITY) <= FEASIBILITY:
                self._failed_by_rounding(violation * grid.base, FEASIBILITY * power * grid.base)
            return None
        x = formulation.lift(point, x)
        own = _user_violation(formulation, self._program, x)
        more = self._also(point, x) if self._also and own is not None else 0.0
        if own is None or more is None:
            return None
        evidence = point, limits, power, _rounding_note(grid, point, checks, power)
        cost, violation = _objective(formulation, point, x), max(violation, own, more)
        return Verified(cost, violation, x, duals, evidence, self._location(x))

    def _location(self, x: Floats) -> Floats | None:
        """The model's own variables, unless the box was cut down to an optimum and misses them."""
        problem, size = self._problem, self._formulation.model.size
        box = problem.lower, problem.upper
        if problem.keeps_all or is_within(x[:size] / problem.unit[:size], box, INSIDE):
            return x[:size]
        return None

    def _failed_by_rounding(self, miss: float, tolerance: float) -> None:
        self._rounding_failures += 1
        if self._rounding_failures == _ROUNDING_FAILURES:
            raise RoundingError(
                f"rounding alone makes points miss a balance by {miss:.1g} MVA, above the "
                f"tolerance of {tolerance:.1g} MVA, so the search was given up: "
                "use a baseMVA near the load, or merge the buses of the smallest impedances"
            )


def _rounding_note(grid: Grid, point: Point, checks: list[Check], power: float) -> tuple[str, ...]:
    strict = power_scale(grid, point, allow_rounding=False)
    if strict == power or worst_miss(checks, strict) <= FEASIBILITY:
        return ()
    return (
        f"rounding over the smallest impedances limits the verification of power to "
        f"{FEASIBILITY * power * grid.base:.1g} MVA, not {FEASIBILITY * strict * grid.base:.1g}",
    )


def _user_violation(formulation: Formulation, program: Program, x: Floats) -> float | None:
    """The worst miss of the user's constraints in their own units, or None if one is broken.

    In small units, the tolerance is a share of what the constraint's terms typically come to.
    """
    variables, worst = program.variables, 0.0
    if formulation.user_constraints:
        sizes = np.maximum(magnitudes(program, variables.lower, variables.upper), np.abs(x))
    for constraint in formulation.user_constraints:
        miss, size = constraint.miss(x), sum(part.magnitude(sizes) for part in constraint.parts)
        if not (miss <= FEASIBILITY * np.minimum(size, 1.0)).all():
            return None
        worst = max(worst, miss.max(initial=0.0))
    return float(worst)


def _objective(formulation: Formulation, point: Point, x: Floats) -> float:
    """Costs come from the case itself, so that no auxiliary variable can flatter them."""
    if formulation.objective_kind == "cost":
        return case_cost(formulation.network, point)
    return float(formulation.model.objective.at(x)[0])


def case_cost(network: Network, point: Point) -> float:
    """In $/h or, for a case without costs, the total generation in MW."""
    return float(gen_costs(network, point).sum())


def gen_costs(network: Network, point: Point) -> Floats:
    """The same by energised generator."""
    gens, output = grid_of(network).topology.gens, np.zeros(len(network.gen), dtype=complex)
    output[gens] = point.sg * network.base_mva
    real = output.real if network.p_cost is None else network.p_cost.at(output.real)
    reactive = 0.0 if network.q_cost is None else network.q_cost.at(output.imag)
    return np.asarray((real + reactive)[gens])
