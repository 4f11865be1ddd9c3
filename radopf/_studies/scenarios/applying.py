"""A network in one scenario."""

from dataclasses import replace
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Floats
from radopf._network.bus_parts import BusParts
from radopf._network.network import Network, changed, repriced
from radopf._studies.scenarios.columns import ON_BUS, Column, change
from radopf._studies.scenarios.selection import parts_of


@np.errstate(over="ignore", invalid="ignore")
def applied(
    network: Network, columns: list[Column], values: Floats, parts: BusParts | None = None
) -> Network:
    """The network with these `values` in its `columns`. Raises `InputError` if it is not valid.

    `parts` are those that the columns select, if they are not the network's own.
    """
    if np.isnan(values).any():
        raise InputError("a value is not a number")
    current: dict[str, Any] = {}
    priced = np.zeros(len(network.gen), dtype=bool)
    for field, scales, rows, at, _ in columns:
        if field not in current:
            current[field] = _current(network, field).copy()
        change(current[field], rows, values[at], scales)
        if field == "price":
            priced[rows] = True
    for field in {each.field for each in columns if each.parts and each.parts.tells_them_apart}:
        current[field] = _by_parts(
            network, parts or parts_of(network), field, columns, values, current[field]
        )
    if "pmax" in current and "pmin" not in current:  # a fixed output follows its profile down
        gen = network.gen
        if (
            follows := (gen.pmin == gen.pmax)
            & (current["pmax"] >= 0)
            & (current["pmax"] < gen.pmin)
        ).any():
            current["pmin"] = np.where(follows, current["pmax"], gen.pmin)
    tables: dict[str, Any] = {}
    if priced.any():
        tables["p_cost"] = repriced(network, np.flatnonzero(priced), current["price"][priced])
    for name, fields in (("bus", ON_BUS), ("gen", ("pmin", "pmax", "qmin", "qmax"))):
        new = {each: current[each] for each in fields if each in current}
        if new:
            tables[name] = replace(getattr(network, name), **new)
    return changed(network, **tables)


def _by_parts(
    network: Network,
    parts: BusParts | None,
    field: str,
    columns: list[Column],
    values: Floats,
    by_row: Floats,
) -> Floats:
    """The buses' column `by_row`, made afresh from the file's own buses, loads and units."""
    assert parts
    own = parts.split(field, _current(network, field))
    for column in columns:
        if column.field == field and column.parts:
            members, at, weight, _ = column.parts
            change(own, members, values[at] * weight, column.scales)
    return parts.joined(field, own, by_row)


def _current(network: Network, field: str) -> Floats:
    if field == "price":
        return network.p_cost.polynomial[:, 1] if network.p_cost else np.zeros(len(network.gen))
    values: Floats = getattr(network.bus if field in ON_BUS else network.gen, field)
    return values
