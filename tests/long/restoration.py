"""Restoration against every state of the switches: python tests/long/restoration.py 1000"""

import itertools
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.claims import run_many
from long.switching import switched_case

import radopf


def faulted_case(seed):
    """A case, the rows of its faults, and priorities by bus row. Most have to shed some load."""
    random, case = np.random.default_rng([seed, 3]), switched_case(seed)
    bus, branch = case["bus"], case["branch"]
    if seed % 4:
        bus[bus[:, 1] != 3, 12] = random.uniform(0.96, 1.02)
        bus[(bus[:, 2] == 0) & (bus[:, 1] != 3), 12] += 0.02 * (seed % 7 < 3)
    if seed % 3 == 0:
        branch[:, 5] = np.abs(bus[:, 2]).sum() * random.uniform(0.3, 1.5, len(branch))
    if seed % 10 == 1:
        case["gen"][0, 8] = bus[:, 2].sum() * random.uniform(0.3, 1)
    faults = random.choice(len(branch), random.choice([0, 1, 1, 1, 2]), replace=False)
    return case, faults, random.choice([0, 1, 1, 5], len(bus)) if seed % 2 else np.ones(len(bus))


def components(count, ends):
    label = np.arange(count)
    for one, other in ends:
        label[label == label[one]] = label[other]
    return label


def plans(case, faults):
    """Each state's branch statuses and live buses, if it is radial and feeds no fault."""
    branch, count = case["branch"], len(case["bus"])
    ends, now = branch[:, :2].astype(int) - 1, branch[:, 10] > 0
    free = np.isin(1 + np.arange(len(branch)), case.get("switch_control", []))
    free |= "switch_control" not in case
    groups = {}
    for row, pair in enumerate(ends.tolist()):
        groups.setdefault(frozenset(pair) if now[row] else row, []).append(row)
    is_faulted = np.isin(np.arange(len(branch)), faults)
    movable = [rows for rows in groups.values() if free[rows].all()]
    fixed = now & ~np.isin(np.arange(len(branch)), np.concatenate([[], *movable]))
    section = components(count, ends[fixed])
    dead = np.isin(section, section[ends[is_faulted & now & ~free]])
    sources = (case["bus"][:, 1] == 3) & ~dead
    for flips in itertools.product((False, True), repeat=len(movable)):
        status = now.copy()
        for rows in itertools.compress(movable, flips):
            status[rows] = ~status[rows]
        status &= ~(is_faulted & free)
        label = components(count, ends[status])
        live = np.isin(label, label[sources])
        links = sum(status[rows].any() and live[ends[rows[0], 0]] for rows in groups.values())
        if not (live & dead).any() and links == live.sum() - sources.sum():
            yield status, live


def has_point(case, status, live):
    if not live.any():
        return True
    bus, branch = case["bus"].copy(), case["branch"].copy()
    bus[~live, 1], branch[:, 10] = 4, status
    result = radopf.solve(case | {"bus": bus, "branch": branch}, gap=0.9, diagnose=False)
    assert result.objective is not None or result.status == "infeasible"
    return result.objective is not None


def best_plan(case, faults, priorities, most):
    """The least dark weight and then the fewest switchings, or None."""
    weight, now = np.maximum(case["bus"][:, 2], 0) * priorities, case["branch"][:, 10] > 0
    ranked = [
        (float(f"{weight[~live].sum():.11g}"), int((status != now).sum()), k, status, live)
        for k, (status, live) in enumerate(plans(case, faults))
    ]
    for lost, moves, _, status, live in sorted(ranked):
        if moves <= most and has_point(case, status, live):
            return lost, moves
    return None


def faults_in_order(case, faults, result):
    """No closing may leave a loop or a live fault. Only the last state has to keep the limits."""
    allowed = {status.tobytes() for status, _ in plans(case, faults)}
    status, wrong = case["branch"][:, 10] > 0, []
    moves = [each for each in result.settings if each.field == "closed"]
    for move in moves:
        status[move.row] = move.after
        if (move.after or move is moves[-1]) and status.tobytes() not in allowed:
            wrong.append(f"moving branch {move.row + 1} makes a loop or feeds the fault")
    return wrong


def disagreements(seed):
    (case, faults, priorities), most = faulted_case(seed), (None, None, None, 3, 1)[seed % 5]
    by_bus = dict(enumerate(priorities.tolist(), start=1))
    result = radopf.restore(case, faults + 1, priorities=by_bus, max_switchings=most)
    best = best_plan(case, faults, priorities, np.inf if most is None else most)
    if best is None or result.status != "optimal":
        agree = best is None and result.status == "infeasible"
        return result, [] if agree else [f"it is {result.status}, and the best plan is {best}"]
    wrong = faults_in_order(case, faults, result)
    if not np.isclose(result.objective, best[0], 1e-9, 0) or result.switchings != best[1]:
        wrong.append(f"it has {result.objective} in {result.switchings} moves, not {best}")
    if result.bus.in_service.any() and not radopf.verify(case, result).ok:
        wrong.append("its point does not verify")
    if not np.isclose(sum(area.unserved for area in result.dark), result.unserved):
        wrong.append("its dark areas do not add up")
    return result, wrong


if __name__ == "__main__":
    sys.exit(run_many(disagreements, int([*sys.argv, 1000][1])))
