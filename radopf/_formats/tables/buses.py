"""The buses that a user's tables name, with their loads, voltages and sources."""

import re

import numpy as np

from radopf._errors import InputError
from radopf._formats.tables.options import TableOptions
from radopf._formats.tables.quantities import Quantities
from radopf._formats.tables.table import Table, bus_label
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.tables import DEFAULT_VMAX, DEFAULT_VMIN, Buses
from radopf._network.validation import listed

_SOURCE = re.compile(r"slack|swing|ref(?:erence)?|source|substation|grid", re.IGNORECASE)


class BusList:
    """The buses at the ends of lines. Numbers are their ids; with any names, ids count from 1."""

    def __init__(self, lines: list[Table], others: list[Table]) -> None:
        labels: dict[str, str] = {}
        for table in lines:
            for pair in zip(table.labels("from"), table.labels("to"), strict=True):
                for label in pair:
                    labels.setdefault(label.casefold(), label)
        is_numbered = all(re.fullmatch(r"\d{1,15}", label, re.ASCII) for label in labels)
        keys = sorted(labels, key=int) if is_numbered else list(labels)
        self._row = {key: row for row, key in enumerate(keys)}
        self.labels = [labels[key] for key in keys]
        self.ids = np.array(keys if is_numbered else range(1, len(keys) + 1), dtype=np.intp)
        self.names = np.array([""] * len(keys) if is_numbered else self.labels, dtype=object)
        for table in others:
            self._take_names(table)

    def __len__(self) -> int:
        return len(self.ids)

    def _take_names(self, table: Table) -> None:
        """A table of buses may have both a number and a name for each. Lines may use either."""
        if "bus" not in table or "name" not in table or has_units(table):
            return
        for label, name in zip(table.labels("bus"), table.texts("name"), strict=True):
            if (row := self._row.get(label.casefold())) is not None:
                self.names[row] = self.names[row] or name
            elif (row := self._row.get(bus_label(name).casefold())) is not None:
                self._row[label.casefold()] = row

    def named(self, text: str, option: str) -> int:
        if (row := self._row.get(bus_label(text.strip()).casefold())) is None:
            raise InputError(f"{option}: no line ends at a bus '{text[:40]}'")
        return row

    def rows(self, table: Table, word: str = "") -> Indices:
        """By row of the table, its bus or -1. A line's is its `to`, and a vector lists them all."""
        word = word or ("to" if "to" in table else "bus")
        if word in table:
            rows = [self._row.get(label.casefold(), -1) for label in table.labels(word)]
            return np.array(rows, dtype=np.intp)
        if len(table) != len(self) or not self.labels[0].isdigit():
            cause = (
                f"has no bus column, and its {len(table)} rows are not one for each numbered bus"
            )
            raise InputError(cause, table.place)
        return np.arange(len(self))

    def rows_for(self, table: Table, matters: Flags) -> Indices:
        """The same, but a row that `matters` must have a bus."""
        rows = self.rows(table)
        if len(stray := np.flatnonzero(matters & (rows < 0))):
            label = table.labels("bus")[stray[0]]
            table.refuse(stray[0], "bus", f"no line ends at a bus '{label[:40]}'")
        return rows


def has_units(table: Table) -> bool:
    """Whether its rows are generators, and nothing else."""
    return bool(table.columns.keys() & {"pg", "pmax"}) and not table.columns.keys() & {
        "pd",
        "s",
        "to",
    }


def marked_as_source(table: Table) -> Flags:
    if "type" not in table or "to" in table:
        return np.zeros(len(table), dtype=bool)
    marked = np.array([bool(_SOURCE.fullmatch(text)) for text in table.columns["type"].cells], bool)
    if marked.any():
        table.used.add("type")
    return marked


def source_rows(
    tables: list[Table], buses: BusList, options: TableOptions, notes: list[str]
) -> Indices:
    """Those of `--source`, or those marked as slack, or else the first bus of the first line."""
    if options.source:
        return np.unique([buses.named(each, "--source") for each in options.source.split(",")])
    marked = [
        buses.rows_for(it, flags)[flags] for it in tables if (flags := marked_as_source(it)).any()
    ]
    if marked:
        return np.unique(np.concatenate(marked))
    lines = [table for table in tables if "from" in table]
    first = buses.rows(lines[0], "from")[:1]
    unfed = np.setdiff1d(np.arange(len(buses)), np.concatenate([buses.rows(it) for it in lines]))
    if others := [f"bus {buses.labels[row]}" for row in unfed if row != first[0]]:
        notes.append(
            f"the source is bus {buses.labels[first[0]]}, the first in the table, but no line "
            f"leads to {listed(others)}; --source names the source, or several"
        )
    return first


