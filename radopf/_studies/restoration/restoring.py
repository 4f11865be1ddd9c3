"""One restoration from start to finish: the plan, its best dispatch, and the result."""

from contextlib import suppress
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from radopf._backends.interrupts import key_press
from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Bracket, Limits, Log, Run, finite
from radopf._formats.pandapower.reader import LEFT_OUT
from radopf._formulations.opf import Formulation
from radopf._network.outage import Outage, outage_of
from radopf._results.solution import Diagnosis, Outline, RelaxationReport, Solution, Stop
from radopf._solve.assembly import Ended, assemble, headline, without_point
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._studies.restoration.faults import fault_name
from radopf._studies.restoration.plans import Plan, Planner
from radopf._studies.restoration.site import Site
from radopf._studies.restoration.telling import dark_areas, in_order
from radopf._studies.switching.states import as_settings, present_state, state_of

# The search for a plan gets this many seconds unless the user says otherwise.
TIME_LIMIT = 60.0
# The plan's dispatch then gets so many nodes. It need only be good, since no proof rests on it.
_DISPATCH_NODES = 300


def plan_fields(
    site: Site, outage: Outage, most: float, run: Run
) -> tuple[Plan | None, dict[str, Any]]:
    """The plan, and the fields that a result and a survey's row share. Ctrl-C ends the search."""
    planner = Planner(site, outage, most, run)
    with suppress(KeyboardInterrupt):
        planner.solve()
    plan, bracket = planner.plan, run.bracket
    fields: dict[str, Any] = {
        "status": planner.status,
        "objective": finite(bracket.objective),
        "lower_bound": finite(min(bracket.bound, bracket.objective)),
    }
    if plan is not None:
        fields["unserved"] = float(site.load[~plan.is_live].sum())
        fields["switchings"] = len(plan.moves)
        fields["settings"] = as_settings(in_order(site, outage, plan))
        fields["dark"] = dark_areas(site, outage, plan, most)
    return plan, fields


def doubt_of(fields: dict[str, Any], outage: Outage, most: float) -> str:
    """Why these fields have no plan, or what their plan's proof lacks beyond its gap."""
    if fields["status"] == "infeasible" and len(outage.isolators) > most:
        return f"opening the faulted branches alone takes more than {most:g} switchings"
    if fields["status"] == "infeasible":
        within = f" of up to {most:g} switchings" if most < np.inf else ""
        return f"no plan{within} isolates the fault, is radial and keeps the limits"
    if fields["status"] == "feasible" and fields["lower_bound"] == fields["objective"]:
        return "no plan serves more load, but one with fewer switchings has not been ruled out"
    return ""


def restoration(
    site: Site, rows: list[int], most: float, options: Options, started: float
) -> Solution:
    """For faults on these branch rows. After Ctrl-C it returns what it has."""
    gear, outage = site.gear, outage_of(site.gear, rows)
    run = Run(options.limits(started, TIME_LIMIT), Bracket(0.0), Log(options.progress, "unserved"))
    plan, fields = plan_fields(site, outage, most, run)
    stop: Stop = "time_limit" if run.limits.remaining <= 0 else "stalled"
    stop = "interrupted" if key_press().is_set() else stop
    ended = Ended(run, Relaxed(-np.inf), "tree", stop)
    found, doubt = _dispatched(site, plan, ended), doubt_of(fields, outage, most)
    is_proven = fields["status"] in ("optimal", "infeasible")
    fields["stopped"] = None if is_proven and stop != "interrupted" else stop
    fields["max_violation"] = found.max_violation
    fields["settings"] = fields.get("settings", ()) + found.settings
    if fields["status"] == "infeasible":
        fields["diagnosis"], doubt = Diagnosis(note=doubt), ""
    notes = [each for each in found.warnings if LEFT_OUT not in each and "no costs" not in each]
    return replace(
        found,
        **headline(ended) | fields,
        objective_kind="unserved",
        relaxation=RelaxationReport(bound=None, outcome="undetermined"),
        history=tuple(run.log.history),
        warnings=tuple(
            dict.fromkeys(filter(None, [*notes, *site.notes, *run.log.warnings, doubt]))
        ),
        before=present_state(gear.present, "cost", Limits(ctrl_c=Event())),
        faulted=tuple(dict.fromkeys(fault_name(gear, row) for row in rows)),
        _outline=_outline(site, rows, plan),
    )


def _dispatched(site: Site, plan: Plan | None, ended: Ended) -> Solution:
    """The plan's network at its cheapest dispatch or, failing that, at the search's point."""
    if plan is None or plan.solved is None:
        found = without_point(site.gear.present, "unserved", ended)
        if plan is None:
            return found
        tables = {name: getattr(found, name) for name in ("bus", "gen", "branch")}
        dark: Any = {
            name: replace(it, in_service=it.in_service & False) for name, it in tables.items()
        }
        return replace(found, **dark)
    opf, limits = (
        Formulation(plan.solved[0].network),
        Limits(node_limit=_DISPATCH_NODES, ctrl_c=Event()),
    )
    own = Solve(opf, Options(method="tree"), limits=limits).run()
    if own.run.bracket.best is None:
        opf, own = plan.solved
    found = assemble(opf, own).solution
    return replace(found, after=state_of(opf.network, own), statistics={})


def _outline(site: Site, rows: list[int], plan: Plan | None) -> Outline:
    network, was_closed = site.gear.closed, site.by_branch(site.conducts)
    is_faulted = np.isin(np.arange(len(network.branch)), rows)
    if plan is None:
        return Outline(network, was_closed, was_closed, is_faulted, site.in_use)
    return Outline(
        network, was_closed, site.by_branch(plan.closed.tolist()), is_faulted, plan.is_live
    )
