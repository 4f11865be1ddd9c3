"""What an engineer reads, and the way from an infeasible case to a working one."""

import os
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from helpers.platforms import IS_WINDOWS
from pandapower.control import ConstControl, ContinuousTapControl, SplineCharacteristic

import radopf


def test_the_report_leads_with_the_network_and_ends_with_the_relaxation(cli):
    lines, result = cli("solve", "pv_feeder").out.splitlines(), radopf.solve("pv_feeder")
    labels = [line.split()[0] for line in lines[:7]]
    assert labels == ["OPTIMAL", "lowest", "highest", "most", "losses", "curtailed", "cost"]
    assert f"at bus {result.bus.id[result.bus.vm.argmax()]}" in lines[2]
    assert result.curtailed == pytest.approx((result.network.gen.pmax - result.gen.pg)[1:].sum())
    assert "$/h per p.u." in "".join(lines) and "$/MVArh" in "".join(lines)
    assert "is inexact" in lines[-1] and "invents" not in "".join(lines)
    assert "Losses that the SOCP invents" in cli("solve", "pv_feeder", "--explain").out


def test_a_dear_unit_that_stands_idle_is_not_curtailed():
    assert radopf.solve(radopf.read("pv_feeder").with_costs("PV", price=900)).curtailed == 0


def test_full_tables_wrap_between_words(cli, monkeypatch):
    radopf.write(radopf.read("pv_feeder").with_gens(1, name="a solar farm with a long name"), "a.m")
    wide = cli("solve", "a.m", "--full", "--explain").out
    assert "more" not in wide and "branch 32 (" in wide
    monkeypatch.setenv("COLUMNS", "60")
    narrow = cli("solve", "a.m", "--full", "--explain").out
    assert max(map(len, narrow.splitlines())) <= 60 < max(map(len, wide.splitlines()))
    assert {word for word in narrow.split() if not word[0].isdigit()} <= set(wide.split())


@pytest.mark.skipif(IS_WINDOWS, reason="needs a pseudo-terminal")
@pytest.mark.parametrize("plain", ["", "1"])
def test_no_color(plain):
    reader, terminal = os.openpty()
    command = [sys.executable, "-m", "radopf", "solve", "two_bus"]
    subprocess.run(command, stdout=terminal, env=os.environ | {"NO_COLOR": plain}, check=True)
    assert (b"\x1b[" in os.read(reader, 9999)) != bool(plain)


def test_relax_shows_its_point_as_no_solution(cli):
    assert "Relaxed dispatch (no solution)" in cli("relax", "three_bus").out
    found = radopf.relax(exact := radopf.read("three_bus").with_gens(qmin=-999))
    np.testing.assert_allclose(found.relaxed_gen.pg, radopf.solve(exact).gen.pg, rtol=1e-4)
    assert len(found.to_dict()["relaxed_bus"]) == 3


@pytest.mark.parametrize("remedy", [[], ["--remedy"]])
def test_an_infeasible_feeder_is_repaired(cli, matpower_data, remedy):
    done = cli("solve", matpower_data / "case85.m", "--save-repair", "mended.m", *remedy)
    assert done.code == 3 and "41 buses are below Vmin, worst bus 54 at 0.8738" in done.out
    assert "raise the source at bus 1 from 1 to 1.023 p.u." in done.out
    mended = radopf.solve("mended.m")
    assert mended.status == "optimal" and (mended.bus.vm.min() >= 0.9) == bool(remedy)


def test_a_remedy_is_offered_only_where_it_works(cli, matpower_data):
    done = cli("solve", matpower_data / "case10ba.m", "--save-repair", "mended.m", "--remedy")
    assert "no remedy was found" in done.err and not os.path.exists("mended.m")


def cigre():
    net = pandapower.networks.create_cigre_network_mv()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    return net


def test_a_pandapower_file_is_repaired_in_its_own_terms(cli):
    net = cigre()
    net.trafo["max_loading_percent"], net.bus["min_vm_pu"] = [50.0, 100.0], 0.93
    ConstControl(net, "load", "p_mw", 0)
    pp.to_json(net, "net.json")
    out = cli("solve", "net.json", "--save-repair", "mended.json").out
    pp.runpp(mended := pp.from_json("mended.json"), numba=False)
    needed = mended.trafo.max_loading_percent[0]
    assert needed == pytest.approx(mended.res_trafo.loading_percent[0], rel=1e-3)
    assert f"trafo 0 'Trafo 0-1', max_loading_percent 50 to {needed:.6g}" in out
    assert "buses are below min_vm_pu" in out and len(mended.controller) == 1
    assert cli("solve", "mended.json").code == 0
    assert out.count("trafo 0") == 2  # once in the reasons, and once in the table


