"""MATPOWER's tables as a network, with MATPOWER's meaning for each column."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.matpower import columns as codes
from radopf._formats.matpower.case import VERSION_1, Case
from radopf._formats.matpower.columns import COLUMN
from radopf._formats.matpower.matlab.values import Unknown
from radopf._kernel.arrays import Flags, Floats, Indices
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
# The bus columns in which pandapower's export keeps the voltage-dependent shares of the loads.
_EXPORTED_LOAD_SHARES = (13, 14, 16, 17)

_NOT_MODELLED = {
    **dict.fromkeys(("dcline", "dcbus", "busdc", "convdc", "branchdc"), "DC lines"),
    **dict.fromkeys(("A", "l", "u", "zl", "zu", "user_constraints"), "user constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm", "user_costs"), "user costs"),
    **dict.fromkeys(
        ("bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "buslink"), "three-phase parts"
    ),
    **dict.fromkeys(("bus_dc", "branch_dc", "source_dc", "vsc"), "DC grids"),
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
    **{f"branch_{part}_asym": "branches whose two ends differ" for part in "rxgb"},
    "storage": "storage units",
    "switch": "switches",
    "reserves": "reserves",
    "if": "interface limits",
    "softlims": "soft limits",
    "userfcn": "user functions",
}
_OURS = {"version", "baseMVA", *_WIDTHS, "branch_g", "bus_name", "gen_name", "branch_name"}
# Known fields that do not bear on the optimum.
_LABELS = {"areas", "gentype", "genfuel", "dclinecost", "z0", "name"}
_OF_A_SOLUTION = set(
    "f success et x om order raw var mu lin nle nli qdc nlc nln cost iterations internal".split()  # noqa: SIM905
)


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
    _check_evaluated(case)
    tables = _tables(case)
    bus, gen, branch = (_Columns(key, tables[key]) for key in ("bus", "gen", "branch"))
    faults: list[Fault] = []
    p_cost, q_cost = _costs(tables["gencost"], len(gen.table), case, faults)
    notes = [*case.notes, *_field_notes(case)]
    parts: dict[str, Any] = {
        "bus": _buses(bus, _names(case, bus, notes)),
        "gen": _generators(gen, _names(case, gen, notes), notes),
        "branch": _branches(
            branch, _conductances(case, len(branch.table)), _names(case, branch, notes)
        ),
    }
    others = {key: value for key, value in case.fields.items() if _is_carried(key)}
    origin = Origin(
        case.source,
        case.row_lines,
        tables,
        tuple(notes),
        header=case.header,
        other_fields=others | dict(unused or {}),
    )
    faults = bus.faults + gen.faults + branch.faults + faults
    messages = _unmodelled(case) + _lost_in_export(case, bus.table)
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


def _is_carried(name: str) -> bool:
    """Whether a field is the user's own, to be written back as it was read."""
    return name.split(".")[0] not in _OURS | _OF_A_SOLUTION


def _is_needed(name: str) -> bool:
    return name.split(".")[0] in {*VERSION_1, "version", "branch_g", *_NOT_MODELLED} - {"areas"}


def _check_evaluated(case: Case) -> None:
    unknown = {name: value for name, value in case.fields.items() if isinstance(value, Unknown)}
    if faults := [
        f"{value.cause}; {name} needs that" for name, value in unknown.items() if _is_needed(name)
    ]:
        raise InputError(faults, case.source)


def _field_notes(case: Case) -> list[str]:
    fields = case.fields
    failed = {name: value for name, value in fields.items() if isinstance(value, Unknown)}
    filled = {name.split(".")[0] for name in fields.keys() - failed if not _is_empty(fields[name])}
    strange = sorted(filled - _OURS - _LABELS - _OF_A_SOLUTION - set(_NOT_MODELLED))
    notes = [f"the field '{name}' is not known, and was ignored" for name in strange]
    notes += [f"{value.cause}, so the field '{name}' is lost" for name, value in failed.items()]
    gen, branch = (np.atleast_2d(np.array(fields[name], float)) for name in ("gen", "branch"))
    angles = np.abs(branch[:, COLUMN["ANGMIN"] : COLUMN["ANGMAX"] + 1])
    if "version" not in fields and gen.shape[1] < 21 and ((angles > 0) & (angles < 360)).any():
        notes.append(
            "the case has no version. Its angle limits hold here, but MATPOWER would take it for "
            "version 1 and drop them; add mpc.version = '2'"
        )
    return notes


