"""A pandapower network's buses, loads and fixed units, as the parts of our rows of buses."""

from typing import Any

import numpy as np

from radopf._formats.pandapower.power_flow import ElementPowers
from radopf._formats.pandapower.tables import column, in_service, names_of
from radopf._kernel.arrays import Indices
from radopf._network.bus_parts import BusParts


def bus_parts(net: Any, elements: list[ElementPowers], row_of: Indices) -> BusParts:
    """`row_of` is by pandapower's bus index."""
    tables = [("bus", net.bus, False)]
    tables += [(each.kind, each.table[each.is_fixed], each.is_load) for each in elements]
    counts = [len(table) for _, table, _ in tables]
    bus = np.concatenate([net.bus.index, *(table.bus for _, table, _ in tables[1:])]).astype(
        np.intp
    )
    is_load = np.repeat([is_load for _, _, is_load in tables], counts)
    drawn = np.concatenate(
        [np.zeros(len(net.bus)), *(each.drawn[each.is_fixed] for each in elements)]
    )
    load, generation = np.where(is_load, drawn, 0), np.where(is_load, 0, -drawn)
    values = {
        "pd": load.real,
        "qd": load.imag,
        "pg_fixed": generation.real,
        "qg_fixed": generation.imag,
    }
    for field, none in (("vmin", 0.0), ("vmax", np.inf)):
        values[field] = np.full(len(bus), none)
        values[field][: len(net.bus)] = column(net.bus, f"{field[1:]}_vm_pu", none)
    return BusParts(
        kind=np.repeat(np.array([kind for kind, _, _ in tables], dtype=object), counts),
        label=np.concatenate([table.index for _, table, _ in tables]).astype(np.intp),
        name=np.array([name for _, table, _ in tables for name in names_of(table)], dtype=object),
        bus=bus,
        row=row_of[bus],
        is_load=is_load,
        in_service=np.concatenate([in_service(table) for _, table, _ in tables]),
        values=values,
    )
