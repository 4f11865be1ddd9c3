"""Taps, shunts and inverters against every setting: python tests/long/controls.py 1000"""

import sys
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.blind import faults_when_blind
from helpers.claims import contradictions, run_many
from helpers.random_controls import by_enumeration, controlled_case

import radopf


def disagreements(seed):
    """The tree search's result, and where it or SCIP's contradicts the enumeration."""
    case, wrong = controlled_case(seed), []
    each = by_enumeration(case)
    suits_cs = seed % 5 == 2 and case["branch"][:, 3].min() > 1e-2
    for method in ("scip", "auto"):
        coordinates = "cs" if suits_cs and method == "auto" else "branch-flow"
        result = radopf.solve(
            case, method=method, coordinates=coordinates, diagnose=False, time_limit=20
        )
        wrong += [f"{method}: {message}" for message in contradictions(result, each)]
        if result.objective is not None and not radopf.verify(case, result).ok:
            wrong.append(f"{method}: its point does not verify")
    if result.objective is not None:
        wrong += faults_when_blind(partial(radopf.solve, case), result.objective)
    return result, wrong


if __name__ == "__main__":
    sys.exit(run_many(disagreements, int([*sys.argv, 1000][1])))
