"""What the benchmark scripts share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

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


def in_new_process(code):
    """The numbers that Python code prints, then that process's peak memory in MB."""
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-P", "-c", code + peak],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        env=ENVIRONMENT,
    )
    *numbers, kilobytes = map(
        float, done.stdout.splitlines()[-2].split() + done.stdout.split()[-1:]
    )
    return *numbers, kilobytes / 1024


# As for an installed package, compiled modules are cached.
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
}
