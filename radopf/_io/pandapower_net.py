"""A pandapower network as a network.

pandapower's own conversion gives the branches, the fused buses and the fixed injections. Limits
and costs are read from the tables: its OPF conversion treats current limits as power limits.
"""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.network import Network, Origin
from radopf._network.tables import Branches, Buses, Costs, Generators, Names, polynomial_costs

# Dispatchable elements, and the sign that turns their power into generation.
SIGNS = {"ext_grid": 1.0, "gen": 1.0, "sgen": 1.0, "load": -1.0, "storage": -1.0}

_NOT_MODELLED = (
    "dcline",
    "xward",
    "svc",
    "ssc",
    "tcsc",
    "vsc",
    "line_dc",
    "vsc_stacked",
    "vsc_bipolar",
)
# Where a bus has no limits. At 0 p.u. the power equations would allow a short circuit.
_VMIN, _VMAX = 0.5, 1.5

Element = tuple[str, int]


@dataclass(frozen=True)
class Link:
    """Which pandapower element each generator and branch row is, and each bus's row."""

    bus_rows: dict[int, int]
    bus_ids: Indices
    gens: list[Element]
    branches: list[Element]

    def describe(self, table: str, row: int) -> str:
        if table == "bus":
            return f"bus {self.bus_ids[row]}"
        kind, index = self.branches[row] if table == "branch" else self.gens[row % len(self.gens)]
        return f"{kind} {index}"


def to_network(net: Any, source: str, name: str | None = None) -> Network:
    if faults := _unmodelled(net):
        raise InputError(faults, source)
    try:
        return _convert(net, source, name or str(net.name or "pandapower"))
    except InputError:
        raise
    except Exception as error:  # a damaged table can fail anywhere inside pandapower or pandas
        raise InputError(
            f"pandapower cannot convert it: {type(error).__name__}: {error}", source
        ) from None


def column(table: Any, name: str, default: float) -> Floats:
    """A numeric column, with a default where it, or a value in it, is missing."""
    if name not in table:
        return np.full(len(table), default)
    values = table[name].astype("object").where(table[name].notna(), default)
    return np.array(values, dtype=float)


def dispatchable(net: Any, kind: str) -> Flags:
    return column(net[kind], "controllable", 0.0) + (kind in ("ext_grid", "gen")) > 0


def _unmodelled(net: Any) -> list[str]:
    found: list[str] = []

    def refuse(kind: str, bad: Flags, what: str) -> None:
        rows = net[kind].index[bad & (column(net[kind], "in_service", 1.0) > 0)]
        found.extend(
            f"{kind} {index}: {what} would change the answer, and is not modelled" for index in rows
        )

    for kind in _NOT_MODELLED:
        if kind in net:
            refuse(kind, np.ones(len(net[kind]), dtype=bool), "this kind of element")
    for share in (name for name in net.load.columns if name.startswith("const_")):
        refuse("load", column(net.load, share, 0.0) != 0, f"a voltage-dependent load ({share})")
    for kind in ("gen", "sgen"):
        curved = column(net[kind], "reactive_capability_curve", 0.0) > 0
        refuse(kind, curved & dispatchable(net, kind), "a capability curve")
    return found


def _convert(net: Any, source: str, name: str) -> Network:
    (ppc, lookup), notes = _passive_case(net), list[str]()
    ends = ppc["branch"][:, :2].real.astype(np.intp)
    at = lookup["bus"][net.bus.index.to_numpy()]
    order = np.argsort(net.bus.index.to_numpy())
    used, first = np.unique(at[order], return_index=True)  # a fused bus takes its lowest index
    inner = np.setdiff1d(ends, used)  # open line ends and star points
    kept = np.append(used[np.argsort(order[first])], inner)
    ids = np.full(len(ppc["bus"]), -1)
    ids[used], ids[inner] = (
        net.bus.index[order[first]],
        net.bus.index.max() + 1 + np.arange(len(inner)),
    )
    row = np.full(len(ids), -1)
    row[kept] = np.arange(len(kept))

    bus = _buses(net, ppc["bus"][kept], ids[kept], row[at], row[lookup["bus"]], notes)
    gens, gen = _generators(net, ids[lookup["bus"]], notes)
    branches, branch = _branches(net, ppc, lookup["branch"], ids[ends], source)
    link = Link(
        dict(zip(net.bus.index.tolist(), row[at].tolist(), strict=True)), bus.id, gens, branches
    )
    if len(net.get("controller", ())):
        notes.append("controllers are ignored: taps and set points stay as they are")
    return Network(
        name=name,
        base_mva=float(net.sn_mva),
        bus=bus,
        gen=gen,
        branch=branch,
        p_cost=_costs(net, gens, "p", source),
        q_cost=_costs(net, gens, "q", source),
        _origin=Origin(source, warnings=tuple(notes), pandapower=link),
    )


