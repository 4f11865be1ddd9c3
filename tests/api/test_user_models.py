"""Users' own variables, constraints and objectives, against enumeration and changed cases."""

import itertools

import numpy as np
import pytest
from helpers.random_cases import random_case

import radopf

both_engines = pytest.mark.parametrize("method", ["tree", "scip"])


@both_engines
def test_a_constraint_equals_the_same_limit_in_the_case(method):
    opf = radopf.OPF("pv_feeder")
    cap = opf.model.add(opf.pg[1] <= 0.5)
    result, direct = opf.solve(method=method), radopf.solve(opf.network.with_gens(1, pmax=0.5))
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(direct.objective, rel=1e-6),
    )
    assert result.dual(cap) == pytest.approx(-direct.gen.mu_pmax[1], rel=1e-4)


def test_handles_read_back_the_result():
    opf = radopf.OPF(radopf.read("tree9_quadratic").with_branches(0, ratio=1.01, shift=20))
    result, net = opf.solve(), opf.network
    for table, names in ((result.gen, ("pg", "qg")), (result.branch, ("pf", "qf", "pt", "qt"))):
        for name in names:
            np.testing.assert_allclose(
                result.value(getattr(opf, name)), getattr(table, name), atol=1e-6
            )
    voltage = result.bus.vm * np.exp(1j * np.radians(result.bus.va))
    product = (
        voltage[net.bus_rows(net.branch.from_bus)] * voltage[net.bus_rows(net.branch.to_bus)].conj()
    )
    np.testing.assert_allclose(
        result.value(opf.c) - 1j * result.value(opf.s), product * net.branch.in_service, atol=1e-9
    )
    np.testing.assert_allclose(result.value(opf.w), result.bus.vm**2)
    assert (result.value(opf.cost)[0], result.value(opf.losses)[0]) == pytest.approx(
        (result.objective, result.losses)
    )


@both_engines
def test_commitment_equals_enumeration(method):
    network = radopf.read("tree9_quadratic").with_gens(pmin=0, qmin=-100).with_scaled_load(0.5, 0.5)
    opf = radopf.OPF(network)
    on = opf.model.variable("on", 3, binary=True)
    opf.model.add(opf.pg <= 200 * on)
    opf.model.add(opf.pg >= 70 * on)
    opf.model.minimize(opf.cost + 100 * on.sum())
    costs = {}
    for choice in map(np.array, itertools.product([0, 1], repeat=3)):
        fixed = radopf.solve(network.with_gens(pmin=70 * choice, pmax=200 * choice), diagnose=False)
        costs[tuple(choice)] = (
            np.inf if fixed.objective is None else fixed.objective + 100 * choice.sum()
        )
    result = opf.solve(method=method)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(min(costs.values()), rel=1e-4),
    )
    assert tuple(result.variables["on"]) == min(costs, key=costs.get)


@both_engines
def test_switched_capacitors_equal_enumeration(method):
    network = radopf.read("pv_feeder").with_gens(range(1, 6), pmax=0, qmin=0, qmax=0)
    opf = radopf.OPF(network, objective="losses")
    steps = opf.model.variable("steps", lower=0, upper=6, integer=True)
    opf.inject(11, q=0.15 * opf.model.product(steps, opf.w[network.bus_rows(11)]))
    losses = [
        radopf.solve(network.with_buses(11, bs=0.15 * n), objective="losses").objective
        for n in range(7)
    ]
    result = opf.solve(method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(losses), rel=1e-4))
    assert 0 < result.variables["steps"][0] == np.argmin(losses) < 6


def test_auto_picks_the_engine():
    opf = radopf.OPF("three_bus")
    opf.model.add(radopf.SecondOrderCone(300, opf.pg[0], opf.qg[0]))
    assert opf.solve().method == "tree"
    opf.model.variable("n", binary=True)
    assert opf.solve().method == "scip"


@both_engines
def test_a_nonconvex_constraint_holds(method):
    opf = radopf.OPF("pv_feeder")
    opf.model.add(radopf.ConeSurface(1, 1, opf.pg[1], opf.pg[2]))
    result = opf.solve(method=method)
    assert result.status == "optimal"
    assert np.hypot(*result.gen.pg[1:3]) == pytest.approx(1, abs=1e-6)


def test_integer_infeasibility_is_proven():
    opf = radopf.OPF("three_bus")
    opf.model.add(
        opf.pg[0] == 50 * opf.model.variable("blocks", lower=0, upper=20, integer=True) + 25
    )
    result = opf.solve()
    assert result.status == "infeasible"
    assert "not diagnosed" in result.diagnosis.note
    with pytest.raises(radopf.ModelError, match="no solution"):
        result.value(opf.pg)


def test_an_unbounded_epigraph_is_fine():
    opf = radopf.OPF("pv_feeder")
    worst = opf.model.variable("worst")
    opf.model.add(worst >= opf.network.gen.pmax[1:] - opf.pg[1:])
    opf.model.minimize(worst)
    result = opf.solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(
        (opf.network.gen.pmax - result.gen.pg)[1:].max(), abs=1e-6
    )


def test_an_unbounded_objective_is_an_error():
    opf = radopf.OPF("three_bus")
    opf.model.minimize(opf.model.variable("free"))
    with pytest.raises(radopf.ModelError, match="no minimum"):
        opf.solve(time_limit=10)


def test_an_unbounded_variable_outside_the_objective_goes_to_scip():
    opf = radopf.OPF("three_bus")
    opf.model.add(opf.model.variable("above") >= opf.pg[0])
    result = opf.solve(time_limit=20)
    assert (result.method, result.status) == ("scip", "optimal")


@both_engines
@pytest.mark.parametrize("seed", [179, 229, 5396])
def test_a_penalty_does_not_drown_the_other_costs(seed, method):
    network = radopf.read(random_case(seed).case)
    opf, truth = radopf.OPF(network), radopf.solve(network)
    shed = opf.model.variable("shed", lower=0, upper=50)
    opf.inject(1, p=shed)
    opf.model.minimize(opf.cost + 1e7 * shed)
    result = opf.solve(method=method, time_limit=30)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(truth.objective, rel=1e-6),
    )


def test_a_piecewise_cost_has_its_true_value_when_it_is_not_minimised():
    net = radopf.NetworkBuilder()
    net.add_bus(1, pd=30)
    net.add_gen(1, pmax=100, cost_points=[(0, 0), (20, 100), (100, 1700)])
    opf = radopf.OPF(net.build(), objective="losses")
    assert opf.solve().value(opf.cost) == pytest.approx(300)
    opf.model.add(opf.cost <= 400)
    assert opf.solve().status == "optimal"
    opf.model.add(opf.cost >= 350)
    with pytest.raises(radopf.ModelError, match="not from below"):
        opf.solve()
