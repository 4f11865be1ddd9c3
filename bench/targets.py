"""The growth of exact feeders, and start-up: python bench/targets.py [PART...]"""

import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

from common import ENVIRONMENT, in_new_process, print_table
from feeders import exact_feeder

import radopf

SCRIPTS = Path(sysconfig.get_path("scripts"))


def growth():
    """Reading and solving, the best of three new processes for each size."""
    rows, last = [], None
    with tempfile.TemporaryDirectory() as folder:
        for buses in (1_000, 10_000, 100_000):
            path = str(Path(folder) / "feeder.m")
            radopf.write(exact_feeder(buses), path)
            code = f"import radopf; r = radopf.solve({path!r})\n"
            code += "assert r.relaxation.outcome == 'exact'; print(r.seconds)"
            seconds, memory = now = min(in_new_process(code) for _ in range(3))
            steps = [f"{a / b:.1f}" for a, b in zip(now, last, strict=True)] if last else ["", ""]
            rows.append([f"{buses:,}", f"{seconds:.2f}", steps[0], f"{memory:.0f}", steps[1]])
            last = now
    print_table(["buses", "seconds", "step", "peak MB", "step"], rows)


def startup():
    def seconds(command):
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=ENVIRONMENT)
        return time.perf_counter() - started

    commands = (
        [sys.executable, "-c", "import numpy, scipy.sparse, clarabel"],
        [SCRIPTS / "radopf", "solve", "pv_feeder"],
    )
    bare, whole = map(
        min, zip(*([seconds(each) for each in commands] for _ in range(15)), strict=True)
    )
    print(
        f"radopf solve pv_feeder: {whole:.2f} s; import: {bare:.2f} s; ratio {whole / bare:.2f}\n"
    )


if __name__ == "__main__":
    for part in (growth, startup):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
