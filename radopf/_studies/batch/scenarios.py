"""Scenarios: columns of numbers that set or scale a network's loads, limits and prices."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from radopf._errors import InputError, InputWarning
from radopf._formats import files
from radopf._formats.csv import scenarios as scenario_csv
from radopf._kernel.arrays import Floats, Indices
from radopf._network.figures import own_buses
from radopf._network.fused_buses import FusedBuses
from radopf._network.network import Network, changed, grid_of, origin_of, repriced
from radopf._network.tables import Names

_HEADING = re.compile(
    r"(load(?=[ _-]scale)|pd|qd|[pq]g_fixed|pmin|pmax|qmin|qmax|vmin|vmax|price)"
    r"([ _-]scale)?(?:\s*:\s*(.+))?",
    re.IGNORECASE,
)
_POWERS = ("pd", "qd", "pg_fixed", "qg_fixed")
_ON_BUS = (*_POWERS, "vmin", "vmax")
_GRAMMAR = (
    "a column is pd, qd, pg_fixed, qg_fixed, vmin, vmax, pmin, pmax, qmin, qmax or price, or one "
    "of those or load with _scale, then perhaps ':' and a bus id or a generator's row or name; "
    "labels go under time or label, and remarks under remarks"
)

ScenarioSource = files.PathLike | Mapping[str, ArrayLike]


class FusedSelection(NamedTuple):
    """The `members` of a network's `FusedBuses` that a column changes.

    Each gets the scenario's number `at` its place, times its `weight`. Unless the column
    `tells_them_apart`, that comes to the same as changing their rows.
    """

    members: Indices
    at: Indices | int
    weight: Floats | float
    tells_them_apart: bool


class Column(NamedTuple):
    """It sets or `scales` one field of these rows of the buses or the generators."""

    field: str
    scales: bool
    rows: Indices
    at: Indices | int  # where in a scenario its number, or one number for each row, stands
    fused: FusedSelection | None = None


@dataclass(frozen=True)
class Scenarios:
    """`values` has a row for each scenario. Those in `faults` could not be read."""

    columns: list[Column]
    values: Floats
    labels: list[str]
    faults: Mapping[int, str]


def is_file(given: ScenarioSource) -> TypeGuard[files.PathLike]:
    return isinstance(given, str | os.PathLike)


def read_scenarios(
    network: Network, given: ScenarioSource, labels: Iterable[object] | None, decimal: str | None
) -> Scenarios:
    if isinstance(given, str | os.PathLike):
        return _from_csv(network, given, decimal)
    return _from_arrays(network, given, labels)


def _from_csv(network: Network, path: files.PathLike, decimal: str | None) -> Scenarios:
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    table = scenario_csv.read_table(path, lambda name: bool(_HEADING.fullmatch(name)), decimal)
    columns = _columns(network, [(name, None) for name in table.columns], files.source_name(path))
    values = np.frombuffer(table.values).reshape(len(table.labels), -1)
    return Scenarios(columns, values, table.labels, table.faults)


def _from_arrays(
    network: Network, arrays: Mapping[str, ArrayLike], labels: Iterable[object] | None
) -> Scenarios:
    """Each array has one number for each scenario, or one row with a number for each element."""
    if not hasattr(arrays, "items"):
        raise InputError("scenarios must be a CSV file, or arrays by column name")
    try:
        given = {str(name): np.asarray(values, dtype=float) for name, values in arrays.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"scenarios must be numbers: {error}") from None
    steps = {len(values) if values.ndim in (1, 2) else 0 for values in given.values()}
    names = [] if labels is None else list(map(str, labels))
    if len(steps | ({len(names)} if names else set())) != 1 or 0 in steps or not given:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in given.items())
        raise InputError(
            f"scenarios and labels need one entry or row for each step; got {shapes or 'none'}"
        )
    widths = [
        (name, values.shape[1] if values.ndim == 2 else None) for name, values in given.items()
    ]
    values = np.column_stack(list(given.values()))
    return Scenarios(
        _columns(network, widths, "scenarios"), values, names or [""] * len(values), {}
    )


def _columns(network: Network, headings: list[tuple[str, int | None]], source: str) -> list[Column]:
    """In the order of use: settings before scales, and wide ones before narrow ones."""
    columns, faults, at, seen = [], [], 0, set()
    for heading, width in headings:
        try:
            field, scales, rows, members = _parse(network, heading, width)
            is_bare = not (scales or width or ":" in heading)
            if cause := _likely_slip(network, field, rows, is_bare):
                warnings.warn(f"{source}: column '{heading}' {cause}", InputWarning, stacklevel=2)
            if width not in (None, len(rows)):
                raise InputError(f"has {width} numbers in a row, for {len(rows)} elements")
            if (key := (field, scales, rows.tobytes(), members.tobytes())) in seen:
                raise InputError("repeats an earlier column")
            seen.add(key)
            where = at if width is None else np.arange(at, at + width)
            for each in ("pd", "qd") if field == "load" else (field,):
                columns.append(_with_members(network, Column(each, scales, rows, where), members))
        except InputError as error:
            faults.append(f"column '{heading[:60]}': {error.faults[0]}")
        at += 1 if width is None else width
    if faults:
        raise InputError(faults, source)
    return sorted(columns, key=_order_of_use)


def _order_of_use(column: Column) -> tuple[bool, int, int]:
    return column.scales, -len(column.rows), -len(column.fused.members) if column.fused else 0


def _likely_slip(network: Network, field: str, rows: Indices, is_bare: bool) -> str:
    """What a column does, if that is seldom meant. A bare one has no selection and no scale."""
    topology = grid_of(network).topology
    if not np.isin(rows, topology.buses if field in ("load", *_ON_BUS) else topology.gens).any():
        return "has no effect: what it selects is out of service or not supplied, or is a battery"
    if is_bare and field in _POWERS:
        what = "load" if field in ("pd", "qd") else "generation"
        return f"gives every bus this {what}; {field}_scale scales it"
    if is_bare and field == "price" and len(rows) > 1:
        return "gives every generator this price; price:1 sets one"
    return ""


def _parse(network: Network, heading: str, width: int | None) -> tuple[str, bool, Indices, Indices]:
    """The field, whether it is scaled, and the rows and the fused buses that are selected."""
    match = _HEADING.fullmatch(heading)
    if not match:
        raise InputError(f"is not known: {_GRAMMAR}")
    field, scales, selection = match[1].lower(), bool(match[2]), match[3]
    on_bus, members = field in ("load", *_ON_BUS), np.empty(0, dtype=np.intp)
    if on_bus:
        rows, members = _buses(network, field, scales, selection, width)
    else:
        rows = _selected(selection, np.arange(1, len(network.gen) + 1), network.gen.name)
    if not len(rows):
        what = "bus" if on_bus else "generator"
        raise InputError(f"there is no {what} {(selection or 'to set')[:40]}")
    costs = network.p_cost
    if (
        field == "price"
        and scales
        and (costs is None or any(each is not None for each in costs.points[rows]))
    ):
        raise InputError("only polynomial costs have a price to scale")
    return field, scales, rows, members


def _selected(selection: str | None, numbers: Indices, names: Names) -> Indices:
    """Where the elements are that a number, a range or a name selects. With none, it is all."""
    if selection is None:
        return np.arange(len(numbers))
    if span := re.fullmatch(r"(\d{1,15})(?:\s*-\s*(\d{1,15}))?", selection, re.ASCII):
        first, last = int(span[1]), int(span[2] or span[1])
        exist = first in numbers and last in numbers
        return np.flatnonzero((numbers >= first) & (numbers <= last) & exist)
    return np.flatnonzero([name.casefold() == selection.casefold() for name in names])


def _fused(network: Network) -> FusedBuses | None:
    link = origin_of(network).pandapower
    return link.fused if link and len(link.fused.row) else None


def _buses(
    network: Network, field: str, scales: bool, selection: str | None, width: int | None
) -> tuple[Indices, Indices]:
    """The selected rows, and the selected members of the rows that are fused."""
    bus, fused, count = network.bus, _fused(network), len(network.bus)
    row, ids, names = np.arange(count), bus.id, bus.name
    if fused:
        row, ids = np.append(row, fused.row), np.append(ids, fused.id)
        names = np.append(names, fused.name)
    chosen, is_held = _selected(selection, ids, names), (bus.vmin == bus.vmax)[row]
    is_limit = field in ("vmin", "vmax")
    if selection is None and width is None and (is_limit or not scales):
        # Open line ends and star points are not the user's, and a set point is no limit.
        chosen = chosen[own_buses(network)[row] & ~(is_held & is_limit)]
    # An array has a number for each row, and a set point holds for its whole row.
    as_one = (is_held & is_limit) | (width is not None)
    chosen = np.union1d(chosen, np.flatnonzero(as_one & np.isin(row, row[chosen])))
    return np.unique(row[chosen]), chosen[chosen >= count] - count


def _with_members(network: Network, column: Column, members: Indices) -> Column:
    fused = _fused(network)
    if fused is None or not len(members):
        return column
    sets_power = column.field in _POWERS and not column.scales
    if isinstance(column.at, int):
        is_partial = np.isin(fused.row, column.rows).sum() > len(members)
        selection = FusedSelection(members, column.at, 1.0, bool(is_partial or sets_power))
    else:  # the first member of a row takes all of the power that is set for it
        at = column.at[np.searchsorted(column.rows, fused.row[members])]
        weight = fused.is_first[members].astype(float) if sets_power else 1.0
        selection = FusedSelection(members, at, weight, False)
    return column._replace(fused=selection)


@np.errstate(over="ignore", invalid="ignore")
def applied(network: Network, columns: list[Column], values: Floats) -> Network:
    """The network in one scenario. Raises `InputError` if that is not a valid one."""
    current: dict[str, Any] = {}
    priced = np.zeros(len(network.gen), dtype=bool)
    for field, scales, rows, at, _ in columns:
        if field not in current:
            current[field] = _current(network, field).copy()
        _change(current[field], rows, values[at], scales)
        if field == "price":
            priced[rows] = True
    if fused := _fused(network):
        for field in current.keys() & fused.values.keys():
            own = fused.split(field, _current(network, field))
            for column in columns:
                if column.field == field and column.fused:
                    members, at, weight, _ = column.fused
                    _change(own, members, values[at] * weight, column.scales)
            current[field] = fused.joined(field, own, current[field])
    if np.isnan(values).any():
        raise InputError("a value is not a number")
    tables: dict[str, Any] = {}
    if priced.any():
        tables["p_cost"] = repriced(network, np.flatnonzero(priced), current["price"][priced])
    for name, fields in (("bus", _ON_BUS), ("gen", ("pmin", "pmax", "qmin", "qmax"))):
        new = {each: current[each] for each in fields if each in current}
        if new:
            tables[name] = replace(getattr(network, name), **new)
    return changed(network, **tables)


def _change(column: Floats, rows: Indices, given: Floats, scales: bool) -> None:
    """Set or scale these rows in place. An infinite limit stays so."""
    old = column[rows]
    column[rows] = np.where(np.isinf(old), old, old * given) if scales else given


def _current(network: Network, field: str) -> Floats:
    if field == "price":
        return network.p_cost.polynomial[:, 1] if network.p_cost else np.zeros(len(network.gen))
    values: Floats = getattr(network.bus if field in _ON_BUS else network.gen, field)
    return values
