"""A result in words, for the terminal and the notebook alike. `tables` has its tables."""

import numpy as np

from radopf._network import figures
from radopf._results.naming import Naming, naming_of
from radopf._results.schedule import HorizonSolution
from radopf._results.solution import Diagnosis, Solution, has_point
from radopf._tolerances import relative_gap

Fact = tuple[str, str]

OBJECTIVES = {
    "cost": ("cost", " $/h"),
    "generation": ("total generation", " MW"),
    "losses": ("losses", " MW"),
    "source": ("source power", " MW"),
    "unserved": ("unserved load", " MW"),
    "custom": ("objective", ""),
}
_VERDICTS = {
    "optimal": "a verified AC point, proven globally optimal",
    "infeasible": "proven: no AC point meets the limits",
    "feasible": "a verified AC point, not proven optimal",
    "unknown": "no point and no proof",
}
_PLAN_VERDICTS = {
    "optimal": "a verified plan, proven to serve the most load with the fewest switchings",
    "infeasible": "proven: there is no plan",
    "feasible": "a verified plan, not proven best",
    "unknown": "no plan and no proof",
}


def verdict(result: Solution | HorizonSolution) -> str:
    stop = {
        None: "",
        "interrupted": " (interrupted)",
        "stalled": "" if result.lower_bound is None else " (the bound cannot be tightened further)",
        "time_limit": f" (stopped at the time limit of {result.time_limit or 0:g} s)",
    }
    if result.objective_kind == "unserved":
        return _PLAN_VERDICTS[result.status] + stop[result.stopped]
    if result.status == "optimal" and not result.bound_checked:
        return "a verified AC point, globally optimal by SCIP's bound" + stop[result.stopped]
    return _VERDICTS[result.status] + stop[result.stopped]


def facts(result: Solution) -> list[Fact]:
    """The lines under the verdict: first the network's state or its faults, and then the proof."""
    names = naming_of(result)
    found = causes(result.diagnosis, names) if result.diagnosis else []
    if result.objective_kind == "unserved":
        return found + _restoration(result, names)
    if result.before is not None and (result.after or result.settings):
        found += _switching(result, names)
    if has_point(result):
        found += _state(result, names) if result.node is None else _circuit_state(result, names)
    return found + proof(result, OBJECTIVES[result.objective_kind][1])


def extreme_buses(result: Solution) -> tuple[int, int]:
    """The rows of the lowest and the highest voltage."""
    vm = np.where(result.bus.in_service, result.bus.vm, np.nan)
    low, high = figures.extreme_buses(result.network, vm)
    return int(low), int(high)


def _restoration(result: Solution, names: Naming) -> list[Fact]:
    found = [("fault", ", ".join(result.faulted))] if result.faulted else []
    if result.unserved is not None and result.objective is not None:
        found.append(("unserved", f"{result.unserved:.6g} MW" if result.unserved else "none"))
        if not np.isclose(result.objective, result.unserved, rtol=1e-9, atol=0):
            found.append(("times priority", f"{result.objective:.6g}"))
        if result.status != "optimal":
            found.append(("lower bound", f"{result.lower_bound or 0:.6g}"))
        found.append(("switchings", str(result.switchings)))
    if has_point(result):
        found += _state(result, names)
        found.append(("verified", f"largest violation {result.max_violation:.1e} p.u."))
    return [*found, ("search", f"{result.nodes} states, {result.seconds:.2f} s")]


def _switching(result: Solution, names: Naming) -> list[Fact]:
    """Every switch to move, since an operator needs them all."""
    moves = [each for each in result.settings if each.field == "closed"]
    found = [
        (verb, ", ".join(names.moves(each)[0][0] for each in moves if each.after == state))
        for verb, state in (("open", 0), ("close", 1))
    ]
    return [fact for fact in found if fact[1]] or [("switching", "none: keep the present topology")]


def _state(result: Solution, names: Naming) -> list[Fact]:
    bus, branch = result.bus, result.branch
    found = [
        (f"{end} voltage", f"{bus.vm[k]:.4f} p.u. at {names.element('bus', k, (bus.id[k],))}")
        for end, k in zip(("lowest", "highest"), extreme_buses(result), strict=True)
    ]
    if branch.in_service.any():
        flow = np.maximum(np.hypot(branch.pf, branch.qf), np.hypot(branch.pt, branch.qt))
        rated = np.isfinite(branch.loading).any()
        k = int(np.nanargmax(branch.loading if rated else flow))
        where = names.element("branch", k, (branch.from_bus[k], branch.to_bus[k]))
        share = f"{100 * branch.loading[k]:.1f}% of its rating" if rated else "not rated"
        found.append(("most loaded", f"{where}: {flow[k]:.4g} MVA, {share}"))
    return found + _energy(result)


