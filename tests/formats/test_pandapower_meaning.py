"""What pandapower's tables and options mean must hold in every study, or be warned of."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from long.pandapower_scenarios import disagreements

import radopf
from radopf._solve.options import Options
from radopf._studies.batch import running
from radopf._studies.scenarios.reading import ScenarioInput

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
EMPTY = pp.create_empty_network()
PRICE = 40


def feeder(*lines, loads, vmax=1.1):
    """10 kV, fed at bus 0. Lines are (from, to, km), and loads are MW by bus."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 1 + max(*loads, *np.ravel([each[:2] for each in lines])), 10)
    net.bus = net.bus.assign(min_vm_pu=0.9, max_vm_pu=vmax)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", PRICE)
    for one, other, km in lines:
        pp.create_line_from_parameters(net, one, other, km, 0.3, 0.2, 0, 0.3)
    pp.create_loads(net, list(loads), list(loads.values()), 0.1)
    return net


def cost_by_runpp(net, **tables):
    net = copy.deepcopy(net)
    for name, columns in tables.items():
        net[name] = net[name].assign(**columns)
    pp.runpp(net, numba=False)
    return pytest.approx(PRICE * net.res_ext_grid.p_mw.sum(), rel=1e-6)


def batch_rows(net, columns):
    """A batch's rows, solved in this process."""
    planned = running.plan(net, ScenarioInput(columns), Options(), "cost")
    return planned.job.solve(list(map(planned.item, range(planned.count))))


def one_step(net, columns):
    return batch_rows(net, {name: [value] for name, value in columns.items()})[0]


