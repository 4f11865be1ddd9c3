"""The engines against each other on random networks: python tests/long/differential.py 1000

With `--meshed` the networks have up to four ties, and some have a second reference bus.

Both engines share the propagation and the relaxation, so a third opinion comes from plain SCIP on
formulation (2), with none of those. Its verdict is not trusted, but any point of it that passes
verification must respect the others' proofs. So must the best point when the search cannot see it.
"""

import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.blind import faults_when_blind
from helpers.random_cases import random_case

import radopf
from radopf._backends.scip import ScipModel
from radopf._engines.local import HOT, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Bracket, Run
from radopf._formulations.hints import compile_opf
from radopf._formulations.opf import Formulation
from radopf._solve.verification import Verifier

SECONDS = 20
# SCIP seldom closes a meshed gap. What it has by then must still fit the tree search's claims.
SCIP_MESHED_SECONDS = 0.5


def plain_scip(network):
    """The cost of the best verified point that plain SCIP leads to, or inf."""
    formulation = Formulation(network, "cs")
    program = compile_opf(formulation)
    limits = program.variables
    lower = np.maximum(limits.lower, limits.known_lower)
    problem = Problem(program, lower, np.minimum(limits.upper, limits.known_upper))
    run = Run(bracket=Bracket(verify=Verifier(formulation, problem)))
    model = ScipModel(problem.program, problem.lower, problem.upper)
    model.scip.setParams(
        {"limits/nodes": 200, "limits/gap": 1e-5, "nlp/disable": True, "limits/time": 2}
    )
    try:
        model.scip.optimize()
    except Exception:  # SCIP's LP can fail on the tiny impedances in these coordinates
        return np.inf
    if model.scip.getNSols():
        LocalSolver(problem, run).search(model.values(model.scip.getBestSol()), HOT)
    # A point that leans on the 1e-6 tolerance may rightly undercut a bound on exact points.
    return (
        run.bracket.objective if run.bracket.best and run.bracket.best.violation < 1e-8 else np.inf
    )


def meshed_case(seed, squeeze):
    known = random_case(seed, 3 + seed % 7, squeeze, meshed=1 + seed // 2 % 4)
    if seed % 5 < 2:
        source = int(known.case["gen"][-1, 0]) - 1
        known.case["bus"][source, [1, 8]] = 3, np.degrees(np.angle(known.voltage[source]))
    return known


def disagreements(seed, meshed=False):
    """Both engines' results for this seed, and what is wrong with them."""
    squeeze = seed % 2 == 1
    known = meshed_case(seed, squeeze) if meshed else random_case(seed, squeeze=squeeze)
    network = radopf.read(known.case)
    strengthening = ("local-cuts", "none", "cuts")[seed % 3]
    limits = {"tree": SECONDS, "scip": SCIP_MESHED_SECONDS if meshed else SECONDS}
    results = [
        radopf.solve(
            network, method=method, strengthening=strengthening, diagnose=False, time_limit=seconds
        )
        for method, seconds in limits.items()
    ]
    costs = [np.inf if meshed else plain_scip(network), np.inf if squeeze else known.cost]
    cheapest = min(costs + [result.objective for result in results if result.objective is not None])
    slack, wrong = 1e-6 * max(abs(cheapest), 1), []
    for result in results:
        if result.stopped and not meshed:
            wrong.append(f"{result.method} ended as {result.status}")
        elif result.status == "infeasible" and cheapest < np.inf:
            wrong.append(f"{result.method} says infeasible, but a point costs {cheapest}")
        elif result.lower_bound is not None and result.lower_bound > cheapest + slack:
            wrong.append(
                f"{result.method} proves {result.lower_bound}, but a point costs {cheapest}"
            )
        elif result.objective is not None and not radopf.verify(network, result).ok:
            wrong.append(f"{result.method}'s point does not verify")
    if cheapest < np.inf:
        wrong += faults_when_blind(partial(radopf.solve, network), cheapest)
    return results, wrong


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    tally = Counter()
    for seed in range(count):
        (tree, scip), wrong = disagreements(seed, "--meshed" in sys.argv)
        tally.update(f"{each.method} {each.status}" for each in (tree, scip))
        tally.update([tree.relaxation.outcome] + ["DISAGREEMENT"] * bool(wrong))
        tally.update(
            ["searched by SCIP"] * bool(scip.statistics)
            + ["handed back by SCIP"] * bool(scip.warnings)
        )
        for message in wrong:
            print(f"seed {seed}: {message}", flush=True)
    print(f"{count} networks:", dict(tally))
    sys.exit(bool(tally["DISAGREEMENT"]))
