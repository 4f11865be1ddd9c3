"""One schedule from start to finish."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Limits, Progress, Run
from radopf._network.network import Network, grid_of
from radopf._results.schedule import Baseline, HorizonSolution, Step
from radopf._results.solution import RelaxationReport
from radopf._solve.assembly import Ended, headline
from radopf._solve.driver import SolveInterrupted
from radopf._solve.exactness import outcome
from radopf._solve.options import MESHED_TIME_LIMIT, Options
from radopf._studies.scheduling.failure import first_failure
from radopf._studies.scheduling.horizon import Horizon, Plan

# Without its batteries, a horizon gets this share of a time limit, and so many nodes a step.
_BASELINE_SHARE, _BASELINE_NODES = 0.25, 200

_NO_BATTERIES = "the case has no battery that may be scheduled, so each step stands alone"


def solve_schedule(
    network: Network,
    plan: Plan,
    labels: Sequence[str],
    options: Options,
    diagnose: bool,
    started: float,
) -> HorizonSolution:
    """`network` is the case before any scenario. After Ctrl-C this returns what it has."""
    is_meshed = grid_of(network).topology.core.any()
    limits = options.limits(started, MESHED_TIME_LIMIT if is_meshed else np.inf)
    horizon, baseline, hours, report = Horizon(plan), None, plan.hours, options.progress
    if report is not None:
        options = replace(options, progress=lambda now: report(_over(hours, now)))
    ended = Ended(Run(limits), Relaxed(-np.inf), "tree", "interrupted")  # until the search begins
    with suppress(KeyboardInterrupt):
        baseline = _baseline(plan, options, limits) if plan.units else None
        try:
            ended = horizon.solve(options, limits)
        except SolveInterrupted as stop:
            ended = stop.ended
    found = _solution(network, horizon, ended, labels)
    found = replace(
        found, without_storage=baseline, time_limit=options.time_limit and found.time_limit
    )
    if found.status == "infeasible" and diagnose and not found.stopped:
        try:
            step, why = first_failure(plan, limits)
            failed = None if step is None else labels[step]
            found = replace(
                found, failed_step=step, failed_label=failed, diagnosis=why, seconds=limits.seconds
            )
        except KeyboardInterrupt:
            found = replace(found, stopped="interrupted")
    return found


def _times(hours: float, value: float | None) -> float | None:
    return None if value is None else hours * value


def _over(hours: float, now: Progress) -> Progress:
    return replace(
        now, lower_bound=_times(hours, now.lower_bound), objective=_times(hours, now.objective)
    )


def _total(steps: Sequence[Step], field: str, hours: float) -> float | None:
    return hours * sum(getattr(step, field) for step in steps) if steps else None


def _baseline(plan: Plan, options: Options, limits: Limits) -> Baseline:
    horizon, count = Horizon(plan.without_storage()), len(plan.networks)
    limits = replace(
        limits,
        time_limit=limits.seconds + _BASELINE_SHARE * limits.remaining,
        node_limit=_BASELINE_NODES * count,
    )
    ended = horizon.solve(Options(method="tree", gap=options.gap, threads=options.threads), limits)
    steps = horizon.steps(ended, [""] * count)
    totals = {name: _total(steps, name, plan.hours) for name in ("objective", "curtailed")}
    return Baseline(status=headline(ended)["status"], **totals)


def _solution(
    network: Network, horizon: Horizon, ended: Ended, labels: Sequence[str]
) -> HorizonSolution:
    hours, log, steps = horizon.plan.hours, ended.run.log, horizon.steps(ended, labels)
    idle = [] if network.devices.storage else [_NO_BATTERIES]
    fields: dict[str, Any] = headline(ended)
    fields |= {name: _times(hours, fields[name]) for name in ("objective", "lower_bound")}
    fields |= {name: _total(steps, name, hours) for name in ("losses", "curtailed")}
    return HorizonSolution(
        relaxation=RelaxationReport(
            bound=_times(hours, ended.relaxed.reported_bound),
            outcome=outcome(ended.relaxed, ended.run.bracket),
        ),
        case=network.name,
        objective_kind=horizon.opf.objective_kind,
        hours=hours,
        warnings=(
            *network.warnings,
            *horizon.opf.notes,
            *log.warnings,
            *horizon.warnings(ended),
            *idle,
        ),
        statistics=dict(log.statistics),
        history=tuple(
            (k, _times(hours, bound), _times(hours, best)) for k, bound, best in log.history
        ),
        steps=steps,
        network=network,
        **fields,
    )
