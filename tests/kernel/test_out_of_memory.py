"""An allocation that fails anywhere in a kernel raises MemoryError, and nothing else happens."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# Each study is repeated until the allocator has no new place left at which to fail.
STUDIES = """
import ctypes, sys
import radopf
from radopf._studies.batch import running
from radopf._studies.scenarios.reading import ScenarioInput

def batch():
    steps = ScenarioInput({"qd_scale": [0.7] * 20})
    plan = running.plan("three_bus", steps, running.Options(), "cost")
    rows = plan.job.solve(list(map(plan.item, range(20))))
    if any(row.get("message") == "out of memory" for row in rows):
        raise MemoryError
    return " ".join({row["status"] for row in rows})

failures = ctypes.c_int.in_dll(ctypes.CDLL(sys.argv[1]), "failures")
for study in (
    lambda: radopf.solve("three_bus").status,
    lambda: radopf.solve("tree9_quadratic").status,
    lambda: radopf.restore("tied_feeders", 3, vmin=0.95).status,
    batch,
):
    while True:
        before = failures.value
        try:
            status = study()
            break
        except MemoryError:
            assert failures.value > before
    assert status == "optimal", status
    # A batch recovers from a failure of its shared solve by taking the rows one by one.
    assert study is batch or failures.value == before, "a failure went unnoticed"
print(failures.value)
"""


@pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("c++"), reason="needs Linux and a compiler"
)
def test_each_allocation_of_the_kernels_may_fail(tmp_path):
    source, allocator = Path(__file__).with_name("failing_new.cpp"), tmp_path / "allocator.so"
    subprocess.run(["c++", "-O1", "-shared", "-fPIC", source, "-o", allocator, "-ldl"], check=True)
    done = subprocess.run(
        [sys.executable, "-P", "-c", STUDIES, allocator],
        env=os.environ | {"LD_PRELOAD": str(allocator)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert int(done.stdout) > 100
