"""How long `convert` takes on a plain table, by its number of rows."""

import random
import tempfile
import time
from pathlib import Path

import radopf

HEADER = "From,To,Voltage (kV),R (ohm),X (ohm),Load (kW),Load (kvar)\n"


def table(rows):
    """A random tree with named buses, and 3 MW of load in all."""
    draw = random.Random(1)
    return HEADER + "".join(
        f"N{draw.randrange(k)},N{k},11,{draw.randint(1, 99) / 1e3},0.05,{3e3 / rows},{1e3 / rows}\n"
        for k in range(1, rows + 1)
    )


if __name__ == "__main__":
    print("| rows | seconds |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1_000, 10_000, 100_000):
            (path := Path(folder, "feeder.csv")).write_text(table(rows))
            started = time.perf_counter()
            radopf.convert(path, path.with_suffix(".m"))
            print(f"| {rows:,} | {time.perf_counter() - started:.2f} |")
