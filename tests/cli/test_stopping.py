"""Ctrl-C, and running out of memory or disk."""

import errno
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from functools import partial
from pathlib import Path

import pytest
from helpers.platforms import HEARING_CTRL_C, sends_ctrl_c

import radopf

# A case that neither engine proves quickly, and the cost of its best known point.
SLOW_CASE, SLOW_COST = "case_ACTIVSg500.m", 72578.3


@pytest.fixture
def default_ctrl_c():
    """A test runner in the background ignores Ctrl-C."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


def interrupted(*arguments, before=""):
    """The exit code and the JSON of a solve that gets Ctrl-C, from `before` or at its progress."""
    code = (
        "import os, signal, sys; from radopf._cli.main import main\n"
        f"signal.signal(signal.SIGINT, signal.default_int_handler)\n{before}\nmain()"
    )
    command = [sys.executable, "-c", code, *map(str, arguments), "--json"]
    # A pipe would fill, and block a solve that ends before it shows any progress.
    with (
        tempfile.TemporaryFile("w+") as output,
        subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as process,
    ):
        if not before:
            assert "nodes" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
        _, err = process.communicate()
        output.seek(0)
        out = output.read()
    assert "panic" not in err and "Traceback" not in err
    return process.returncode, out and json.loads(out)


@sends_ctrl_c
@pytest.mark.parametrize(
    ("method", "case", "cost"), [("tree", SLOW_CASE, SLOW_COST), ("scip", "case118.m", 129660.7)]
)
def test_ctrl_c_prints_the_best_so_far(method, case, cost, matpower_data):
    code, result = interrupted("solve", matpower_data / case, "--method", method)
    assert (code, result["status"], result["stopped"]) == (130, "feasible", "interrupted")
    assert result["objective"] == pytest.approx(cost, abs=0.1)


def test_ctrl_c_while_clarabel_imports_scipy(matpower_data):
    before = (
        "from radopf._backends import conic; conic._LARGEST_CONE = -1\n"
        "sys.addaudithook(lambda event, about: event == 'import' and "
        "about[0] == 'scipy.linalg._misc' and signal.raise_signal(signal.SIGINT))"
    )
    assert interrupted("relax", matpower_data / "case9.m", "--kind", "sdp", before=before)[0] == 130


@pytest.mark.parametrize("method", ["tree", "scip"])
def test_ctrl_c_at_many_moments_gives_a_true_result(method, matpower_data, default_ctrl_c):
    network, stopped = radopf.read(matpower_data / SLOW_CASE), []
    for delay in (0, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4):
        timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])
        with pytest.raises(radopf.Interrupted) as caught:
            radopf.solve(network, method=method, progress=lambda _, t=timer: t.ident or t.start())
        stopped.append(caught.value.result)
    assert all(each.stopped == "interrupted" for each in stopped)
    assert all((each.lower_bound or 0) <= SLOW_COST <= each.objective + 0.1 for each in stopped)


class Dropping:
    """Ctrl-C arrives in its destructor, where Python drops any exception."""

    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    "study",
    [
        partial(radopf.solve, "tree39_quadratic"),
        partial(radopf.solve, "tree39_quadratic", method="scip"),
        partial(radopf.reconfigure, "tied_feeders"),
        partial(radopf.schedule, "battery_feeder", {"pmax_scale:PV": [1, 1, 0]}),
    ],
    ids=["tree", "scip", "reconfigure", "schedule"],
)
def test_a_ctrl_c_whose_exception_is_dropped_still_stops(study, default_ctrl_c, capfd):
    def press_once(now):
        if not reports:
            Dropping()
        reports.append(now)

    reports = []
    with pytest.raises(radopf.Interrupted) as caught:
        study(progress=press_once)
    assert caught.value.result.stopped == "interrupted" and caught.value.result.nodes <= 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert capfd.readouterr().err == ""
    assert radopf.solve("two_bus").status == "optimal"  # the record ends with its solve


def test_a_dropped_ctrl_c_stops_a_sweep(default_ctrl_c):
    done = []
    with pytest.raises(KeyboardInterrupt):
        radopf.sweep("three_bus", [0.8, 0.9, 1], progress=lambda _: done.append(bool(Dropping())))
    assert len(done) == 1


@pytest.mark.parametrize(
    "program", [[sys.executable, "-m", "radopf"], [Path(sys.executable).with_name("radopf")]]
)
def test_ctrl_c_while_the_command_imports(program, tmp_path):
    (tmp_path / "clarabel.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    ended = subprocess.run(
        [*program, "solve", "two_bus"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        **HEARING_CTRL_C,
    )
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, "", "interrupted\n")


@pytest.mark.parametrize(
    ("error", "said"), [(MemoryError(), "memory"), (OSError(errno.ENOSPC, "full"), "disk space")]
)
def test_running_out_is_one_line(cli, monkeypatch, error, said):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(radopf, "solve", fail)
    assert cli("solve", "two_bus") == (2, "", f"error: out of {said}\n")
