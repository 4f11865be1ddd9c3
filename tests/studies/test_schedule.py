"""Batteries over time."""

import csv
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from long.schedules import Tiny, disagreements

import radopf
from radopf._engines.run import Limits
from radopf._studies.scheduling import failure
from radopf._studies.scheduling.labels import spacing_doubt

DATA = Path(__file__).parents[1] / "data"
DAY = {"pmax_scale:PV": [0, 1, 1, 0], "load_scale": [0.6, 1, 1, 1.3], "price:1": [40, 25, -5, 110]}


@pytest.fixture(scope="module")
def day():
    return radopf.schedule("battery_feeder", DAY, hours=2, labels="abcd")


@pytest.mark.parametrize("seed", range(14))
def test_against_scip_on_the_whole_model(seed):
    assert disagreements(seed)[1] == []


def test_our_own_scip_engine_agrees():
    ours, theirs = (Tiny(2).by_radopf(method=method) for method in ("auto", "scip"))
    assert (ours.method, ours.bound_checked, theirs.method) == ("tree", True, "scip")
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-4)


def test_each_step_verifies_and_the_energy_adds_up(day):
    network, total = radopf.read("pv_feeder"), 0.0
    for step, sun, load, price in zip(day.to_dict()["steps"], *DAY.values(), strict=True):
        own = network.with_gens("PV", pmax=sun * network.gen.pmax[1:]).with_scaled_load(load, load)
        for unit in step["storage"]:
            drawn = own.bus.pd[unit["bus"] - 1] + unit["charge"] - unit["discharge"]
            own = own.with_buses(unit["bus"], pd=drawn)
        step["bus"] = [row | {"p_injected": 0} for row in step["bus"]]
        found = radopf.verify(own.with_costs(0, price=price), step)
        assert found.ok
        total += 2 * found.objective
    assert day.objective == pytest.approx(total)
    charge, discharge, energy = (
        day.series("storage", k) for k in ("charge", "discharge", "energy")
    )
    np.testing.assert_allclose(
        energy, 0.4 + 2 * np.cumsum(0.95 * charge - discharge / 0.95, axis=0)
    )
    assert charge.any() and energy.max() <= 1.6 + 1e-6 and energy[-1].min() >= 0.4 - 1e-6


def test_without_batteries_it_is_the_sum_of_a_batch(day):
    network = radopf.read("pv_feeder").with_taps(4, ratio_min=1, ratio_max=1.01, positions=2)
    found, batch = radopf.schedule(network, DAY, hours=2), radopf.solve_batch(network, DAY, jobs=1)
    assert found.objective == pytest.approx(2 * batch.objective.sum(), rel=1e-4)
    assert len({step.settings[0].after for step in found.steps}) == 2
    plain = radopf.solve_batch("pv_feeder", DAY, jobs=1)
    assert day.without_storage.objective == pytest.approx(2 * plain.objective.sum(), rel=1e-4)
    assert day.objective < day.without_storage.objective


def test_the_final_energy_and_the_step_length(day, cli, tmp_path):
    text = cli("examples", "battery_feeder").out + "mpc.time_elapsed = 2;\n"
    (tmp_path / "case.m").write_text(text)
    free, full = (radopf.schedule("case.m", DAY, final_energy=share) for share in (0, 1))
    assert free.objective < day.objective < full.objective
    assert full.steps[-1].storage.energy == pytest.approx([1.6, 1.6])
    assert (free.hours, free.warnings) == (2, ())


@pytest.mark.parametrize(
    ("loads", "options", "step", "cause"),
    [
        ([1, 9, 9], {}, 1, "even with the batteries at full power"),
        ([1, 2.2, 2.2, 2.2, 1], {"hours": 12}, 2, "lack the energy"),
        ([1, 1], {"hours": 0.5, "final_energy": 1}, 1, "not the final energy"),
    ],
)
def test_the_first_step_that_fails(loads, options, step, cause):
    found = radopf.schedule(
        "battery_feeder", {"load_scale": loads, "pmax_scale:PV": [0] * len(loads)}, **options
    )
    assert (found.status, found.failed_step, found.steps) == ("infeasible", step, ())
    assert cause in found.diagnosis.note
    assert radopf.Schedule.from_dict(found.to_dict()).diagnosis == found.diagnosis


def test_a_failure_is_told_in_the_users_terms(cli, tmp_path):
    (tmp_path / "s.csv").write_text("time,load_scale,pmax_scale:PV\n18:00,1,0\n19:00,3.1,0.1\n")
    done = cli("schedule", "battery_feeder", "-s", "s.csv", "--full", "-o", "out.csv")
    words = " ".join(done.out.split())
    assert "fails at step 2 (19:00)" in words
    assert "storage 2 at bus 33 Discharge 0.4 MW" in words and "gen 8" not in words
    assert "1,infeasible,2,19:00" in (tmp_path / "out.csv").read_text()


