"""pandapower's own power flow must confirm our answers on its networks."""

import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
import simbench

import radopf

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
    net.load.loc[0, "const_z_p_percent"] = 50
    pp.create_dcline(net, 20, 30, 1, 0, 0, 1, 1)
    with pytest.raises(radopf.InputError, match=r"(?s)dcline 0.*load 0: a voltage-dependent"):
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
