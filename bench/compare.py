"""radopf against its peers on single feeders: python bench/compare.py [--reference] [--no-scip]

It prints the table and the ratios, and checks every answer of radopf. The default run takes
bundled and generated cases, and draws docs/speed.svg.
"""

import sys
import time

import peers
from common import check, geometric_mean, print_table, reference_rows, save
from feeders import pv_feeder
from matplotlib.figure import Figure

import radopf

NAMES = {
    "radopf": "radopf (global)",
    "ipopt": "Ipopt (local)",
    "pypower": "PYPOWER (local)",
    "scaled_scip": "scaled SCIP (global)",
    "plain_scip": "plain SCIP (global)",
}


def cases():
    """Each network, with its reference answer if it has one."""
    if "--reference" in sys.argv:
        return [
            (radopf.read(row["path"]), row) for row in reference_rows("paper/", "pv/", "trees/")
        ]
    bundled = [radopf.read(name) for name in radopf.examples() if name.startswith(("pv", "tree"))]
    sizes = ("case33bw", 10), ("case69", 20), ("case85", 20), ("case141", 40)
    return [(network, {}) for network in bundled + [pv_feeder(*size) for size in sizes]]


def measure(network, row):
    """The best of five runs, taken in turn, for the fast solvers, and one run for the slow."""

    def ours():
        started = time.perf_counter()
        result = radopf.solve(network, diagnose=False)
        seconds = time.perf_counter() - started
        check(result, row)
        return peers.Answer(seconds, result.objective)

    fast = {"radopf": ours, "ipopt": peers.ipopt(network)}
    runs = [{name: solve() for name, solve in fast.items()} for _ in range(5)]
    answers = {
        name: min((run[name] for run in runs), key=lambda each: each.seconds) for name in fast
    }
    peers.check_not_undercut(answers["radopf"], answers["ipopt"])
    slow = ["pypower"] + ["scaled_scip", "plain_scip"] * ("--no-scip" not in sys.argv)
    return answers | {name: getattr(peers, name)(network)() for name in slow}


def print_ratios(measured):
    """Local solvers count where they find a point, and SCIP's capped runs as the cap."""
    for peer, label in list(NAMES.items())[1:]:
        ratios = [
            answers[peer].seconds / answers["radopf"].seconds
            for answers in measured.values()
            if peer in answers and (answers[peer].objective is not None or "scip" in peer)
        ]
        if ratios:
            mean, least = geometric_mean(ratios), min(ratios)
            print(f"{label} / radopf: geometric mean {mean:.2f}, least {least:.2f}")


def draw(measured):
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for colour, (solver, label) in zip(("C3", "C0", "C2", "C4", "0.4"), NAMES.items(), strict=True):
        axes.plot([], [], "o", color=colour, label=label)
        for y, answers in enumerate(measured.values()):
            if answer := answers.get(solver):
                wrong = peers.cell(answer, answers["radopf"].objective).count(", ") > 0
                axes.plot(
                    answer.seconds, y, ">" if answer.capped else "x" if wrong else "o", color=colour
                )
    axes.plot([], [], "kx", label="no point, or not the optimum")
    axes.plot([], [], "k>", label="not finished")
    axes.set(
        xscale="log",
        xlabel="seconds",
        yticks=range(len(measured)),
        yticklabels=list(measured),
    )
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save(figure, "speed.svg")


if __name__ == "__main__":
    measured = {}

    def rows():
        for network, row in cases():
            answers = measured[network.name] = measure(network, row)
            optimum = answers["radopf"].objective
            yield [network.name, *(peers.cell(answers.get(name), optimum) for name in NAMES)]

    print_table(["case", *(f"{name}, ms" for name in NAMES.values())], rows())
    print_ratios(measured)
    if len(sys.argv) == 1:
        draw(measured)
