"""What a result claims must be covered by its evidence."""

import json

import numpy as np
import pytest
from helpers import DATA
from helpers.cases import as_dict

import radopf
from radopf._engines.scip import search as scip
from radopf._engines.tree import selection


def one_bus(points):
    net = radopf.NetworkBuilder()
    net.add_bus(1, pd=4)
    net.add_gen(1, pmax=points[-1][0], cost_points=points)
    return net.build()


def test_a_steep_segment_hides_no_fall_in_slope():
    with pytest.raises(radopf.InputError, match="slope falls at the breakpoint 8"):
        one_bus([(0, 0), (8, 320), (16, 400), (17, 1e9)])
    rounded = one_bus([(0, 0), (3, 100), (6, 199.999), (7, 1e9)])
    assert radopf.solve(rounded).objective == pytest.approx(400 / 3, rel=1e-4)


def test_a_least_repair_may_be_far_larger_than_the_load():
    net = radopf.NetworkBuilder()
    net.add_bus(1, vmin=1, vmax=1, reference=True)
    net.add_bus(2, pd=0.002, vmin=1.04)
    net.add_branch(1, 2, r=0, x=8)
    net.add_gen(1, pmin=-0.01, pmax=0.01, qmin=0, qmax=0, price=1)
    net.add_gen(2, pmax=0.01, qmin=0, qmax=0, price=1)
    diagnosis = radopf.solve(net.build()).diagnosis
    # 0.04 / 8 p.u. of current at 1 and 1.04 p.u. is cheaper than 0.04 p.u. of voltage.
    assert (diagnosis.proven, diagnosis.size) == (True, pytest.approx(0.005 * 2.04, rel=2e-3))
    assert {change.field for change in diagnosis.changes} == {"qmin", "qmax"}


def shunt_at_the_source(vmin):
    net = radopf.NetworkBuilder()
    net.add_bus(1, gs=2, vmin=vmin, vmax=1, reference=True)
    net.add_bus(2, pd=40, qd=10)
    net.add_branch(1, 2, r=0.04, x=0.09)
    net.add_gen(1, pmax=100, price=-90, quadratic=0.5)
    net.add_gen(1, pmax=100, price=-60, quadratic=0.4)
    return net.build()


@pytest.mark.parametrize("vmin", [1, 1 - 1e-7])
def test_freezing_keeps_the_balance_of_the_source(vmin):
    tree, other = (radopf.solve(shunt_at_the_source(vmin), method=m) for m in ("tree", "scip"))
    assert (tree.status, tree.objective) == ("optimal", pytest.approx(other.objective))


def test_no_node_stalls_before_the_full_relaxation_is_tried(monkeypatch):
    def everything(problem, slack):
        return np.full(problem.program.size, slack > 0) & (problem.program.objective.slope == 0)

    monkeypatch.setattr(selection, "_frozen", everything)
    assert radopf.solve(shunt_at_the_source(1), time_limit=30).status == "optimal"


def test_a_product_in_mw_is_verified():
    def optimum(unit):
        opf = radopf.OPF("tree9_linear")
        product = opf.model.product(opf.pg[0] * unit, opf.qg[1] * unit)
        opf.model.minimize(opf.cost - 0.01 * product / unit**2)
        result = opf.solve(time_limit=60)
        assert result.status == "optimal"
        return result.objective

    assert optimum(1e3) == pytest.approx(optimum(0.01), rel=1e-4)


def test_a_constraint_in_a_small_unit_is_not_waved_through():
    opf = radopf.OPF("pv_feeder")
    opf.model.add(1e-9 * opf.pg[1] <= 1e-10)
    assert opf.solve().gen.pg[1] == pytest.approx(0.1, rel=1e-6)


def test_only_our_own_bounds_count_as_checked(cli):
    assert radopf.solve("tree9_linear").bound_checked is True
    assert radopf.solve("pv_feeder", method="scip", objective="losses").bound_checked is True
    assert cli("solve", "tree9_linear", "--method", "scip", "--json").json["bound_checked"] is False
    report = cli("solve", "tree9_linear", "--method", "scip").out
    assert "SCIP's own bound" in report
    assert "proven" not in report
    batch = radopf.solve_batch(["tree9_linear"], method="scip", jobs=1)
    assert batch.bound_checked.tolist() == [0]


def test_an_older_result_gets_bound_checked_from_its_engine():
    stored = json.loads((DATA / "format1_optimal.json").read_text())
    assert radopf.Result.from_dict(stored | {"method": "tree"}).bound_checked
    assert not radopf.Result.from_dict(stored | {"method": "scip", "nodes": 5}).bound_checked


def test_a_false_bound_of_scip_is_refuted(monkeypatch):
    def stops_at_the_first_point(_problem, _rings, run, *_):
        run.believe(run.bracket.objective)
        return "optimal"

    opf = radopf.OPF("three_bus")
    x = opf.model.variable("x", lower=-2, upper=1)  # from 0, downhill leads to 1, but -2 is lower
    opf.model.minimize(opf.cost - 100 * opf.model.product(x, x) - 90 * x)
    monkeypatch.setattr(scip, "search_with_scip", stops_at_the_first_point)
    result = opf.solve(method="scip")
    assert (result.status, result.bound_checked) == ("optimal", True)
    assert result.variables["x"] == pytest.approx(-2)
    assert "tree search took over" in result.warnings[0]


def test_a_rating_that_is_no_limit_gets_a_warning():
    case = as_dict("pv_feeder")
    flow = np.hypot(*(getattr(radopf.solve(case).branch, name)[1] for name in ("pt", "qt")))
    case["branch"][1:3, 6] = flow / 1.5, 100
    (warning,) = radopf.solve(case).warnings
    assert "branch 2 (RATE_B) at 150.0%;" in warning
    assert radopf.solve_batch([case], jobs=1).warnings[0] == warning


@pytest.mark.parametrize(
    ("shares", "is_doubted"),
    [((35, 20), True), ((0.7, 0.6), True), ((0.6, 0.4), False), ((1.5, -2.3), False)],
)
def test_load_shares_in_percent_get_a_warning(shares, is_doubted):
    network = radopf.read("pv_feeder").with_load_shares(
        5, q_impedance=shares[0], q_current=shares[1]
    )
    assert any("bus 5" in each and "percent" in each for each in network.warnings) == is_doubted
