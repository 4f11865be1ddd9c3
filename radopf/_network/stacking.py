"""Networks of one shape as the islands of a single network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from radopf._kernel.arrays import Indices
from radopf._network.devices import NO_DEVICES, Devices
from radopf._network.network import Network, Origin, origin_of
from radopf._network.tables import AnyTable

_BUS_IDS = ("id", "bus", "from_bus", "to_bus")


def side_by_side(networks: Sequence[Network]) -> Network:
    """Each table has the first network's rows, then the second's, and so on. Storage is left out.

    The first keeps its bus ids, so that a message about it makes sense.
    """
    first, copies = networks[0], np.arange(len(networks))[:, None]

    def renumbered(name: str, values: Any) -> Indices:
        if name not in _BUS_IDS:  # it is a row of that table
            return np.asarray(values + copies * len(getattr(first, name)))
        fresh = first.bus.id.max() + 1 + first.bus_rows(values[0]) + copies * len(first.bus)
        return np.asarray(np.where(copies == 0, values, fresh))

    def stacked(tables: Sequence[AnyTable]) -> AnyTable:
        columns: dict[str, Any] = {}
        for name, own in tables[0].columns().items():
            values = np.stack([getattr(table, name) for table in tables])
            values = renumbered(name, values) if name in (*_BUS_IDS, "gen", "branch") else values
            if name == "gang":  # each network has its own gangs
                values = np.where(values != 0, values + copies * (1 + np.ptp([0, *own])), 0.0)
            columns[name] = values.reshape(-1, *own.shape[1:])
        return replace(tables[0], **columns)

    tables: dict[str, Any] = {
        name: stacked([getattr(each, name) for each in networks])
        for name in ("bus", "gen", "branch", "p_cost", "q_cost")
        if getattr(first, name) is not None
    }
    devices: dict[str, Any] = {
        name: stacked([table] * len(networks))
        for name, table in first.devices.tables().items()
        if name not in ("storage", "switches")
    }
    return Network(
        name=first.name,
        base_mva=first.base_mva,
        devices=Devices(**devices) if devices else NO_DEVICES,
        _origin=Origin(origin_of(first).source),
        **tables,
    )
