"""radopf against its peers on the reference cases: python bench/compare.py [--no-scip]

It prints the table and the ratios, checks every answer of radopf, and draws docs/speed.svg.
"""

import sys
import time

import numpy as np
import peers
from common import ROOT, geometric_mean, print_table, reference_rows
from matplotlib import rc_context
from matplotlib.figure import Figure

import radopf

NAMES = {
    "radopf": "radopf (global)",
    "ipopt": "Ipopt (local)",
    "pypower": "PYPOWER (local)",
    "scip": "plain SCIP (global)",
}


def ours(network, row):
    def solve():
        started = time.perf_counter()
        result = radopf.solve(network, diagnose=False)
        seconds = time.perf_counter() - started
        assert result.status == row["status"], row
        assert not row["objective"] or abs(result.objective / float(row["objective"]) - 1) < 1e-4
        return peers.Answer(seconds, result.objective)

    return solve


def measure(row, with_scip):
    """The best of five runs, taken in turn, for the fast solvers, and one run for the slow."""
    network = radopf.read(row["path"])
    fast = {"radopf": ours(network, row), "ipopt": peers.ipopt(network)}
    runs = [{name: solve() for name, solve in fast.items()} for _ in range(5)]
    answers = {
        name: min((run[name] for run in runs), key=lambda each: each.seconds) for name in fast
    }
    answers["pypower"] = peers.pypower(network)()
    if with_scip and row["file"].startswith("paper/"):
        answers["scip"] = peers.plain_scip(network)()
    return answers


def cell(answer, optimum):
    if answer is None:
        return ""
    text = f"{'>' * answer.capped}{1000 * answer.seconds:,.0f}"
    if answer.objective is None:
        return text + (", no point" if optimum else "")
    excess = (answer.objective - optimum) / abs(optimum) if optimum else np.nan
    return text + (f", {excess:+.2%}" if not abs(excess) <= 1e-4 else "")


def print_ratios(measured):
    def ratios(peer, groups=("paper", "pv", "trees"), solved=True):
        return [
            answers[peer].seconds / answers["radopf"].seconds
            for name, answers in measured.items()
            if peer in answers
            and name.startswith(groups)
            and (answers[peer].objective is not None or not solved)
        ]

    if scip := ratios("scip", solved=False):
        print(f"plain SCIP / radopf, geometric mean on paper/: {geometric_mean(scip):.0f}")
    print(
        f"PYPOWER / radopf, least on paper/ and pv/: {min(ratios('pypower', ('paper', 'pv'))):.1f}"
    )
    print(
        f"radopf / Ipopt, geometric mean where it solves: {1 / geometric_mean(ratios('ipopt')):.2f}"
    )
    nesta = sum(answers["radopf"].seconds for name, answers in measured.items() if "nesta" in name)
    print(f"the eight NESTA cases together: {nesta:.2f} s")


def short(name):
    return name.split("/")[1].removesuffix(".m").replace("nesta_", "").replace("_kds__rad", "")


def draw(measured):
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    for colour, (solver, label) in zip(("C3", "C0", "C2", "0.4"), NAMES.items(), strict=True):
        axes.plot([], [], "o", color=colour, label=label)
        for y, answers in enumerate(measured.values()):
            if answer := answers.get(solver):
                wrong = cell(answer, answers["radopf"].objective).count(", ") > 0
                axes.plot(
                    answer.seconds, y, ">" if answer.capped else "x" if wrong else "o", color=colour
                )
    axes.plot([], [], "kx", label="no point, or not the optimum")
    axes.plot([], [], "k>", label="not finished")
    axes.set(
        xscale="log",
        xlabel="seconds",
        yticks=range(len(measured)),
        yticklabels=list(map(short, measured)),
    )
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "radopf"}):
        figure.savefig(ROOT / "docs" / "speed.svg", metadata={"Date": None})


if __name__ == "__main__":
    measured = {}

    def rows():
        for row in reference_rows("paper/", "pv/", "trees/"):
            answers = measured[row["file"]] = measure(row, "--no-scip" not in sys.argv)
            yield [
                short(row["file"]),
                *(cell(answers.get(name), answers["radopf"].objective) for name in NAMES),
            ]

    print_table(["case", *(f"{name}, ms" for name in NAMES.values())], rows())
    print_ratios(measured)
    if "--no-scip" not in sys.argv:
        draw(measured)
