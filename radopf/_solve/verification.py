"""Decides whether an engine's point counts: it must hold in the AC equations of the case."""

import numpy as np

from radopf._dsl.program import Duals, Program
from radopf._engines.run import Verified
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Floats
from radopf._network.grid import Point
from radopf._network.limits import equation_checks, limit_checks, worst_excess
from radopf._network.network import Network
from radopf._tolerances import FEASIBILITY


@np.errstate(all="ignore")
def verify_solution(
    formulation: Formulation, program: Program, x: Floats, duals: Duals | None
) -> Verified | None:
    """Recover the voltages, and hold them against the case and the user's own constraints."""
    if not np.isfinite(x).all():
        return None
    x = np.clip(x, program.variables.lower, program.variables.upper)  # a dear unit must not gain
    x = np.where(program.variables.integer, np.round(x), x)
    point, grid = formulation.point(x), formulation.grid
    checks = limit_checks(grid, point)
    violation = worst_excess(checks + equation_checks(grid, point))
    if violation > FEASIBILITY:
        return None
    x = formulation.lift(point, x)
    violation = max(violation, _user_violation(formulation, program, x))
    if not violation <= FEASIBILITY:
        return None
    return Verified(_objective(formulation, point, x), violation, x, duals, (point, checks))


def _user_violation(formulation: Formulation, program: Program, x: Floats) -> float:
    model, variables = formulation.model, program.variables
    misses = [np.array([0.0, *(each._miss(x) for each in formulation.user_constraints)])]
    misses += [np.abs(z._at(x) - a._at(x) * b._at(x)) for z, a, b in formulation.user_products]
    for block in model._named.values():
        misses += [
            variables.lower[block._col] - block._at(x),
            block._at(x) - variables.upper[block._col],
        ]
    return float(np.concatenate(misses).max())


def _objective(formulation: Formulation, point: Point, x: Floats) -> float:
    """Costs come from the case itself, so that no auxiliary variable can flatter them."""
    if formulation.objective_kind == "cost":
        return case_cost(formulation.network, point)
    return float(formulation.model._objective._at(x)[0])


def case_cost(network: Network, point: Point) -> float:
    """In $/h or, for a case without costs, the total generation in MW."""
    gens, output = network._topology.gens, np.zeros(len(network.gen), dtype=complex)
    output[gens] = point.sg * network.base_mva
    real = output.real if network.p_cost is None else network.p_cost.at(output.real)
    reactive = 0.0 if network.q_cost is None else network.q_cost.at(output.imag)
    return float((real + reactive)[gens].sum())
