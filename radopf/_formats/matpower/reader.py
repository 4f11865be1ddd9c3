"""MATPOWER's tables as a network, with MATPOWER's meaning for each column."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.matpower import columns as codes
from radopf._formats.matpower.case import VERSION_1, Case
from radopf._formats.matpower.columns import COLUMN
from radopf._formats.matpower.device_tables import read_devices
from radopf._formats.matpower.fields import (
    as_table,
    check_evaluated,
    conductances,
    field_notes,
    is_carried,
    is_empty,
    is_version_1,
    lost_in_export,
    unmodelled,
)
from radopf._formats.matpower.matlab.values import Unknown
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.devices import Switches
from radopf._network.nameplates import BranchPlates, Nameplates
from radopf._network.network import Network, Origin
from radopf._network.tables import (
    Branches,
    Buses,
    Costs,
    Generators,
    Names,
    no_names,
    polynomial_costs,
)
from radopf._network.validation import MAX_ROWS, Fault, faults_where, listed_rows

# The columns that each table must have, and that it has in a version 2 file.
_WIDTHS = {"bus": (13, 13), "gen": (10, 21), "branch": (11, 13), "gencost": (4, 4)}
# Polynomial costs may have this many coefficients.
_MAX_COEFFICIENTS = 10


class CostError(InputError):
    """Only the costs are at fault. `network` is the case without them."""

    network: Network


def to_network(case: Case, name: str) -> Network:
    """Raises `CostError` if the case would do for an objective that needs no costs."""
    try:
        return _network(case, name)
    except InputError as error:
        if "gencost" not in case.fields or not all("gencost" in each for each in error.faults):
            raise
        faults = error.faults
    note = f"the costs were left out, since they are faulty: {faults[0]}"
    rest = {key: value for key, value in case.fields.items() if key != "gencost"}
    kept = {"gencost": case.fields["gencost"]}
    network = _network(replace(case, fields=rest, notes=(*case.notes, note)), name, kept)
    advice = "; --objective losses and `radopf info` do not need the costs"
    refusal = CostError([*faults[:-1], faults[-1] + advice], case.source)
    refusal.network = network
    raise refusal from None


def _network(case: Case, name: str, unused: Mapping[str, Any] | None = None) -> Network:
    check_evaluated(case)
    tables = _tables(case)
    bus, gen, branch = (_Columns(key, tables[key]) for key in ("bus", "gen", "branch"))
    faults: list[Fault] = []
    p_cost, q_cost = _costs(tables["gencost"], len(gen.table), case, faults)
    notes = [*case.notes, *field_notes(case)]
    parts: dict[str, Any] = {
        "bus": _buses(bus, _names(case, bus, notes)),
        "gen": _generators(gen, _names(case, gen, notes), notes),
        "branch": _branches(
            branch, conductances(case, len(branch.table)), _names(case, branch, notes)
        ),
    }
    parts["devices"] = read_devices(case, tables, faults)
    others = {key: value for key, value in case.fields.items() if is_carried(key)}
    if Switches.TITLE in case.fields and not parts["devices"].switches:
        others[Switches.TITLE] = np.zeros((0, 1))  # unlike no list at all, it lets nothing switch
    origin = Origin(
        case.source,
        case.row_lines,
        tables,
        tuple(notes),
        header=case.header,
        other_fields=others | dict(unused or {}),
        nameplates=_other_ratings(branch),
    )
    faults = bus.faults + gen.faults + branch.faults + faults
    messages = unmodelled(case) + lost_in_export(case)
    messages += list(origin.error(faults).faults)
    try:
        base = float(tables["baseMVA"][0, 0])
        network = Network(
            name=name, base_mva=base, p_cost=p_cost, q_cost=q_cost, _origin=origin, **parts
        )
    except InputError as error:
        raise InputError([*messages, *error.faults], case.source) from None
    if messages:
        raise InputError(messages, case.source)
    return network


def _tables(case: Case) -> dict[str, Floats]:
    """The tables as float arrays with all of version 2's columns."""
    missing = [name for name in VERSION_1[:4] if name not in case.fields]
    if missing:
        advice = "`radopf convert` reads a script's own matrices"
        cause = f"is not a MATPOWER case: it defines no {', '.join(missing)}; {advice}"
        raise InputError(cause, case.source)
    tables, faults = {}, []
    for name in ("baseMVA", *_WIDTHS):
        table, (least, full) = as_table(case.fields.get(name, ())), _WIDTHS.get(name, (1, 1))
        if table is None or (name == "baseMVA" and table.size != 1):
            faults.append(
                f"{case.place(name)} is not {'a number' if least == 1 else 'a table of numbers'}"
            )
        elif table.size and table.shape[1] < least:
            faults.append(f"{case.place(name)} has {table.shape[1]} columns, and needs {least}")
        elif len(table) > MAX_ROWS * (1 + (name == "gencost")):
            faults.append(f"{case.place(name)} has {len(table):,} rows; the limit is {MAX_ROWS:,}")
        elif name == "bus" and not table.size:
            faults.append(f"{case.place(name)} is empty")
        else:
            table = table if table.size else np.zeros((0, full))
            if name in ("gen", "branch") and is_version_1(case):
                table = table[:, :least]  # version 1 keeps its results in the next columns
            tables[name] = np.hstack([table, np.zeros((len(table), max(full - table.shape[1], 0)))])
    if faults:
        raise InputError(faults, case.source)
    return tables


