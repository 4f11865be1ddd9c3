"""The figures of a batch's rows, for one network or for many copies of it side by side."""

import numpy as np

from radopf._formats.csv.batch_rows import Row
from radopf._network.figures import curtailments, extreme_buses
from radopf._network.grid import Point
from radopf._network.limits import Check
from radopf._network.network import Network, grid_of
from radopf._solve.tables import by_row, loading


def row_figures(single: Network, copies: Network, point: Point, checks: list[Check]) -> list[Row]:
    """Those of each copy of `single`. `point` and the `checks` of its limits are of all copies."""
    grid, count = grid_of(copies), len(copies.bus) // len(single.bus)
    vm = by_row(grid.topology.buses, len(copies.bus), point.vm, np.nan).reshape(count, -1)
    pg, qg = (
        by_row(grid.topology.gens, len(copies.gen), output * grid.base)
        for output in (point.sg.real, point.sg.imag)
    )
    lost = np.ascontiguousarray(np.add(*grid.flows(point)).real).reshape(count, -1)
    shares = np.fmax.reduce(loading(checks).reshape(count, -1), axis=1, initial=np.nan)
    columns = {
        "losses": lost.sum(axis=1) * grid.base,
        "loading_max": np.where(np.isnan(shares), np.array(None), shares),
        "pg": pg.reshape(count, -1),
        "qg": qg.reshape(count, -1),
        "curtailed": curtailments(copies, pg, count),
    }
    for name, at in zip(("vm_min", "vm_max"), extreme_buses(single, vm), strict=True):
        columns[name], columns[f"{name}_bus"] = vm[range(count), at], single.bus.id[at]
    by_copy = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, cells, strict=True)) for cells in by_copy]
