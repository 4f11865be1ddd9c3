"""The faults of a network's device tables, by row and column."""

from functools import partial

import numpy as np

from radopf._kernel.arrays import Flags
from radopf._network.devices import (
    Devices,
    DeviceTable,
    QCurves,
    Shunts,
    Storage,
    Switches,
    Taps,
    TapTables,
)
from radopf._network.tables import Generators
from radopf._network.topology import find_rows
from radopf._network.validation import LARGEST, SMALLEST_IMPEDANCE, Fault, Tables, faults_where

# The most positions of a tap changer, and steps of a shunt.
MAX_STEPS = 10_000

# No transformer's ratio lies outside this range.
_RATIOS = 1e-3, 1e3

# These may be infinite.
_LIMITS = ("mva", "charge_rating", "discharge_rating", "thermal_rating", "qmin", "qmax")


def device_faults(devices: Devices, network: Tables) -> list[Fault]:
    faults = []
    for table in devices.tables().values():
        faults += _misplaced(table, network) + _not_numbers(table)
    inverters, factor = devices.inverters, devices.inverters.pf_min
    return faults or [
        *_tap_faults(devices.taps),
        *_tap_table_faults(devices.tap_tables, devices.taps),
        *_gang_faults(devices.taps, devices.tap_tables),
        *_shunt_faults(devices.shunts),
        *refused(inverters, inverters.mva < 0, "mva", "is negative"),
        *refused(inverters, (factor < 0) | (factor > 1), "pf_min", "is not from 0 to 1"),
        *_curve_faults(devices.q_curves, network.gen),
        *_storage_faults(devices.storage),
    ]


def refused(table: DeviceTable, bad: Flags, field: str, cause: str) -> list[Fault]:
    values = getattr(table, field)
    return faults_where(table.TITLE, bad, field, lambda row: f"{values[row]:g} {cause}")


def _misplaced(table: DeviceTable, network: Tables) -> list[Fault]:
    """Rows are named as case files count them, from 1."""
    element, place = next(iter(table.columns())), table.place
    if element == "bus":
        what, known = "bus", find_rows(network.bus.id, place) >= 0
    else:
        what, known = f"{element} row", (place >= 0) & (place < len(getattr(network, element)))
        place = place + 1
    first = find_rows(place, place)
    repeated = (first != np.arange(len(place))) & (
        not isinstance(table, Shunts | QCurves | Switches | Storage | TapTables)
    )
    return faults_where(
        table.TITLE, ~known, element, lambda row: f"there is no {what} {place[row]}"
    ) + faults_where(
        table.TITLE,
        known & repeated,
        element,
        lambda row: f"{what} {place[row]} is already in row {first[row] + 1}",
    )


def _not_numbers(table: DeviceTable) -> list[Fault]:
    faults = []
    for field in table.DEFAULTS:
        values = getattr(table, field)
        faults += faults_where(table.TITLE, np.isnan(values), field, lambda _: "needs a number")
        if field not in _LIMITS:
            faults += refused(table, np.abs(values) >= LARGEST, field, "is too large")
    return faults


def _counts(table: DeviceTable, field: str) -> list[Fault]:
    count = getattr(table, field)
    bad = (count != np.round(count)) | (count < 0) | (count > MAX_STEPS)
    return refused(table, bad, field, f"is not a whole number from 0 to {MAX_STEPS:,}")


def _tap_faults(taps: Taps) -> list[Fault]:
    low, high, (least, most) = taps.ratio_min, taps.ratio_max, _RATIOS
    return [
        *refused(taps, low < least, "ratio_min", f"is not a ratio of {least:g} or more"),
        *refused(taps, high > most, "ratio_max", f"is not a ratio of {most:g} or less"),
        *refused(taps, low > high, "ratio_min", "is above ratio_max"),
        *_counts(taps, "positions"),
        *refused(taps, (taps.positions == 1) & (low < high), "positions", "cannot span two ratios"),
    ]


