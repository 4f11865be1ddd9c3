"""pandapower's own power flow must confirm our answers on its networks."""

import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
import simbench
from helpers.random_pandapower import random_net
from pandapower.converter.pypower import to_ppc

import radopf
from radopf._formats.pandapower import power_flow, reader

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def with_pv(net, size, vmax=1.05):
    peak = size * net.sgen.p_mw
    net.sgen = net.sgen.assign(
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=peak,
        min_q_mvar=-0.2 * peak,
        max_q_mvar=0.2 * peak,
    )
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, vmax
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    for grid in net.ext_grid.index:
        pp.create_poly_cost(net, grid, "ext_grid", 50)
    return net


def assert_power_flow_agrees(net, result):
    result.to_pandapower(net)
    check = copy.deepcopy(net)
    for kind in ("sgen", "load", "storage"):
        free = check[kind].index[check[kind].get("controllable", np.zeros(len(check[kind]))) == 1]
        check[kind].loc[free, ["p_mw", "q_mvar"]] = net[f"res_{kind}"].loc[free, ["p_mw", "q_mvar"]]
        check[kind].loc[free, "scaling"] = 1.0
    check.gen["p_mw"], check.gen["vm_pu"] = (
        net.res_gen.p_mw,
        net.res_bus.vm_pu[net.gen.bus].to_numpy(),
    )
    check.gen["scaling"] = 1.0
    check.user_pf_options.pop("distributed_slack", None)
    pp.runpp(check, numba=False)
    np.testing.assert_allclose(check.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-6)
    np.testing.assert_allclose(
        (check.res_bus.va_degree - net.res_bus.va_degree + 180).dropna() % 360, 180, atol=1e-5
    )
    np.testing.assert_allclose(check.res_ext_grid, net.res_ext_grid, atol=1e-4)
    assert not (check.res_bus.vm_pu > net.bus.max_vm_pu + 1e-6).any()
    assert not (check.res_bus.vm_pu < net.bus.min_vm_pu - 1e-6).any()
    for kind in ("line", "trafo", "trafo3w"):
        assert not (
            check[f"res_{kind}"].loading_percent
            > net[kind].get("max_loading_percent", np.inf) + 1e-3
        ).any()
    return check


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_pv(pandapower.networks.mv_oberrhein(), 4),
        lambda: with_pv(pandapower.networks.create_cigre_network_mv(with_der="pv_wind"), 30),
        lambda: with_pv(simbench.get_simbench_net("1-MV-rural--0-sw"), 2, 1.055),
    ],
    ids=["oberrhein", "cigre", "simbench"],
)
def test_benchmark_grids(make, tmp_path):
    net = make()
    result = radopf.solve(net)
    assert (result.status, result.method) == ("optimal", "tree")
    assert any(limit.element != "gen" for limit in result.binding)
    assert_power_flow_agrees(net, result)
    assert (net.res_sgen.p_mw < net.sgen.max_p_mw - 1e-3).any()
    assert net.res_cost == pytest.approx(50 * net.res_ext_grid.p_mw.sum())
    pp.to_json(net, str(tmp_path / "net.json"))
    assert radopf.relax(tmp_path / "net.json").bound == pytest.approx(
        result.relaxation.bound, rel=1e-5
    )


