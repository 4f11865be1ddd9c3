"""The sources, and the generators in a user's tables."""

import re
from typing import Any

import numpy as np

from radopf._formats.tables.buses import BusList, has_units, marked_as_source
from radopf._formats.tables.options import Questions
from radopf._formats.tables.quantities import Quantities
from radopf._formats.tables.table import Table
from radopf._kernel.arrays import Floats, Indices
from radopf._network.tables import Costs, Generators, polynomial_costs

_UNLIMITED = {"pmin": -np.inf, "pmax": np.inf, "qmin": -np.inf, "qmax": np.inf}


def generators(
    tables: list[Table], buses: BusList, read: Quantities, sources: Indices
) -> tuple[Generators, Floats]:
    """The sources and then the other units, with each one's price or NaN.

    A source is unlimited, unless a table's row describes it.
    """
    parts = [
        _units(it, buses, read, sources) for it in tables if it.columns.keys() & {"pg", "pmax"}
    ]
    described = [row for part in parts for row in part["row"][part["is_source"]]]
    rows = np.setdiff1d(sources, described)
    plain: dict[str, Any] = {"row": rows, "is_source": True, "in_service": True, "price": np.nan}
    plain["name"] = "source"
    parts.insert(
        0, {name: np.broadcast_to(it, len(rows)) for name, it in (plain | _UNLIMITED).items()}
    )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(~columns.pop("is_source"), kind="stable")
    columns = {name: values[order] for name, values in columns.items()}
    prices, bus = columns.pop("price"), buses.ids[columns.pop("row")]
    columns["name"] = np.array(columns["name"].tolist(), dtype=object)
    return Generators(bus=bus, q_per_p=np.full(len(bus), np.nan), **columns), prices


def _units(table: Table, buses: BusList, read: Quantities, sources: Indices) -> dict[str, Any]:
    """An output is fixed. Without one, a unit runs from its least, or else 0, to its most."""
    given = {word: read.power(table, word, np.nan) for word in ("pg", "qg", *_UNLIMITED)}
    if not np.isnan(given["pmax"]).any():  # a range takes the place of a present output
        table.used.discard("pg")
    is_marked = marked_as_source(table)
    is_unit = is_marked | (np.nan_to_num(list(given.values())) != 0).any(axis=0)
    rows = buses.rows_for(table, is_unit)
    is_pv = bool(re.search("(?i)pv|solar|wind", table.name)) or "to" in table
    is_source = np.isin(rows, sources) & (is_marked | (~np.isnan(given["pmax"]) & (not is_pv)))
    if "pf" in table and "qg" not in table and has_units(table):
        given["qg"] = given["pg"] * np.tan(
            np.arccos(read.power_factor(table, "pg", np.nan_to_num(given["pg"])))
        )
    columns: dict[str, Any] = {"row": rows, "is_source": is_source}
    for name, unlimited in _UNLIMITED.items():
        fixed = np.where(np.isnan(given[f"{name[0]}max"]), np.nan_to_num(given[f"{name[0]}g"]), 0.0)
        columns[name] = np.where(
            np.isnan(given[name]), np.where(is_source, unlimited, fixed), given[name]
        )
    unit = table.columns["price"].unit if "price" in table else None
    columns["price"] = table.numbers("price", np.nan) * (
        unit.size if unit and unit.kind == "price" else 1.0
    )
    own = has_units(table)
    columns["in_service"] = table.flags("status", True) if own else np.ones(len(table), dtype=bool)
    names = table.texts("name") if own else [""] * len(table)
    columns["name"] = np.array([name or ("PV" if is_pv else "") for name in names], dtype=object)
    return {name: values[is_unit] for name, values in columns.items()}


def costs(
    prices: Floats, sources: int, price: float | None, questions: Questions, notes: list[str]
) -> Costs | None:
    """The first `sources` of the `prices` are the sources'. `price` replaces those."""
    prices = prices.copy()
    prices[:sources] = prices[:sources] if price is None else price
    if np.isnan(prices).all():
        if len(prices) == sources:
            return None
        notes.append("no table has prices, so the import is priced at 1 $/MWh and minimised")
        prices[:sources] = 1.0
    if np.isnan(prices[:sources]).any():
        questions.ask("the generators have prices, and the source has none", "--price", "PER_MWH")
    return polynomial_costs(np.column_stack([np.zeros(len(prices)), np.nan_to_num(prices)]))
