"""What the benchmark scripts share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib import rc_context

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))  # for the reference cases and the paper's tables


def markdown(headings, rows):
    """The lines of a table, each as soon as its row is known."""
    yield "| " + " | ".join(headings) + " |"
    yield "|" + "---|" * len(headings)
    for row in rows:
        yield "| " + " | ".join(map(str, row)) + " |"


def print_table(headings, rows):
    for line in markdown(headings, rows):
        print(line, flush=True)
    print()


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def reference_rows(*prefixes):
    from helpers import reference

    return reference.rows(*prefixes) or sys.exit(reference.MISSING)


def check(result, row):
    """The verdict is proven, and is the row's if that is a reference case."""
    assert result.status == row.get("status", "optimal").replace("open", "optimal"), row
    assert not row.get("objective") or abs(result.objective / float(row["objective"]) - 1) < 1e-4


def save(figure, name):
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "radopf"}):
        figure.savefig(ROOT / "docs" / name, metadata={"Date": None})


def in_new_process(code, python=sys.executable):
    """The numbers that Python code prints, then that process's peak memory in MB."""
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [python, "-P", "-W", "ignore", "-c", code + peak]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=ENVIRONMENT)
    *_, numbers, kilobytes = done.stdout.splitlines()
    return *map(float, numbers.split()), float(kilobytes) / 1024


# As for an installed package, compiled modules are cached.
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
}