@pytest.fixture
def net():
    """Fused buses, an open switch, a 150° transformer with iron losses, and each kind of cost."""
    net = pp.create_empty_network(sn_mva=5)
    high, *mv = (
        pp.create_bus(net, kv, index=10 * k, min_vm_pu=0.9, max_vm_pu=1.08)
        for k, kv in enumerate([110] + [20] * 5)
    )
    pp.create_ext_grid(net, high, vm_pu=1.01, va_degree=12)
    pp.create_transformer(net, high, mv[0], "25 MVA 110/20 kV", tap_pos=-1, max_loading_percent=100)
    pp.create_switch(net, mv[0], mv[1], "b")
    for one, other in ((1, 2), (2, 3), (3, 0)):
        line = pp.create_line(
            net,
            mv[one],
            mv[other],
            3,
            "NA2XS2Y 1x95 RM/25 12/20 kV",
            max_loading_percent=60,
            df=0.9,
        )
    pp.create_switch(net, mv[3], line, "l", closed=False)
    pp.create_switch(net, mv[2], mv[4], "b", z_ohm=0.1)
    pp.create_load(net, mv[4], 2, 0.5, scaling=0.5)
    pp.create_shunt(net, mv[2], -0.3)
    flexible = {"controllable": True, "min_q_mvar": -0.2, "max_q_mvar": 0.3, "min_p_mw": 0}
    pp.create_sgen(net, mv[3], 1, max_p_mw=15, **flexible)
    pp.create_load(net, mv[1], 1, max_p_mw=4, **flexible)
    pp.create_gen(net, mv[1], 0.5, max_p_mw=2, **flexible)
    pp.create_poly_cost(net, 0, "ext_grid", 40, cp0_eur=5)
    pp.create_poly_cost(net, 1, "load", -60, cp2_eur_per_mw2=4)
    pp.create_pwl_cost(net, 0, "gen", [[0, 0.7, 20], [0.7, 2, 70]])
    return net


def test_every_kind_of_element(net):
    before = copy.deepcopy(net)
    result = radopf.solve(net)
    assert pp.toolbox.nets_equal(net, before)
    check = assert_power_flow_agrees(net, result)
    assert check.res_line.loading_percent.max() == pytest.approx(60, abs=1e-3)  # on current
    load = net.res_load.p_mw[1]
    assert load == pytest.approx((60 - net.res_bus.lam_p[20]) / 8, abs=1e-4)
    assert net.res_gen.p_mw[0] == pytest.approx(0.7, abs=1e-5)
    assert result.objective == pytest.approx(
        40 * net.res_ext_grid.p_mw[0] + 5 - 60 * load + 4 * load**2 + 14
    )


def test_transformer_loading_with_other_rated_voltages(net):
    net.trafo[["vn_lv_kv", "max_loading_percent"]] = 20.5, 5.0
    net.load.loc[1, "max_p_mw"] = 0.1
    assert assert_power_flow_agrees(net, radopf.solve(net)).res_trafo.loading_percent[
        0
    ] == pytest.approx(5, abs=1e-3)


def test_three_winding_transformer(net):
    middle, low = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (20, 10))
    pp.create_transformer3w(
        net, 0, middle, low, "63/25/38 MVA 110/20/10 kV", max_loading_percent=20
    )
    pp.create_sgen(
        net, low, 0, controllable=True, min_p_mw=0, max_p_mw=30, min_q_mvar=0, max_q_mvar=0
    )
    assert assert_power_flow_agrees(net, radopf.solve(net)).res_trafo3w.loading_percent[
        0
    ] == pytest.approx(20, abs=1e-3)


def test_a_solved_case_from_pandapower_verifies(net, tmp_path):
    radopf.solve(net).save(tmp_path / "out.m")
    assert radopf.verify(net, tmp_path / "out.m").ok
    assert radopf.read(tmp_path / "out.m").bus.id.min() == 1


def test_what_is_not_modelled_is_refused(net):
    pp.create_xward(net, 20, 1, 1, 1, 1, 1, 1, 1)
    pp.create_dcline(net, 20, 30, 1, 0, 0, 1, 1)
    with pytest.raises(radopf.InputError, match=r"(?s)dcline 0.*xward 0: this kind"):
        radopf.read(net)


def test_faults_name_pandapowers_elements(net):
    net.sgen.loc[0, "min_p_mw"] = 99
    with pytest.raises(radopf.InputError, match="sgen 0, pmin"):
        radopf.read(net)


