"""Regenerates the paper's Tables 2 to 5 and Figures 1 to 4: python bench/reproduce_paper.py OUT"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import markdown
from helpers.paper_tables import TABLE_2, TABLE_3
from table5 import cases, table_5

import radopf
from radopf._engines.boxes import root_box
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._formulations.hints import compile_opf
from radopf._formulations.opf import Formulation


def cost(value):
    return "infeasible" if value is None else f"{value:.2f}"


def sweep_table(name, load, printed):
    points = radopf.sweep(name, [row[0] for row in printed], load=load).points
    rows = (
        [
            f"{scale:.2f}",
            cost(opf),
            cost(point.objective),
            cost(socp),
            cost(point.socp),
            point.outcome,
        ]
        for (scale, opf, socp), point in zip(printed, points, strict=True)
    )
    return markdown(["γ", "OPF, printed", "OPF", "SOCP, printed", "SOCP", "outcome"], rows)


def local_solver(network):
    """radopf's interior-point method alone, from a flat start: (objective, seconds)."""
    started, program = time.perf_counter(), compile_opf(Formulation(network))
    problem = Problem(program, *root_box(program, None)[:2])
    local = LocalSolver(problem, Run())
    found = local.solve(local.flat_start(), COLD, 200)
    return "-" if found is None else cost(
        problem.program.objective.at(found.x)
    ), f"{time.perf_counter() - started:.3f}"


def table_4(sources, seconds):
    def row(network):
        sdp, result = (
            radopf.relax(network, kind="sdp"),
            radopf.solve(network, time_limit=seconds, diagnose=False),
        )
        gap = (
            f"{100 * (1 - sdp.bound / result.objective):.2f}"
            if sdp.bound and result.objective
            else "-"
        )
        proven = (
            cost(result.objective) if not result.stopped else f"{result.status}: {result.objective}"
        )
        relaxed = cost(sdp.bound), f"{sdp.seconds:.3f}", sdp.rank
        return [
            network.name,
            *relaxed,
            proven,
            f"{result.seconds:.3f}",
            gap,
            *local_solver(network),
        ]

    headings = ["case", "SDP", "s", "rank", "global", "s", "% gap", "local", "s"]
    return markdown(headings, (row(radopf.read(source)) for source in sources))


def panel(title, network, x, y):
    return replace(radopf.region(network, x, y), case=title)


def figure_1():
    """The paper gives no data for this figure. These limits put one system in each of its cases."""
    system = radopf.read("two_bus_one_gen")
    panels = []
    for number, (qmin, vmin) in enumerate(
        [(0, 0.4), (100, 0.75), (65, 0.6), (100, 0.5), (100, 0.4)], start=1
    ):
        network = system.with_gens(qmin=qmin).with_buses(2, vmin=vmin)
        theory = radopf.two_bus(network)
        assert theory.case == number, theory
        panels.append(panel(f"Case {number}: {theory.outcome}", network, "c11", "c22"))
    return panels


def figure_2():
    """Section 4.1's system with its voltages fixed, under four sets of limits."""
    vm = np.sqrt([0.874, 0.816])
    system = radopf.read("two_bus").with_buses(vmin=vm, vmax=vm)
    variants = {
        "(a) loose Q limits": system.with_gens(qmin=-100),
        "(b) higher Q limits": system.with_gens(qmin=-20),
        "(c) P and Q lower limits": system,
        "(d) angle and Q limits": system.with_gens(pmin=0).with_branches(angmin=0.15, angmax=30),
    }
    return [
        panel(
            f"{title}: {radopf.solve(network, diagnose=False).relaxation.outcome}",
            network,
            "p1",
            "p2",
        )
        for title, network in variants.items()
    ]


def figure_3():
    system = radopf.read("three_bus")
    return [
        panel(f"γ = {scale:.2f}", system.with_scaled_load(q=scale), "p1", "q1")
        for scale in (0.9, 1.0, 1.1)
    ]


def figure_4():
    """The first line of the library in each of Algorithm 1's cases."""
    found = {}
    for name in cases():
        found = {line.cut_case: line for line in reversed(radopf.line_cuts(name))} | found
        if {1, 2, 3, 4} <= set(found):
            break
    return [found[case] for case in (1, 2, 3, 4)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder to write to")
    parser.add_argument(
        "--cases", help="a folder of cases for Tables 4 and 5 (default: the library)"
    )
    parser.add_argument("--time-limit", type=float, default=10, help="for each solve of Table 5")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for number, figure in enumerate((figure_1, figure_2, figure_3, figure_4), start=1):
        radopf.plot(figure(), options.out / f"figure{number}.png")
    tables = {
        2: sweep_table("two_bus", "both", TABLE_2),
        3: sweep_table("three_bus", "q", TABLE_3),
        4: table_4(cases(options.cases), 60),
        5: table_5(cases(options.cases), options.time_limit),
    }
    for number, lines in tables.items():
        text = "\n".join(lines) + "\n"
        (options.out / f"table{number}.md").write_text(text, encoding="utf-8")
        print(f"Table {number}\n\n{text}", flush=True)


if __name__ == "__main__":
    main()