def _passive_case(net: Any) -> tuple[Any, Any]:
    """pandapower's matrices, with only fixed injections as loads, and its lookups into them."""
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    work = copy.deepcopy(net)
    for kind in ("sgen", "load", "storage"):
        work[kind].loc[dispatchable(net, kind), ["p_mw", "q_mvar"]] = 0.0
    work.gen["vm_pu"] = work.ext_grid["vm_pu"] = 1.0  # set points that differ are for us to judge
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        to_ppc(work, mode="pf", init="flat")  # sets the options, but drops rows and columns
        return _pd2ppc(work)[0], work._pd2ppc_lookups


def _names(table: Any) -> list[str]:
    return [name if isinstance(name, str) else "" for name in table["name"]]


def _buses(
    net: Any, ppc: Floats, ids: Indices, rows: Indices, row_of: Indices, notes: list[str]
) -> Buses:
    vmin, vmax, names = (
        np.zeros(len(ids)),
        np.full(len(ids), np.inf),
        np.full(len(ids), "", dtype=object),
    )
    np.maximum.at(vmin, rows, column(net.bus, "min_vm_pu", 0.0))
    np.minimum.at(vmax, rows, column(net.bus, "max_vm_pu", np.inf))
    names[rows[::-1]] = _names(net.bus)[::-1]
    gen = net.gen[net.gen.in_service.astype(bool)]
    np.maximum.at(vmin, row_of[gen.bus.to_numpy(int)], column(gen, "min_vm_pu", 0.0))
    np.minimum.at(vmax, row_of[gen.bus.to_numpy(int)], column(gen, "max_vm_pu", np.inf))
    for kind, default in (("gen", 1.0), ("ext_grid", 0.0)):
        held = net[kind][
            net[kind].in_service.astype(bool) & (column(net[kind], "controllable", default) == 0)
        ]
        at = row_of[held.bus.to_numpy(int)]
        vmin[at], vmax[at] = 0.0, np.inf  # a set point overrides the bus's limits
        np.maximum.at(vmin, at, held.vm_pu.to_numpy(float))
        np.minimum.at(vmax, at, held.vm_pu.to_numpy(float))
    live = ppc[:, 1] != 4
    if unlimited := np.count_nonzero((live & ((vmin <= 0) | np.isinf(vmax)))[np.unique(rows)]):
        notes.append(
            f"{unlimited} buses lack voltage limits, and were given {_VMIN} to {_VMAX} p.u."
        )
    if dark := np.count_nonzero(~live[rows] & net.bus.in_service.to_numpy(bool)):
        notes.append(
            f"{dark} buses are not supplied and, as in pandapower, were left out with their loads"
        )
    return Buses(
        id=ids,
        **dict(zip(("pd", "qd", "gs", "bs"), ppc[:, 2:6].T, strict=True)),
        vmin=np.where(vmin > 0, vmin, np.minimum(_VMIN, vmax)),
        vmax=np.where(np.isinf(vmax), np.maximum(_VMAX, vmin), vmax),
        base_kv=ppc[:, 9],
        reference=ppc[:, 1] == 3,
        va=ppc[:, 8],
        in_service=live,
        name=names,
    )


def _generators(net: Any, id_of: Indices, notes: list[str]) -> tuple[list[Element], Generators]:
    elements: list[Element] = []
    limits, buses, live, names = [], [], [], list[str]()
    for kind, sign in SIGNS.items():
        table = net[kind][dispatchable(net, kind)]
        box = np.array([
            [column(table, f"min_{unit}", -np.inf), column(table, f"max_{unit}", np.inf)]
            for unit in ("p_mw", "q_mvar")
        ])  # fmt: skip
        if kind == "gen":
            held = column(table, "controllable", 1.0) == 0
            box[0][:, held] = (column(table, "p_mw", 0.0) * column(table, "scaling", 1.0))[held]
        elif kind != "ext_grid" and (count := np.count_nonzero(np.isinf(box).any(axis=(0, 1)))):
            notes.append(
                f"{count} controllable rows of {kind} lack a P or Q limit, and are unlimited there"
            )
        limits.append((sign * box[:, :: int(sign)]).reshape(4, -1))
        elements += [(kind, index) for index in table.index.tolist()]
        buses.append(id_of[table.bus.to_numpy(int)])
        live.append(table.in_service.to_numpy(bool))
        names += _names(table)
    return elements, Generators(
        bus=np.concatenate(buses),
        **dict(zip(("pmin", "pmax", "qmin", "qmax"), np.hstack(limits), strict=True)),
        q_per_p=np.full(len(elements), np.nan),
        in_service=np.concatenate(live),
        name=np.array(names, dtype=object),
    )


