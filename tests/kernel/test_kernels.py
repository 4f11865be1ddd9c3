"""The kernels against PYPOWER and the paper's formulas, and on points known to be feasible."""

import numpy as np
import pytest
from helpers.random_cases import random_case
from pypower.api import ext2int, makeYbus

import radopf
from radopf._engines.algorithm_1 import algorithm_1
from radopf._engines.boxes import root_box
from radopf._engines.run import Run
from radopf._engines.tree.frontier import Node
from radopf._engines.tree.nodes import NodeSolver
from radopf._formats.matpower.writer import case_fields
from radopf._formulations.hints import compile_opf
from radopf._formulations.line_products import LineProducts
from radopf._formulations.opf import Formulation
from radopf._kernel import graph
from radopf._kernel.cuts import annulus_cuts
from radopf._network.grid import Point
from radopf._network.network import grid_of
from radopf._solve.driver import problem_of


@pytest.mark.parametrize("source", ["case14", "case89pegase", "case300", 1, 2, 3])
def test_admittances_and_flows_match_pypower(source, matpower_data):
    network = radopf.read(
        matpower_data / f"{source}.m" if isinstance(source, str) else random_case(source, 20).case
    )
    case = ext2int({key: value for key, value in case_fields(network).items() if "name" not in key})
    y_bus, y_from, y_to = makeYbus(case["baseMVA"], case["bus"], case["branch"])
    grid, random = grid_of(network), np.random.default_rng(0)
    ours = np.zeros(y_bus.shape, dtype=complex)
    np.add.at(ours, grid.admittance[:2], grid.admittance[2])
    np.testing.assert_allclose(ours, y_bus.toarray(), rtol=1e-12, atol=1e-9)
    voltage = random.uniform(0.9, 1.1, len(ours)) * np.exp(1j * random.normal(size=len(ours)))
    for flow, y, end in zip(
        grid.flows(Point(np.abs(voltage), np.angle(voltage), np.zeros(0))),
        (y_from, y_to),
        case["branch"].T.astype(int),
        strict=False,
    ):
        np.testing.assert_allclose(flow, voltage[end] * (y @ voltage).conj(), rtol=1e-10)


def test_balance_matrix_is_equation_7():
    grid = radopf.read("two_bus")._grid
    bus, variable, p, q = grid.balance
    ours = np.zeros((4, 4))
    np.add.at(ours, (2 * bus, variable), -p)
    np.add.at(ours, (2 * bus + 1, variable), -q)
    g, b = (-1 / grid.z[0]).real, (-1 / grid.z[0]).imag
    np.testing.assert_allclose(ours, [[g, 0, -g, b], [-b, 0, b, g], [0, g, -g, -b], [0, -b, b, -g]])


@pytest.mark.parametrize("seed", range(10))
def test_cs_residuals_tell_ac_points_from_others(seed):
    known = random_case(seed, 12, meshed=seed % 2)
    grid = radopf.read(known.case)._grid
    product = known.voltage[grid.topology.line_from] * known.voltage[grid.topology.line_to].conj()
    points = np.tile(np.r_[np.abs(known.voltage) ** 2, product.real, -product.imag], (3, 1))
    points[1, 12] *= 0.99
    points[2, 0] = np.nan
    _, slack, worst = grid.cs_residuals(points, np.tile(known.output / 100, (3, 1)))
    assert worst[0] < 1e-9 < 1e-3 < worst[1] < worst[2] == np.inf
    assert slack[1, 0] == pytest.approx(product.real[0] ** 2 * (1 - 0.99**2))


@pytest.mark.parametrize(
    ("s_lo", "s_hi", "case", "ends"),
    [
        (-0.2, 0.3, 1, [(np.sqrt(0.91), 0.3), (np.sqrt(0.96), -0.2)]),
        (-0.2, 0.7, 2, [(0.8, 0.6), (np.sqrt(0.96), -0.2)]),
        (-0.7, 0.3, 3, [(np.sqrt(0.91), 0.3), (0.8, -0.6)]),
    ],
)
def test_cuts_are_those_of_algorithm_1(s_lo, s_hi, case, ends):
    (x1, y1), (x2, y2) = ends
    printed = np.array([y1 - y2, x2 - x1, x2 * y1 - x1 * y2])
    cuts, cases = annulus_cuts(*np.array([[0.8], [1.2], [s_lo], [s_hi], [1.0]]))
    assert cases[0] == case
    np.testing.assert_allclose(cuts[0], printed / np.hypot(*printed[:2]), atol=1e-10)


