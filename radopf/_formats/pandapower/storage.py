"""A pandapower network's controllable storage as batteries with a memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.overrides import Overrides
from radopf._formats.pandapower import reader
from radopf._formats.pandapower.power_flow import set_point, without_results
from radopf._formats.pandapower.tables import column, dispatchable, in_service
from radopf._network.devices import Storage
from radopf._network.network import Network, origin_of
from radopf._network.validation import listed


def with_batteries(net: Any, source: str, name: str | None, overrides: Overrides) -> Network:
    """Their generator rows stay, out of service, so that other rows keep their numbers."""
    chosen = dispatchable(net, "storage") & in_service(net.storage)
    table, work = net.storage[chosen], without_results(net)
    if faults := _faults(net, table):
        raise InputError(faults, source)
    work.storage.loc[chosen, "in_service"] = False
    for costs in ("poly_cost", "pwl_cost"):
        work[costs] = work[costs][
            ~((work[costs].et == "storage") & work[costs].element.isin(table.index))
        ]
    network = reader.to_network(work, source, name, overrides)
    origin = origin_of(network)
    link, rating = origin.pandapower, column(table, "max_e_mwh", np.nan)
    link.devices[Storage.TITLE] = [("storage", index) for index in table.index.tolist()]
    energy, least = (
        column(table, "soc_percent", np.nan) / 100 * rating,
        column(table, "min_e_mwh", 0.0),
    )
    for limit in (least, rating):  # a percentage of the rating may miss a limit by rounding
        energy = np.where(np.isclose(energy, limit, rtol=1e-9, atol=0), limit, energy)
    units = Storage.at(
        [link.bus_ids[link.bus_rows[bus]] for bus in table.bus],
        energy=energy,
        energy_rating=rating,
        energy_min=least,
        charge_rating=column(table, "max_p_mw", np.inf),
        discharge_rating=-column(table, "min_p_mw", -np.inf),
        thermal_rating=np.where((mva := column(table, "sn_mva", 0.0)) > 0, mva, np.inf),
        qmin=column(table, "min_q_mvar", -np.inf),
        qmax=column(table, "max_q_mvar", np.inf),
    )
    origin = replace(origin, warnings=(*origin.warnings, *_notes(net, table, units)))
    return replace(network, devices=replace(network.devices, storage=units), _origin=origin)


def _notes(net: Any, batteries: Any, units: Storage) -> list[str]:
    notes, limits = [], (units.charge_rating, units.discharge_rating, units.qmin, units.qmax)
    if (unlimited := np.isinf(limits).any(axis=0) & np.isinf(units.thermal_rating)).any():
        notes.append(reader.unlimited_note("storage", batteries.index[unlimited]))
    others = net.storage[in_service(net.storage) & ~dispatchable(net, "storage")]
    if len(running := others.index[set_point(others, "p_mw", False) != 0]):
        notes.append(
            "these are not controllable, and keep their p_mw in every step whatever energy they "
            f"hold: {listed([f'storage {index}' for index in running])}"
        )
    return notes


def _faults(net: Any, table: Any) -> list[str]:
    faults = [
        f"storage {index}, {name}: a schedule needs a number here"
        for name in ("soc_percent", "max_e_mwh")
        for index in table.index[np.isnan(column(table, name, np.nan))]
    ]
    priced = net.poly_cost[(net.poly_cost.filter(regex="^c[pq]") != 0).any(axis=1)]
    for costs in (priced, net.pwl_cost):
        own = costs.element[(costs.et == "storage") & costs.element.isin(table.index)]
        faults += [
            f"storage {index}: a cost on a battery is not modelled in a schedule" for index in own
        ]
    return faults