def test_likely_mistakes_get_a_warning():
    steps, labels = {"load_scale": [1, 1]}, ["1 June 23:45", "2 June 0:00"]
    with pytest.warns(UserWarning, match=r"labels are 0\.25 h apart, but a step is 1 h"):
        assert "no battery" in radopf.schedule("pv_feeder", steps, labels=labels).warnings[0]
    with pytest.warns(UserWarning, match="gives every generator this price"):
        radopf.schedule("pv_feeder", {"price": [40]})


def test_stopping():
    def interrupt(now):
        if now.objective is not None:
            seen.append(now.objective)
            raise KeyboardInterrupt

    seen = []
    with pytest.raises(radopf.Interrupted) as stop:
        radopf.schedule("battery_feeder", DAY, hours=2, progress=interrupt)
    assert (stop.value.result.objective, len(stop.value.result.steps)) == (seen[0], 4)
    assert radopf.schedule("battery_feeder", DAY, time_limit=1e-6).stopped == "time_limit"


def test_the_command(cli, tmp_path):
    (tmp_path / "steps.csv").write_text("time;pmax_scale:PV;price:1\n=1+1;1;20,5\nlate;0;90\n")
    report = cli(
        "schedule", "battery_feeder", "-s", "steps.csv", "-o", "out.csv", "--plot", "day.png"
    )
    assert report.code == 0
    assert all(
        words in report.out for words in ("without storage", "curtailed", "Storage 2 at bus 33")
    )
    with open("out.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    with open(DATA / "format1_schedule.csv", encoding="utf-8-sig") as file:
        assert set(next(csv.reader(file))) <= set(rows[0])
    assert (rows[0]["label"], float(rows[1]["energy:1"])) == ("'=1+1", pytest.approx(0.4))
    document = cli("schedule", "battery_feeder", "-s", "steps.csv", "--json", "-o", "out.json").json
    assert radopf.Schedule.load("out.json").to_dict() == document
    assert cli("schedule", "battery_feeder", "-s", "steps.csv", "-o", "steps.csv").code == 2
    for command in ("solve", "relax", "reconfigure"):
        assert "use `radopf schedule`" in cli(command, "battery_feeder").err


def test_the_first_format_still_opens():
    stored = json.loads((DATA / "format1_schedule.json").read_text())
    loaded = radopf.Schedule.load(DATA / "format1_schedule.json")
    now = loaded.to_dict()
    assert all(now[key] == value for key, value in stored.items() if key != "steps")
    assert loaded.series("storage", "energy")[0, 0] == stored["steps"][0]["storage"][0]["energy"]
    assert len(loaded.to_pandas()) == len(stored["steps"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("storage(1, 13) = -0.1", r"storage row 1, r: -0\.1 is negative"),
        ("storage(2, 4) = 9", "storage row 2, energy: 9 is not between"),
        ("storage(2, 8) = 95", "storage row 2, charge_efficiency: 95 is not above 0 and at most 1"),
        ("storage(1, 1) = 99", "storage row 1, bus: there is no bus 99"),
        ("storage = [1 2 3]", "storage has 3 columns, and needs 17"),
        ("time_elapsed = -1", "time_elapsed must be one positive number"),
    ],
)
def test_bad_tables(change, message, cli, tmp_path):
    (tmp_path / "case.m").write_text(cli("examples", "battery_feeder").out + f"mpc.{change};\n")
    with pytest.raises(radopf.InputError, match=r"case\.m: .*" + message):
        radopf.schedule("case.m", DAY)


def test_a_step_that_cannot_be_read_is_an_error(tmp_path):
    (path := tmp_path / "steps.csv").write_text("load_scale,price:1\n1,5\n,5\n")
    with pytest.raises(radopf.InputError, match=r"steps\.csv: step 2: "):
        radopf.schedule("battery_feeder", path)


def test_pandapower_storage():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_line(net, 0, 1, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    limits = {"min_p_mw": -2, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0, "min_e_mwh": 0.5}
    pp.create_storage(net, 1, 0, max_e_mwh=4, soc_percent=25, controllable=True, **limits)
    prices = {"price:1": [90, 10, 20]}
    found = radopf.schedule(net, prices, charge_efficiency=0.4, discharge_efficiency=1)
    assert found.series("storage", "energy").ravel() == pytest.approx([0.5, 0.9, 1.0], abs=1e-5)
    assert "taken as 1" in radopf.schedule(net, prices).warnings[0]
    assert radopf.solve(net).gen.pg[1] == pytest.approx(2)  # one period has no memory
    net.storage["soc_percent"] = np.nan
    with pytest.raises(radopf.InputError, match="storage 0, soc_percent"):
        radopf.schedule(net, prices)


@pytest.mark.parametrize(
    ("labels", "hours", "doubt"),
    [
        ("06.00|06.30|07.00", None, "are 0.5 h apart"),
        ("6|6.3|7", None, "are 0.5 h apart"),
        ("0|0.25|0.5|0.75", None, "are 0.25 h apart"),
        ("5:00|6:00|6:20", None, "from '6:00' to '6:20'"),
        ("5:00|6:00|6:20", 1, "from '6:00' to '6:20'"),
        ("2027-03-01|2027-03-02", None, "are 24 h apart"),
        ("2027-03-28T01:00+01:00|2027-03-28T03:00+02:00", None, ""),
        ("11:00 PM|12:00 AM|1:00 AM", None, ""),
        ("1.2.2027 23.00|2.2.2027 00.00", None, ""),
        ("01.02.2027|02.02.2027", None, ""),
        ("6:00|6:30", 2, ""),
        ("1|2|4", None, ""),
        ("winter|summer", None, ""),
        ("6:00", None, ""),
    ],
)
def test_labels_that_do_not_fit_the_step_length(labels, hours, doubt):
    found = spacing_doubt(labels.split("|"), hours or 1.0, is_stated=hours is not None)
    assert doubt in found and bool(found) == bool(doubt)


def test_a_diagnosis_without_time_claims_no_cause(monkeypatch):
    """An empty battery cannot hold the voltage, but a full one could."""
    net = radopf.NetworkBuilder(base_mva=1)
    net.add_bus(1, vmin=1, vmax=1, reference=True)
    net.add_bus(2, pd=1, qd=0.6, vmin=0.92)
    net.add_branch(1, 2, r=0.06, x=0.06)
    net.add_gen(1, price=30)
    net.add_storage(
        2, energy_rating=9, thermal_rating=0.3, qmin=-0.3, qmax=0.3, discharge_rating=0.3
    )
    network, steps = net.build(), {"price:1": [20, 90]}
    assert "lack the energy" in radopf.schedule(network, steps).diagnosis.note
    why = failure._why
    monkeypatch.setattr(failure, "_why", lambda plan, step, _: why(plan, step, Limits(0.0)))
    note = radopf.schedule(network, steps).diagnosis.note
    assert note == "the time ran out before the cause was found"


def test_added_batteries_act_as_a_cases_own(cli):
    Path("day.csv").write_text("price:1,pmax_scale:PV\n10,0\n100,0\n")
    row = "mpc.storage = [18 0 0 1 2 0.5 0.5 1 1 Inf 0 0 0 0 0 0 1];"
    Path("own.m").write_text(cli("examples", "pv_feeder").out + row, "utf-8")
    own = cli("schedule", "own.m", "-s", "day.csv", "--json", code=0).json
    added = cli("schedule", "pv_feeder", "-s", "day.csv", "--battery", "18,0.5,2", "--json").json
    assert added["objective"] == own["objective"] < own["without_storage"]["objective"] - 40
    assert any("efficiencies are 1" in each for each in added["warnings"])


def test_a_battery_is_added_to_pandapower_by_name():
    net, steps = small_priced_net(), {"price:1": [10, 100]}
    day = radopf.schedule(net, steps, batteries=[("Farm", 0.2, 1)], charge_efficiency=0.9)
    assert day.status == "optimal"
    assert day.series("storage", "charge")[0] == pytest.approx([0.2], abs=1e-4)


def small_priced_net():
    net = pp.create_empty_network()
    station, farm = (pp.create_bus(net, 20, name=name) for name in ("Station", "Farm"))
    pp.create_line(net, station, farm, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, farm, 1.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, station), "ext_grid", cp1_eur_per_mw=50)
    return net


@pytest.mark.parametrize(
    ("battery", "cause"),
    [
        ("18,0.5", "BUS,MW,MWH"),
        ("18,-1,2", "above zero"),
        ("18,1,nan", "above zero"),
        ("Moon,1,2", "no bus Moon"),
    ],
)
def test_a_bad_battery_is_refused(cli, battery, cause):
    Path("day.csv").write_text("load_scale\n1\n")
    assert cause in cli("schedule", "pv_feeder", "-s", "day.csv", "--battery", battery, code=2).err
