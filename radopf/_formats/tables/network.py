"""Puts a user's plain tables together as one network."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.tables.buses import (
    BusList,
    bus_table,
    nominal_voltages,
    source_rows,
    stated_by_bus,
)
from radopf._formats.tables.finding import TableFinder
from radopf._formats.tables.generators import costs, generators
from radopf._formats.tables.lines import LineReader, has_impedance
from radopf._formats.tables.options import Questions, TableOptions
from radopf._formats.tables.quantities import Quantities
from radopf._formats.tables.table import TIES, Table
from radopf._kernel.arrays import Floats
from radopf._network.devices import NO_DEVICES, Switches
from radopf._network.network import Network, Origin
from radopf._network.tables import Buses
from radopf._network.validation import MAX_ROWS


@np.errstate(all="ignore")  # the network's own validation names any number that is not finite
def table_network(
    sources: Sequence[tuple[bytes, str]], name: str, options: TableOptions
) -> Network:
    """`sources` are the files' contents, each with its name."""
    questions = Questions([source for _, source in sources], options)
    finder = TableFinder(sources, options, questions)
    tables, notes = [table for table in finder.tables if len(table)], finder.notes
    lines = _lines_among(tables, sources[0][1])
    buses = BusList(lines, [table for table in tables if "from" not in table])
    read = Quantities(tables, options, questions)
    at_source, kv = (
        source_rows(tables, buses, options, notes),
        nominal_voltages(tables, buses, read, options.kv),
    )
    bus = bus_table(tables, buses, read, at_source, kv, options, notes)
    base = read.stated_base or _base_for(bus)
    branch, switchable = LineReader(buses, read, kv, base, questions).branches(
        lines, options.open, notes
    )
    gen, prices = generators(tables, buses, read, at_source)
    p_cost = costs(prices, len(at_source), options.price, questions, notes)
    coordinates = _coordinates(tables, buses)
    questions.raise_if_any()
    for table in tables:
        if unread := table.unread():
            notes.append(
                f"{table.place}: these columns were left out: {', '.join(it[:40] for it in unread)}"
            )
    own_lines = {"branch": np.array(lines[0].lines)} if len(lines) == 1 else {}
    origin = Origin(lines[0].source, own_lines, warnings=tuple(notes), coordinates=coordinates)
    devices = NO_DEVICES
    if switchable is not None:
        devices = replace(devices, switches=Switches.at(switchable))
        if not len(switchable):  # unlike no list at all, an empty one lets nothing switch
            origin = replace(origin, other_fields={Switches.TITLE: np.zeros((0, 1))})
    parts: dict[str, Any] = {"bus": bus, "gen": gen, "branch": branch, "p_cost": p_cost}
    try:
        return Network(name=name, base_mva=base, devices=devices, _origin=origin, **parts)
    except InputError as error:
        raise InputError([_with_names(each, bus) for each in error.faults], error.source) from None


def _with_names(fault: str, bus: Buses) -> str:
    """The user knows a named bus by its name, and not by the number that it got."""
    names = dict(zip(map(str, bus.id.tolist()), bus.name, strict=True))
    return re.sub(
        r"\bbus (\d+)", lambda it: f"{it[0]} {names[it[1]]!r}" if names.get(it[1]) else it[0], fault
    )


def _lines_among(tables: list[Table], source: str) -> list[Table]:
    """The tables of lines. Those of ties come last, so that the lines keep their row numbers."""
    lines = [table for table in tables if table.columns.keys() & {"from", "to", "r", "z"}]
    for table in lines:
        if not ("from" in table and "to" in table):
            raise InputError("a table of lines needs both a from and a to column", table.place)
        if not (has_impedance(table) or (TIES.search(table.name) and len(lines) > 1)):
            there = ", ".join(f"'{each[:40]}'" for each in table.left_out[:20]) or "no others"
            cause = (
                f"no column is known as its r or x; --columns can name one of those left: {there}"
            )
            raise InputError(cause, table.place)
    if not any(map(has_impedance, lines)):
        raise InputError("there is no table of lines, with rows under from, to, r and x", source)
    if sum(map(len, lines)) > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} lines", lines[0].source)
    tables.sort(key=lambda table: bool(TIES.search(table.name)))
    return sorted(lines, key=lambda table: bool(TIES.search(table.name)))


def _base_for(bus: Buses) -> float:
    """The power of ten, in MVA, next above the total load."""
    total = np.hypot(bus.pd, bus.qd).sum()
    return float(10 ** np.clip(np.ceil(np.log10(total)), -2, 3)) if 0 < total < np.inf else 1.0


def _coordinates(tables: list[Table], buses: BusList) -> Floats | None:
    placed = [table for table in tables if "east" in table and "north" in table]
    axes = ([table.numbers(word, np.nan) for table in placed] for word in ("east", "north"))
    return np.column_stack([stated_by_bus(placed, buses, it) for it in axes]) if placed else None
