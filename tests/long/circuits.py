"""On random unbalanced circuits, no bound is above a point that OpenDSS finds, even when blind.

python tests/long/circuits.py COUNT [FIRST_SEED]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from helpers.circuit_checks import random_circuit_faults


def main(count, first=0):
    statuses = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            result, best, faults = random_circuit_faults(seed, Path(folder), 40, 2, time_limit=20)
            statuses[result.status] += 1
            statuses["faults"] += bool(faults)
            if faults or result.stopped or result.seconds > 5:
                figures = f"gap {result.gap}, {result.nodes} nodes, {result.seconds:.1f} s"
                print(f"seed {seed}: {result.status}, {figures}, scan {best}", *faults, flush=True)
    print(f"{count} circuits: {dict(statuses)}")
    return int(statuses["faults"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
