"""Growth, start-up, interpreter share and the hard cases: python bench/targets.py [PART...]"""

import json
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

from common import ENVIRONMENT, in_new_process, print_table, reference_rows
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


def interpreter():
    """py-spy's samples inside the search. Those with no frame of an extension are Python's."""

    def share(row):
        with tempfile.TemporaryDirectory() as folder:
            code = "import radopf, time\nend = time.time() + 6\n"
            code += f"while time.time() < end: radopf.solve('{row['path']}')"
            spy = [
                SCRIPTS / "py-spy",
                "record",
                "-n",
                "-r",
                "60",
                "-f",
                "speedscope",
                "-o",
                f"{folder}/s",
            ]
            subprocess.run([*spy, "--", sys.executable, "-c", code], capture_output=True)
            profile = json.loads(Path(folder, "s").read_text())
        files = [frame["file"] or "" for frame in profile["shared"]["frames"]]
        stacks = [[files[k] for k in sample] for sample in profile["profiles"][0]["samples"]]
        search = [stack for stack in stacks if any(file.endswith("tree.py") for file in stack)]
        compiled = (
            "clarabel.abi3",
            ".pyx",
            ".pxi",
            ".cpp",
            "/_kernel/",
            "/kernel/",
            "propagation.",
            "interior.",
            "conic.cpython",
            "envelopes.",
        )
        ours = [
            stack
            for stack in search
            if not any(
                word in file for file in stack for word in compiled if not file.endswith(".py")
            )
        ]
        return f"{len(ours) / len(search):.0%}", len(search)

    nodes = {
        row["file"]: (row, radopf.solve(row["path"], diagnose=False).nodes)
        for row in reference_rows("paper/", "pv/", "trees/")
    }
    print_table(
        ["case", "nodes", "in Python and numpy", "samples"],
        ([name, count, *share(row)] for name, (row, count) in nodes.items() if count > 20),
    )


def frontier():
    def solved(row):
        one, two = (radopf.solve(row["path"], time_limit=60, threads=count) for count in (1, 2))
        assert one.objective <= float(row["objective"]) + 1e-4 * abs(one.objective)
        return [
            row["file"],
            one.status,
            f"{one.objective:.8g}",
            one.nodes,
            f"{one.seconds:.0f}",
            f"{two.seconds:.0f}",
        ]

    print_table(
        ["case", "status", "objective", "nodes", "seconds", "with 2 threads"],
        map(solved, reference_rows("frontier/")),
    )


if __name__ == "__main__":
    for part in (growth, startup, interpreter, frontier):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
