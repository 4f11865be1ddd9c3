"""The engines against each other on random networks: python tests/long/differential.py 1000

Both engines share the propagation and the relaxation, so a third opinion comes from plain SCIP on
formulation (2), with none of those. Its verdict is not trusted, but any point of it that passes
verification must respect the others' proofs.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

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


def disagreements(seed):
    """The tree search's result for this seed, and what is wrong with it or with SCIP's."""
    squeeze = seed % 2 == 1
    known = random_case(seed, squeeze=squeeze)
    network = radopf.read(known.case)
    strengthening = ("local-cuts", "none", "cuts")[seed % 3]
    results = [
        radopf.solve(
            network, method=method, strengthening=strengthening, diagnose=False, time_limit=SECONDS
        )
        for method in ("tree", "scip")
    ]
    costs = [plain_scip(network), np.inf if squeeze else known.cost]
    cheapest = min(costs + [result.objective for result in results if result.objective is not None])
    wrong = []
    for result in results:
        if result.status not in ("optimal", "infeasible"):
            wrong.append(f"{result.method} ended as {result.status}")
        elif result.status == "infeasible" and cheapest < np.inf:
            wrong.append(f"{result.method} says infeasible, but a point costs {cheapest}")
        elif result.status == "optimal" and result.lower_bound > cheapest + 1e-6 * max(
            abs(cheapest), 1
        ):
            wrong.append(
                f"{result.method} proves {result.lower_bound}, but a point costs {cheapest}"
            )
        elif result.status == "optimal" and not radopf.verify(network, result).ok:
            wrong.append(f"{result.method}'s point does not verify")
    return results, wrong


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    tally = Counter()
    for seed in range(count):
        (tree, scip), wrong = disagreements(seed)
        tally.update([tree.relaxation.outcome] + ["DISAGREEMENT"] * bool(wrong))
        tally.update(
            ["searched by SCIP"] * bool(scip.statistics)
            + ["handed back by SCIP"] * bool(scip.warnings)
        )
        for message in wrong:
            print(f"seed {seed}: {message}", flush=True)
    print(f"{count} networks:", dict(tally))
    sys.exit(bool(tally["DISAGREEMENT"]))
