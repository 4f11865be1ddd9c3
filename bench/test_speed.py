"""Each kernel and the whole solve under pytest-benchmark. docs/benchmarks.md has the commands."""

import numpy as np
import pytest
from feeders import exact_feeder
from helpers import reference

import radopf
from radopf._backends.conic import Quick
from radopf._engines.boxes import root_box
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import NodeSolver
from radopf._formulations.hints import compile_opf
from radopf._formulations.opf import Formulation
from radopf._kernel import cuts, equations, graph
from radopf._network.network import grid_of


@pytest.fixture(scope="module")
def network():
    return exact_feeder(1000)


@pytest.fixture(scope="module")
def problem(network):
    program = compile_opf(Formulation(network))
    return Problem(program, *root_box(program, None)[:2])


def test_admittance(benchmark, network):
    grid = grid_of(network)

    def build():
        y = equations.branch_admittances(grid.z, grid.charging, grid.ratio, grid.shift)
        return equations.bus_admittance(grid.topology.f, grid.topology.t, y, grid.shunt)

    assert abs(benchmark(build)[2].sum()) < 1e-6


def test_balance_matrices(benchmark, network):
    topology = grid_of(network).topology
    assert (
        len(
            benchmark(
                equations.balance_matrices,
                *grid_of(network).admittance,
                topology.line,
                topology.line_from,
            )[0]
        )
        == 4996
    )


def test_residuals_of_100_points(benchmark, network):
    points = np.tile(np.repeat([1.0, 0.0], [1999, 999]), (100, 1))
    assert not benchmark(
        grid_of(network).cs_residuals, points, np.zeros((100, len(network.gen)), complex)
    )[1].any()


def test_spanning_forest(benchmark, network):
    assert not benchmark(
        graph.spanning_forest,
        grid_of(network).topology.f,
        grid_of(network).topology.t,
        np.arange(1000),
    )[4].any()


def test_propagation(benchmark, problem):
    assert benchmark(root_box, problem.original, None)[2]


def test_1000_cuts(benchmark):
    box = np.array([[0.8], [1.2], [-0.2], [0.3], [1.0]]).repeat(1000, axis=1)
    assert (benchmark(cuts.annulus_cuts, *box)[1] == 1).all()


def test_envelopes(benchmark, problem):
    kernel = NodeSolver(problem, Run()).conic._kernel
    assert np.isfinite(benchmark(kernel.set_box, problem.lower, problem.upper))


def test_conic_solver(benchmark, problem):
    conic = NodeSolver(problem, Run()).conic
    assert benchmark(conic.solve, problem.lower, problem.upper, how=Quick(1e-3)).solved


def test_safe_bound(benchmark, problem):
    conic, box = NodeSolver(problem, Run()).conic, (problem.lower, problem.upper)
    answer = conic.solve(*box)
    bound = benchmark(answer.bound, *box)
    assert bound == pytest.approx(answer.value, rel=1e-5)


def test_one_node(benchmark, problem):
    solver = NodeSolver(problem, Run())
    assert (
        benchmark(
            lambda: solver.evaluate(
                Node(problem.lower.copy(), problem.upper.copy(), -np.inf), np.inf, np.inf
            )
        ).x
        is not None
    )


def test_local_solver(benchmark, problem):
    local = LocalSolver(problem, Run())
    assert benchmark(local.solve, local.flat_start(), COLD).duals


def test_reading(benchmark, network, tmp_path):
    radopf.write(network, tmp_path / "feeder.m")
    assert len(benchmark(radopf.read, tmp_path / "feeder.m").bus) == 1000


CASES = {name: name for name in ("two_bus", "pv_feeder", "tree30_quadratic", "tree57_quadratic")}
CASES |= {row["file"]: row["path"] for row in reference.rows("paper/", "pv/", "trees/")}


@pytest.mark.parametrize("case", CASES)
def test_solve(benchmark, case):
    assert benchmark(radopf.solve, radopf.read(CASES[case]), diagnose=False).stopped is None