def _tables(case: Case) -> dict[str, Floats]:
    """The tables as float arrays with all of version 2's columns."""
    missing = [name for name in VERSION_1[:4] if name not in case.fields]
    if missing:
        raise InputError(f"is not a MATPOWER case: it defines no {', '.join(missing)}", case.source)
    tables, faults = {}, []
    for name in ("baseMVA", *_WIDTHS):
        table, (least, full) = _as_table(case.fields.get(name, ())), _WIDTHS.get(name, (1, 1))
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
            if str(case.fields.get("version", "2")).strip("[].' ") == "1" and name in (
                "gen",
                "branch",
            ):
                table = table[:, :least]  # version 1 keeps its results in the next columns
            tables[name] = np.hstack([table, np.zeros((len(table), max(full - table.shape[1], 0)))])
    if faults:
        raise InputError(faults, case.source)
    return tables


def _as_table(value: Any) -> Floats | None:
    try:
        if isinstance(value, str) or np.iscomplexobj(value):
            return None
        table = np.atleast_2d(np.array(() if value is None else value, dtype=float))
    except (TypeError, ValueError):
        return None
    return table if table.ndim == 2 else None


def _is_empty(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.size
    return value is None or (isinstance(value, Sized) and not len(value))


def _lost_in_export(case: Case, bus: Floats) -> list[str]:
    """What pandapower's export has dropped, or put where MATPOWER does not look."""
    found = [
        f"{kind}: the network that was exported has {_NOT_MODELLED[kind]}, which would change the "
        "answer, and are not modelled"
        for kind in ("svc", "ssc", "tcsc", "vsc")
        if len(_internal(case, f"{kind}_is")) and _is_empty(case.fields.get(kind))
    ]
    exported = "bus_dc" in case.fields and "success" not in case.fields  # solving puts prices there
    if exported and any(bus[:, k : k + 1].any() for k in _EXPORTED_LOAD_SHARES):
        found.append("bus: voltage-dependent loads would change the answer, and are not modelled")
    return found


def _unmodelled(case: Case) -> list[str]:
    found = []
    for name, value in case.fields.items():
        what = _NOT_MODELLED.get(name.split(".")[0])
        table = _as_table(value) if what else None
        idle = table is not None and (
            (name.endswith("_asym") and not table.any())
            or (name == "dcline" and table.shape[1] > 2 and not table[:, 2].any())
        )
        if what and not (idle or _is_empty(value) or (table is not None and not table.size)):
            found.append(
                f"{case.place(name)}: {what} would change the answer, and are not modelled"
            )
    return found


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
    if not (_is_empty(names) or isinstance(names, Unknown)):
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
    gen.refuse(live & _curve_cuts_box(gen), "PC2", "sets a capability curve, which is not modelled")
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


def _curve_cuts_box(gen: _Columns) -> Flags:
    """Whether the sloped sides of a capability curve exclude part of the box of limits."""
    cuts = np.zeros(len(gen.table), dtype=bool)
    for end in ("PMIN", "PMAX"):
        share = (gen[end] - gen["PC1"]) / (gen["PC2"] - gen["PC1"])
        cuts |= ~(gen["QC1MIN"] + share * (gen["QC2MIN"] - gen["QC1MIN"]) <= gen["QMIN"])
        cuts |= ~(gen["QC1MAX"] + share * (gen["QC2MAX"] - gen["QC1MAX"]) >= gen["QMAX"])
    return np.asarray(cuts & (gen["PC1"] != gen["PC2"]))


def _conductances(case: Case, count: int) -> Floats:
    """pandapower's `branch_g`. It has the branches out of service too, which its table lacks."""
    given = _as_table(np.real(case.fields.get("branch_g", ())))
    if given is not None and not given.any():
        return np.zeros(count)
    kept = _internal(case, "branch_is") > 0
    if given is not None and given.size == len(kept) and kept.sum() == count:
        return given.ravel()[kept]
    if given is None or given.size != count:
        cause = f"{case.place('branch_g')} needs one number for each of the {count} branches"
        raise InputError(cause, case.source)
    return given.ravel()


def _internal(case: Case, name: str) -> Floats:
    """A vector from the bookkeeping that pandapower's export carries."""
    internal = case.fields.get("internal")
    table = _as_table(internal.get(name) if isinstance(internal, Mapping) else None)
    return np.zeros(0) if table is None else table.ravel()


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