def _circuit_state(result: Solution, names: Naming) -> list[Fact]:
    node, unbalance, branch, found = result.node, result.bus.unbalance, result.branch, []
    assert node and unbalance is not None and branch.amps is not None
    at_source = np.isin(node.bus, branch.from_bus[branch.kind == "Vsource"])
    is_shown = np.isfinite(node.vm) & (~at_source | at_source.all())
    for number in np.unique(node.number[is_shown]):
        own = np.flatnonzero(is_shown & (node.number == number))
        low, high = (
            f"{node.vm[k]:.4f} at {node.name[k][:40]}"
            for k in (own[node.vm[own].argmin()], own[node.vm[own].argmax()])
        )
        found.append((f"phase {number} in p.u.", f"lowest {low}, highest {high}"))
    if np.isfinite(unbalance).any():
        k = int(np.nanargmax(unbalance))
        found.append(
            ("worst unbalance", f"{100 * unbalance[k]:.2f}% at {names.element('bus', k, ())}")
        )
    if np.isfinite(branch.loading).any():
        k = int(np.nanargmax(branch.loading))
        share = f"{100 * branch.loading[k]:.1f}% of its rating"
        found.append(("most loaded", f"{names.element('branch', k, ())}: {share}"))
    found.append(("source", f"{result.p_source:z.6g} MW, {result.q_source:z.6g} MVAr"))
    return found + _energy(result)


def _energy(result: Solution) -> list[Fact]:
    found = []
    if result.objective_kind != "losses":
        found.append(("losses", f"{result.losses:z.4g} MW"))
    if result.curtailed is not None:
        found.append(("curtailed", f"{result.curtailed:.4g} MW" if result.curtailed else "none"))
    return found


def causes(diagnosis: Diagnosis, names: Naming) -> list[Fact]:
    found = [("" if k else "why", each) for k, each in enumerate(names.reasons(diagnosis))]
    moves = [
        f"{'raise' if each.value > each.limit else 'lower'} the source at "
        f"{names.element('bus', each.row, each.buses)} from {each.limit:g} to {each.value:g} p.u."
        for each in diagnosis.remedy
        if each.field == "vmin"  # its Vmax moves with it
    ]
    if diagnosis.note:
        found.append(("diagnosis", diagnosis.note))
    if moves:
        found.append(("remedy", ", ".join(moves) + ", and all limits hold"))
    return found


def proof(result: Solution | HorizonSolution, unit: str) -> list[Fact]:
    name, found = OBJECTIVES[result.objective_kind][0], []
    if result.objective is not None:
        found.append((name, f"{result.objective:.8g}{unit}"))
    if result.lower_bound is not None:
        gap = "" if result.gap is None else f" (gap {100 * result.gap:.2g}%)"
        whose = "" if result.bound_checked else ", SCIP's own bound, not checked"
        found.append(("lower bound", f"{result.lower_bound:.8g}{unit}{gap}{whose}"))
    if result.objective is not None:
        found.append(("verified", f"largest violation {result.max_violation:.1e} p.u."))
    limit = f" of {result.time_limit:g} s allowed" if result.time_limit else ""
    nodes = "1 node" if result.nodes == 1 else f"{result.nodes} nodes"
    found.append(("search", f"{result.method}, {nodes}, {result.seconds:.2f} s{limit}"))
    if "root_cuts" in (counts := result.statistics):
        cuts = f"{counts['root_cuts']:.0f} at the root, {counts['local_cuts']:.0f} local"
        if "root_gap" in counts:
            cuts += f"; SCIP's own gap at its root was {100 * counts['root_gap']:.3g}%"
        found.append(("cuts", cuts))
    return found


def relaxation(result: Solution) -> str:
    """How the plain relaxation fares, in one line. A circuit and a restoration have none."""
    if result.node is not None or result.objective_kind == "unserved":
        return ""
    if result.before and result.objective is None:
        return "No topology was chosen, so there is no convex relaxation (SOCP) to compare."
    value, outcome, objective = result.relaxation.bound, result.relaxation.outcome, result.objective
    bound = "" if value is None else f"{value:.8g}{OBJECTIVES[result.objective_kind][1]}"
    if outcome == "inexact" and objective is not None and value is not None:
        how = f"is inexact: {bound}, {100 * relative_gap(objective, value):.3g}% too low"
    else:
        how = {
            "exact": "is exact",
            "infeasible": "is infeasible too",
            "hides_infeasibility": f"hides the infeasibility: it returns {bound}",
        }.get(outcome, f"gives {bound}, exactness undetermined" if bound else "was not solved")
    whose = " of this topology" if result.before else ""
    return f"The convex relaxation (SOCP){whose} {how}."
