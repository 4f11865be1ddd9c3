"""Scenarios from a file, from arrays, or from the network's own profiles."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from radopf._errors import InputError, InputWarning
from radopf._formats import files
from radopf._formats.csv import numbers, sheets
from radopf._formats.csv.scenarios import Roles, doubt_code_page, read_table
from radopf._kernel.arrays import Floats
from radopf._network.circuits.circuit import Circuit
from radopf._network.network import Network
from radopf._studies.scenarios.circuits import circuit_columns
from radopf._studies.scenarios.columns import Column, Wanted, columns_of
from radopf._studies.scenarios.headings import (
    LABEL,
    REMARK,
    HeadingMap,
    Headings,
    Meaning,
    factor_of,
    unit_doubt,
)
from radopf._studies.scenarios.period import Period, rows_within
from radopf._studies.scenarios.simbench import own_profiles

ScenarioSource = files.PathLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class ScenarioInput:
    """The scenarios as they are `given`, and what the user says about reading them."""

    given: ScenarioSource
    labels: Iterable[object] | None = None
    decimal: str | None = None
    mapping: HeadingMap | None = None
    period: Period | None = None

    @classmethod
    def among(cls, given: ScenarioSource, arguments: Mapping[str, Any]) -> "ScenarioInput":
        return cls(given, *map(arguments.get, ("labels", "decimal", "mapping", "period")))

    @property
    def source(self) -> str:
        given = self.given
        return files.source_name(given) if isinstance(given, str | os.PathLike) else "scenarios"


@dataclass(frozen=True)
class Scenarios:
    """`values` has a row for each scenario. Those in `faults` could not be read."""

    columns: list[Column]
    values: Floats
    labels: list[str]
    faults: Mapping[int, str]
    hours: float | None = None  # a step's length, if the source defines it


def read_scenarios(network: Network | Circuit, steps: ScenarioInput) -> Scenarios:
    headings = Headings(steps.mapping)
    if not isinstance(given := steps.given, str | os.PathLike):
        found = _from_arrays(network, given, steps.labels, headings)
    elif os.fspath(given).lower() == "simbench" and not os.path.isfile(given):
        if isinstance(network, Circuit):
            raise InputError("a circuit's own shapes are named daily, yearly or duty", network.name)
        columns, values, labels, hours = own_profiles(network)
        found = Scenarios(columns, values, labels, {}, hours)
    else:
        found = _from_file(network, given, steps.decimal, headings)
    if steps.period is None:
        return found
    rows = rows_within(steps.period, found.labels, steps.source).tolist()
    faults = {k: found.faults[row] for k, row in enumerate(rows) if row in found.faults}
    labels = [found.labels[row] for row in rows]
    return replace(found, values=found.values[rows], labels=labels, faults=faults)


def _columns(network: Network | Circuit, wanted: list[Wanted], source: str) -> list[Column]:
    if isinstance(network, Circuit):
        return circuit_columns(network, wanted, source)
    return columns_of(network, wanted, source)


def _from_file(
    network: Network | Circuit, path: files.PathLike, decimal: str | None, headings: Headings
) -> Scenarios:
    numbers.check_mark(decimal)
    source, data = files.source_name(path), files.read_bytes(path)
    sheet = sheets.one_sheet(data, source, headings.is_known)
    header = sheet.header or _numbered(sheet)
    meanings = _meanings(network, sheet, header, headings)
    numeric = [each for each in meanings if each.is_numeric]
    roles = Roles(
        header,
        [each.at for each in numeric],
        labelled=[each.at for each in meanings if each.name == LABEL],
        remarks=[each.at for each in meanings if each.name == REMARK],
        in_percent={each.at for each in numeric if each.unit and each.unit.size == 0.01},
    )
    table = read_table(sheet, roles, decimal)
    if not (sheets.is_workbook(data) or files.is_unicode(data)):
        doubt_code_page(table.labels, source)
    columns = _columns(network, [Wanted(each.heading, each.name) for each in numeric], source)
    values = np.frombuffer(table.values).reshape(len(table.labels), -1)
    if (
        len(values) > 3
        and values[-1].any()
        and np.allclose(values[:-1].sum(axis=0), values[-1], 1e-4, 0)
    ):
        cause = "its last row is the sum of the others: if it is no step, label it Total"
        warnings.warn(f"{source}: {cause}", InputWarning, stacklevel=2)
    for k, meaning in enumerate(numeric):
        values[:, k] = _converted(meaning, values[:, k], source)
    return Scenarios(columns, values, table.labels, table.faults)


def _numbered(sheet: sheets.Sheet) -> list[str]:
    """A table without a header has its columns' numbers, from 1, as headings."""
    _, cells = next(sheet.rows(), (0, []))
    return [str(number) for number in range(1, len(cells) + 1)]


