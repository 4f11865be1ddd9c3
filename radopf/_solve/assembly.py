"""Turns what a run found into a solution, in the user's units and rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from radopf._dsl.constraints import Values
from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Bracket, Run, Verified, finite
from radopf._formulations.opf import Formulation
from radopf._network.figures import curtailment, point_warnings
from radopf._network.network import Network
from radopf._results.solution import RelaxationReport, Solution, Status, Stop
from radopf._solve.exactness import relaxation_report
from radopf._solve.prices import binding_limits, prices
from radopf._solve.tables import chosen_settings, result_tables
from radopf._tolerances import EXACT_GAP


class Solved(NamedTuple):
    """A solution, and the model's variables and multipliers at its point if it has one."""

    solution: Solution
    values: Values | None


class Ended(NamedTuple):
    """A finished run. `stop` is why it ended, if that was without a proof."""

    run: Run
    relaxed: Relaxed
    method: str
    stop: Stop


def _status(bracket: Bracket) -> Status:
    if bracket.best is None:
        return "infeasible" if bracket.bound == np.inf else "unknown"
    closed = bracket.gap_of(bracket.objective, bracket.bound) <= bracket.gap
    return "optimal" if closed else "feasible"


def headline(ended: Ended) -> dict[str, Any]:
    """The fields of a solution that need no tables."""
    (run, _, method, stop), bracket = ended, ended.run.bracket
    best, status = bracket.best, _status(bracket)
    bound = min(bracket.bound, bracket.objective)  # the run's gate leaves only a point's leeway
    return {
        "status": status,
        "objective": finite(bracket.objective),
        "lower_bound": finite(bound),
        "gap": finite(bracket.gap_of(best.objective, bound)) if best else None,
        "bound_checked": bool(-np.inf < bound <= bracket.checked_bound),
        "max_violation": best.violation if best else None,
        "method": method,
        "nodes": run.log.nodes,
        "stopped": stop if stop == "interrupted" or status in ("feasible", "unknown") else None,
        "time_limit": finite(run.limits.time_limit),
        "seconds": run.limits.seconds,
    }


def without_point(network: Network, objective_kind: str, ended: Ended) -> Solution:
    bus, gen, branch = result_tables(network, None, [], None)
    return Solution(
        relaxation=RelaxationReport(bound=None, outcome="undetermined"),
        objective_kind=objective_kind,
        losses=None,
        binding=(),
        warnings=(*network.warnings, *ended.run.log.warnings),
        variables={},
        bus=bus,
        gen=gen,
        branch=branch,
        **_common(network, ended),
    )


def _common(network: Network, ended: Ended) -> dict[str, Any]:
    log = ended.run.log
    record = {"statistics": dict(log.statistics), "history": tuple(log.history), "diagnosis": None}
    return {"case": network.name, "network": network, **record, **headline(ended)}


def values_of(opf: Formulation, best: Verified) -> Values:
    return Values(best.x, best.duals, opf.model.identity)


def assemble(opf: Formulation, ended: Ended) -> Solved:
    bracket, best, network = ended.run.bracket, ended.run.bracket.best, opf.network
    relaxation = relaxation_report(opf, ended.relaxed, bracket)
    warnings = *opf.warnings, *ended.run.log.warnings
    if best is None:
        found = without_point(network, opf.objective_kind, ended)
        return Solved(replace(found, relaxation=relaxation, warnings=warnings), None)
    point, checks, power, notes = best.evidence
    if bracket.gap_of(best.objective, bracket.bound) < -max(bracket.gap, EXACT_GAP):
        notes += ("the point undercuts the bound, so it leans on the 1e-6 tolerance",)
    values = values_of(opf, best)
    priced = prices(opf, values) if values.duals else None
    binding = tuple(binding_limits(opf.grid, checks, power, priced))
    bus, gen, branch = result_tables(network, point, checks, priced)
    solution = Solution(
        relaxation=relaxation,
        objective_kind=opf.objective_kind,
        losses=float(branch.pf.sum() + branch.pt.sum()),
        curtailed=curtailment(network, gen.pg),
        settings=chosen_settings(network, point),
        binding=binding,
        warnings=(*warnings, *notes, *point_warnings(network, point)),
        variables={name: each.at(best.x) for name, each in opf.model.named.items()},
        bus=bus,
        gen=gen,
        branch=branch,
        **_common(network, ended),
    )
    return Solved(solution, values)
