"""A year of hourly steps: the time of a step, two workers, and memory. python bench/batch.py"""

import runpy
import tempfile
import time
from collections import Counter
from contextlib import chdir
from pathlib import Path

import numpy as np
from common import ROOT, in_new_process

import radopf

HOURS = 8760


def run(scenarios, jobs):
    """Seconds, the largest worker's peak MB and the parent's."""
    arguments = [
        "batch",
        "pv_feeder",
        "-s",
        scenarios,
        "-o",
        "out.csv",
        "--force",
        "-q",
        "-j",
        str(jobs),
    ]
    return in_new_process(
        "import resource, time; from radopf._cli.main import run; started = time.perf_counter()\n"
        f"assert run({arguments}) == 0\n"
        "workers = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(time.perf_counter() - started, workers.ru_maxrss / 1024)"
    )


def separately(steps):
    """Seconds for each step as a `solve` of its own, on a network that is already read."""
    network, started = radopf.read("pv_feeder"), time.perf_counter()
    for load, sun in steps:
        changed = network.with_scaled_load(load, load).with_gens(
            range(1, 6), pmax=sun * network.gen.pmax[1:]
        )
        assert radopf.solve(changed).status == "optimal"
    return (time.perf_counter() - started) / len(steps)


def main():
    runpy.run_path(str(ROOT / "docs" / "year.py"))
    header, *lines = Path("year.csv").read_text().splitlines()
    Path("tenth.csv").write_text("\n".join([header, *lines[::10]]))
    steps = np.array([line.split(",")[1:] for line in lines[::10]], dtype=float)
    apart, together = np.min(
        [(separately(steps), run("tenth.csv", 1)[0] / len(steps)) for _ in range(2)], axis=0
    )
    print(
        f"a step: {1000 * together:.1f} ms in a batch with one worker, "
        f"{1000 * apart:.1f} ms as a separate solve"
    )
    small, one, two = run("tenth.csv", 2), run("year.csv", 1), run("year.csv", 2)
    print(
        f"{HOURS} steps: {one[0]:.0f} s with one worker, {two[0]:.0f} s with two, "
        f"ratio {one[0] / two[0]:.2f}"
    )
    print(dict(Counter(radopf.Batch.load("out.csv").relaxation_outcome)))
    for count, (_, worker, parent) in ((len(steps), small), (HOURS, two)):
        print(f"{count} steps: peak {parent:.0f} MB in the parent, {worker:.0f} MB in a worker")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
