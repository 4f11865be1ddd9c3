"""Time against the number of tap changers: python bench/controls.py [--reference]"""

import sys
import time

from common import check, print_table, reference_rows
from feeders import regulated_station
from helpers.free_pv import GRIDS, check_in_runpp, free_grid
from helpers.random_controls import fixed_cases

import radopf
from radopf._formats.matpower.writer import case_fields

SECONDS = 60


def row(name, network):
    result = radopf.solve(network, time_limit=SECONDS)
    assert radopf.verify(network, result).ok
    sizes = f"{len(network.bus):,}", len(network.devices.taps)
    return result, [name, *sizes, result.status, f"{result.gap:.3%}", f"{result.seconds:.2f}"]


def generated():
    for supply, counts in (("fixed", (4, 16, 50, 160)), ("trafo", (5, 8, 16, 50))):
        for count in counts:
            yield row(f"regulators, {supply}", regulated_station(count, supply))[1]
    for name in GRIDS:
        net = free_grid(name)
        result, cells = row(name, radopf.read(net, control="taps"))
        check_in_runpp(net, result)
        yield cells


def against_enumeration():
    for case in reference_rows("controls/case"):
        network, fields = radopf.read(case["path"]), case_fields(radopf.read(case["path"]))
        fixed = [
            radopf.read(each | {"inverter": fields["inverter"]}) for each in fixed_cases(fields)
        ]
        started = time.process_time()
        check(radopf.solve(network), case)
        ours, started = time.process_time() - started, time.process_time()
        for each in fixed:
            radopf.solve(each, diagnose=False)
        every = time.process_time() - started
        yield case["file"], f"{ours:.3f}", len(fixed), f"{every:.1f}", f"{every / ours:.0f}"


if __name__ == "__main__":
    if "--reference" in sys.argv:
        print_table(["case", "s", "settings", "s for all", "ratio"], against_enumeration())
    else:
        print_table(["network", "buses", "tap changers", "status", "gap", "s"], generated())