def said_in_every_study(net):
    """The warnings of solve, reconfigure, schedule and batch, each as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        row = one_step(net, {"load_scale": 1})
    results = radopf.solve(net), radopf.reconfigure(net), radopf.schedule(net, {"load_scale": [1]})
    of_batch = [row["warnings"], *(str(each.message) for each in caught)]
    return ["; ".join(each) for each in (*(result.warnings for result in results), of_batch)]


@pytest.mark.parametrize("seed", [0, 3, 6, 9])
def test_random_scenarios_equal_edited_tables(seed):
    assert disagreements(seed, switching=seed == 6)[1] == []


def test_fixed_generation_is_no_load(cli, tmp_path):
    net = feeder((0, 1, 1), (1, 2, 1), loads={1: 0.7, 2: 0.9})
    pp.create_sgen(net, 2, 0.6, 0.1)
    pp.create_storage(net, 1, -0.2, 1)
    network = radopf.read(net)
    assert network.bus.pd.tolist() == [0, 0.7, 0.9] and network.bus.pg_fixed.tolist() == [
        0,
        0.2,
        0.6,
    ]
    halved = cost_by_runpp(net, load={"scaling": 0.5})
    assert one_step(network, {"load_scale": 0.5})["objective"] == halved
    assert radopf.sweep(network, [0.5]).points[0].objective == halved
    assert one_step(network, {"pd:2": 0.9})["objective"] == cost_by_runpp(net)
    assert one_step(network, {"pg_fixed:2": 0})["objective"] == cost_by_runpp(net, sgen={"p_mw": 0})
    with pytest.warns(UserWarning, match="fixed generation is taken off PD"):
        radopf.write(network, "net.m")
    assert radopf.solve("net.m").objective == cost_by_runpp(net)
    pp.to_json(net, "net.json")
    figures = cli("info", "net.json", "--json").json
    assert (figures["pd"], figures["pg_fixed"]) == pytest.approx((1.6, 0.8))


def test_a_scenario_changes_one_of_two_fused_buses():
    net = feeder((0, 1, 3), loads={1: 0.7, 2: 0.9})
    pp.create_switch(net, 1, 2, "b")
    net.bus.loc[2, "min_vm_pu"] = 0.99
    assert one_step(net, {"vmin:1": 0.9})["status"] == "infeasible"
    row = one_step(net, {"vmin:2": 0.9, "pd:1": 0.2, "pd_scale:2": 2})
    assert row["objective"] == cost_by_runpp(net, load={"p_mw": [0.2, 1.8]})
    (row,) = batch_rows(net, {"vmin": [0.9], "pd": [[0, 1.0]]})  # an array has a number a row
    assert row["objective"] == cost_by_runpp(net, load={"p_mw": [1, 0]})


def test_a_bare_voltage_limit_leaves_open_line_ends_alone():
    net = feeder((0, 1, 1), (0, 1, 40), loads={1: 0.5})
    net.line.loc[1, "c_nf_per_km"] = 500
    pp.create_switch(net, 1, 1, "l", closed=False)
    assert radopf.solve(net).bus.vm.max() > 1.02
    assert one_step(net, {"vmax": 1.01})["objective"] == cost_by_runpp(net)


def test_a_column_for_something_dead_gets_a_warning():
    net = feeder((0, 1, 1), loads={1: 0.5, 2: 0.5})
    with pytest.warns(UserWarning) as caught:
        one_step(net, {"pd:2": 1})
    said = " ".join(str(each.message) for each in caught)
    assert "column 'pd:2' has no effect" in said and "1 buses are not supplied" in said


def test_a_curve_holds_wherever_the_limits_of_p_go():
    net = feeder((0, 1, 8), loads={1: 0.2}, vmax=1.02)
    points = {"p_mw": [0.0, 1, 4], "q_min_mvar": [-0.1, -0.8, -0.8], "q_max_mvar": [0.1, 0.8, 0.8]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0.5)
    net.sgen = net.sgen.assign(reactive_capability_curve=True, id_q_capability_characteristic=0)
    network = radopf.read(net)
    low, high, again = batch_rows(network, {"pmax:2": [0.5, 9, 0.5]})
    assert high["pg"][1] > 1 and high["qg"][1] == pytest.approx(-0.8) and again["qg"] == low["qg"]
    day = radopf.schedule(network, {"pmax:2": [0.5, 9]})
    assert day.objective == pytest.approx(low["objective"] + high["objective"], rel=1e-4)
    assert "is a dent" in one_step(network, {"pmin:2": -1})["message"]  # it is level below 0


@pytest.mark.parametrize("z_ohm", [0, 0.1])
@pytest.mark.parametrize("closed", [False, True])
def test_a_bus_switch_to_a_dead_bus_stays(closed, z_ohm):
    net = feeder((0, 1, 1), (0, 2, 1), loads={1: 0.4, 2: 0.8, 3: 1})
    net.bus.loc[3, "in_service"] = net.line.loc[1, "in_service"] = False
    pp.create_switch(net, 1, 3, "b", closed=closed, z_ohm=z_ohm)
    pp.create_switch(net, 1, 2, "b", closed=False, z_ohm=z_ohm)
    result = radopf.reconfigure(net)
    assert [(move.row, move.after) for move in result.settings] == [(1, 1)]
    assert result.objective == cost_by_runpp(net, switch={"closed": [closed, True]})


def test_neglected_open_lines_do_not_charge():
    net = feeder((0, 1, 2), (1, 2, 2), (0, 2, 20), loads={1: 0.1, 2: 0.1})
    net.line.loc[2, "c_nf_per_km"] = 400
    pp.create_switch(net, 1, 1, "l", closed=False)
    pp.create_switch(net, 0, 2, "l")
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    best = cost_by_runpp(net, switch={"closed": [True, False]})
    assert radopf.reconfigure(net).objective == best


def with_a_dear_unit(net):
    limits = {"min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, **limits), "sgen", 90)
    return net


def test_a_switchs_rating_is_a_limit_along_with_its_lines(cli):
    net = feeder((0, 1, 1), loads={1: 2})
    pp.create_switch(net, 1, 0, "l", in_ka=0.06)
    net.line["max_loading_percent"] = 100.0
    pp.to_json(net, "net.json")
    assert (
        "in_ka of switch 0 0.06 to 0.11" in cli("solve", "net.json", "--save-repair", "ok.json").out
    )
    assert radopf.solve("ok.json").objective == cost_by_runpp(net)
    radopf.solve(with_a_dear_unit(net)).to_pandapower(net)
    assert net.res_switch.loading_percent[0] == pytest.approx(100, abs=1e-3)


def test_every_study_warns_of_ratings_that_are_no_limits():
    net = feeder((0, 1, 1), loads={1: 6, 2: 0.1})
    pp.create_switch(net, 0, 0, "l", in_ka=0.2)
    pp.create_switch(net, 1, 2, "b", in_ka=0.2)
    with_a_dear_unit(net).sgen[["sn_mva", "min_p_mw"]] = 0.25, 0.5
    result = radopf.solve(net)
    result.to_pandapower(net)
    loadings = net.res_line.loading_percent[0], net.res_switch.loading_percent[0], 200
    for said in (*said_in_every_study(net), *radopf.verify(net, result).warnings):
        for name, percent in zip(("line 0", "switch 0", "sgen 0"), loadings, strict=True):
            assert f"{name} at {percent:.1f}%" in said.replace(" in step 1", "")
    assert "which these lack: switch 1" in result.warnings[0]


def test_every_study_warns_of_options_that_it_sets_aside():
    net = feeder((0, 1, 1), loads={1: 1})
    pp.set_user_pf_options(net, distributed_slack=True, ac=False)
    for said in said_in_every_study(net):
        assert "slack_weight are ignored" in said and "always balanced AC" in said


def test_a_network_in_which_nothing_can_switch_says_so():
    net = feeder((0, 1, 1), (1, 2, 1), (0, 2, 1), loads={2: 1})
    net.line.loc[2, "in_service"] = False
    assert "every line counts as one" in radopf.reconfigure(net).warnings[0]
    pp.create_switch(net, 1, 0, "l")
    assert "nothing can switch" in radopf.reconfigure(net).warnings[0]
    net.line.loc[2, "in_service"] = True
    pp.create_switch(net, 2, 2, "l", closed=False)
    assert radopf.reconfigure(net).warnings == ()


def test_taps_that_should_not_move():
    net = feeder((1, 2, 1), loads={2: 3}, vmax=1.05)
    net.bus.loc[0, "vn_kv"] = 110
    for position in (0, 0, np.nan):
        pp.create_transformer(net, 0, 1, "25 MVA 110/10 kV", oltc=False)
        net.trafo.loc[net.trafo.index[-1], ["tap_pos", "tap_min", "tap_max"]] = position, -1, 1
    net.trafo.loc[0, "oltc"] = True
    network = radopf.read(net, control="taps")
    assert network.devices.taps.branch.tolist() == [1, 2]
    assert [each.split(": ")[-1] for each in network.warnings] == ["trafo 2", "trafo 1"]
    apart = network.with_taps([1, 2], ratio_min=[0.99, 1.01], ratio_max=[0.99, 1.01], positions=1)
    assert "a current circulates" in radopf.solve(apart).warnings[-1]


def test_a_schedule_warns_of_storage_as_it_takes_it():
    net = feeder((0, 1, 1), loads={1: 1})
    pp.create_storage(net, 1, 0, 2, soc_percent=50, controllable=True, min_p_mw=-1, max_p_mw=1)
    pp.create_storage(net, 1, -0.1, 2)
    said = "; ".join(radopf.schedule(net, {"price:1": [50]}).warnings)
    assert "unlimited there: storage 0" in said and "whatever energy they hold: storage 1" in said


def test_numpy_values_survive_in_a_file(tmp_path):
    net = feeder((0, 1, 1), loads={1: 2})
    pp.create_sgen(net, 1, 1, max_p_mw=0.3)
    pp.set_user_pf_options(net, enforce_p_lims=np.True_, enforce_q_lims=np.False_)
    net.sn_mva = np.int16(10)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    assert radopf.solve(path).objective == cost_by_runpp(net)


@pytest.mark.parametrize("study", [radopf.solve, radopf.reconfigure, radopf.schedule, one_step])
def test_every_study_refuses_temperatures_that_follow_the_current(study):
    net = feeder((0, 1, 1), loads={1: 1})
    net.line["tdpf"] = True
    pp.set_user_pf_options(net, tdpf=True)
    scenarios = [{"load_scale": [1]}] if study in (radopf.schedule, one_step) else []
    with pytest.raises(radopf.InputError, match="line 0: a temperature"):
        study(net, *scenarios)
