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
from radopf._network.network import Network, changed, repriced

_HEADING = re.compile(
    r"(load(?=[ _-]scale)|pd|qd|pmin|pmax|qmin|qmax|vmin|vmax|price)([ _-]scale)?(?:\s*:\s*(.+))?",
    re.IGNORECASE,
)
_ON_BUS = ("pd", "qd", "vmin", "vmax")
_GRAMMAR = (
    "a column is pd, qd, vmin, vmax, pmin, pmax, qmin, qmax or price, or one of those or load with "
    "_scale, then perhaps ':' and a bus id or a generator's row or name; labels go under time or "
    "label, and remarks under remarks"
)

ScenarioSource = files.PathLike | Mapping[str, ArrayLike]


class Column(NamedTuple):
    field: str
    scales: bool
    rows: Indices
    at: Indices | int  # where in a scenario its number, or one number for each row, stands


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
            field, scales, rows = _parse(network, heading, width)
            if not (scales or width or ":" in heading) and (cause := _likely_slip(field, rows)):
                warnings.warn(f"{source}: column '{heading}' {cause}", InputWarning, stacklevel=2)
            if width not in (None, len(rows)):
                raise InputError(f"has {width} numbers in a row, for {len(rows)} elements")
            if (key := (field, scales, rows.tobytes())) in seen:
                raise InputError("repeats an earlier column")
            seen.add(key)
            where = at if width is None else np.arange(at, at + width)
            columns += [
                Column(each, scales, rows, where)
                for each in (("pd", "qd") if field == "load" else (field,))
            ]
        except InputError as error:
            faults.append(f"column '{heading[:60]}': {error.faults[0]}")
        at += 1 if width is None else width
    if faults:
        raise InputError(faults, source)
    return sorted(columns, key=lambda column: (column.scales, -len(column.rows)))


def _likely_slip(field: str, rows: Indices) -> str:
    """What a heading without a selection does, if that is seldom meant."""
    if field in ("pd", "qd"):
        return f"gives every bus this load; {field}_scale scales loads"
    if field == "price" and len(rows) > 1:
        return "gives every generator this price; price:1 sets one"
    return ""


def _parse(network: Network, heading: str, width: int | None) -> tuple[str, bool, Indices]:
    match = _HEADING.fullmatch(heading)
    if not match:
        raise InputError(f"is not known: {_GRAMMAR}")
    field = match[1].lower()
    scales = bool(match[2])
    on_bus = field in ("load", *_ON_BUS)
    table = network.bus if on_bus else network.gen
    numbers = network.bus.id if on_bus else np.arange(1, len(table) + 1)
    if match[3] is None:
        rows = np.arange(len(table))
        if field in ("vmin", "vmax") and width is None:  # a set point is no limit, and stays
            rows = rows[network.bus.vmin < network.bus.vmax]
    elif span := re.fullmatch(r"(\d{1,15})(?:\s*-\s*(\d{1,15}))?", match[3], re.ASCII):
        first, last = int(span[1]), int(span[2] or span[1])
        rows = np.flatnonzero(
            (numbers >= first) & (numbers <= last) & (first in numbers and last in numbers)
        )
    else:
        rows = np.flatnonzero([name.casefold() == match[3].casefold() for name in table.name])
    if not len(rows):
        raise InputError(
            f"there is no {'bus' if on_bus else 'generator'} {(match[3] or 'to set')[:40]}"
        )
    costs = network.p_cost
    if (
        field == "price"
        and scales
        and (costs is None or any(each is not None for each in costs.points[rows]))
    ):
        raise InputError("only polynomial costs have a price to scale")
    return field, scales, rows


@np.errstate(over="ignore", invalid="ignore")
def applied(network: Network, columns: list[Column], values: Floats) -> Network:
    """The network in one scenario. Raises `InputError` if that is not a valid one."""
    current: dict[str, Any] = {}
    priced = np.zeros(len(network.gen), dtype=bool)
    for field, scales, rows, at in columns:
        if field not in current:
            current[field] = _current(network, field).copy()
        old = current[field][rows]
        current[field][rows] = (
            np.where(np.isinf(old), old, old * values[at]) if scales else values[at]
        )
        if field == "price":
            priced[rows] = True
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


def _current(network: Network, field: str) -> Floats:
    if field == "price":
        return network.p_cost.polynomial[:, 1] if network.p_cost else np.zeros(len(network.gen))
    values: Floats = getattr(network.bus if field in _ON_BUS else network.gen, field)
    return values
