"""A result in words and small tables, for the terminal and the notebook alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radopf._network.limits import Limit
from radopf._results.solution import BindingLimit, Diagnosis, RelaxationReport, Solution
from radopf._tolerances import relative_gap

# A table shows this many rows and counts the rest.
ROWS_SHOWN = 10

OBJECTIVES = {
    "cost": ("cost", " $/h"),
    "generation": ("total generation", " MW"),
    "losses": ("losses", " MW"),
    "custom": ("objective", ""),
}
_VERDICTS = {
    "optimal": "a verified AC point, proven globally optimal",
    "infeasible": "proven: no AC point meets the limits",
    "feasible": "a verified AC point, not proven optimal",
    "unknown": "no point and no proof",
}
_FIELDS = {
    "p_balance": "P balance",
    "q_balance": "Q balance",
    "q_per_p": "power factor",
    "rate": "rating",
}
_FIELDS |= {"rate_from": "rating (from)", "rate_to": "rating (to)"}


class Section(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    hidden: int = 0  # rows that are not shown
    numeric: bool = True  # whether the columns after the first are aligned as numbers


def field_name(limit: Limit) -> str:
    return _FIELDS.get(limit.field, limit.field.capitalize())


def verdict(result: Solution) -> str:
    stop = {
        None: "",
        "interrupted": " (interrupted)",
        "stalled": " (the bound cannot be tightened further)",
        "time_limit": f" (stopped at the time limit of {result.time_limit or 0:g} s)",
    }
    if result.status == "optimal" and not result.bound_checked:
        return "a verified AC point, globally optimal by SCIP's bound" + stop[result.stopped]
    return _VERDICTS[result.status] + stop[result.stopped]


def facts(result: Solution) -> list[tuple[str, str]]:
    """The lines under the verdict."""
    name, unit = OBJECTIVES[result.objective_kind]
    found = []
    if result.objective is not None:
        found.append((name, f"{result.objective:.8g}{unit}"))
    if result.lower_bound is not None:
        gap = "" if result.gap is None else f" (gap {100 * result.gap:.2g}%)"
        whose = "" if result.bound_checked else ", SCIP's own bound, not checked"
        found.append(("lower bound", f"{result.lower_bound:.8g}{unit}{gap}{whose}"))
    found.append(("SOCP", _exactness(result.relaxation, result.objective, unit)))
    if result.objective is not None:
        vm = result.bus.vm[result.bus.in_service]
        found.append(
            ("network", f"{vm.min():.4f} to {vm.max():.4f} p.u., {result.losses:.4g} MW lost")
        )
        found.append(("verified", f"largest violation {result.max_violation:.1e} p.u."))
    limit = f" of {result.time_limit:g} s allowed" if result.time_limit else ""
    nodes = f"{result.nodes} node" + "s" * (result.nodes != 1)
    found.append(("search", f"{result.method}, {nodes}, {result.seconds:.2f} s{limit}"))
    if "root_cuts" in (counts := result.statistics):
        cuts = f"{counts['root_cuts']:.0f} at the root, {counts['local_cuts']:.0f} local"
        if "root_gap" in counts:
            cuts += f"; SCIP's own gap at its root was {100 * counts['root_gap']:.3g}%"
        found.append(("cuts", cuts))
    return found


def _exactness(relaxation: RelaxationReport, objective: float | None, unit: str) -> str:
    bound = "" if relaxation.bound is None else f"{relaxation.bound:.8g}{unit}"
    if relaxation.outcome == "inexact" and objective is not None and relaxation.bound is not None:
        return f"inexact: {bound}, {100 * relative_gap(objective, relaxation.bound):.3g}% too low"
    return {
        "exact": "exact",
        "infeasible": "infeasible too",
        "hides_infeasibility": f"hides the infeasibility: it returns {bound}",
    }.get(relaxation.outcome, f"{bound}, exactness undetermined" if bound else "not solved")


def section(
    title: str, headings: Sequence[str], rows: Sequence[Sequence[str]], total: int | None = None
) -> Section:
    return Section(title, headings, rows[:ROWS_SHOWN], max((total or len(rows)) - ROWS_SHOWN, 0))


def sections(result: Solution) -> list[Section]:
    found = _diagnosis(result.diagnosis) if result.diagnosis else []
    if result.objective is not None:
        found += [_dispatch(result), _limits("Binding limits", result.binding)]
    losses = [
        (
            f"branch {each.row + 1} ({each.buses[0]}-{each.buses[1]})",
            f"{each.mw:.4g}",
            f"{each.mvar:.4g}",
        )
        for each in result.relaxation.invented_losses
    ]
    found.append(section("Losses that the SOCP invents", ("where", "MW", "MVAr"), losses))
    found.append(_limits("Limits that make those losses pay", result.relaxation.drivers))
    return [each for each in found if each.rows]


def _dispatch(result: Solution) -> Section:
    gen = result.gen
    live = np.flatnonzero(gen.in_service)
    shown = np.sort(live[np.argsort(-np.abs(gen.pg[live]), kind="stable")[:ROWS_SHOWN]])
    rows = [
        (
            f"gen {k + 1} at bus {gen.bus[k]} {gen.name[k]}".strip(),
            f"{gen.pg[k]:z.4f}",
            f"{gen.qg[k]:z.4f}",
        )
        for k in shown
    ]
    return section("Dispatch", ("generator", "MW", "MVAr"), rows, len(live))


def _limits(title: str, limits: Sequence[BindingLimit]) -> Section:
    rows = [
        (
            each.label,
            field_name(each),
            f"{each.limit:.6g} {each.unit}",
            "" if each.price is None else f"{each.price:.4g}",
        )
        for each in limits[:ROWS_SHOWN]
    ]
    return section(title, ("where", "limit", "at", "shadow price"), rows, len(limits))


def _diagnosis(diagnosis: Diagnosis) -> list[Section]:
    changes = [
        (each.label, field_name(each), f"{each.limit:.7g}", f"{each.value:.7g} {each.unit}")
        for each in diagnosis.changes
    ]
    conflicts = [
        (each.label, field_name(each), f"{each.limit:.6g} {each.unit}")
        for each in diagnosis.conflicts
    ]
    title = "A verified change that restores feasibility (not proven least)"
    if diagnosis.proven:
        title = "The least change that restores feasibility (proven least, and verified)"
    return [
        section(title, ("where", "limit", "now", "needs"), changes),
        section("These limits conflict with those", ("where", "limit", "at"), conflicts),
    ]


def notes(result: Solution) -> list[str]:
    diagnosed = (
        [f"diagnosis: {result.diagnosis.note}"]
        if result.diagnosis and result.diagnosis.note
        else []
    )
    return [*result.warnings, *diagnosed]