def _branches(
    net: Any, ppc: Any, spans: dict[str, tuple[int, int]], ends: Indices, source: str
) -> tuple[list[Element], Branches]:
    from pandapower.pypower import idx_brch

    table, count = ppc["branch"].real, len(ends)
    elements: list[Element] = [("branch", row) for row in range(count)]
    names: Names = np.full(count, "", dtype=object)
    amperes = np.full((2, count), np.inf)  # in kA, times √3
    for kind, (first, last) in spans.items():
        rows = net[kind]
        if kind == "switch":
            rows = rows[(rows.et == "b") & rows.closed & (rows.z_ohm > 0)]
        if len(rows) and (last - first) % len(rows) == 0:
            repeats = (last - first) // len(rows)
            elements[first:last] = [(kind, index) for index in rows.index.tolist()] * repeats
            names[first:last] = _names(rows) * repeats
        if kind in ("line", "trafo", "trafo3w"):
            amperes[:, first:last] = _current_limits(kind, rows)
    asymmetric = [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]
    live = table[:, idx_brch.BR_STATUS] > 0
    if len(odd := np.flatnonzero(live & (np.abs(table[:, asymmetric]) > 1e-12).any(axis=1))):
        cause = "its two ends differ in impedance, which is not modelled"
        raise InputError([f"{elements[row][0]} {elements[row][1]}: {cause}" for row in odd], source)
    rate = amperes * ppc["bus"][table[:, :2].astype(int).T, 9]
    ratio = table[:, idx_brch.TAP]
    return elements, Branches(
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        r=table[:, idx_brch.BR_R],
        x=table[:, idx_brch.BR_X],
        b=table[:, idx_brch.BR_B],
        g=table[:, idx_brch.BR_G],
        ratio=np.where(ratio == 0, 1.0, ratio),
        shift=table[:, idx_brch.SHIFT],
        rate_from=rate[0],
        rate_to=rate[1],
        limits_current=np.ones(count, dtype=bool),
        angmin=np.full(count, -np.inf),
        angmax=np.full(count, np.inf),
        in_service=live & (ends[:, 0] != ends[:, 1]),
        name=names,
    )


def _current_limits(kind: str, table: Any) -> Floats:
    """√3 times the kA at each end at which pandapower's loading reaches its maximum."""
    share = column(table, "max_loading_percent", np.inf) / 100
    share = (
        np.where(share > 0, share, np.inf)
        * column(table, "df", 1.0)
        * column(table, "parallel", 1.0)
    )
    if kind == "line":
        return np.tile(share * np.sqrt(3) * column(table, "max_i_ka", np.inf), (2, 1))
    if kind == "trafo":
        return np.asarray(
            share * table.sn_mva.to_numpy(float) / table[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T
        )
    high, middle, low = (
        share * (table[f"sn_{side}_mva"] / table[f"vn_{side}_kv"]).to_numpy(float)
        for side in ("hv", "mv", "lv")
    )
    star = np.full(len(table), np.inf)
    return np.block([[high, star, star], [star, middle, low]])


def _costs(net: Any, gens: list[Element], power: str, source: str) -> Costs | None:
    """Each cost is a function of its element's own power, so a load's is mirrored."""
    row_of = {element: row for row, element in enumerate(gens)}
    unit = "mw" if power == "p" else "mvar"
    names = f"c{power}0_eur", f"c{power}1_eur_per_{unit}", f"c{power}2_eur_per_{unit}2"
    given = np.column_stack([column(net.poly_cost, name, 0.0) for name in names])
    polynomial, points = np.zeros((len(gens), 3)), {}
    for kind, index, coefficients in zip(
        net.poly_cost.et, net.poly_cost.element, given, strict=True
    ):
        if (kind, index) in row_of:
            polynomial[row_of[kind, index]] += coefficients * [1.0, SIGNS[kind], 1.0]
    for label, cost in net.pwl_cost[net.pwl_cost.power_type == power].iterrows():
        if (cost.et, cost.element) in row_of:
            start, end, slope = np.array(cost.points, dtype=float).T
            if (start[1:] != end[:-1]).any():
                raise InputError(f"pwl_cost {label}, points: its ranges do not join up", source)
            total = start[0] * slope[0] + np.append(0.0, np.cumsum(slope * (end - start)))
            sign = SIGNS[cost.et]
            points[row_of[cost.et, cost.element]] = np.column_stack(
                [sign * np.append(start, end[-1]), total]
            )[:: int(sign)]
    priced = len(net.poly_cost) + len(net.pwl_cost) if power == "p" else polynomial.any() or points
    return polynomial_costs(polynomial, points) if priced else None
