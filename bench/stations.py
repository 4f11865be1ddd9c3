"""Whole substations: python bench/stations.py [--reference] [--largest]

The default run takes generated stations of 4 to 160 feeders, and draws docs/stations.svg. With
--largest the trunk line gets 1,600 too.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import peers
from common import in_new_process, print_table, reference_rows, save
from feeders import SUPPLIES, station
from matplotlib.figure import Figure

import radopf

# Ipopt's time grows too fast to wait for it beyond this.
MOST_FOR_IPOPT = 20_000


class Measured(NamedTuple):
    buses: int
    one: peers.Answer
    megabytes: float
    two: peers.Answer | None
    ipopt: peers.Answer | None


def solved(path, threads):
    """One solve in a new process, and its peak MB. Reading is not timed."""
    code = f"import radopf; case = radopf.read({str(path)!r})\n"
    code += f"r = radopf.solve(case, threads={threads}, time_limit=300)\n"
    code += "assert r.status == 'optimal'; print(r.seconds, r.objective)"
    seconds, objective, megabytes = in_new_process(code)
    return peers.Answer(seconds, objective), megabytes


def measure(path, expected=None):
    network = radopf.read(path)
    small = len(network.bus) <= MOST_FOR_IPOPT
    one, megabytes = solved(path, threads=1)
    two = solved(path, threads=2)[0] if small else None
    assert two is None or one.objective == two.objective
    peers.check_not_undercut(one, peers.Answer(0.0, expected))
    if ipopt := peers.ipopt(network)() if small else None:
        peers.check_not_undercut(one, ipopt)
    return Measured(len(network.bus), one, megabytes, two, ipopt)


def cases(folder):
    if "--reference" in sys.argv:
        for row in reference_rows("scale/"):
            yield row["path"], float(row["objective"])
        return
    for supply in SUPPLIES:
        for feeders in [4, 16, 48, 160] + [1600] * ("--largest" in sys.argv and supply == "trunk"):
            network = station(feeders, supply)
            radopf.write(network, path := Path(folder, f"{network.name}.m"))
            yield path, None


def draw(measured):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for marker, (supply, label) in zip("os^", SUPPLIES.items(), strict=True):
        own = [each for name, each in measured.items() if name.endswith(supply)]
        ours = [(each.buses, each.one.seconds) for each in own]
        theirs = [(each.buses, each.ipopt.seconds) for each in own if each.ipopt]
        axes.plot(*zip(*ours, strict=True), f"C3{marker}-", label=f"radopf (proof), {label}")
        axes.plot(*zip(*theirs, strict=True), f"C0{marker}--", label=f"Ipopt (local), {label}")
    axes.set(xscale="log", yscale="log", xlabel="buses", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, fontsize="small")
    save(figure, "stations.svg")


if __name__ == "__main__":
    measured = {}

    def rows(folder):
        for path, expected in cases(folder):
            buses, one, megabytes, two, ipopt = measured[path.stem] = measure(path, expected)
            times = (peers.cell(each, one.objective) for each in (one, two, ipopt))
            yield [path.stem, f"{buses:,}", *times, f"{megabytes:,.0f}"]

    headings = ["case", "buses", "radopf, ms", "with 2 threads", "Ipopt, ms", "radopf's peak MB"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(headings, rows(folder))
    if len(sys.argv) == 1:
        draw(measured)