def test_a_pandapower_file_takes_the_remedy(cli):
    net = cigre()
    net.bus["min_vm_pu"] = 0.95
    pp.to_json(net, "net.json")
    assert cli("solve", "net.json", "--save-repair", "mended.json", "--remedy").code == 3
    pp.runpp(mended := pp.from_json("mended.json"), numba=False)
    assert 0.95 <= mended.res_bus.vm_pu.min() < 0.952 and mended.bus.equals(net.bus)


def test_unsupplied_buses_are_named_with_their_load():
    net = cigre()
    net.line.loc[(net.line.from_bus == 13) & (net.line.to_bus == 14), "in_service"] = False
    lost = net.load.p_mw[net.load.bus == 14].sum()
    assert f"{lost:.4g} MW of load: bus 14" in " ".join(radopf.read(net).warnings)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pandapower_2_controllers_and_tap_characteristics_load(tmp_path):
    net = cigre()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -1, "tap_step_percent": 2.0}
    net.trafo = net.trafo.assign(**tap, tap_min=-2, tap_max=2, tap_phase_shifter=False)
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "tap_changer_type"])
    ContinuousTapControl(net, 0, 1.0)
    SplineCharacteristic(net, np.array([-2, 0, 2]), [6.0, 12.0, 14.0])
    net.trafo = net.trafo.assign(tap_dependent_impedance=True, vk_percent_characteristic=0)
    net.version = net.format_version = "2.14.0"
    pp.to_json(net, path := tmp_path / "old.json")
    pp.runpp(theirs := pp.from_json(path), numba=False)
    result = radopf.solve(path)
    np.testing.assert_allclose(result.bus.vm[:15], theirs.res_bus.vm_pu, atol=1e-6)
    assert any("controllers are ignored" in each for each in result.warnings)


def test_importing_pandapower_is_not_charged_to_the_time_limit(tmp_path):
    pp.to_json(cigre(), path := tmp_path / "net.json")
    code = (
        "import radopf, sys, time\nfrom radopf._formats.pandapower import json_file\n"
        f"started = time.perf_counter(); result = radopf.solve({str(path)!r})\n"
        "assert 0 < json_file.import_seconds() < time.perf_counter() - started - result.seconds"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_tree_with_two_sources_is_radial_for_info_and_for_solve(cli):
    network = radopf.read("two_bus").with_buses(reference=True)
    radopf.write(network.with_gens(pmin=0, qmin=-999), "two.m")
    assert cli("info", "two.m").out.startswith("RADIAL")
    assert cli("solve", "two.m", "--json").json["method"] == "tree"


def test_csv_output_does_not_replace_a_strangers_file(cli, tmp_path):
    assert [cli("solve", "two_bus", "-o", "x.csv").code for _ in range(2)] == [0, 0]
    (mine := tmp_path / "x_bus.csv").write_text("my own buses")
    assert "x_bus.csv: would be replaced" in cli("solve", "two_bus", "-o", "x.csv").err
    assert mine.read_text() == "my own buses"
    assert cli("solve", "two_bus", "-o", "x.csv", "--force").code == 0


def test_numpy_sums_expressions_and_generators_go_by_name():
    network = radopf.read("pv_feeder").with_gens("PV", pmax=0.5)
    assert network.gen.pmax[1:].tolist() == [0.5] * 5
    with pytest.raises(radopf.InputError, match="no gen is named 'wind'"):
        network.with_gens(["PV", "wind"], pmax=0)
    opf = radopf.OPF(network)
    opf.model.minimize(np.sum((opf.pg[1:] - 0.5) ** 2))
    opf.model.add(np.sum(opf.pg[1:]) <= 1)
    np.testing.assert_allclose(opf.solve().gen.pg[1:], 0.2, atol=1e-4)


def test_pictures_show_what_matters(matpower_data):
    figure = radopf.plot(result := radopf.solve(matpower_data / "case141.m"))
    assert "Convergence" not in [axes.get_title() for axes in figure.axes]
    assert f"lowest: bus {result.bus.id[result.bus.vm.argmin()]}," in str(figure.axes[0].texts[:])
    colours = figure.axes[0].collections[1].get_array()
    assert colours[0] == 0 and colours.min() == pytest.approx((result.bus.vm.min() - 1) / 0.1)
    batch = radopf.solve_batch("three_bus", {"qd_scale": [1, 9, 1, 1]}, jobs=1)
    assert radopf.plot(batch).axes[0].lines[0].get_markevery() == [True, False, False, False]