def test_cuts_keep_every_point_outside_the_disc():
    random = np.random.default_rng(0)
    c, s = np.sort(random.uniform(-1.3, 1.3, (2, 2, 4000)), axis=1)
    cuts, cases = annulus_cuts(c[0].copy(), c[1].copy(), s[0].copy(), s[1].copy(), np.ones(4000))
    assert set(cases) == {0, 1, 2, 3, 4}
    assert cuts[c[0] <= 0].any()  # the turned box
    assert not cuts[np.isin(cases, (0, 4))].any()
    share = np.clip(random.uniform(-0.2, 1.2, (2, 300, 1)), 0, 1)
    x, y = c[0] + share[0] * (c[1] - c[0]), s[0] + share[1] * (s[1] - s[0])
    kept = cuts[:, 0] * x + cuts[:, 1] * y >= cuts[:, 2]
    assert kept[np.hypot(x, y) >= 1].all()
    assert (~kept).any(axis=0)[cuts.any(axis=1)].all()


def known_point(seed, coordinates):
    """The scaled problem, with the known AC point in its variables."""
    known = random_case(seed)
    known.case["gencost"][known.case["gencost"][:, 0] == 1, :7] = [2, 0, 0, 3, 0, 20, 0]
    known.case["branch"][known.case["branch"][:, 11] == -360, 12] = 360
    formulation = Formulation(radopf.read(known.case), coordinates)
    program = compile_opf(formulation)
    point = Point(np.abs(known.voltage), np.angle(known.voltage), known.output / 100)
    x = formulation.lift(
        point,
        np.where(program.variables.lower == program.variables.upper, program.variables.lower, 0),
    )
    problem = problem_of(formulation)
    assert not problem.is_empty
    return formulation, problem, program.with_defined(x) / problem.unit


@pytest.mark.parametrize("coordinates", ["branch-flow", "cs"])
@pytest.mark.parametrize("seed", range(60))
def test_no_node_loses_a_known_point_or_bounds_above_it(seed, coordinates):
    _, problem, x = known_point(seed, coordinates)
    cost, random = problem.program.objective.at(x), np.random.default_rng(seed)
    node = Node(problem.lower.copy(), problem.upper.copy(), -np.inf)
    solver = NodeSolver(problem, Run(), freezable=seed % 3, lean=seed % 2)
    for _ in range(8):  # ever smaller boxes around the point, which is itself only good to 1e-9
        solver.evaluate(node, cost + 1e-4, np.inf)
        assert node.bound <= cost + 1e-5
        assert (node.lower - 1e-7 <= x).all()
        assert (x <= node.upper + 1e-7).all()
        keep = random.uniform(0.05, 1, (2, len(x)))
        node.lower = np.maximum(node.lower, x - keep[0] * (x - node.lower) - 1e-6)
        node.upper = np.minimum(node.upper, x + keep[1] * (node.upper - x) + 1e-6)
    assert node.bound > cost - 0.05 * abs(cost) - 50


@pytest.mark.parametrize("seed", range(25))
def test_algorithm_1_keeps_a_known_point(seed):
    formulation, problem, x = known_point(seed, "branch-flow")
    products = LineProducts.of(formulation).scaled(problem.unit)
    found = algorithm_1(problem, products, Run(), with_cuts=True)
    assert np.isfinite(found.box).all()
    for matrix, lower, upper in (found.box_rows(products), found.cut_rows(products)):
        assert (lower - 1e-9 <= matrix.times(x)).all()
        assert (matrix.times(x) <= upper + 1e-9).all()


def test_propagation_alone_solves_a_feeder_without_freedom(matpower_data):
    formulation = Formulation(radopf.read(matpower_data / "case33bw.m"))
    lower, upper, *_ = root_box(compile_opf(formulation), None)
    assert (upper - lower).max() < 1e-7
    assert 10 * formulation.pg.at(lower)[0] == pytest.approx(
        3.715 + 0.202677, abs=1e-6
    )  # Baran and Wu's loss


def test_graph_walks():
    tail, head = np.array([0, 1, 2, 2, 4]), np.array([1, 2, 0, 3, 5])
    order, parent, _, depth, root = graph.spanning_forest(tail, head, np.array([3, 5, 0, 1, 2, 4]))
    assert (parent.tolist(), depth.tolist(), root.tolist()) == (
        [2, 2, 3, -1, 5, -1],
        [2, 2, 1, 0, 1, 0],
        [3, 3, 3, 3, 5, 5],
    )
    assert graph.sum_of_subtree(order, parent, np.ones(6)).tolist() == [1, 1, 3, 4, 1, 2]
    assert graph.cycle_core(tail, head, np.zeros(6, dtype=bool)).tolist() == [1, 1, 1, 0, 0, 0]
