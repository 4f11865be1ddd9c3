"""Each difference between systems: this system's side for real, and Windows's with stand-ins."""

import ctypes
import errno
import io
import os
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import psutil
import pyscipopt
import pytest
from helpers.platforms import IS_WINDOWS

import radopf
from radopf import _platform
from radopf._studies.batch.executors import LocalProcesses


@pytest.fixture
def as_on_windows(monkeypatch):
    monkeypatch.setattr(_platform, "sys", SimpleNamespace(platform="win32"))


def test_no_other_module_asks_for_the_system():
    root = Path(__file__).parent.parent
    sources = [*(root / "radopf").rglob("*.py"), *(root / "cli").glob("*.py")]
    words = "sys.platform", "os.name", "fcntl", "msvcrt", "start_new_session", "SIGKILL"
    asking = [it.name for it in sources if any(word in it.read_text("utf-8") for word in words)]
    assert asking == ["_platform.py"]


def test_a_lock_shuts_out_a_second_writer_but_no_reader(tmp_path):
    (path := tmp_path / "journal").write_bytes(b"rows")
    with path.open("ab+") as first, path.open("ab+") as second:
        assert _platform.try_lock(first) and not _platform.try_lock(second)
        assert path.read_bytes() == b"rows"
    with path.open("ab+") as later:
        assert _platform.try_lock(later)


def test_a_lock_on_windows_lies_past_the_data(tmp_path, as_on_windows, monkeypatch):
    locked = []

    def locking(descriptor, _mode, _size):
        if (offset := os.lseek(descriptor, 0, os.SEEK_CUR)) in locked:
            raise PermissionError(errno.EACCES, "Permission denied")
        locked.append(offset)

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    (path := tmp_path / "journal").write_bytes(b"rows")
    with path.open("ab+") as first, path.open("ab+") as second:
        assert _platform.try_lock(first) and not _platform.try_lock(second)
        assert first.tell() == second.tell() == 4 < locked[0] < 2**31


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no sessions")
def test_a_worker_is_outside_the_terminals_session():
    command = [sys.executable, "-c", "import os; print(os.getsid(0))"]
    assert int(subprocess.check_output(command, **_platform.deaf_to_ctrl_c())) != os.getsid(0)


def test_a_worker_on_windows_gets_its_own_group(as_on_windows, monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    assert _platform.deaf_to_ctrl_c() == {"creationflags": 0x200}


def test_a_timer_too_long_for_windows_is_not_started(monkeypatch):
    monkeypatch.setattr(threading, "TIMEOUT_MAX", 4_294_967.0)
    rung = threading.Event()
    assert not _platform.start_timer(1e7, rung.set).is_alive()
    _platform.start_timer(0.0, rung.set).join()
    assert rung.is_set()


def test_a_closed_pipe_on_each_system(request):
    def fail(_text):
        raise invalid

    invalid, closed = OSError(errno.EINVAL, "Invalid argument"), SimpleNamespace(write=fail)
    assert _platform.is_closed_pipe(BrokenPipeError(), closed)
    assert _platform.is_closed_pipe(invalid, closed) == IS_WINDOWS
    request.getfixturevalue("as_on_windows")
    assert _platform.is_closed_pipe(invalid, closed)
    assert not _platform.is_closed_pipe(invalid, io.StringIO())


def test_scips_library_is_found():
    version = _platform.linked_library(pyscipopt.scip, "libscip").SCIPmajorVersion()
    assert version == pyscipopt.Model().getMajorVersion()


def test_a_library_on_windows_is_found_in_the_wheel(tmp_path, as_on_windows, monkeypatch):
    monkeypatch.setattr(ctypes, "PyDLL", Path)
    extension = SimpleNamespace(__file__=str(tmp_path / "pyscipopt" / "scip.pyd"))
    assert _platform.linked_library(extension, "libscip") == Path("libscip.dll")
    (bundled := tmp_path / "pyscipopt.libs" / "libscip-124f84.dll").parent.mkdir()
    bundled.touch()
    assert _platform.linked_library(extension, "libscip") == bundled


def test_cores_without_an_affinity(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert _platform.cores() == psutil.cpu_count()


class ReadingInput:
    """A worker's job that reads standard input, as loading a library on Windows does."""

    item_seconds = 1.0

    def solve(self, _chunk):
        return [{"read": os.read(0, 1), "version": radopf.__version__}]


def test_a_workers_standard_input_is_not_its_pipe():
    workers = LocalProcesses(ReadingInput(), 1)
    try:
        (row,) = workers.submit([None]).result(timeout=60)
    finally:
        workers.close()
    assert row == {"read": b"", "version": radopf.__version__}