class _Columns:
    """A table's columns by name, and the faults found while reading them."""

    def __init__(self, name: str, table: Floats) -> None:
        self.name, self.table, self.faults = name, table, list[Fault]()

    def __getitem__(self, column: str) -> Floats:
        return self.table[:, COLUMN[column]]

    def refuse(self, bad: Flags, column: str, cause: str) -> None:
        values = self[column]
        self.faults += faults_where(self.name, bad, column, lambda row: f"{values[row]:g} {cause}")

    def ids(self, column: str) -> Indices:
        whole = (np.abs(self[column]) <= 2**53) & (self[column] == np.round(self[column]))
        self.refuse(~whole, column, "is not a whole number")
        return np.where(whole, self[column], -1).astype(np.intp)

    def status(self, column: str) -> Flags:
        self.refuse(np.isnan(self[column]), column, "is not a status")
        return self[column] > 0


def _names(case: Case, table: _Columns, notes: list[str]) -> Names:
    names, count = case.fields.get(field := f"{table.name}_name"), len(table.table)
    if isinstance(names, list) and len(names) == count and all(isinstance(n, str) for n in names):
        return np.array(names, dtype=object)
    if not (is_empty(names) or isinstance(names, Unknown)):
        notes.append(
            f"{case.place(field)} needs one text for each of {count} rows, and was ignored"
        )
    return no_names(count)


def _buses(bus: _Columns, names: Names) -> Buses:
    kinds = codes.PQ, codes.PV, codes.REF, codes.NONE
    bus.refuse(~np.isin(bus["BUS_TYPE"], kinds), "BUS_TYPE", "is not 1, 2, 3 or 4")
    return Buses(
        id=bus.ids("BUS_I"),
        **{
            name: bus[name.upper()]
            for name in ("pd", "qd", "gs", "bs", "vmin", "vmax", "base_kv", "va")
        },
        pg_fixed=np.zeros(len(names)),
        qg_fixed=np.zeros(len(names)),
        reference=bus["BUS_TYPE"] == codes.REF,
        in_service=bus["BUS_TYPE"] != codes.NONE,
        name=names,
    )


@np.errstate(all="ignore")
def _generators(gen: _Columns, names: Names, notes: list[str]) -> Generators:
    live, pmin, qmin, qmax = gen.status("GEN_STATUS"), gen["PMIN"], gen["QMIN"], gen["QMAX"]
    # A dispatchable load keeps the power factor that its limits give.
    load = live & (pmin < 0) & (gen["PMAX"] == 0) & ((qmin != 0) | (qmax != 0))
    if (boxed := load & (qmin != 0) & (qmax != 0)).any():
        notes.append(
            f"{listed_rows('gen', boxed)}: Pmin < Pmax = 0 marks a dispatchable load, but both Q "
            "limits are set, so its power factor is left free"
        )
    return Generators(
        bus=gen.ids("GEN_BUS"),
        pmin=pmin,
        pmax=gen["PMAX"],
        qmin=qmin,
        qmax=qmax,
        q_per_p=np.where(load & ~boxed, (qmin + qmax) / pmin, np.nan),
        in_service=live,
        name=names,
    )


