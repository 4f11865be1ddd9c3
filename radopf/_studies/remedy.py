"""The operator's remedy for an infeasible case: another voltage at the source."""

import time
from dataclasses import replace

import numpy as np

from radopf._formulations.opf import Formulation
from radopf._network.figures import rounded_away
from radopf._network.limits import Check, Limit
from radopf._network.network import Network, changed, grid_of
from radopf._results.solution import Diagnosis
from radopf._solve.driver import Solve
from radopf._solve.options import Options

# The set points that a tap changer can be expected to reach, in p.u.
_LOWEST, _HIGHEST = 0.9, 1.1
# The move need not be proven least, so its search gets this many nodes and this gap.
_NODES, _GAP = 200, 1e-2


def set_point_remedy(network: Network, until: float) -> tuple[Limit, ...]:
    """Changes of Vmin and Vmax at reference buses, with which a verified point exists. Or none."""
    bus, topology = network.bus, grid_of(network).topology
    at = np.flatnonzero(topology.reference & (bus.vmin == bus.vmax)[topology.buses])
    if not len(at):
        return ()
    rows, network = topology.buses[at], changed(network, p_cost=None, q_cost=None)
    now = bus.vmin[rows]
    band = {"vmin": np.minimum(now, _LOWEST), "vmax": np.maximum(now, _HIGHEST)}
    opf = Formulation(network.with_buses(bus.id[rows], **band))
    move = opf.model.variables(len(at), lower=0.0, upper=1.0)
    opf.model.require(opf.w[at] - move <= now**2)
    opf.model.require(opf.w[at] + move >= now**2)
    opf.model.minimize(move.sum())
    if (vm := _voltages(opf, until)) is None:
        return ()
    checks = (Check("bus", field, at, now, now, 0, "p.u.") for field in ("vmin", "vmax"))
    pairs = zip(*(each.limits(opf.grid, np.arange(len(at))) for each in checks), strict=True)
    held = [limit for pair in pairs for limit in pair]
    for digits in (3, 5):  # a figure that can be typed, if the window is wide enough for one
        remedy = tuple(
            replace(limit, value=rounded_away(limit.limit, vm[limit.row], digits))
            for limit in held
            if abs(vm[limit.row] - limit.limit) > 1e-6
        )
        if _voltages(Formulation(Diagnosis(changes=remedy).apply(network)), until) is not None:
            return remedy
    return ()


def _voltages(opf: Formulation, until: float) -> list[float] | None:
    """By row, those of a verified point."""
    if (seconds := until - time.perf_counter()) <= 0:
        return None
    options = Options(method="tree", gap=_GAP, time_limit=seconds, node_limit=_NODES)
    found = Solve(opf, options).solve().solution
    return None if found.objective is None else found.bus.vm.tolist()
