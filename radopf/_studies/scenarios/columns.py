"""What a scenario column changes in a network, from its name, such as `pmax_scale:PV`."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from radopf._errors import InputError, InputWarning
from radopf._kernel.arrays import Floats, Indices
from radopf._network.network import Network, grid_of
from radopf._studies.scenarios.selection import (
    POWERS,
    PartSelection,
    Selection,
    part_selection,
    selected_buses,
    selected_gens,
)

ON_BUS = (*POWERS, "vmin", "vmax")
NAME = re.compile(
    r"(?P<field>load(?=[ _-]s)|pd|qd|[pq]g_fixed|pmin|pmax|qmin|qmax|vmin|vmax|price)"
    r"(?:[ _-](?P<scales>scale|shape))?(?:\s*:\s*(?P<selection>.+))?",
    re.IGNORECASE,
)


class Column(NamedTuple):
    """It sets or `scales` one field of these rows of the buses or the generators."""

    field: str
    scales: bool
    rows: Indices
    at: Indices | int  # where in a scenario its number, or one number for each row, stands
    parts: PartSelection | None = None


class Wanted(NamedTuple):
    """A column under the user's `heading`, with its `name` in our grammar.

    It has one number in a scenario, or `width` of them for as many elements.
    """

    heading: str
    name: str
    width: int | None = None


def columns_of(network: Network, wanted: list[Wanted], source: str) -> list[Column]:
    """In the order of use: settings before scales, and wide ones before narrow ones."""
    columns, faults, at, seen = [], [], 0, set()
    for heading, name, width in wanted:
        try:
            field, scales, chosen = _parse(network, name, width)
            is_bare = not (scales or width or ":" in name)
            if cause := _likely_slip(network, field, scales, chosen.rows, is_bare):
                warnings.warn(f"{source}: column '{heading}' {cause}", InputWarning, stacklevel=2)
            if width not in (None, len(chosen.rows)):
                raise InputError(f"has {width} numbers in a row, for {len(chosen.rows)} elements")
            if (key := (field, scales, chosen.rows.tobytes(), chosen.members.tobytes())) in seen:
                raise InputError("repeats an earlier column")
            seen.add(key)
            where = at if width is None else np.arange(at, at + width)
            for each in ("pd", "qd") if field == "load" else (field,):
                parts = part_selection(network, chosen, each, scales, where)
                columns.append(Column(each, scales, chosen.rows, where, parts))
        except InputError as error:
            faults.append(f"column '{heading[:60]}': {error.faults[0]}")
        at += 1 if width is None else width
    if faults:
        raise InputError(faults, source)
    return sorted(columns, key=_order_of_use)


def _order_of_use(column: Column) -> tuple[bool, int, int]:
    return column.scales, -len(column.rows), -len(column.parts.members) if column.parts else 0


def _likely_slip(network: Network, field: str, scales: bool, rows: Indices, is_bare: bool) -> str:
    """What a column does, if that is seldom meant. A bare one has no selection and no scale."""
    topology = grid_of(network).topology
    if not np.isin(rows, topology.buses if field in ("load", *ON_BUS) else topology.gens).any():
        return "has no effect: what it selects is out of service or not supplied, or is a battery"
    if field == "pg_fixed" and not network.bus.pg_fixed[rows].any():
        if scales:
            return "has no effect: no fixed generation is there. A generator's column is pmax"
        if not is_bare and np.isin(network.bus.id[rows], network.gen.bus).all():
            return "adds to the generator at that bus; pmax sets that generator's own power"
    if is_bare and field in POWERS:
        what = "load" if field in ("pd", "qd") else "generation"
        return f"gives every bus this {what}; {field}_scale scales it"
    if is_bare and field == "price" and len(rows) > 1:
        return "gives every generator this price; price:1 sets one"
    return ""


def _parse(network: Network, name: str, width: int | None) -> tuple[str, bool, Selection]:
    """The field, whether it is scaled, and what is selected."""
    match = NAME.fullmatch(name)
    assert match
    field, scales, text = match["field"].lower(), bool(match["scales"]), match["selection"]
    if field in ("load", *ON_BUS):
        return field, scales, selected_buses(network, field, scales, text, width is not None)
    chosen, costs = selected_gens(network, text), network.p_cost
    is_polynomial = costs is not None and all(it is None for it in costs.points[chosen.rows])
    if field == "price" and scales and not is_polynomial:
        raise InputError("only polynomial costs have a price to scale")
    return field, scales, chosen


def change(column: Floats, rows: Indices, given: Floats, scales: bool) -> None:
    """Set or scale these rows in place. An infinite limit stays so."""
    old = column[rows]
    column[rows] = np.where(np.isinf(old), old, old * given) if scales else given