def _branches(branch: _Columns, conductance: Floats, names: Names) -> Branches:
    low, high, count = branch["ANGMIN"], branch["ANGMAX"], len(branch.table)
    unlimited = (low == 0) & (high == 0)
    rate = np.where(branch["RATE_A"] == 0, np.inf, branch["RATE_A"])
    return Branches(
        from_bus=branch.ids("F_BUS"),
        to_bus=branch.ids("T_BUS"),
        r=branch["BR_R"],
        x=branch["BR_X"],
        b=branch["BR_B"],
        g=conductance,
        ratio=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift=branch["SHIFT"],
        rate_from=rate,
        rate_to=rate,
        limits_current=np.zeros(count, dtype=bool),
        angmin=np.where(unlimited | (low <= -360), -np.inf, low),
        angmax=np.where(unlimited | (high >= 360), np.inf, high),
        in_service=branch.status("BR_STATUS"),
        name=names,
    )


def _other_ratings(branch: _Columns) -> Nameplates | None:
    """RATE_B and RATE_C are no limits. They count where RATE_A would let a flow pass them."""
    ratings = np.array([branch[name] for name in ("RATE_A", "RATE_B", "RATE_C")])
    ratings[~(ratings > 0)] = np.inf
    rows = np.flatnonzero(ratings.argmin(axis=0) > 0)
    names = [f"branch {row + 1} (RATE_{'ABC'[ratings[:, row].argmin()]})" for row in rows]
    mva = np.tile(ratings.min(axis=0)[rows], (2, 1))
    own = BranchPlates(names, rows, mva, np.zeros(len(rows), dtype=bool))
    return Nameplates("only RATE_A is a limit", own) if len(rows) else None


def _costs(
    table: Floats, gens: int, case: Case, faults: list[Fault]
) -> tuple[Costs | None, Costs | None]:
    if not len(table):
        return None, None
    if len(table) not in (gens, 2 * gens):
        cause = f"{len(table)} rows for {gens} generators; it needs one or two for each"
        faults.append(Fault("gencost", min(len(table), gens) - 1, "size", cause))
        return None, None
    columns = _Columns("gencost", table)
    model, count, data = columns["MODEL"], columns["NCOST"], table[:, COLUMN["COST"] :]
    piecewise, known = model == codes.PW_LINEAR, np.isin(model, (codes.PW_LINEAR, codes.POLYNOMIAL))
    fits = (count >= 0) & (count == np.round(count)) & (count <= data.shape[1] / (1 + piecewise))
    short = piecewise | (count <= _MAX_COEFFICIENTS)
    columns.refuse(~known, "MODEL", "is not 1 (piecewise linear) or 2 (polynomial)")
    columns.refuse(~fits, "NCOST", f"does not fit the {data.shape[1]} cost columns")
    columns.refuse(fits & ~short, "NCOST", f"passes the limit of {_MAX_COEFFICIENTS} coefficients")
    faults += columns.faults
    usable = known & fits & short
    terms = np.where(usable & ~piecewise, count, 0).astype(np.intp)
    polynomial = np.zeros((len(table), max(terms.max(), 1)))
    for size in np.unique(terms[terms > 0]):
        polynomial[terms == size, :size] = data[terms == size, :size][:, ::-1]
    points = {
        row: data[row, : 2 * int(count[row])].reshape(-1, 2)
        for row in np.flatnonzero(usable & piecewise).tolist()
    }

    def half(first: int) -> Costs:
        own = {row - first: each for row, each in points.items() if first <= row < first + gens}
        return polynomial_costs(polynomial[first : first + gens], own)

    return half(0), half(gens) if len(table) > gens else None
