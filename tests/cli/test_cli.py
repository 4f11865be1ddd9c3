"""The command line's contract, and what it writes."""

import csv
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA
from helpers.platforms import IS_WINDOWS
from helpers.random_cases import random_case
from pypower.api import case9, ppoption, runopf

import radopf
from radopf._cli.main import command

STORED = DATA


def test_json_has_the_promised_keys(cli):
    done = cli("solve", "two_bus", "--json")
    result = done.json
    assert (done.code, result["format"], result["status"], result["method"]) == (
        0,
        1,
        "optimal",
        "tree",
    )
    assert result["gap"] == pytest.approx(
        (result["objective"] - result["lower_bound"]) / result["objective"]
    )
    assert result["gap"] <= 1e-4
    assert result["max_violation"] <= 1e-6
    assert {"nodes", "seconds"} <= result.keys()
    assert (result["relaxation"]["bound"], result["relaxation"]["outcome"]) == (
        pytest.approx(501.456),
        "inexact",
    )
    for table, keys in (
        ("bus", "id vm va"),
        ("gen", "bus pg qg"),
        ("branch", "from to pf qf pt qt"),
    ):
        assert all(
            isinstance(row[key], int | float) for row in result[table] for key in keys.split()
        )


def test_exit_codes(cli, matpower_data, monkeypatch):
    infeasible = cli("solve", matpower_data / "case10ba.m", "--json")
    assert (infeasible.code, infeasible.json["objective"], infeasible.json["bus"][9]["vm"]) == (
        3,
        None,
        None,
    )
    assert cli("solve", "pv_feeder", "--time-limit", 1e-6).code == 4
    for bad in (["missing.m"], ["two_bus", "--gap", "-1"], ["two_bus", "--method", "x"], [], ["."]):
        done = cli("solve", *bad, "--json")
        assert (done.code, done.out) == (2, "")
        assert "Traceback" not in done.err
    monkeypatch.setattr(radopf, "solve", lambda *_, **__: 1 / 0)
    assert cli("solve", "two_bus").code == 1


def test_what_a_solver_prints_stays_out_of_the_json(cli, monkeypatch):
    solve = radopf.solve

    def noisy(*arguments, **options):
        os.write(1, b"a solver's warning")
        return solve(*arguments, **options)

    monkeypatch.setattr(radopf, "solve", noisy)
    done = cli("solve", "two_bus", "--json")
    assert (done.json["status"], done.err) == ("optimal", "a solver's warning")


def test_relax_is_marked_as_a_bound(cli, matpower_data):
    assert "not a dispatch" in cli("relax", "three_bus").out
    found = cli("relax", "three_bus", "--json").json
    assert found["bound"] == pytest.approx(945.45, abs=0.005)
    assert max(row["cone_slack"] for row in found["branch"]) > 1e-4
    assert "Hermitian matrix" in cli("relax", "three_bus", "--kind", "sdp", "--cuts").out
    assert cli("relax", matpower_data / "case85.m").code == 3


def test_solving_imports_no_heavy_package():
    code = "import sys, radopf._cli.main as m; m.run(['solve', 'two_bus']); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"matplotlib", "pandapower", "pandas", "distributed", "pyscipopt"} & set(loaded)


def test_examples_and_info(cli, matpower_data):
    assert "pv_feeder" in cli("examples").out
    assert "mpc.bus" in cli("examples", "two_bus").out
    assert cli("info", "pv_feeder").out.startswith("RADIAL")
    (cycle,) = cli("info", matpower_data / "case9.m", "--json").json["cycles"]
    assert "".join(map(str, cycle)) in "456789" * 2 + " " + "987654" * 2
    assert len(cycle) == 6


@pytest.mark.parametrize("name", ["out.json", "out.m", "OUT.MAT"])
@pytest.mark.parametrize("case", ["pv_feeder", "tree9_reactive"])
def test_saved_solutions_verify(cli, name, case):
    objective = cli("solve", case, "-o", name, "--json").json["objective"]
    checked = cli("verify", case, name, "--json")
    assert (checked.code, checked.json["objective"]) == (0, pytest.approx(objective))
    if name != "out.json":
        assert radopf.solve(name).objective == pytest.approx(objective)


@pytest.mark.parametrize("seed", range(6))
def test_written_cases_read_back_exactly(seed, tmp_path):
    network = radopf.read(random_case(seed, 12).case)
    radopf.write(network, tmp_path / "1 odd-name.m")
    again = radopf.read(tmp_path / "1 odd-name.m")
    for table in ("bus", "gen", "branch", "p_cost"):
        for name, column in getattr(network, table).columns().items():
            np.testing.assert_equal(list(getattr(getattr(again, table), name)), list(column))