def _meanings(
    network: Network | Circuit, sheet: sheets.Sheet, header: list[str], headings: Headings
) -> list[Meaning]:
    """Raises `InputError` unless every heading is understood, and one of them is of numbers."""
    first = ",".join(next(sheet.all_rows(), (0, []))[1])
    none_known = (
        "no row has a known column, such as load_scale, pd:7, pmax_scale:2 or price:1; "
        f"the first row is {first[:80]!r}"
    )
    try:
        meanings = headings.meanings(network, header, sheet.source)
    except InputError as error:
        if any(map(headings.is_known, header)) or "--map:" in error.faults[0]:
            raise
        raise InputError([none_known, *error.faults], sheet.source) from None
    if not any(each.is_numeric for each in meanings):
        raise InputError(none_known, sheet.source)
    return meanings


def _converted(meaning: Meaning, values: Floats, source: str) -> Floats:
    """The column's numbers in our unit. A shape's are shares of its peak."""
    try:
        factor = factor_of(meaning)
    except InputError as error:
        raise InputError(error.faults, source) from None
    if not meaning.is_shape:
        if doubt := unit_doubt(meaning):
            warnings.warn(f"{source}: {doubt}", InputWarning, stacklevel=2)
        return values * factor
    peak = np.abs(np.where(np.isfinite(values), values, 0.0)).max(axis=0)
    return np.asarray(values / np.where(peak > 0, peak, 1.0))


def _from_arrays(
    network: Network | Circuit,
    arrays: Mapping[str, ArrayLike],
    labels: Iterable[object] | None,
    headings: Headings,
) -> Scenarios:
    """Each array has one number for each scenario, or one row with a number for each element."""
    if not hasattr(arrays, "items"):
        raise InputError("scenarios must be a CSV file, or arrays by column name")
    header, columns = [str(name) for name in arrays], [values for _, values in arrays.items()]
    meanings = headings.meanings(network, header, "scenarios")
    numeric = [each for each in meanings if each.is_numeric]
    try:
        given = [np.asarray(columns[each.at], dtype=float) for each in numeric]
    except (TypeError, ValueError) as error:
        raise InputError(f"scenarios must be numbers: {error}") from None
    if labels is None:
        labels = next((np.ravel(columns[each.at]) for each in meanings if each.name == LABEL), ())
    steps = {len(values) if values.ndim in (1, 2) else 0 for values in given}
    names = list(map(str, labels))
    pairs = list(zip(numeric, given, strict=True))
    if len(steps | ({len(names)} if names else set())) != 1 or 0 in steps or not given:
        shapes = ", ".join(f"{each.heading} {values.shape}" for each, values in pairs)
        raise InputError(
            f"scenarios and labels need one entry or row for each step; got {shapes or 'none'}"
        )
    wanted = [
        Wanted(each.heading, each.name, values.shape[1] if values.ndim == 2 else None)
        for each, values in pairs
    ]
    values = np.column_stack([_converted(*pair, "scenarios") for pair in pairs])
    return Scenarios(
        _columns(network, wanted, "scenarios"), values, names or [""] * len(values), {}
    )
