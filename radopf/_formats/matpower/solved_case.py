"""Writes a solution as a solved MATPOWER case."""

import numpy as np

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.matpower import writer
from radopf._formats.matpower.fitting import fitted
from radopf._kernel.arrays import Floats
from radopf._network.grid import Point
from radopf._network.limits import limit_checks, power_scale, worst_miss
from radopf._network.network import Network, grid_of
from radopf._results.solution import Solution, has_point, with_settings
from radopf._tolerances import FEASIBILITY

_SOLVED_COLUMNS = {
    "bus": "VM VA LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "PG QG MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
}


def save_case(result: Solution, path: files.PathLike, beyond_case: tuple[str, ...]) -> None:
    """`beyond_case` names what the solved model has besides the network."""
    network = result.network
    if network is None:
        raise InputError("a result loaded from JSON has no case to write; save it as .json or .csv")
    solved: dict[str, dict[str, Floats]] = {}
    if has_point(result):
        for name, columns in _SOLVED_COLUMNS.items():
            table = getattr(result, name)
            solved[name] = {
                column: np.nan_to_num(getattr(table, column.lower())) for column in columns.split()
            }
        solved["bus"]["VM"] = np.where(result.bus.in_service, result.bus.vm, 1.0)
        solved["gen"]["VG"] = solved["bus"]["VM"][network.bus_rows(network.gen.bus)]
    injected = np.nan_to_num(np.array([result.bus.p_injected, result.bus.q_injected], dtype=float))
    if injected.any():
        network = network.with_buses(
            pd=network.bus.pd - injected[0], qd=network.bus.qd - injected[1]
        )
    network, lost = fitted(with_settings(network, result.settings))
    fields = writer.case_fields(network, solved)
    holds = bool(solved) and _holds_in(network, result)
    fields |= {"f": result.objective, "success": float(holds)} if solved else {"success": 0.0}
    lost += beyond_case
    if solved and not holds:
        lost.append("the solution breaks these limits, so success is 0")
    comment = writer.with_header(f"{network.name}{writer.SOLVED_BY}{result.status}.", network)
    writer.write_fields(fields, path, comment, lost)


def _holds_in(network: Network, result: Solution) -> bool:
    """Whether the point keeps the limits of the network as it is written."""
    grid = grid_of(network)
    buses, gens = grid.topology.buses, grid.topology.gens
    output = (result.gen.pg + 1j * result.gen.qg).astype(complex)[gens] / grid.base
    point = Point(result.bus.vm[buses], np.radians(result.bus.va[buses]), output)
    return worst_miss(limit_checks(grid, point), power_scale(grid, point)) <= FEASIBILITY