def test_verify_takes_other_solvers_points_and_lists_violations(cli):
    solved = runopf(case9(), ppoption(VERBOSE=0, OUT_ALL=0, OPF_VIOLATION=1e-8))
    assert radopf.verify(case9(), solved).ok
    solved["gen"][1, 1] = 301
    found = radopf.verify(case9(), solved)
    assert [(each.label, each.field) for each in found.violations] == [
        ("bus 2", "p_balance"),
        ("gen 2 at bus 2", "pmax"),
    ]
    assert found.violations[1].value == pytest.approx(301)
    unsolved = cli("verify", "pv_feeder", "pv_feeder")
    assert (unsolved.code, "P balance" in unsolved.out) == (3, True)
    assert "has no voltage for bus" in cli("verify", "pv_feeder", "two_bus").err


@pytest.mark.parametrize("scale", [1, 1.1])
def test_results_load_back_whole(scale, tmp_path):
    result = radopf.solve(radopf.read("three_bus").with_scaled_load(q=scale))
    result.save(tmp_path / "r.json")
    loaded = radopf.Result.load(tmp_path / "r.json")
    assert loaded.to_dict() == result.to_dict()
    assert (loaded.diagnosis, loaded.relaxation, loaded.binding) == (
        result.diagnosis,
        result.relaxation,
        result.binding,
    )
    assert loaded.to_pandas()["bus"].id.tolist() == [1, 2, 3]
    for damaged, message in (
        ({"format": 2}, "newer radopf"),
        ({"format": 1}, "not a radopf result"),
    ):
        with pytest.raises(radopf.InputError, match=message):
            radopf.Result.from_dict(damaged)


@pytest.mark.parametrize("name", ["optimal", "infeasible"])
def test_results_of_format_1_still_load(name):
    stored = json.loads((STORED / f"format1_{name}.json").read_text())
    loaded = radopf.Result.load(STORED / f"format1_{name}.json").to_dict()
    assert {key: loaded[key] for key in stored} == stored
    assert loaded["status"] == name


def test_names_stay_text(tmp_path):
    names = ["=SUM(A1)", "it's'; system('x'); %\n]", "<b>Zürich</b>"]
    result = radopf.solve(
        radopf.read("three_bus").with_buses(name=names).with_gens(name="<script>")
    )
    for name in ("r.csv", "r.m", "r.mat"):
        result.save(tmp_path / name)
    with (tmp_path / "r_bus.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=SUM(A1)", *names[1:]]
    assert radopf.read(tmp_path / "r.m").bus.name.tolist() == [
        name.replace("\n", " ") for name in names
    ]
    assert radopf.read(tmp_path / "r.mat").bus.name.tolist() == names
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()


def test_the_destination_is_checked_before_solving(cli, tmp_path, monkeypatch):
    radopf.write(radopf.read("two_bus"), "in.m")
    if IS_WINDOWS:  # where only administrators may make symbolic links
        (tmp_path / "link.m").hardlink_to("in.m")
    else:
        (tmp_path / "link.m").symlink_to("in.m")
    with monkeypatch.context() as patch:
        patch.setattr(radopf, "solve", lambda *_, **__: pytest.fail("it solved"))
        for option, name, message in (
            ("-o", "link.m", "is the input"),
            ("-o", "no/out.json", "does not exist"),
            ("-o", "out.xls", "is written as"),
            ("--plot", "out.gif", "is written as"),
        ):
            done = cli("solve", "in.m", option, name)
            assert (done.code, message in done.err) == (2, True)
    with pytest.raises(radopf.InputError, match="is the input"):
        radopf.solve("in.m").save("in.m")
    assert cli("solve", "in.m", "-o", "in.m", "--force").code == 0
    assert cli("verify", "in.m", "in.m").code == 0


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "r.csv").write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(radopf.InputError, match="No space"):
        radopf.solve("two_bus").save(tmp_path / "r.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("r.csv", "old")]


@pytest.mark.parametrize(
    ("case", "name", "mark"),
    [("case33bw", "a.png", b"\x89PNG"), ("case85", "a.pdf", b"%PDF"), ("case9", "a.svg", b"<?xml")],
)
def test_plots(cli, case, name, mark, matpower_data, tmp_path):
    assert cli("solve", matpower_data / f"{case}.m", "--plot", name).code in (0, 3)
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    done = cli("solve", "two_bus", "--plot", "a.png")
    assert (done.code, ".[plot]" in done.err) == (2, True)


def test_two_outputs_cannot_share_a_file(cli, tmp_path):
    refused = cli("solve", "two_bus", "-o", "out.m", "--save-repair", "./out.m")
    assert refused.code == 2 and "a file of their own" in refused.err
    assert not (tmp_path / "out.m").exists()


def test_the_help_puts_the_engineers_commands_first(cli):
    engineering, research = cli("--help", code=0).out.split("Research tools:")
    listed = [re.findall(r"^  ([a-z][a-z-]+)  ", each, re.M) for each in (engineering, research)]
    assert listed[0][:3] == ["solve", "hosting", "reconfigure"]
    assert listed[1] == ["relax", "two-bus", "sweep", "region", "generate"]
    assert set(listed[0] + listed[1]) == set(command.commands)
