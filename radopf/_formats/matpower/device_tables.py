"""A network's devices as optional fields of a MATPOWER case, in both directions."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.matpower.case import Case
from radopf._formats.matpower.columns import COLUMN
from radopf._formats.matpower.fields import as_table
from radopf._kernel.arrays import Floats
from radopf._network.devices import (
    NO_DEVICES,
    Devices,
    DeviceTable,
    LoadShares,
    QCurves,
    Shunts,
    Switches,
)
from radopf._network.network import Network
from radopf._network.validation import MAX_ROWS, Fault, faults_where

# Each field's columns. The first is a bus id, or a row counted from 1.
HEADINGS = {
    table.TITLE: " ".join(each.name for each in fields(table))
    for table in vars(NO_DEVICES).values()
}
HEADINGS[Shunts.TITLE] = "bus gs bs steps"
_OPTIONAL = ("at_to", "gang", "energy_min")

# A two-point capability curve in the gen table, by point: (p, qmin, qmax).
_CURVE = [[COLUMN[name.format(k)] for name in ("PC{}", "QC{}MIN", "QC{}MAX")] for k in (1, 2)]

# The bus columns in which pandapower's export keeps the voltage-dependent shares of the loads.
_EXPORTED_SHARES = {"p_current": 13, "p_impedance": 14, "q_current": 16, "q_impedance": 17}


def read_devices(case: Case, tables: dict[str, Floats], faults: list[Fault]) -> Devices:
    """`tables` are the case's main ones. Faults that no network could hold go into `faults`."""
    found: dict[str, Any] = {
        name: _read(case, empty, faults) for name, empty in vars(NO_DEVICES).items()
    }
    curves = _curves_of_gens(tables["gen"], faults)
    if (twice := np.isin(found["q_curves"].gen, curves.gen)).any():
        cause = "that generator already has a curve in its columns PC1 to QC2MAX"
        faults += faults_where(QCurves.TITLE, twice, "gen", lambda _: cause)
    else:
        found["q_curves"] = found["q_curves"].joined([curves])
    if "bus_dc" in case.fields and "success" not in case.fields:  # solving puts prices there
        found["load_shares"] = found["load_shares"].joined([_exported_shares(tables["bus"])])
    return Devices(**found) if any(map(len, found.values())) else NO_DEVICES


def with_all_switchable(case: Case) -> Case:
    """The case with a table of switches, which lists every branch if it had none."""
    branch = as_table(case.fields.get("branch"))
    if branch is None or Switches.TITLE in case.fields:
        return case
    return replace(case, fields={**case.fields, Switches.TITLE: 1.0 + np.arange(len(branch))})


def _read(case: Case, empty: DeviceTable, faults: list[Fault]) -> DeviceTable:
    title, names = empty.TITLE, HEADINGS[empty.TITLE].split()
    table, needed = as_table(case.fields.get(title)), [n for n in names if n not in _OPTIONAL]
    if table is None or any(name.startswith(f"{title}.") for name in case.fields):
        raise InputError(f"{case.place(title)} is not a table of numbers", case.source)
    if not table.size:
        return empty
    if len(names) == 1 == len(table):  # a list of rows may lie on its side
        table = table.T
    if not len(needed) <= table.shape[1] <= len(names):
        cause = f"has {table.shape[1]} columns, and needs {len(needed)}: {', '.join(needed)}"
        raise InputError(f"{case.place(title)} {cause}", case.source)
    if len(table) > MAX_ROWS:
        raise InputError(f"{case.place(title)} passes the limit of {MAX_ROWS:,} rows", case.source)
    place, columns = table[:, 0], dict(zip(names[1:], table.T[1:], strict=False))
    whole = (np.abs(place) <= 2**53) & (place == np.round(place))
    faults += faults_where(title, ~whole, names[0], lambda k: f"{place[k]:g} is not a whole number")
    for flag in columns.keys() & {"at_to"}:
        faults += faults_where(
            title, ~np.isin(columns[flag], (0, 1)), flag, lambda _: "is not 0 or 1"
        )
    return empty.at(place - (names[0] != "bus"), **columns) if whole.all() else empty


def _curves_of_gens(gen: Floats, faults: list[Fault]) -> QCurves:
    points, live = gen[:, _CURVE], gen[:, COLUMN["GEN_STATUS"]] > 0
    curved = live & (points[:, 0, 0] != points[:, 1, 0])
    broken = curved & ~(np.abs(points) < 1e15).all(axis=(1, 2))
    no_room = curved & (points[:, :, 2] <= points[:, :, 1]).all(axis=1)
    has_q = gen[:, COLUMN["QMIN"]] < gen[:, COLUMN["QMAX"]]
    faults += faults_where("gen", broken, "PC1", lambda _: "its curve needs six finite numbers")
    cause = "its capability curve needs QC1MAX above QC1MIN, or QC2MAX above QC2MIN"
    faults += faults_where("gen", no_room & has_q, "QC1MAX", lambda _: cause)
    rows = np.flatnonzero(curved & ~broken & ~(no_room & has_q)).tolist()
    curves = [QCurves.through(row, points[row, points[row, :, 0].argsort()]) for row in rows]
    return NO_DEVICES.q_curves.joined(curves)


def _exported_shares(bus: Floats) -> LoadShares:
    wide = np.pad(bus, ((0, 0), (0, max(18 - bus.shape[1], 0))))
    wide = wide[wide[:, list(_EXPORTED_SHARES.values())].any(axis=1)]
    return LoadShares.at(wide[:, 0], **{name: wide[:, k] for name, k in _EXPORTED_SHARES.items()})


def device_fields(network: Network, gen: Floats, id_offset: int) -> dict[str, Floats]:
    """The fields of the devices. Curves of two points go into the `gen` table, in place."""
    devices, curves = network.devices, network.devices.q_curves
    simple = np.bincount(curves.gen)[curves.gen] == 2
    points = np.column_stack([curves.p, curves.qmin, curves.qmax])[simple].reshape(-1, 6)
    gen[np.ix_(network.gen.in_service, np.ravel(_CURVE))] = 0.0
    gen[np.ix_(curves.gen[simple][::2], np.ravel(_CURVE))] = points
    devices = replace(devices, q_curves=curves.take(~simple), shunts=_from_present(devices.shunts))
    return {table.TITLE: _matrix(table, id_offset) for table in devices.tables().values()}


def _from_present(banks: Shunts) -> Shunts:
    """The format only adds steps. So those that are on now become a bank of negative steps."""
    on = banks.take(banks.step > 0)
    off = replace(banks, steps=banks.steps - banks.step).take(banks.steps > banks.step)
    return off.joined([replace(on, gs=-on.gs, bs=-on.bs, steps=on.step)])


def _matrix(table: DeviceTable, id_offset: int) -> Floats:
    first, *names = HEADINGS[table.TITLE].split()
    while names and names[-1] in _OPTIONAL and not getattr(table, names[-1]).any():
        names.pop()
    place = table.place + (id_offset if first == "bus" else 1)
    return np.column_stack([place, *(getattr(table, name) for name in names)]).astype(float)