def stated_by_bus(tables: list[Table], buses: BusList, values: list[Floats]) -> Floats:
    """By bus, what the tables state of it in these `values`, one array for each, or NaN."""
    stated = np.full(len(buses), np.nan)
    for table, own in zip(tables, values, strict=True):
        if (given := ~np.isnan(own)).any():
            rows = buses.rows(table)
            stated[rows[given & (rows >= 0)]] = own[given & (rows >= 0)]
    return stated


def nominal_voltages(
    tables: list[Table], buses: BusList, read: Quantities, kv: float | None
) -> Floats:
    """In kV, or NaN. A bus that no column speaks of has `kv`, or the one voltage that is stated."""
    stated = stated_by_bus(tables, buses, list(map(read.kilovolts, tables)))
    for table in (each for each in tables if "from" in each and "kv" in each):
        starts = buses.rows(table, "from")
        stated[starts] = np.where(np.isnan(stated[starts]), read.kilovolts(table), stated[starts])
    levels = np.unique(stated[~np.isnan(stated)])
    return np.nan_to_num(stated, nan=kv or (levels[0] if len(levels) == 1 else np.nan))


def bus_table(
    tables: list[Table],
    buses: BusList,
    read: Quantities,
    sources: Indices,
    kv: Floats,
    options: TableOptions,
    notes: list[str],
) -> Buses:
    load, capacitors, entries = (
        np.zeros(len(buses), complex),
        np.zeros(len(buses)),
        np.zeros(len(buses)),
    )
    for table in tables:
        own, mvar = read.load(table), read.power(table, "qc")
        if "to" not in table and (own.any() or mvar.any()):
            is_on = table.flags("status", True)
            own, mvar = np.where(is_on, own, 0), np.where(is_on, mvar, 0)
        if (matters := (own != 0) | (mvar != 0)).any():
            rows = buses.rows_for(table, matters)[matters]
            for total, values in ((load, own), (capacitors, mvar), (entries, own != 0)):
                np.add.at(total, rows, values[matters])
    if len(repeated := np.flatnonzero(entries > 1)):
        which = listed([f"bus {buses.labels[row]}" for row in repeated])
        notes.append(f"several rows give a load for one bus, and were added up: {which}")
    vmin, vmax = _voltage_limits(tables, buses, read, sources, options, notes)
    zeros = np.zeros(len(buses))
    return Buses(
        id=buses.ids,
        pd=load.real,
        qd=load.imag,
        gs=zeros,
        bs=capacitors,
        vmin=vmin,
        vmax=vmax,
        base_kv=np.nan_to_num(kv),
        reference=np.isin(np.arange(len(buses)), sources),
        va=zeros,
        in_service=zeros == 0,
        name=buses.names,
        pg_fixed=zeros,
        qg_fixed=zeros,
    )


def _voltage_limits(
    tables: list[Table],
    buses: BusList,
    read: Quantities,
    sources: Indices,
    options: TableOptions,
    notes: list[str],
) -> tuple[Floats, Floats]:
    level, vmin, vmax = (
        stated_by_bus(tables, buses, [read.per_unit_voltage(table, word) for table in tables])
        for word in ("vm", "vmin", "vmax")
    )
    vmin[:], vmax[:] = options.vmin or vmin, options.vmax or vmax
    vmin[sources] = vmax[sources] = options.source_voltage or np.nan_to_num(level[sources], nan=1.0)
    if unlimited := np.count_nonzero(np.isnan(vmin) & np.isnan(vmax)):
        notes.append(
            f"{unlimited} buses lack voltage limits, and were given {DEFAULT_VMIN} to "
            f"{DEFAULT_VMAX} p.u.; --vmin and --vmax set them"
        )
    return np.nan_to_num(vmin, nan=DEFAULT_VMIN), np.nan_to_num(vmax, nan=DEFAULT_VMAX)
