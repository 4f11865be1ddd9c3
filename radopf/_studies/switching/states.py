"""A topology's figures, for the table of before and after, and the switchings that lead to it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from radopf._engines.run import Limits
from radopf._errors import InputError, ModelError
from radopf._formulations.opf import Formulation, ObjectiveName
from radopf._network.figures import extreme_buses
from radopf._network.network import Network, grid_of
from radopf._network.switchgear import Switch
from radopf._network.validation import island_faults
from radopf._results.solution import Setting, State
from radopf._solve.assembly import Ended
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._solve.tables import by_row
from radopf._solve.verification import case_cost


def present_state(network: Network, objective: ObjectiveName, limits: Limits) -> State:
    """At its first good dispatch. If it has none, at one that ignores limits on the grid."""
    bus, limits = network.bus, replace(limits, node_limit=1)
    if island_faults(bus, grid_of(network).topology):
        return State(within_limits=False, note="some load has no supply")
    held, note = bus.vmin == bus.vmax, ""
    for within_limits in (True, False):
        opf = Formulation(network, objective=objective)
        try:
            ended = Solve(opf, Options(method="tree"), limits=limits).run()
        except (InputError, ModelError):  # a fault of the case shows in the search too
            break
        if ended.run.bracket.best:
            return replace(state_of(network, ended), within_limits=within_limits, note=note)
        if ended.run.bracket.bound < np.inf:  # so it is not proven that there is none
            note = "no dispatch within the limits was found"
        band = {"vmin": np.where(held, bus.vmin, 0.5), "vmax": np.where(held, bus.vmax, 1.5)}
        network = network.with_buses(**band).with_branches(rate=np.inf)
    return State(within_limits=False, note="no operating point was found")


def state_of(network: Network, ended: Ended) -> State:
    """That of a run's best point."""
    assert ended.run.bracket.best
    grid, point = grid_of(network), ended.run.bracket.best.evidence[0]
    vm = by_row(grid.topology.buses, len(network.bus), point.vm, np.nan)
    low, high = extreme_buses(network, vm)
    return State(
        cost=case_cost(network, point) if network.p_cost else None,
        losses=grid.losses(point) * grid.base,
        vm_min=float(vm[low]),
        vm_max=float(vm[high]),
    )


def as_settings(moves: Iterable[Switch]) -> tuple[Setting, ...]:
    """Each switch, going from its present state to the other."""
    return tuple(
        Setting(
            element=kind,
            row=row,
            buses=buses,
            field="closed",
            device=row,
            before=float(was),
            after=float(not was),
        )
        for kind, row, buses, was in moves
    )
