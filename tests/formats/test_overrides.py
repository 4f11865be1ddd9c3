"""Limits and controls from the command line, and results in the user's own files."""

import copy
import itertools
import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import radopf

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
EMPTY = pp.create_empty_network()
STEPS = np.arange(-3, 4)


def station(count=1, **changes):
    """Equal 66/11 kV transformers in parallel, and a cable to a load."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 3, [66, 11, 11], min_vm_pu=0.94, max_vm_pu=1.04)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 40)
    pp.create_line_from_parameters(net, 1, 2, 2, 0.25, 0.2, 0, 0.5, name="Cable")
    pp.create_load(net, 2, 5, 1.5)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -3, "tap_max": 3}
    taps |= {"tap_step_percent": 2, "tap_changer_type": "Ratio", "oltc": True} | changes
    for k in range(count):
        pp.create_transformer_from_parameters(
            net, 0, 1, 12, 66, 11, 0.5, 10, 9, 0.1, name=f"T{k}", **taps
        )
    return net


def flow_cost(net):
    pp.runpp(net, numba=False)
    holds = net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu).all()
    return 40 * net.res_ext_grid.p_mw.sum() if holds else np.inf


def best_by_runpp(net, **choices):
    costs = []
    for values in itertools.product(*choices.values()):
        trial = copy.deepcopy(net)
        trial.trafo = trial.trafo.assign(**dict(zip(choices, values, strict=True)))
        costs.append(flow_cost(trial))
    return pytest.approx(min(costs), rel=1e-6)


def with_table():
    net = station(tap_dependency_table=True, id_characteristic_table=0)
    table = {"voltage_ratio": 1 + 0.02 * STEPS + 0.001 * STEPS**2, "vk_percent": 10 + 0.3 * STEPS}
    table |= {
        "vkr_percent": 0.5 - 0.05 * STEPS,
        "id_characteristic": 0,
        "step": STEPS,
        "angle_deg": 0.0,
    }
    net["trafo_characteristic_table"] = pd.DataFrame(table)
    return net


SECOND = {
    "side": "lv",
    "neutral": 0,
    "pos": 0,
    "min": -1,
    "max": 1,
    "step_percent": 0.7,
    "changer_type": "Ratio",
}
TAPS = {
    "a table": (with_table, "taps", {"tap_pos": STEPS}),
    "a second changer": (
        lambda: station(**{f"tap2_{name}": value for name, value in SECOND.items()}),
        "taps",
        {"tap_pos": STEPS, "tap2_pos": (-1, 0, 1)},
    ),
    "twins": (lambda: station(2), "ganged", {"tap_pos": STEPS}),
    "twins by name": (lambda: station(2), "taps:T0+T1", {"tap_pos": STEPS}),
    "one of two": (lambda: station(2), "taps:1", {"tap_pos": [(0, k) for k in STEPS]}),
}


@pytest.mark.parametrize(("make", "control", "choices"), TAPS.values(), ids=TAPS)
def test_taps_agree_with_runpp_on_every_position(tmp_path, make, control, choices):
    result = radopf.solve(net := make(), control=control, gap=1e-7)
    assert (result.status, result.objective) == ("optimal", best_by_runpp(net, **choices))
    result.save(tmp_path / "best.pp.json")
    assert flow_cost(pp.from_json(tmp_path / "best.pp.json")) == pytest.approx(result.objective)


def test_limits_replace_the_files_and_fixed_pv_is_curtailed(cli):
    net = station()
    pp.create_sgen(net, 2, 14)
    net["notes"] = pd.DataFrame({"text": ["mine"]})
    pp.to_json(net, "net.json")
    cli("solve", "net.json", "--max-loading", "50", code=3)
    cli("solve", "net.json", "--max-loading", "50", "--control", "pv", "-o", "a.pp.json")
    cli("solve", "net.json", "--vmax", "1.005", "--control", "pv", "-o", "b.pp.json")
    first, second = map(pp.from_json, ("a.pp.json", "b.pp.json"))
    for each in (first, second):
        pp.runpp(each, numba=False)
    assert first.res_line.loading_percent[0] == pytest.approx(50, abs=1e-3)
    assert second.res_bus.vm_pu.max() == pytest.approx(1.005, abs=1e-6)
    assert first.notes.text[0] == "mine"


def test_limits_of_a_matpower_case():
    network = radopf.read("pv_feeder").with_branches(1, rate=6)
    by_hand = network.with_buses(np.arange(2, 34), vmin=0.96, vmax=1.045).with_branches(1, rate=3)
    result = radopf.solve(network, vmin=0.96, vmax=1.045, max_loading=50)
    assert result.objective == radopf.solve(by_hand).objective != radopf.solve(network).objective
    with pytest.raises(radopf.InputError, match=r"vmin is in p\.u\."):
        radopf.read("pv_feeder", vmin=95)


@pytest.mark.parametrize("case", ["net.json", "tied_feeders"])
def test_runpp_repeats_a_saved_reconfiguration(cli, case):
    pp.to_json(pandapower.networks.case33bw(), "net.json")
    found = json.loads(cli("reconfigure", case, "-o", "best.pp.json", "--json").out)
    pp.runpp(net := pp.from_json("best.pp.json"), numba=False)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(
        [bus["vm"] for bus in found["bus"]], abs=1e-6
    )
    if case == "net.json":
        assert found["losses"] == pytest.approx(0.139551, abs=1e-6)


def test_a_switching_names_its_line_and_end(cli):
    net = station()
    pp.create_line_from_parameters(net, 1, 2, 1, 0.25, 0.2, 0, 0.5, name="Short cut")
    pp.create_switches(net, [2, 2], [0, 1], "l", closed=[True, False])
    pp.to_json(net, "net.json")
    assert "switch 1 (line 1 'Short cut', at bus 2)" in cli("reconfigure", "net.json").out


def test_the_hint_for_an_xward_gives_runpps_answer():
    pp.create_xward(net := station(), 2, 0.2, 0.1, 0.1, 0.0, 1.0, 8.0, 1.0)
    with pytest.raises(radopf.InputError, match="replace_xward_by_internal_elements"):
        radopf.read(net)
    cost = flow_cost(copy.deepcopy(net))
    pp.toolbox.replace_xward_by_internal_elements(net)
    net.gen["controllable"] = False
    assert radopf.solve(net).objective == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("make", [station, with_table])
def test_a_limit_on_tap_moves_agrees_with_enumeration(cli, make):
    net, scales, costs = make(), [1.5, 0.1, 1.5], {}
    for scale, position in itertools.product(set(scales), STEPS):
        net.load.scaling, net.trafo.tap_pos = scale, position
        costs[scale, position] = flow_cost(net)
    for most in (0, 1, 3):
        paths = itertools.product(STEPS, repeat=3)
        allowed = [it for it in paths if np.abs(np.diff([0, *it])).sum() <= most]
        best = min(sum(map(costs.get, zip(scales, it, strict=True))) for it in allowed)
        day = radopf.schedule(
            make(), {"load_scale": scales}, control="taps", max_tap_moves=most, gap=1e-6
        )
        if best == np.inf:
            assert day.diagnosis.note == f"the taps would need more than {most} moves"
        else:
            assert (day.status, day.objective) == ("optimal", pytest.approx(best, rel=2e-6))


def test_a_schedule_shows_its_taps_and_voltages(cli):
    pp.to_json(station(), "net.json")
    Path("s.csv").write_text("time,load_scale\n06:00,0.2\n07:00,1.5\n")
    out = cli("schedule", "net.json", "-s", "s.csv", "--control", "taps", "-o", "s.xlsx").out
    assert re.search(r"highest p.u. +trafo 0 tap_pos\n +06:00 +[\d.]+ +1.0\d+ +-?\d\n", out)
    assert re.search(r"highest voltage +1.0\d+ p.u. at bus 1, in step 07:00", out)
    rows = list(openpyxl.load_workbook("s.xlsx")["steps"].values)
    assert [row[rows[0].index("label")] for row in rows[1:]] == ["06:00", "07:00"]
    figure = radopf.plot(radopf.schedule("net.json", "s.csv", control="taps"))
    figure.draw_without_rendering()
    assert figure.axes[-1].get_ylabel() == "taps and shunts"
    assert all(it.get_legend().get_window_extent().x1 <= figure.bbox.x1 for it in figure.axes)


def test_a_picture_uses_the_networks_coordinates():
    net, places = station(), [[3.5, 1.25], [4.0, 7.5], [9.0, 2.0]]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": it}) for it in places]
    axes = radopf.plot(radopf.solve(net)).axes[0]
    assert places in [each.get_offsets().tolist() for each in axes.collections]


def test_a_workbook_keeps_text_as_text_and_the_columns_of_format_1(tmp_path):
    result = radopf.solve(radopf.read("pv_feeder").with_buses(2, name="=1+1\x07"))
    result.save(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    header, *rows = book["bus"].rows
    cells = {name.value: cell for name, cell in zip(header, rows[1], strict=True)}
    assert (cells["name"].value, cells["name"].data_type) == ("=1+1 ", "s")
    assert cells["vm"].value == pytest.approx(result.bus.vm[1], rel=1e-14)
    sample = openpyxl.load_workbook(Path(__file__).parents[1] / "data" / "format1_result.xlsx")
    for sheet in sample.worksheets[1:]:
        assert set(next(sheet.values)) <= set(next(book[sheet.title].values))
    assert dict(sample["summary"].values).keys() <= {*dict(book["summary"].values), "warning"}


@pytest.mark.parametrize("seed", range(4))
def test_a_converters_impedance_is_a_branch_to_the_battery(seed):
    random = np.random.default_rng(seed)
    (r, x), size = random.uniform(0.01, 0.3, 2), 10 ** random.uniform(-2, 2)
    unit = {
        "energy_rating": 3 * size,
        "energy": size,
        "charge_rating": size,
        "discharge_rating": size,
    }
    unit |= {"qmin": -9 * size, "qmax": 9 * size, "p_loss": 0.01 * size, "charge_efficiency": 0.9}

    def day(has_branch):
        builder = radopf.NetworkBuilder(base_mva=5 * size)
        builder.add_bus(1, vmin=1, vmax=1, reference=True)
        builder.add_bus(2, pd=2 * size, qd=size, vmin=0.9, vmax=1.1)
        builder.add_branch(1, 2, r=0.04, x=0.05)
        builder.add_gen(1, pmin=-1e9, pmax=1e9, price=1)
        if has_branch:
            builder.add_bus(3, vmin=0.5, vmax=1.5)
            builder.add_branch(2, 3, r=r, x=x)
        builder.add_storage(2 + has_branch, **unit, **{} if has_branch else {"r": r, "x": x})
        return radopf.schedule(builder.build(), {"price:1": [20, 90, 40]}, gap=1e-6)

    found = day(False)
    assert (found.status, found.objective) == (
        "optimal",
        pytest.approx(day(True).objective, rel=3e-6),
    )


def test_positions_that_do_not_follow_the_ratios_are_refused():
    twins, table = station(2), with_table()
    twins.trafo.loc[1, ["tap_min", "tap_max"]] = -2, 4
    with pytest.raises(radopf.InputError, match="trafo 1: its positions differ from its gang's"):
        radopf.read(twins, control="ganged")
    table.trafo_characteristic_table.loc[4, "voltage_ratio"] = 1.0
    with pytest.raises(radopf.InputError, match="trafo 0: its moves cannot be counted"):
        radopf.schedule(table, {"load_scale": [1]}, control="taps", max_tap_moves=1)


def test_a_converter_may_inject_more_than_its_short_circuit_current():
    builder = radopf.NetworkBuilder(base_mva=1)
    builder.add_bus(1, vmin=1, vmax=1, reference=True)
    builder.add_bus(2)
    builder.add_branch(1, 2, r=0.01, x=0.01)
    builder.add_gen(1, pmin=-100, pmax=100, price=-10)
    builder.add_storage(1, energy_rating=1, charge_rating=0.4, qmin=-1e9, qmax=1e9, r=0.1, x=0.3)
    # It is paid to burn power: P = 0.4 + 0.1 l and P² <= l allow l up to 91.83.
    day = radopf.schedule(builder.build(), {"price:1": [-10]}, time_limit=1)
    assert (day.lower_bound or -np.inf) <= -15.359  # the cost at Q = -3, where l = 11.36
    assert day.objective is None or day.objective >= -10 * (0.4 + 9.184)
