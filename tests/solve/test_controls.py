"""Tap changers, shunts, inverters, capability curves and voltage-dependent loads."""

import numpy as np
import pytest
from helpers.claims import contradictions
from helpers.random_cases import branch_flows, random_case
from helpers.random_controls import by_enumeration, controlled_case
from helpers.random_stations import random_station
from long.controls import disagreements
from pypower.api import ppoption, runpf

import radopf
from radopf._engines import search
from radopf._engines.parts import branching
from radopf._formats.matpower.case import evaluate


@pytest.fixture(scope="module")
def feeder():
    return (
        radopf.read("pv_feeder")
        .with_taps(4, ratio_min=0.99, ratio_max=1.01, positions=3)
        .with_shunts(33, bs=-0.1, steps=2)
        .with_inverters("PV", mva=1.1, pf_min=0.99)
    )


@pytest.fixture(scope="module")
def solved(feeder):
    return radopf.solve(feeder)


@pytest.mark.parametrize("seed", range(30))
def test_both_engines_agree_with_enumeration(seed):
    assert disagreements(seed)[1] == []


@pytest.mark.parametrize("seed", range(4))
def test_taps_on_a_cycle(seed):
    case = random_case(seed, 3, meshed=True).case
    ratio = case["branch"][-1, 8]
    case |= {"tap_control": np.array([[len(case["branch"]), ratio - 0.01, ratio + 0.01, 3]])}
    case |= {"shunt_control": np.empty((0, 4)), "inverter": np.empty((0, 3))}
    result = radopf.solve(case, gap=1e-2, time_limit=20)
    assert (result.method, result.bound_checked) == ("tree", True)
    costs = [
        radopf.solve(
            radopf.read(case).without_devices("taps").with_branches(-1, ratio=each), gap=1e-2
        ).objective
        for each in (ratio - 0.01, ratio, ratio + 0.01)
    ]
    best = min(cost for cost in costs if cost is not None)
    assert result.lower_bound <= best + 1e-6 * abs(best)
    assert result.objective == pytest.approx(best, rel=2e-2)


@pytest.mark.parametrize("method", ["tree", "scip"])
@pytest.mark.parametrize("seed", [1, 2, 4, 7, 11])
def test_a_continuous_tap_is_no_worse_than_any_position(seed, method):
    case = controlled_case(seed)
    stepped = by_enumeration(case)
    case["tap_control"][:, 3] = 0
    result = radopf.solve(case, method=method)
    assert result.status == "optimal"
    assert radopf.verify(case, result).ok
    assert not any("its bound" in each for each in contradictions(result, stepped))


@pytest.mark.parametrize("method", ["tree", "scip"])
@pytest.mark.parametrize("seed", range(8))
def test_voltage_dependent_loads(seed, method):
    """The loads are set so that the known point still holds, and so it bounds the optimum."""
    known, random = random_case(seed), np.random.default_rng(seed)
    case, shares = known.case, random.uniform(0, 0.5, (4, len(known.voltage)))

    def factors(vm):
        return 1 + shares[::2] * (vm**2 - 1) + shares[1::2] * (vm - 1)

    case["bus"][:, 2:4] /= factors(np.abs(known.voltage)).T
    case["load_shares"] = np.column_stack([case["bus"][:, 0], *shares])
    result = radopf.solve(case, method=method)
    assert result.status == "optimal"
    assert result.lower_bound <= known.cost + 1e-6 * abs(known.cost)
    bus, vm = case["bus"], result.bus.vm
    left = -np.dot([1, 1j], bus[:, 2:4].T * factors(vm)) - (bus[:, 4] - 1j * bus[:, 5]) * vm**2
    np.add.at(left, result.gen.bus - 1, result.gen.pg + 1j * result.gen.qg)
    flows = branch_flows(case["branch"], vm * np.exp(1j * np.radians(result.bus.va)))
    for end, flow in enumerate(flows):
        np.add.at(left, case["branch"][:, end].astype(int) - 1, -flow)
    assert np.abs(left).max() < 1e-4


def test_an_inverter_without_sun_or_at_unity_power_factor(feeder):
    dark = radopf.solve(feeder.with_gens("PV", pmax=0))
    unity = radopf.solve(feeder.with_inverters("PV", pf_min=1))
    for result in (dark, unity):
        assert result.status == "optimal"
        assert np.abs(result.gen.qg[1:]).max() < 1e-6
        assert np.isfinite(result.bus.lam_p).all()


