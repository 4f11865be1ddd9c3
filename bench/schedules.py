"""Time against the steps of a horizon: python bench/schedules.py [--reference]

Ipopt gets the same model with its binaries left continuous, so its answer is neither proven nor
sure to keep charging and discharging apart.
"""

import csv
import sys

import numpy as np
from common import ROOT, in_new_process, print_table, reference_rows
from peers import ipopt_on_program

import radopf
from radopf._solve.driver import problem_of
from radopf._studies.scenarios.reading import ScenarioInput
from radopf._studies.scheduling.horizon import Horizon
from radopf._studies.scheduling.planning import plan_of

SECONDS = 200


def horizon(days, reference):
    """The day's load, sun and price, and then more days with each of those scaled at random."""
    case, path = "battery_feeder", ROOT / "docs" / "day.csv"
    if reference:
        case = reference_rows("storage/case")[0]["path"]
        path = case.with_suffix(".csv")
    with path.open() as file:
        rows = list(csv.DictReader(file))
    names = [name for name in rows[0] if name != "time"]
    scales = np.random.default_rng(0).uniform([0.9, 0.5, 0.9], [1.1, 1, 1.1], (days, 3))
    scales[0] = 1
    day = np.array([[row[name] for name in names] for row in rows], dtype=float)
    return case, dict(zip(names, (scales[:, None] * day).reshape(-1, 3).T, strict=True))


def measure(days, reference, threads=1):
    found = radopf.schedule(*horizon(days, reference), time_limit=SECONDS, threads=threads)
    print(found.seconds, found.objective, found.gap)


def rows(reference):
    before = np.nan
    for days in (1, 7, 28):
        code = f"import sys; sys.path.append({str(ROOT / 'bench')!r}); import schedules; "
        seconds, cost, gap, memory = in_new_process(
            code + f"schedules.measure({days}, {reference})"
        )
        on_two, *_ = in_new_process(code + f"schedules.measure({days}, {reference}, 2)")
        case, steps = horizon(days, reference)
        plan, _ = plan_of(
            radopf.read(case), ScenarioInput(steps), None, None, ("branch-flow", "cost")
        )
        theirs = ipopt_on_program(problem_of(Horizon(plan).opf).program)
        excess = (
            "no point"
            if theirs.objective is None
            else f"{(theirs.objective - cost) / abs(cost):+.3%}"
        )
        ours = (
            f"{seconds:.1f}",
            f"{on_two:.1f}",
            f"{seconds / before:.1f}".replace("nan", ""),
            f"{gap:.3%}",
            f"{memory:.0f}",
        )
        yield 24 * days, *ours, f"{theirs.seconds:.1f}", excess
        before = seconds


if __name__ == "__main__":
    headings = [
        "steps",
        "s",
        "with 2 threads",
        "growth",
        "gap",
        "peak MB",
        "Ipopt, s",
        "Ipopt's cost",
    ]
    print_table(headings, rows("--reference" in sys.argv))
