"""Holds one result's claims against those of others that together cover the same problem."""

import numpy as np


def _bound(result):
    if result.status == "infeasible":
        return np.inf
    return -np.inf if result.lower_bound is None else result.lower_bound


def contradictions(result, parts):
    """`parts` each solve some of the choices that `result` had, and together all of them."""
    costs = [np.inf if each.objective is None else each.objective for each in (result, *parts)]
    ours, theirs = costs[0], min(costs[1:], default=np.inf)
    wrong = [f"it ended as {result.status}"] * bool(result.stopped)
    for name, bound, cost in (
        ("its bound", _bound(result), theirs),
        ("the enumeration's bound", min(map(_bound, parts), default=np.inf), ours),
    ):
        if cost < np.inf and bound > cost + 2e-6 * max(abs(cost), 1e-3):
            wrong.append(f"{name} is {bound}, but the other has a point at {cost}")
    return wrong


def run_many(disagreements, count):
    """A long check's main loop. `disagreements` gives a seed's result and what is wrong with it."""
    tally = dict.fromkeys(("optimal", "infeasible", "feasible", "unknown", "DISAGREEMENT"), 0)
    for seed in range(count):
        result, wrong = disagreements(seed)
        tally[result.status] += 1
        tally["DISAGREEMENT"] += bool(wrong)
        for message in wrong:
            print(f"seed {seed}: {message}", flush=True)
    print(f"{count} networks:", {name: found for name, found in tally.items() if found})
    return int(tally["DISAGREEMENT"] > 0)
