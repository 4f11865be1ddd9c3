"""Reconfiguration against every tree: python tests/long/switching.py 1000"""

import itertools
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.blind import faults_when_blind
from helpers.claims import contradictions, run_many
from helpers.random_cases import random_case
from helpers.random_controls import in_other_units

import radopf
from radopf._studies.switching import search, topologies


def switched_case(seed):
    """A tree with ties. Every other one has only loads, as the classic cases do."""
    random = np.random.default_rng([seed, 2])
    case = random_case(seed, count := int(random.integers(3, 9))).case
    bus, branch, gen = case["bus"], case["branch"], case["gen"]
    if seed % 2:
        bus[:, 2:6] = np.abs(bus[:, 2:6]) * [0.3, 0.2, 0, 0]
        branch[:, [4, 8, 9]], gen[1:, 7] = 0, 0
        gen[0, [3, 4, 8, 9]] = 999, -999, 999, 0
    if seed % 4:
        bus[:, 11:13], branch[:, 5] = (1.06, random.choice([0.9, 0.97])), 3 * branch[:, 5]
        bus[0, 11:13], branch[:, 11:13] = (1.03, random.choice([1.03, 1.0])), (-360, 360)
        gen[0, [3, 4, 8, 9]] = 1e4, -1e4, 1e4, -1e4
    bus[random.random(count) < 0.25, 2:6] = 0
    if random.random() < 0.25:  # a second source
        bus[-1, 1], case["gen"] = 3, np.vstack([gen, gen[0]])
        case["gen"][-1, 0], case["gencost"] = (
            count,
            np.vstack([case["gencost"], case["gencost"][0]]),
        )
    if random.random() < 0.15:  # a double circuit that circulates a current
        twin = branch[:1].copy()
        twin[0, [2, 9]] = 3 * twin[0, 2] + 0.01, twin[0, 9] + random.uniform(-5, 5)
        branch = np.vstack([branch, twin])
    ties = branch[random.integers(len(branch), size=random.integers(1, 4))]
    ties[:, :2] = [1 + random.choice(count, 2, replace=False) for _ in ties]
    ties[:, 10] = 0
    branch = case["branch"] = np.vstack([branch, ties])
    power = in_other_units(case, random)
    if random.random() < 0.5:
        case["switch_control"] = 1 + np.flatnonzero(random.random(len(branch)) < 0.8)
    if random.random() < 0.2:
        case["tap_control"] = [
            [random.integers(len(branch)) + 1, 0.98, 1.02, random.choice([0, 3])]
        ]
        case["shunt_control"] = [[count, 0, 5 * power, 2]]
    if random.random() < 0.15:
        case["load_shares"] = [[count - 1, *random.uniform(0, 0.5, 4)]]
    return case


def trees(case, most):
    """The branch statuses of each radial topology. Branches that are parallel now move together."""
    branch, count = case["branch"], len(case["bus"])
    node = np.where(case["bus"][:, 1] == 3, 0, np.arange(count))[branch[:, :2].astype(int) - 1]
    now, listed = branch[:, 10] > 0, np.asarray(case.get("switch_control", []))
    free = np.isin(1 + np.arange(len(branch)), listed) | ("switch_control" not in case)
    groups = {}
    for row, ends in enumerate(branch[:, :2].tolist()):
        groups.setdefault(frozenset(ends) if now[row] else row, []).append(row)
    groups = list(groups.values())
    for chosen in itertools.combinations(groups, len(set(node.ravel()) | {0}) - 1):
        status = np.isin(np.arange(len(branch)), np.concatenate([[], *chosen]))
        reached = {0}
        for ends in [set(node[rows[0]]) for rows in chosen] * count:
            reached |= ends if ends & reached else set()
        moved = status != now
        allowed = not any(moved[rows].any() and not free[rows].all() for rows in groups)
        if len(reached) == len(chosen) + 1 and allowed and moved.sum() <= most:
            yield status


def disagreements(seed):
    """In two of three, guesses are off and chains are short, so that the bounds decide alone."""
    case, most = switched_case(seed), (None, None, None, 2, 0)[seed % 5]
    options = {
        "objective": ("cost", "losses")[seed // 2 % 3 == 0],
        "diagnose": False,
        "time_limit": 20,
    }
    each = {}
    for status in trees(case, np.inf if most is None else most):
        branch = case["branch"].copy()
        branch[:, 10] = status
        each[tuple(status)] = radopf.solve(case | {"branch": branch}, **options)
    guess = topologies.Topologies.guess if seed % 3 == 0 else lambda *_: None
    with (
        patch.object(topologies.Topologies, "guess", guess),
        patch.object(search, "LONGEST", (12, 12, 2)[seed % 3]),
    ):
        result = radopf.reconfigure(case, max_switchings=most, **options)
    wrong = contradictions(result, each.values())
    if result.objective is not None:
        again = partial(
            radopf.reconfigure, case, max_switchings=most, objective=options["objective"]
        )
        wrong += faults_when_blind(again, result.objective)
        wrong += ["its topology is not allowed"] * (tuple(result.branch.in_service) not in each)
        wrong += ["its point does not verify"] * (not radopf.verify(case, result).ok)
    return result, wrong


if __name__ == "__main__":
    sys.exit(run_many(disagreements, int([*sys.argv, 1000][1])))
