"""This radopf against another installation: python bench/against.py OTHER_PYTHON [--reference]

It times the SimBench grid and a step of the documented year. --reference adds the hardest trees.
"""

import runpy
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import pandapower
from common import ROOT, in_new_process, print_table, reference_rows
from feeders import simbench_grid

LIMIT = 60


def solving(path):
    """Code that prints seconds, whether the case was proven, and its cost or nan."""
    return (
        f"import radopf; r = radopf.solve(radopf.read({str(path)!r}), time_limit={LIMIT})\n"
        "print(r.seconds, int(r.status == 'optimal'), r.objective or 'nan')"
    )


def stepping():
    """The same for one step, averaged over every tenth hour."""
    runpy.run_path(str(ROOT / "docs" / "year.py"))
    header, *lines = Path("year.csv").read_text().splitlines()
    Path("tenth.csv").write_text("\n".join([header, *lines[::10]]))
    return (
        "import radopf, time; started = time.perf_counter()\n"
        "b = radopf.solve_batch('pv_feeder', 'tenth.csv', jobs=1)\n"
        "seconds = (time.perf_counter() - started) / len(b.status)\n"
        "print(seconds, int(all(b.status == 'optimal')), b.objective.sum())"
    )


def tasks():
    yield "a step of the year", stepping(), 3
    pandapower.to_json(simbench_grid(), "simbench.json")
    yield "SimBench", solving("simbench.json"), 1
    for row in reference_rows("frontier/") if "--reference" in sys.argv else []:
        yield row["path"].stem, solving(row["path"]), 1


def compared(name, code, repeats):
    pythons = sys.executable, sys.argv[1]
    runs = [[in_new_process(code, python) for python in pythons] for _ in range(repeats)]
    (ours, proven, cost, _), (theirs, also, other_cost, _) = map(min, zip(*runs, strict=True))
    assert proven and not cost > other_cost + 1e-4 * abs(other_cost)
    over = "" if also else ">"
    return [name, f"{ours:.3g}", f"{over}{theirs:.3g}", f"{over}{theirs / ours:.1f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        rows = (compared(*task) for task in tasks())
        print_table(["case", "this, s", "the other, s", "ratio"], rows)
