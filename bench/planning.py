"""Hosting capacities and restorations, on every core: python bench/planning.py [--reference]

The peer for hosting is bisection on pandapower's `runpp`, to the same accuracy.
"""

import logging
import sys
import time

import pandapower
import pandapower.networks
from common import print_table
from feeders import exact_feeder
from helpers import reference

import radopf

GAP, MOST = 1e-4, 50.0


def by_bisection(net, buses):
    """Each bus's capacity under the limits of 0.9 to 1.05 p.u., and the seconds for them all."""
    unit, found, started = pandapower.create_sgen(net, 1, 0.0), [], time.perf_counter()
    for bus in buses:
        low, high = 0.0, MOST
        while high - low > GAP * high:
            net.sgen.loc[unit, ["bus", "p_mw"]] = bus, (middle := (low + high) / 2)
            try:
                pandapower.runpp(net)
                is_safe = net.res_bus.vm_pu.between(0.9, 1.05).all()
            except pandapower.LoadflowNotConverged:
                is_safe = False
            low, high = (middle, high) if is_safe else (low, middle)
        found.append(low)
    return found, time.perf_counter() - started


def hosting_row(name, case, **options):
    started = time.perf_counter()
    found = radopf.hosting(case, **options)
    seconds, proven = (
        time.perf_counter() - started,
        sum(it.status == "optimal" for it in found.buses),
    )
    return found, [name, len(found.buses), proven, f"{seconds:.2f}"], seconds


def hosting_rows():
    radopf.hosting("village")  # for the imports, which pandapower's time leaves out too
    net = pandapower.networks.case33bw()
    found, cells, ours = hosting_row("case33bw", net, vmax=1.05, max_mw=MOST)
    theirs, seconds = by_bisection(net, [bus.id for bus in found.buses])
    assert all(
        abs(it.capacity / mw - 1) < 2 * GAP for it, mw in zip(found.buses, theirs, strict=True)
    )
    yield *cells, f"{seconds:.1f}, or {seconds / ours:.0f} times"
    large = exact_feeder(1000)
    fixed = large.with_gens(range(1, len(large.gen)), qmin=0, qmax=0)
    yield *hosting_row("a generated feeder", fixed)[1], ""
    yield *hosting_row("the same, with 20 units' vars free", large)[1], ""
    if "--reference" in sys.argv:
        yield (
            *hosting_row("IEEE 123", reference.FOLDER / "phases/ieee/123Bus/IEEE123Master.dss")[1],
            "",
        )


def fault_row(name, case, **options):
    started = time.perf_counter()
    faults = radopf.restore(case, each_fault=True, **options).faults
    proven, seconds = sum(it.status == "optimal" for it in faults), time.perf_counter() - started
    assert all(each.unserved is not None for each in faults)
    return name, len(faults), proven, f"{seconds:.1f}"


def fault_rows():
    if "--reference" in sys.argv:
        yield fault_row(
            "case33bw, with 14 switches", reference.FOLDER / "restore/case33bw_faults.m"
        )
        yield fault_row("case136ma", reference.FOLDER / "losses/case136ma.m")
    yield fault_row("mv_oberrhein", pandapower.networks.mv_oberrhein())
    limits = {"vmin": 0.95, "max_loading": 100}
    yield fault_row(
        "the same, at 0.95 p.u. and its ratings", pandapower.networks.mv_oberrhein(), **limits
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(["hosting", "buses", "proven", "s", "bisection, s"], hosting_rows())
    print_table(["each fault", "faults", "proven", "s"], fault_rows())
