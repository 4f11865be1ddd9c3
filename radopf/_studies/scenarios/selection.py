"""The elements that the end of a column's name selects: `7`, `2-6`, `PV` or `load 3`."""

import re
from typing import Any, NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.bus_parts import BusParts
from radopf._network.figures import own_buses
from radopf._network.network import Network, origin_of
from radopf._network.tables import Names

POWERS = ("pd", "qd", "pg_fixed", "qg_fixed")

_NONE = np.empty(0, dtype=np.intp)


class Selection(NamedTuple):
    """Rows of the buses or the generators, and the `members` of the buses' parts that are meant.

    Those were named one by one, as loads or units, if `are_elements`.
    """

    rows: Indices
    members: Indices = _NONE
    are_elements: bool = False


class PartSelection(NamedTuple):
    """The `members` of a network's `BusParts` that a column changes.

    Each gets the scenario's number `at` its place, times its `weight`. Unless the column
    `tells_them_apart`, that comes to the same as changing their rows.
    """

    members: Indices
    at: Indices | int
    weight: Floats | float
    tells_them_apart: bool


def parts_of(network: Network) -> BusParts | None:
    link = origin_of(network).pandapower
    return link.parts if link else None


def _by_number_or_name(text: str | None, numbers: Indices, names: Names) -> Flags:
    """Which elements a number, a range or a name selects. With none, it is all."""
    if text is None:
        return np.ones(len(numbers), dtype=bool)
    if span := re.fullmatch(r"(\d{1,15})(?:\s*-\s*(\d{1,15}))?", text, re.ASCII):
        first, last = int(span[1]), int(span[2] or span[1])
        if first in numbers and last in numbers:
            return (numbers >= first) & (numbers <= last)
    return np.array([name.casefold() == text.casefold() for name in names], dtype=bool)


def _by_kind(text: str, kinds: Names, labels: Indices) -> Flags:
    """Which of pandapower's elements `sgen`, `sgen 2` or `sgen 2-5` selects."""
    kind, _, numbers = (part.strip() for part in text.lower().partition(" "))
    chosen = np.array(kinds == kind, dtype=bool)
    chosen[chosen] = _by_number_or_name(numbers or None, labels[chosen], kinds[chosen])
    return chosen


def _named_gens(network: Network, text: str | None) -> Flags:
    chosen = _by_number_or_name(text, np.arange(1, len(network.gen) + 1), network.gen.name)
    if text and not chosen.any() and (link := origin_of(network).pandapower):
        kinds, labels = zip(*link.gens, strict=True)
        return _by_kind(text, np.array(kinds, dtype=object), np.array(labels))
    return chosen


def _named_parts(parts: BusParts, text: str) -> Flags:
    """Which loads and fixed units have this name, or this kind and index."""
    named = _by_number_or_name(text, np.full(len(parts.name), -1), parts.name)
    chosen = named if named.any() else _by_kind(text, parts.kind, parts.label)
    return np.asarray(chosen & (parts.kind != "bus"))


def selected_gens(network: Network, text: str | None) -> Selection:
    if len(rows := np.flatnonzero(_named_gens(network, text))):
        return Selection(rows)
    cause, parts = f"there is no generator {(text or 'to set')[:40]}", parts_of(network)
    if text and parts and _named_parts(parts, text).any():
        cause += ": it is not dispatched, so use pd or pg_fixed, or free it with --control pv"
    elif names := [name[:40] for name in dict.fromkeys(network.gen.name) if name]:
        cause += f": give rows from 1 to {len(network.gen)}, or a name: {', '.join(names[:10])}"
    raise InputError(cause)


def selected_buses(
    network: Network, field: str, scales: bool, text: str | None, is_by_row: bool
) -> Selection:
    """With `is_by_row`, the column has one number for each selected row."""
    bus, parts, is_limit = network.bus, parts_of(network), field in ("vmin", "vmax")
    row, ids, names = np.arange(len(bus)), bus.id, bus.name
    if parts:  # several of the file's buses may share a row
        own = parts.kind == "bus"
        row, ids = np.append(row, parts.row[own]), np.append(ids, parts.label[own])
        names = np.append(names, parts.name[own])
    chosen = _by_number_or_name(text and re.sub(r"(?i)^bus\s+(?=\d)", "", text), ids, names)
    if text and (named := _by_number_or_name(text, ids, names)).any():
        chosen = named
    if text and not is_by_row:  # an open line end or a star point has an id, but not the user's
        chosen &= own_buses(network)[row]
    if text and not chosen.any():
        return _selected_elements(network, field, text, is_by_row)
    is_held = (bus.vmin == bus.vmax)[row]
    if text is None and not is_by_row and (is_limit or not scales):
        # Open line ends and star points are not the user's, and a set point is no limit.
        chosen &= own_buses(network)[row] & ~(is_held & is_limit)
    if not chosen.any():
        raise InputError("there is no bus to set")
    # An array has a number for each row, and a set point holds for its whole row.
    chosen |= ((is_held & is_limit) | is_by_row) & np.isin(row, row[chosen])
    if not parts:
        return Selection(row[chosen])
    members = np.isin(parts.bus, ids[chosen]) & ((parts.kind == "bus") | (not is_limit))
    return Selection(np.unique(row[chosen]), np.flatnonzero(members))


def _selected_elements(network: Network, field: str, text: str, is_by_row: bool) -> Selection:
    parts, is_load = parts_of(network), field in ("load", "pd", "qd")
    named = _named_parts(parts, text) if parts and field not in ("vmin", "vmax") else None
    if not parts or named is None or not named.any():
        is_gen = not text.isdigit() and _named_gens(network, text).any()
        advice = ": that is a dispatched unit, whose columns are pmin and pmax" if is_gen else ""
        raise InputError(f"there is no bus {text[:40]}{advice}")
    if not (named & (parts.is_load == is_load)).any():
        right = "fixed generation, which pg_fixed" if is_load else "load, which pd"
        raise InputError(f"{text[:40]} is {right} sets")
    if is_by_row:
        raise InputError("an array by element selects buses; give each load or unit its own column")
    members = np.flatnonzero(named & (parts.is_load == is_load) & parts.in_service)
    return Selection(np.unique(parts.row[members]), members, are_elements=True)


def part_selection(
    network: Network, chosen: Selection, field: str, scales: bool, at: Indices | int
) -> PartSelection | None:
    """How a column with these places in a scenario changes the parts that it selects."""
    parts, members = parts_of(network), chosen.members
    if parts is None or not len(members):
        return None
    if chosen.are_elements:
        return PartSelection(members, at, 1.0, True)
    sets_power = field in POWERS and not scales
    group = parts.bus if isinstance(at, int) else parts.row  # what each number is for
    weight: Any = parts.shares(field, group)[members] if sets_power else 1.0
    if not isinstance(at, int):
        return PartSelection(
            members, at[np.searchsorted(chosen.rows, group[members])], weight, False
        )
    is_bus = parts.kind == "bus"
    selected, present = is_bus[members].sum(), (is_bus & np.isin(parts.row, chosen.rows)).sum()
    has_fused = selected > len(np.unique(parts.row[members]))
    return PartSelection(
        members, at, weight, bool(present > selected or (sets_power and has_fused))
    )
