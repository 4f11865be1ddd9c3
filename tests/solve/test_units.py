"""The same answer in any units, and whatever stands in for an absent limit."""

import numpy as np
import pytest
from long import metamorphic

import radopf

both_engines = pytest.mark.parametrize("method", ["tree", "scip"])


@pytest.mark.parametrize("seed", [*range(60), 9274])
def test_a_disguised_case_has_the_same_verdict(seed):
    ending, wrong = metamorphic.check(seed)
    assert wrong == []
    assert "unproven" not in ending


def two_buses(load, base, r=0.04, x=0.03):
    """A load with a dear unit of its own. `r` and `x` are in p.u. of the load."""
    net = radopf.NetworkBuilder(base_mva=base)
    net.add_bus(1, vmin=1, vmax=1, reference=True)
    net.add_bus(2, pd=load)
    net.add_branch(1, 2, r=r * base / load, x=x * base / load)
    net.add_gen(1, pmax=3 * load, qmin=-load, qmax=load, price=40)
    net.add_gen(2, pmax=load, qmin=0, qmax=0, price=400)
    return net.build()


def two_bus_losses(r=0.04, x=0.03):
    """As a share of the load: the smaller root of z² ℓ² + (2r - 1) ℓ + 1 = 0, times r."""
    return r * np.roots([r**2 + x**2, 2 * r - 1, 1]).min()


@both_engines
@pytest.mark.parametrize(("load", "base"), [(3e-6, 100), (3e-3, 1e4), (300, 1e-3)])
def test_a_load_is_served_on_any_base(load, base, method):
    result = radopf.solve(two_buses(load, base), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(40 * load * (1 + two_bus_losses()), rel=1e-7)


def test_verify_sees_a_small_load_that_is_not_served():
    network = two_buses(3e-6, 100)
    idle = radopf.solve(network).to_dict()
    idle["bus"][1] |= {"vm": 1.0, "va": 0.0}
    idle["gen"][0] |= {"pg": 0.0, "qg": 0.0}
    found = radopf.verify(network, idle)
    assert (found.ok, found.max_violation) == (False, pytest.approx(3e-8))
    assert radopf.verify(network, idle, tolerance=1e-6).ok


@pytest.mark.parametrize("scale", [1e-3, 0.05])
def test_small_losses_are_proven_to_the_relative_gap(scale):
    network = radopf.read("pv_feeder").with_scaled_load(scale, scale)
    result = radopf.solve(network, objective="losses")
    assert result.status == "optimal"
    assert 0 < result.objective - result.lower_bound <= 1e-4 * result.objective < 1e-8


@pytest.mark.parametrize("price", [1e-6, 50, 1e8])
def test_an_optimum_of_zero_is_proven_at_any_price(price):
    network = radopf.read("pv_feeder").with_gens(0, pmin=0).with_costs(price=0)
    result = radopf.solve(network.with_costs(0, price=price))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-9 * price))


def test_rounding_within_the_base_tolerance_is_named():
    result = radopf.solve(two_buses(3e-4, 100, r=2e-12, x=3e-12))
    assert result.status == "optimal"
    assert "rounding over the smallest impedances" in result.warnings[0]


def test_a_search_that_rounding_defeats_is_given_up():
    result = radopf.solve(two_buses(3e-4, 100, r=2e-15, x=3e-15), time_limit=60)
    assert (result.status, result.stopped) == ("unknown", "stalled")
    assert "rounding alone" in result.warnings[0]


@pytest.mark.parametrize("limit", [1e9, 1e30, 1e300])
def test_placeholders_everywhere(limit):
    network = radopf.read("pv_feeder").with_branches(rate=limit)
    network = network.with_gens(0, pmin=-limit, pmax=limit, qmin=-limit, qmax=limit)
    assert radopf.solve(network).objective == pytest.approx(radopf.solve("pv_feeder").objective)


def model_in(unit, idle):
    """Commitment, an epigraph, shedding, a cone and a product, all in MW times `unit`."""
    opf = radopf.OPF("pv_feeder")
    model, pg, most = opf.model, opf.pg * unit, idle * unit
    on, bill = model.variable("on", binary=True), model.variable("bill", lower=-most, upper=most)
    shed, size = model.variable("shed", 2, lower=0, upper=most), model.variable("s", upper=most)
    model.add(pg[1] <= most * on)
    model.add(bill >= 50 * pg[0])
    model.add(pg[2] + pg[3] <= 1.5 * unit)
    model.add(radopf.SecondOrderCone(size, pg[4], opf.qg[4] * unit))
    opf.inject([5, 9], p=shed / unit)
    coupling = model.product(pg[1], opf.qg[2] * unit) / unit
    model.minimize((bill + 60 * shed.sum() + size + coupling) / unit + 3 * on)
    return opf


@both_engines
@pytest.mark.parametrize(("unit", "idle"), [(1e-6, 1e12), (1, 1e9), (1e6, 1e3), (1e6, 1e12)])
def test_users_variables_in_any_unit(unit, idle, method):
    result = model_in(unit, idle).solve(method=method, time_limit=60)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(model_in(1, 1e3).solve().objective, rel=1e-4)


@pytest.mark.parametrize("load", [1e-9, 1e-6, 1e-3])
def test_scales_grow_where_far_more_flows_than_the_load(load):
    def capacity(scale):
        network = radopf.read("pv_feeder").with_scaled_load(scale, scale)
        opf = radopf.OPF(network.with_gens(range(1, 6), in_service=False).with_gens(0, pmin=-1e9))
        pv = opf.model.variable("pv", 3, lower=0, upper=1e9)
        opf.inject([14, 19, 29], p=pv)
        opf.model.minimize(-pv.sum())
        return opf.solve(time_limit=30)

    result = capacity(load)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(capacity(0).objective, rel=2e-3)


@both_engines
def test_a_profitable_trade_goes_to_its_finite_limit(method):
    net = radopf.NetworkBuilder()
    net.add_bus(1, pd=1)
    net.add_gen(1, pmin=-1e6, pmax=1e9, price=30)
    net.add_gen(1, pmax=1e9, price=10)
    result = radopf.solve(net.build(), method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 - 20e6))