def test_a_json_file_is_never_executed(net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open(__file__ + '.ran', 'w')\nclass Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document, planted = (
        json.loads(pp.to_json(net)),
        {"_module": "planted", "_class": "Thing", "_object": "{}"},
    )
    table = json.loads(document["_object"]["bus"]["_object"])
    table["data"][0][0] = document["_object"]["extra"] = planted
    document["_object"]["bus"]["_object"] = json.dumps(table)
    (tmp_path / "net.json").write_text(json.dumps(document), encoding="utf-16")
    assert len(radopf.read(tmp_path / "net.json").gen) == 4
    assert not (tmp_path / "planted.py.ran").exists()


@pytest.mark.parametrize("seed", range(24))
def test_random_networks_agree_with_the_power_flow(seed):
    net = random_net(seed)
    result = radopf.solve(net, diagnose=False)
    assert result.status == "optimal"
    check = assert_power_flow_agrees(net, result)
    for kind in ("gen", "sgen", "load", "storage"):
        table = net[kind][net[kind].get("controllable", np.zeros(len(net[kind]))) == 1]
        for name in ("p_mw", "q_mvar") if len(table) else ():
            # Units that hold one voltage share their reactive power in pandapower's own way.
            flow = (net if kind == "gen" else check)[f"res_{kind}"][name][table.index]
            assert (flow >= table[f"min_{name}"] - 1e-6).all()
            assert (flow <= table[f"max_{name}"] + 1e-6).all()
    amperes = check.res_impedance[["i_from_ka", "i_to_ka"]].max(axis=1)
    assert (np.sqrt(3) * 20 * amperes <= net.impedance.sn_mva + 1e-5).all()


def test_a_q_range_without_zero_counts_once(net):
    net.sgen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -1.5
    assert assert_power_flow_agrees(net, radopf.solve(net)).res_sgen.q_mvar[0] == pytest.approx(
        -1.5
    )


def test_an_impedance_limits_its_current(net):
    end = pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_impedance(net, 30, end, 0.002, 0.002, sn_mva=0.8)
    net.sgen.loc[0, "bus"] = end
    check = assert_power_flow_agrees(net, radopf.solve(net))
    assert np.sqrt(3) * 20 * check.res_impedance.i_to_ka[0] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("module", "name", "what"),
    [
        (reader, "_looped_shunts", "admittances"),
        (power_flow, "_power", "fixed inj"),
    ],
)
def test_a_misreading_is_refused(net, monkeypatch, module, name, what):
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: right(*arguments) + 1e-3)
    with pytest.raises(radopf.InputError, match=f"bus 50: its {what}"):
        radopf.read(net)


def test_pandapowers_export_keeps_its_iron_losses(net):
    net.line.loc[2, "in_service"] = False
    for kind in ("sgen", "load", "gen"):
        net[kind] = net[kind].iloc[: int(kind == "load")]
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:1], net.pwl_cost.iloc[:0]
    pp.runpp(net, numba=False)
    result = radopf.solve(to_ppc(copy.deepcopy(net), init="flat", mode="opf"))
    assert result.objective == pytest.approx(40 * net.res_ext_grid.p_mw[0] + 5, rel=1e-7)
    assert result.warnings == ()
    pp.create_svc(net, 30, 1, -10, 1.0, 140)
    for mode in ("pf", "opf"):
        with pytest.raises(radopf.InputError, match=r"svc.*FACTS"):
            radopf.read(to_ppc(net, init="flat", mode=mode))


def test_costs_that_do_not_count_once_are_named(net):
    pp.create_poly_cost(net, 0, "load", 7)
    pp.create_poly_cost(net, 0, "gen", 3, check=False)
    dropped, doubled = radopf.read(net).warnings
    assert dropped.endswith("left out: poly_cost 2 (load 0)")
    assert doubled.endswith("poly_cost 3 and pwl_cost 0 (gen 0)")
    pp.create_poly_cost(net, 4, "sgen", 7)
    with pytest.raises(radopf.InputError, match="poly_cost 4: there is no sgen 4"):
        radopf.read(net)


def test_a_set_point_that_loses_and_a_missing_limit_are_named(net):
    pp.create_gen(net, 0, 1.0, vm_pu=1.04, controllable=False)
    assert radopf.read(net).warnings == (
        "the set point of gen 1 (1.04 p.u.) gives way to the set point of ext_grid 0 (1.01 p.u.)",
        "these lack a P or Q limit, and are unlimited there: gen 1",
    )


def test_empty_fields_change_nothing(net):
    net.line["max_loading_percent"] = np.nan
    unlimited = radopf.solve(net)
    net.line["max_loading_percent"], net.line["max_i_ka"] = 60.0, 0.0
    net.sgen["reactive_capability_curve"] = True
    result = radopf.solve(net)
    assert (result.objective, result.warnings) == (unlimited.objective, ())