def _tap_table_faults(tables: TapTables, taps: Taps) -> list[Fault]:
    follows = np.append(False, tables.branch[1:] == tables.branch[:-1])[: len(tables)]
    is_first = find_rows(tables.branch, tables.branch) == np.arange(len(tables))
    is_rising = np.append(False, np.diff(tables.ratio) > 0)[: len(tables)]
    is_odd = (tables.ratio < _RATIOS[0]) | (tables.ratio > _RATIOS[1])
    is_short = np.hypot(tables.r, tables.x) < SMALLEST_IMPEDANCE
    at_to = taps.at_to & np.isin(taps.branch, tables.branch)
    return [
        *refused(
            tables,
            ~is_first & ~(follows & is_rising),
            "ratio",
            "is not above its branch's row before",
        ),
        *refused(tables, is_odd, "ratio", "is no transformer's ratio"),
        *refused(tables, is_short, "x", "leaves no impedance"),
        *refused(taps, at_to, "at_to", "must be 0 for a changer with a table"),
    ]


def _gang_faults(taps: Taps, tables: TapTables) -> list[Fault]:
    if not taps.gang.any():
        return []
    listed = np.bincount(tables.branch, minlength=taps.branch.max() + 1)[taps.branch]
    kind = np.array([np.where(listed > 0, -listed, taps.positions), taps.at_to])
    unlike = (kind != kind[:, find_rows(taps.gang, taps.gang)]).any(axis=0) | (kind[0] == 0)
    cause = (
        "joins changers that differ in their number of positions or their side, or have no steps"
    )
    return refused(taps, unlike & (taps.gang != 0), "gang", cause)


def _shunt_faults(shunts: Shunts) -> list[Fault]:
    beyond = (shunts.step > shunts.steps) & (shunts.steps >= 0)
    return [
        *_counts(shunts, "steps"),
        *_counts(shunts, "step"),
        *refused(shunts, beyond, "step", "is more than the bank's steps"),
    ]


def _storage_faults(units: Storage) -> list[Fault]:
    def where(bad: Flags, field: str, cause: str) -> list[Fault]:
        return refused(units, bad & (units.status > 0), field, cause)

    faults = []
    for field in (
        "energy_min",
        "energy_rating",
        "charge_rating",
        "discharge_rating",
        "thermal_rating",
        "r",
        "x",
    ):
        faults += where(getattr(units, field) < 0, field, "is negative")
    for field in ("charge_efficiency", "discharge_efficiency"):
        share = getattr(units, field)
        faults += where((share <= 0) | (share > 1), field, "is not above 0 and at most 1")
    outside = (units.energy < units.energy_min) | (units.energy > units.energy_rating)
    low, high = units.reactive_limits()
    return [
        *faults,
        *where(outside, "energy", "is not between the unit's least energy and its rating"),
        *where(
            low > high, "qmin", "leaves no reactive power, with qmax, q_loss and the MVA rating"
        ),
    ]


def _curve_faults(curves: QCurves, gen: Generators) -> list[Fault]:
    first = curves.sides()[0]
    rows = np.arange(len(curves))
    endless = np.maximum(np.abs(curves.qmin), np.abs(curves.qmax)) >= LARGEST
    alone = ~np.isin(rows, first) & ~np.isin(rows, first + 1)
    falling = np.isin(rows, first[curves.p[first + 1] <= curves.p[first]] + 1)
    if faults := [
        *refused(curves, endless, "p", "has a qmin or qmax that is too large"),
        *refused(curves, alone, "p", "is the only point of its curve"),
        *refused(curves, falling, "p", "is not above the point before"),
    ]:
        return faults
    is_reached = (gen.pmin[curves.gen] < curves.p) & (curves.p < gen.pmax[curves.gen])
    for field, dents in zip(("qmin", "qmax"), curves.dents(), strict=True):
        faults += faults_where(
            curves.TITLE, dents & is_reached, field, partial(_dent, curves, field)
        )
    return faults


def _dent(curves: QCurves, field: str, row: int) -> str:
    return (
        f"{getattr(curves, field)[row]:g} is a dent: a capability curve must be convex between its "
        f"unit's limits of P. Remove that point, or solve twice, with {curves.p[row]:g} MW as the "
        "unit's most and then as its least power, and take the cheaper result"
    )
