"""The parts of the tree search that only long searches reach, forced onto small networks."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from helpers.random_cases import random_case

import radopf
from radopf._backends.conic import ConicAnswer
from radopf._dsl.builder import ModelBuilder
from radopf._engines.local import LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Bracket, Limits, Run
from radopf._engines.search import search as search_by_parts
from radopf._engines.tree import frontier, search
from radopf._formulations.opf import Formulation
from radopf._program.big_m import with_lowered_big_m
from radopf._solve import driver
from radopf._solve.driver import problem_of
from radopf._solve.verification import Verifier


def agree(network, usual, **options):
    forced = radopf.solve(network, diagnose=False, time_limit=60, **options)
    assert forced.status == usual.status
    if usual.objective is not None:
        assert forced.objective == pytest.approx(usual.objective, rel=1e-4)
        assert forced.lower_bound <= usual.objective + 1e-7 * abs(usual.objective)
    return forced


@pytest.fixture(scope="module")
def branching():
    """Random networks and library instances that need a search, with their usual results."""
    networks = [radopf.read(random_case(seed, 10, squeeze=seed % 2).case) for seed in range(120)]
    networks += map(radopf.read, ["tree9_quadratic", "tree9_reactive", "tree14_quadratic"])
    solved = [(network, radopf.solve(network, diagnose=False)) for network in networks]
    found = [pair for pair in solved if pair[1].nodes > 3]
    assert len(found) > 12
    return found


def test_second_moments_and_tightening_keep_the_optimum(branching, monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE", 0)
    forced = [agree(network, usual) for network, usual in branching]
    assert sum(each.nodes for each in forced) < sum(usual.nodes for _, usual in branching)


def test_tightening_is_deterministic_on_threads(monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE", 0)
    one, two = (
        radopf.solve("tree9_quadratic", threads=count).to_dict() | {"seconds": 0}
        for count in (1, 2)
    )
    assert one == two


def test_diving_without_memory_keeps_the_optimum(branching, monkeypatch):
    monkeypatch.setattr(frontier, "OPEN_BYTES", 1)
    for network, usual in branching:
        agree(network, usual)


def test_a_solvers_word_does_not_become_a_checked_bound():
    problem = problem_of(opf := Formulation(radopf.read("tree57_quadratic")))
    run = Run(Limits(node_limit=3), Bracket(verify=Verifier(opf, problem)))
    optimum = radopf.solve("tree57_quadratic").objective
    run.believe(0.9995 * optimum)
    search_by_parts(LocalSolver(problem, run), run)
    assert -float("inf") < run.bracket.checked_bound < run.bracket.bound


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("most", [1e-29, 0.1, 0.7, 7.0779])
def test_lowering_a_big_m_keeps_both_values_of_its_binary(most, side):
    model = ModelBuilder()
    x, on = (
        model.variables(1, lower=0.0, upper=most),
        model.variables(1, lower=0.0, upper=1.0, integer=True),
    )
    slack = (3.8e9 * (1 - on) - x) * side
    model.require(slack >= 0 if side > 0 else slack <= 0)
    rows = Problem.propagated(model.compile()).original.rows
    (of_x, of_on), low, high = rows.matrix.value, rows.lower[0], rows.upper[0]
    assert abs(of_on) <= 3 * most
    assert low <= of_on <= high and low <= of_x * most <= high
    assert not low <= of_on + of_x * most <= high


@pytest.mark.parametrize("seed", range(40))
def test_lowering_big_ms_keeps_every_point_of_the_box(seed):
    """Rows with several integers of either sign, against the same rows in exact arithmetic."""
    random, model = np.random.default_rng(seed), ModelBuilder()
    x = model.variables(1, lower=-1.0, upper=2.0)
    n = model.variables(3, lower=[0, 0, -1], upper=[1, 1, 2], integer=True)
    weights = random.choice([-1, 1], 3) * random.choice([0.25, 1e9, 3e9], 3)
    strictest = np.maximum(weights * [0, 0, -1], weights * [1, 1, 2]).sum()
    sign, side = random.choice([-1, 1]), strictest + random.choice([0.5, -0.5, -1e9])
    left = (x + (n * weights).sum()) * sign
    model.require(left <= side if sign > 0 else left >= -side)
    program = model.compile()
    rows = with_lowered_big_m(program, program.variables.lower, program.variables.upper).rows
    if side > strictest - 1:
        assert np.abs(rows.matrix.value).max() < 10
    for point in itertools.product((-1, -0.4, 0.6, 2), (0, 1), (0, 1), (-1, 0, 1, 2)):
        holds = Fraction(point[0]) + Fraction(weights @ point[1:]) <= Fraction(side)
        assert (rows.lower <= rows.matrix.times(np.array(point)) <= rows.upper) == holds


def test_a_big_m_on_a_sum_of_binaries_switches_as_one_binary_does():
    def optimum(count):
        opf = radopf.OPF("pv_feeder")
        on = opf.model.variable("on", count, binary=True).sum()
        opf.model.add(on <= 1)
        opf.model.add(opf.pg[1] <= 2e10 * on)
        opf.model.add(opf.pg[1] >= 0.2 * on)
        opf.model.minimize(opf.cost + 500 * on)
        result = opf.solve(time_limit=60)
        assert result.status == "optimal" and result.gen.pg[1] == pytest.approx(0, abs=1e-7)
        return result.objective

    assert optimum(2) == pytest.approx(optimum(1), rel=1e-4)


def test_a_meshed_solve_picks_its_cliques_without_the_clock(matpower_data, monkeypatch):
    efforts, true = [], driver.with_matrices
    monkeypatch.setattr(driver, "with_matrices", lambda *it: efforts.append(it[1]) or true(*it))
    for limit in (None, 20):
        radopf.solve(matpower_data / "case9.m", time_limit=limit)
    assert efforts == [60, 20]


@pytest.mark.parametrize(
    ("case", "nodes", "solves"),
    [("tree39_quadratic", 250, 280), ("tree39_linear", 100, 100), ("tree57_quadratic", 450, 550)],
)
def test_the_effort_on_hard_trees(case, nodes, solves, monkeypatch):
    """A weaker relaxation shows in these counts, which do not depend on the machine's speed."""
    counted, true = [], ConicAnswer.__init__
    monkeypatch.setattr(ConicAnswer, "__init__", lambda *it: counted.append(true(*it)))
    result = radopf.solve(case)
    assert result.status == "optimal" and result.nodes <= nodes and len(counted) <= solves
