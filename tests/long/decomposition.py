"""The search with its parts forced on and off: python tests/long/decomposition.py 1000"""

import sys
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.blind import faults_when_blind
from helpers.random_stations import random_station

import radopf
from radopf._engines import search
from radopf._engines.parts import master, partition, passes

SECONDS = 20


def model(seed):
    """In one of three, the user's own constraint ties the feeders together."""
    opf = radopf.OPF(network := random_station(seed))
    if seed % 3 == 1:
        opf.model.add(opf.pg[1::2].sum() <= 0.75 * network.gen.pmax[1::2].sum())
    return opf


def disagreements(seed):
    """The result by parts, how many cuts it took, and where it contradicts the single tree."""
    options = {"diagnose": False, "time_limit": SECONDS}
    with patch.multiple(search, PATIENCE=np.inf, LARGE=np.inf):
        whole = model(seed).solve(**options)
    with (
        patch.object(search, "PATIENCE", 0),
        patch.object(partition, "LARGEST", (200, 4)[seed // 2 % 2]),
        patch.object(passes, "Cut", wraps=master.Cut) as cuts,
    ):
        by_parts = model(seed).solve(**options)
        count, wrong = cuts.call_count, []
        if by_parts.objective is not None:
            wrong = faults_when_blind(model(seed).solve, by_parts.objective)
    if by_parts.stopped:
        wrong.append(f"by parts it ended as {by_parts.status}")
    for proof, point in ((by_parts, whole), (whole, by_parts)):
        bound = np.inf if proof.status == "infeasible" else proof.lower_bound
        cost = point.objective
        if bound is not None and cost is not None and bound > cost + 1e-6 * abs(cost):
            wrong.append(f"one proves {bound}, but the other's point costs {cost}")
    return by_parts, count, wrong


if __name__ == "__main__":
    count, tally = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, Counter()
    for seed in range(count):
        result, cuts, wrong = disagreements(seed)
        tally.update([result.status] + ["with cuts"] * bool(cuts) + ["DISAGREEMENT"] * bool(wrong))
        for message in wrong:
            print(f"seed {seed}: {message}", flush=True)
    print(f"{count} networks:", dict(tally))
    sys.exit(bool(tally["DISAGREEMENT"]))