def test_prices_hold_with_the_settings_fixed(feeder, solved):
    fixed = feeder.without_devices("taps", "shunts").with_branches(ratio=solved.branch.ratio)
    fixed, step = fixed.with_buses(bs=solved.bus.bs), 1e-4
    loaded = fixed.with_buses(30, pd=fixed.bus.pd[29] + step)
    assert (radopf.solve(loaded).objective - solved.objective) / step == pytest.approx(
        solved.bus.lam_p[29], rel=1e-2
    )
    circle = next(limit for limit in solved.binding if limit.field == "mva")
    larger = radopf.solve(fixed.with_inverters(circle.row, mva=1.1 + step))
    assert (solved.objective - larger.objective) / step == pytest.approx(circle.price, rel=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_branching_on_the_trunk_agrees_with_one_tree(seed, monkeypatch):
    network = random_station(seed)
    rows = np.random.default_rng(seed).choice(len(network.branch), 4, replace=False)
    network = network.with_taps(rows, ratio_min=0.98, ratio_max=1.02, positions=5)
    whole = radopf.solve(network, diagnose=False, time_limit=20)
    monkeypatch.setattr(search, "PATIENCE", 0)
    monkeypatch.setattr(branching.TrunkBranching, "solves", 0.0)  # it gets all the work
    assert contradictions(radopf.solve(network, diagnose=False, time_limit=20), [whole]) == []


def test_the_saved_case_flows_in_pypower_and_is_the_same_problem(feeder, solved, tmp_path):
    solved.save(path := tmp_path / "solved.m")
    case = dict(evaluate(path.read_text(), "solved").fields, baseMVA=10.0)
    case["bus"][1:, 1] = 1
    flow, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    np.testing.assert_allclose(flow["bus"][:, 7], solved.bus.vm, atol=1e-7)
    assert radopf.verify(feeder, path).ok
    again = radopf.solve(path)
    assert again.objective == pytest.approx(solved.objective, rel=1e-6)
    np.testing.assert_allclose(again.bus.bs, solved.bus.bs)


def test_every_device_survives_writing(feeder, tmp_path):
    network = feeder.with_q_curve(1, [(0, -1, 1), (1.2, -0.1, 0.1)])
    network = network.with_q_curve(2, [(0, -1, 1), (1, -0.8, 0.8), (1.5, 0, 0.01)])
    network = network.with_load_shares([5, 6], p_current=0.5).with_taps(
        2, ratio_min=1, ratio_max=1.1, at_to=True
    )
    for name in ("case.m", "case.mat"):
        with pytest.warns(UserWarning, match="MATPOWER ignores the table"):
            radopf.write(network, tmp_path / name)
        again = radopf.read(tmp_path / name)
        assert again.warnings == ()
        for kind, table in network.devices.tables().items():
            rows = (
                np.column_stack(list(each.columns().values()))
                for each in (table, getattr(again.devices, kind))
            )
            assert sorted(map(tuple, next(rows))) == sorted(map(tuple, next(rows)))


def test_verify_refuses_settings_that_do_not_exist(feeder):
    between = feeder.with_taps(4, ratio_min=1.005, ratio_max=1.005).without_devices("shunts")
    found = radopf.verify(feeder, radopf.solve(between.with_buses(33, bs=-0.15)))
    assert {("ratio", 4), ("bs", 32)} <= {(each.field, each.row) for each in found.violations}


def test_results_carry_the_settings(solved):
    document = solved.to_dict()
    assert (document["branch"][4]["ratio"], document["bus"][32]["bs"]) == (1.01, -0.2)
    loaded = radopf.Result.from_dict(document)
    assert [(each.field, each.before, each.after) for each in loaded.settings] == [
        ("ratio", 1.0, 1.01),
        ("step", 0, 2),
    ]


def test_batches_and_sweeps(feeder):
    network = feeder.with_load_shares(p_impedance=0.5, q_current=1)
    each = [radopf.solve(network.with_scaled_load(k, k)).objective for k in (1, 2)]
    batch = radopf.solve_batch(network, {"load_scale": [1, 2]}, jobs=1)
    assert batch.objective == pytest.approx(each, rel=1e-6)
    assert batch.settings[0] == "branch 5 (5-6) ratio 1.01; bus 33 step 2"
    assert [point.objective for point in radopf.sweep(network, [1, 2]).points] == pytest.approx(
        each
    )


def test_the_diagnosis_uses_the_controls(feeder):
    heavy = feeder.with_gens("PV", pmax=0).with_scaled_load(3, 3)
    free, fixed = (radopf.solve(each).diagnosis for each in (heavy, heavy.without_devices("taps")))
    assert free.size < 0.9 * fixed.size
    assert radopf.solve(free.apply(heavy)).status == "optimal"


def test_commands(feeder, cli):
    radopf.write(feeder, "case.m")
    report = cli("solve", "case.m", "--plot", "case.png", "-o", "out.json").out
    assert "branch 5 (5-6) ratio 1 1.01" in " ".join(report.split())
    assert cli("verify", "case.m", "out.json").code == 0
    assert cli("info", "case.m", "--json").json["devices"] == {
        "taps": 1,
        "shunts": 1,
        "inverters": 5,
    }
    assert cli("relax", "case.m", "--kind", "sdp").code == 0
    assert "control was ignored" in cli("info", "case.m", "--control", "taps").err
    assert "not 'tap'" in cli("solve", "case.m", "--control", "tap").err


def test_the_builder():
    builder = radopf.NetworkBuilder(base_mva=1)
    builder.add_bus(1, vmin=1, vmax=1, reference=True)
    builder.add_bus(2, pd=1, qd=0.5, vmin=0.99, vmax=1.01)
    builder.add_gen(1, pmin=-9, price=10)
    unit = builder.add_gen(2, pmax=1, price=0)
    builder.add_tap(builder.add_branch(1, 2, r=0.1, x=0.1), ratio_min=0.9, ratio_max=1.1)
    builder.add_shunt(2, bs=0.25, steps=4)
    builder.add_inverter(unit, mva=0.5)
    builder.add_q_curve(unit, [(0, -1, 1), (1, -0.5, 0.5)])
    builder.add_load_shares(2, p_impedance=1)
    result = radopf.solve(builder.build())
    assert (result.gen.pg[1], result.bus.vm[1]) == pytest.approx((0.5, 0.99), abs=1e-4)
    assert result.bus.bs[1] == 0.5


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("tap_control = [99 0.9 1.1 5]", "tap_control row 1, branch: there is no branch row 99"),
        ("tap_control = [0 0.9 1.1 5]", "tap_control row 1, branch: there is no branch row 0"),
        ("tap_control = [1 1 1 1\n1 1 1 1]", r"line \d+: tap_control row 2, branch: .* in row 1"),
        ("tap_control = [1.5 0.9 1.1 5]", "row 1, branch: 1.5 is not a whole number"),
        ("tap_control = [1 1.1 0.9 5]", "row 1, ratio_min: 1.1 is above ratio_max"),
        ("tap_control = [1 0 1 5]", "row 1, ratio_min: 0 is not a ratio"),
        ("tap_control = [1 0.9 1.1 1]", "row 1, positions: 1 cannot span"),
        ("tap_control = [1 0.9 1.1 2.5]", "row 1, positions: 2.5 is not a whole number"),
        ("tap_control = [1 0.9 1.1]", "tap_control has 3 columns, and needs 4"),
        ("tap_control = 'all'", "tap_control is not a table of numbers"),
        ("tap_control = guess(1)", "tap_control needs that"),
        ("shunt_control = [77 0 1 2]", "shunt_control row 1, bus: there is no bus 77"),
        ("shunt_control = [2 0 NaN 2]", "row 1, bs: needs a number"),
        ("shunt_control = [2 0 1 -1]", "row 1, steps: -1 is not a whole number from 0"),
        ("shunt_control = [2 0 1 1e9]", "row 1, steps: 1e.09 is not a whole number from 0"),
        ("inverter = [2 -1 0]", "inverter row 1, mva: -1 is negative"),
        ("inverter = [2 1 95]", "inverter row 1, pf_min: 95 is not from 0 to 1"),
        ("q_curve = [2 0 -1 1; 2 1 -1 0.1; 2 2 -1 1]", "q_curve row 2, qmax: 0.1 is a dent"),
        ("q_curve = [2 0 -1 1]", "q_curve row 1, p: 0 is the only point"),
        ("gen(2, 12) = 1", "gen row 2, QC1MAX: its capability curve needs"),
    ],
)
def test_bad_tables(table, message, cli, tmp_path):
    (path := tmp_path / "case.m").write_text(cli("examples", "pv_feeder").out + f"mpc.{table};\n")
    with pytest.raises(radopf.InputError, match=r"case\.m: .*" + message):
        radopf.read(path)
