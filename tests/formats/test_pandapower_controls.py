"""A pandapower network's own controls, held against its power flow."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from helpers.free_pv import GRIDS, check_in_runpp, free_grid

import radopf
from radopf._errors import InputWarning

ALL = "taps,shunts,inverters"


@pytest.fixture
def net():
    """Two unlike transformers in parallel, a line, a PV plant and a reactor."""
    net = pp.create_empty_network()
    high, low, far = (
        pp.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.04) for kv in (110, 20, 20)
    )
    pp.create_poly_cost(net, pp.create_ext_grid(net, high, vm_pu=1.02), "ext_grid", 50)
    for kind in ("25 MVA 110/20 kV", "40 MVA 110/20 kV"):
        pp.create_transformer(net, high, low, kind, tap_pos=1)
    net.trafo = net.trafo.assign(tap_min=-1, tap_max=1, tap_side=["hv", "lv"], oltc=True)
    pp.create_line(net, low, far, 12, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, far, 1, 0.3)
    limits = {"min_p_mw": 0, "max_p_mw": 9, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_sgen(net, far, 0, sn_mva=7, controllable=True, **limits)
    pp.create_shunt(net, far, q_mvar=0.4, p_mw=0.01, vn_kv=21, step=1, max_step=2)
    return net


def test_taps_on_either_side_and_shunts_match_enumeration(net):
    costs, fixed = [], copy.deepcopy(net)
    for first, second, step in itertools.product((-1, 0, 1), (-1, 0, 1), (0, 1, 2)):
        fixed.trafo["tap_pos"], fixed.shunt["step"] = [first, second], step
        costs.append((radopf.solve(fixed).objective, first, second, step))
    for method in ("scip", "tree"):
        result = radopf.solve(net, control="taps, shunts", method=method)
        assert result.objective == pytest.approx(min(costs)[0], rel=1e-4)
    check_in_runpp(net, result)
    assert (*net.trafo.tap_pos, *net.shunt.step) == min(costs)[1:]


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_three_windings(net, side):
    net.trafo["in_service"] = False
    third = pp.create_bus(net, 10, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer3w(net, 0, 1, third, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w = net.trafo3w.assign(tap_side=side, tap_step_degree=0.0)
    result = radopf.solve(net, control=["taps"])
    assert len(result.settings) == 1
    check_in_runpp(net, result)
    net.trafo3w = net.trafo3w.assign(tap_at_star_point=True, tap_min=-1, tap_max=1)
    costs = []
    for net.trafo3w["tap_pos"] in (-1, 0, 1):
        costs.append(radopf.solve(net).objective)
    moved = radopf.solve(net, control="taps")
    assert moved.objective == pytest.approx(min(filter(None, costs)), rel=1e-4)
    check_in_runpp(net, moved)


def test_inverters_count_only_when_asked_for(net):
    net.bus["max_vm_pu"] = 1.2
    assert radopf.solve(net).gen.pg[1] == pytest.approx(9)
    gen = radopf.solve(net, control="inverters").gen
    assert np.hypot(gen.pg[1], gen.qg[1]) == pytest.approx(7)


@pytest.mark.parametrize("name", list(GRIDS)[:3])
def test_published_grids(name):
    net = free_grid(name)
    result = radopf.solve(net, control="taps")
    assert result.status == "optimal"
    assert any(each.before != each.after for each in result.settings)
    check_in_runpp(net, result)


def test_voltage_dependent_loads_are_read(net):
    pp.create_load(net, 1, 5, 2, const_z_p_percent=40, const_i_p_percent=30, const_i_q_percent=80)
    result = radopf.solve(net, control=ALL)
    assert not any("load" in warning for warning in result.warnings)
    check_in_runpp(net, result)
    net.load.loc[0, "const_z_p_percent"] = 100
    result = radopf.solve(net)
    assert "would scale it as a load: sgen 0" in result.warnings[0]
    result.to_pandapower(net)  # which checks its own power flow
    assert net.res_sgen.p_mw[0] == result.gen.pg[1]


def with_curve(net, q_max):
    from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

    points = {"p_mw": [0.0, 2.0, 9.0], "q_min_mvar": np.negative(q_max), "q_max_mvar": q_max}
    net["q_capability_curve_table"] = type(net.bus)({"id_q_capability_curve": 0, **points})
    net.sgen = net.sgen.assign(id_q_capability_characteristic=0, curve_style="straightLineYValues")
    create_q_capability_characteristics_object(net)
    net.sgen["reactive_capability_curve"] = True
    return net


def test_a_convex_curve_replaces_the_q_limits(net, tmp_path):
    pp.to_json(with_curve(net, [3.0, 3.0, 0.5]), path := str(tmp_path / "net.json"))
    for source in (net, path):
        gen = radopf.solve(source).gen
        assert gen.qg[1] == pytest.approx(-np.interp(gen.pg[1], [2, 9], [3, 0.5]))
    with pytest.raises(radopf.InputError, match=r"sgen 0, qmin: -0\.5 is a dent"):
        radopf.read(with_curve(net, [3.0, 0.5, 0.5]))


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("trafo", {"tap_step_degree": 30.0}, "trafo 0: a tap that shifts the phase"),
        ("trafo", {"tap_max": 1.5}, "trafo 0, tap_max"),
        ("shunt", {"step": 3}, "shunt 0, step: 3 is more than"),
        ("load", {"controllable": True, "const_z_p_percent": 9}, "load 0: a controllable load"),
    ],
)
def test_refusals_name_the_element(net, table, values, message):
    net[table] = net[table].assign(**values)
    with pytest.raises(radopf.InputError, match=message):
        radopf.read(net, control=ALL)


def test_taps_that_pandapower_ignores_get_a_warning(net):
    net.trafo["tap_changer_type"] = None
    assert (
        "tap_changer_type to 'Ratio'): trafo 0, trafo 1"
        in radopf.read(net, control="taps").warnings[0]
    )


def test_commands(net, cli):
    pp.to_json(net, "net.json")
    report = " ".join(cli("solve", "net.json", "--control", ALL, "-o", "out.json").out.split())
    assert "trafo 1 tap_pos 1 -1" in report
    assert "shunt 0 step 1 2" in report
    assert cli("verify", "net.json", "out.json", "--control", ALL).code == 0
    assert cli("verify", "net.json", "out.json").code == 3
    assert cli("batch", "net.json", "--control", ALL, "-o", "out.csv", "-j", 1).code == 0
    assert "trafo 1 tap_pos -1" in radopf.Batch.load("out.csv").settings[0]


def test_control_on_a_network_already_read_says_to_give_the_original():
    network = radopf.read(pandapower.networks.case33bw())
    with pytest.warns(InputWarning, match="ignored for taps: it needs the pandapower net"):
        radopf.read(network, control="taps")
