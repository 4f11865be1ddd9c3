"""Batches: their answers, their CSV input, and what survives a crash."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import cloudpickle
import dask
import distributed
import numpy as np
import psutil
import pytest
from helpers import DATA
from helpers.platforms import HEARING_CTRL_C, KILLED, sends_ctrl_c

import radopf
from radopf._formats.csv.batch_store import Store
from radopf._studies.batch import cluster, running
from radopf._studies.batch.dispatch import finished_rows
from radopf._studies.batch.executors import LocalProcesses
from radopf._studies.batch.job import Item, Job
from radopf._studies.scenarios.reading import ScenarioInput, read_scenarios

STEPS = 600
CLEAN = (
    "time,load_scale,pmax:2,price:grid\n2026-06-01 12:00,0.5,1.25,-10\n2026-06-01 13:00,1,0,40.5\n"
)


def answers(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return [row | {"seconds": ""} for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """A scenario file, and the rows of an undisturbed run of it."""
    folder = tmp_path_factory.mktemp("year")
    rows = (f"h{k},{0.6 + 0.0008 * k},{max(np.sin(k / 4), 0) * 0.8:.3f}" for k in range(STEPS))
    (folder / "year.csv").write_text("\n".join(["hour,load_scale,pmax_scale:PV", *rows]))
    batch = radopf.solve_batch("pv_feeder", folder / "year.csv", output=folder / "out.csv", jobs=2)
    assert set(batch.status) == {"optimal"}
    assert set(batch.relaxation_outcome) == {"exact", "inexact"}
    return folder / "year.csv", answers(folder / "out.csv")


def test_rows_equal_separate_solves():
    network, random = radopf.read("pv_feeder"), np.random.default_rng(0)
    loads, sun, price = (
        network.bus.pd * random.uniform(0, 2, (6, 33)),
        random.uniform(0, 1.2, 6),
        random.uniform(-20, 80, 6),
    )
    batch = radopf.solve_batch(
        network, {"pd": loads, "pmax_scale:2-6": sun, "price:1": price}, labels="abcdef", jobs=1
    )
    assert batch.label.tolist() == list("abcdef")
    for k in range(6):
        changed = network.with_buses(pd=loads[k]).with_gens(
            range(1, 6), pmax=sun[k] * network.gen.pmax[1:]
        )
        alone = radopf.solve(changed.with_costs(0, price=price[k]))
        assert (batch.status[k], batch.relaxation_outcome[k]) == (
            alone.status,
            alone.relaxation.outcome,
        )
        assert (batch.objective[k], batch.losses[k], batch.vm_max[k]) == pytest.approx(
            (alone.objective, alone.losses, alone.bus.vm.max())
        )
        np.testing.assert_allclose(batch.pg[k], alone.gen.pg, atol=1e-9)


def test_a_bad_row_costs_that_row_alone(cli, tmp_path):
    (tmp_path / "s.csv").write_text(
        "label,load_scale,pmax:2\n=1+1,1,1\nb,x,1\nc,1,-1\nd,1,\ne,30,1\nf,1,1,7\nTotal,2,2\n"
    )
    done = cli("batch", "pv_feeder", "-s", "s.csv", "-o", "out.csv", "--plot", "out.png", "--json")
    rows = answers("out.csv")
    assert (done.code, done.json["statuses"]) == (4, {"optimal": 1, "error": 4, "infeasible": 1})
    assert [row["status"] for row in rows] == [
        "optimal",
        "error",
        "error",
        "error",
        "infeasible",
        "error",
    ]
    assert "line 8 is a spreadsheet's total" in done.err
    assert rows[1]["message"] == "line 3, load_scale: 'x' is not a number"
    assert "gen row 2, pmin" in rows[2]["message"]
    assert (rows[0]["label"], radopf.Batch.load("out.csv").label[0]) == ("'=1+1", "=1+1")
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_many_case_files_and_a_time_out(cli, matpower_data):
    done = cli(
        "batch",
        "two_bus",
        "missing.m",
        matpower_data / "case_ACTIVSg500.m",
        "three_bus",
        "-o",
        "out.csv",
        "--time-limit",
        2,
    )
    batch = radopf.Batch.load("out.csv")
    assert batch.status.tolist() == ["optimal", "error", "feasible", "optimal"]
    assert "time limit of 2 s" in batch.message[2]
    assert "no such file" in done.out
    assert batch.pg[3, 0] * 5 == pytest.approx(950.72, abs=0.005)


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "upper case and spaces": CLEAN.upper().replace(",", " , ").encode(),
    "title and empty rows": ("Load plan, 2026,,\n\n" + CLEAN.replace("\n", "\r\n,,,\r\n")).encode(),
    "trailing commas": CLEAN.replace("\n", ",,\n").encode(),
    "percent": CLEAN.replace("0.5,", "50%,").encode(),
    "pandas index": CLEAN.replace("time", "").encode(),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_csv_as_spreadsheets_save_it(content, tmp_path):
    (tmp_path / "s.csv").write_bytes(content)
    found = read_scenarios(radopf.read("pv_feeder"), ScenarioInput(tmp_path / "s.csv"))
    assert (found.labels, found.faults) == (["2026-06-01 12:00", "2026-06-01 13:00"], {})
    assert found.values.tolist() == [[0.5, 1.25, -10], [1, 0, 40.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("pmax:2", "pmx:2"), "column 'pmx:2': is not known"),
        (CLEAN.replace("pmax:2", "pd:99"), "there is no bus 99"),
        (CLEAN.replace("pmax:2", "pmax:0"), "there is no generator 0"),
        (CLEAN.replace("pmax:2", "price:1"), "repeats an earlier column"),
        ("pd:2;pd:3\n1.234;1\n", "line 2 has 1.234, where '.' may separate thousands"),
        ("pd:2;pd:3\n1.5;1,5\n", "line 2 has 1.5 and line 2 has 1,5"),
        ("a,b\n1,2\n", "no row has a known column"),
        ("load_scale\n", "no scenarios"),
        ('time,load_scale\n"a,1\nb,2\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_bad_csv_is_refused_with_the_cause(cli, tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    done = cli("batch", "pv_feeder", "-s", "s.csv", "-o", "out.csv")
    assert (done.code, "s.csv" in done.err, message in done.err) == (2, True, True)
    assert not (tmp_path / "out.csv").exists()


def start(scenario_file, output):
    """A batch in a process of its own, once some of its rows are on disk."""
    command = [
        sys.executable,
        "-m",
        "radopf",
        "batch",
        "pv_feeder",
        "-s",
        scenario_file,
        "-o",
        output,
        "-j",
        "2",
    ]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **HEARING_CTRL_C)
    while not (output.exists() and output.read_bytes().count(b"\n") > 10):
        assert process.poll() is None
        time.sleep(0.005)
    return process


def test_killing_a_worker_changes_nothing(year, tmp_path):
    process = start(year[0], tmp_path / "out.csv")
    psutil.Process(process.pid).children()[0].kill()
    assert process.wait() == 0
    assert answers(tmp_path / "out.csv") == year[1]


@pytest.mark.parametrize(
    ("how", "code"), [KILLED, pytest.param(signal.SIGINT, 130, marks=sends_ctrl_c)]
)
def test_resume_after_the_parent_is_killed(cli, year, tmp_path, how, code):
    process = start(year[0], tmp_path / "out.csv")
    workers = psutil.Process(process.pid).children()
    process.send_signal(how)
    assert process.wait() == code
    assert len(answers("out.csv")) < STEPS
    alive = psutil.wait_procs(workers, timeout=3)[1]
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)
    for name in ("out.csv", "out.csv.journal"):  # as if the kill had come in the middle of a write
        with open(name, "ab") as file:
            file.write(b"17,h1")
    arguments = "batch", "pv_feeder", "-s", year[0], "-o", "out.csv"
    assert "--resume completes" in cli(*arguments).err
    assert "have changed" in cli(*arguments, "--resume", "--gap", 1e-3).err
    assert cli(*arguments, "--resume").code == 0
    assert answers("out.csv") == year[1]
    finished = Path("out.csv").read_bytes()
    assert cli(*arguments, "--resume").code == 0
    assert Path("out.csv").read_bytes() == finished


def test_a_second_batch_may_not_write_the_same_file(cli, tmp_path):
    (tmp_path / "s.csv").write_text(CLEAN)
    arguments = "batch", "pv_feeder", "-s", "s.csv", "-o", "out.csv", "--force"
    first = Store("out.csv", "inputs", 1, (), resume=False, force=False)
    assert "another batch is writing" in cli(*arguments, code=2).err
    first.close(0)
    cli(*arguments, code=0)


def test_resume_refuses_changed_inputs(cli, tmp_path):
    (tmp_path / "s.csv").write_text(CLEAN)
    radopf.write(radopf.read("pv_feeder"), "case.m")
    arguments = "batch", "case.m", "-s", "s.csv", "-o", "out.csv", "--resume"
    assert cli(*arguments).code == 0
    (tmp_path / "s.csv").write_text(CLEAN.replace("40.5", "40.6"))
    assert "have changed" in cli(*arguments).err
    (tmp_path / "s.csv").write_text(CLEAN)
    radopf.write(radopf.read("pv_feeder").with_branches(3, r=0.02), "case.m")
    assert "have changed" in cli(*arguments).err
    assert "is the input" in cli("batch", "case.m", "-s", "s.csv", "-o", "s.csv", "--force").err


def test_output_of_format_1_still_resumes(cli, tmp_path):
    shutil.copytree(DATA / "format1_batch", tmp_path, dirs_exist_ok=True)
    stored = answers("out.csv")
    assert cli("batch", "case.m", "-s", "steps.csv", "-o", "out.csv", "--resume").code == 0
    assert answers("out.csv")[:2] == stored
    assert radopf.Batch.load("out.csv").objective == pytest.approx(
        [939.45, 950.72, 959.91], abs=0.005
    )


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (7,)


def test_a_row_that_always_crashes_is_the_only_loss():
    plan = running.plan(
        "three_bus",
        ScenarioInput({"qd_scale": np.full(40, 0.9)}),
        running.Options(),
        "cost",
    )
    items = (Item(k, "", Fatal()) if k == 12 else plan.item(k) for k in range(40))
    executor = LocalProcesses(plan.job, 1)
    rows = sorted(
        (row for rows in finished_rows(executor, items, 40, True) for row in rows),
        key=lambda row: row["row"],
    )
    executor.close()
    assert [row["status"] for row in rows] == ["optimal"] * 12 + ["error"] + ["optimal"] * 27
    assert "crashed" in rows[12]["message"]


def test_dask_cluster_with_a_killed_worker(year, tmp_path):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**options, local_directory=tmp_path) as local,
        distributed.Client(local) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_once(done, _):
            if done > 30 and victims:
                psutil.Process(victims.pop()).kill()

        radopf.solve_batch(
            "pv_feeder",
            year[0],
            output=tmp_path / "out.csv",
            scheduler=local.scheduler_address,
            progress=kill_once,
        )
    assert not victims
    assert answers(tmp_path / "out.csv") == year[1]


@pytest.fixture
def one_worker(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as local,
    ):
        yield local


class CrashingJob(Job):
    def solve(self, chunk):
        return os._exit(7) if any(item.number == 1 for item in chunk) else super().solve(chunk)


def test_dask_loses_no_neighbour_of_a_crashing_row(one_worker):
    steps = {"qd_scale": np.full(3, 0.9)}
    plan = running.plan("three_bus", ScenarioInput(steps), running.Options(), "cost")
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    executor = cluster.DaskCluster(CrashingJob(**vars(plan.job)), one_worker.scheduler_address)
    with closing(executor):
        rows = [
            row
            for some in finished_rows(executor, map(plan.item, range(3)), 3, True)
            for row in some
        ]
    assert {row["row"]: row["status"] for row in rows} == {1: "optimal", 2: "error", 3: "optimal"}


def test_dask_counts_late_workers_and_gives_up_without_any(one_worker, monkeypatch):
    executor = cluster.DaskCluster(Job(running.Options(), "cost"), one_worker.scheduler_address)
    monkeypatch.setattr(cluster, "_RECOUNT", 0.0)
    with closing(executor):
        one_worker.scale(2)
        one_worker.wait_for_workers(2)
        assert executor.slots() == 2
        one_worker.scale(0)
        one_worker.sync(one_worker._correct_state)
        monkeypatch.setattr(cluster, "_PATIENCE", 0.2)
        with pytest.raises(radopf.InputError, match="has had no worker"):
            list(finished_rows(executor, iter([Item(0, "", None)]), 1, True))
