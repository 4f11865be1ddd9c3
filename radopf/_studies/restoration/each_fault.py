"""The best plan for a fault on each branch in turn."""

import time
from functools import partial

import numpy as np

from radopf._engines.run import Bracket, Limits, Run
from radopf._formats.csv.batch_rows import Row
from radopf._formats.pandapower.reader import LEFT_OUT
from radopf._network.outage import Outage, outage_of
from radopf._results.surveys import FaultPlan, FaultSurvey
from radopf._studies.batch.spreading import Counter, spread
from radopf._studies.restoration.faults import fault_name, rows_in_service
from radopf._studies.restoration.restoring import doubt_of, plan_fields
from radopf._studies.restoration.site import Site

# Seconds for each fault unless the user says otherwise: a few hard ones must not hold up the rest.
TIME_LIMIT = 10.0


def _planned(site: Site, most: float, seconds: float, outage: Outage) -> Row:
    """The fields of the `FaultPlan` for one outage, with at most `most` switchings."""
    run = Run(Limits(seconds), Bracket(0.0))
    _, fields = plan_fields(site, outage, most, run)
    notes = [doubt_of(fields, outage, most), *run.log.warnings]
    if fields["status"] in ("feasible", "unknown") and run.limits.remaining <= 0:
        notes.insert(0, f"stopped at the time limit of {seconds:g} s")
    return fields | {"message": "; ".join(filter(None, notes))}


def each_fault(
    site: Site, most: float, time_limit: float | None, jobs: int | None, progress: Counter | None
) -> FaultSurvey:
    """Faults with the same outage, as those in one section have, are planned once."""
    gear, started, numbers = site.gear, time.perf_counter(), dict[Outage, int]()
    number_of = {
        first: numbers.setdefault(outage_of(gear, rows), len(numbers))
        for first, rows in rows_in_service(gear).items()
    }
    seconds = time_limit or TIME_LIMIT
    plan = partial(_planned, site, most, seconds)
    fields, was_interrupted = spread(plan, list(numbers), seconds, jobs, progress)
    faults = [
        FaultPlan(branch=row + 1, name=fault_name(gear, row), **fields[number])
        for row, number in number_of.items()
    ]
    faults.sort(key=_worst_first)
    is_proven = all(each.status in ("optimal", "infeasible") for each in faults)
    return FaultSurvey(
        case=gear.present.name,
        status="optimal" if is_proven else "feasible",
        stopped="interrupted" if was_interrupted else None,
        seconds=time.perf_counter() - started,
        warnings=tuple(it for it in gear.present.warnings + site.notes if LEFT_OUT not in it),
        total_load=float(site.load.sum()),
        faults=tuple(faults),
        _subject=gear.closed,
        _was_closed=tuple(site.by_branch(site.conducts).tolist()),
    )


def _worst_first(fault: FaultPlan) -> tuple[float, int]:
    """A fault without any plan is the worst."""
    lost = np.inf if fault.objective is None else float(f"{fault.objective:.9g}")
    return -lost, -(fault.switchings or 0)
