"""A pandapower network as a network.

pandapower's own conversion gives the branches, the shunts and the fused buses. Injections, limits
and costs are read from the tables: its OPF conversion treats current limits as power limits.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.overrides import NOTHING_RATED, Overrides
from radopf._formats.pandapower import power_flow
from radopf._formats.pandapower.costs import cost_notes, costs_of
from radopf._formats.pandapower.devices import DeviceReader
from radopf._formats.pandapower.parts import bus_parts
from radopf._formats.pandapower.power_flow import BusPowers, PowerFlowCase
from radopf._formats.pandapower.ratings import BranchRatings, nameplates, rating_notes
from radopf._formats.pandapower.tables import (
    SIGNS,
    Element,
    Link,
    column,
    dispatchable,
    in_service,
    live_couplers,
    names_of,
    q_curves,
)
from radopf._kernel import equations
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.network import Network, Origin
from radopf._network.tables import (
    DEFAULT_VMAX,
    DEFAULT_VMIN,
    Branches,
    Buses,
    Costs,
    Generators,
    Names,
    polynomial_costs,
)
from radopf._network.validation import listed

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
    "b2b_vsc",
    "bi_vsc",
)
LEFT_OUT = "are not supplied and, as in pandapower, were left out"
_INSTEAD = {
    "xward": ". pandapower.toolbox.replace_xward_by_internal_elements(net) puts a load, a shunt, "
    "an impedance and a gen in its place; set that gen's controllable to False",
}


def to_network(net: Any, source: str, name: str | None, overrides: Overrides) -> Network:
    """`net` is a copy that already has the overrides in its tables, and is kept."""
    with faults_of(source):
        if faults := _unmodelled(net):
            raise InputError(faults)
        return _convert(net, source, name or str(net.name or "pandapower"), overrides)


@contextmanager
def faults_of(source: str) -> Iterator[None]:
    """Whatever fails in this block becomes an `InputError` that names the source."""
    try:
        yield
    except InputError as error:
        raise InputError(error.faults, source) from None
    except Exception as error:  # a damaged table can fail anywhere inside pandapower or pandas
        raise InputError(
            f"pandapower cannot convert it: {type(error).__name__}: {error}", source
        ) from None


def _unmodelled(net: Any) -> list[str]:
    found: list[str] = []

    def refuse(kind: str, bad: Flags, what: str) -> None:
        advice = _INSTEAD.get(kind, "")
        rows = net[kind].index[bad & (column(net[kind], "in_service", 1.0) > 0)]
        found.extend(
            f"{kind} {index}: {what} would change the answer, and is not modelled{advice}"
            for index in rows
        )

    for kind in _NOT_MODELLED:
        if kind in net:
            refuse(kind, np.ones(len(net[kind]), dtype=bool), "this kind of element")
    options = net.get("user_pf_options") or {}
    if options.get("tdpf"):
        refuse("line", column(net.line, "tdpf", 0.0) > 0, "a temperature that follows the current")
    return found


def _convert(net: Any, source: str, name: str, overrides: Overrides) -> Network:
    case, notes = power_flow.power_flow_case(net), list[str]()
    ends = case.whole["branch"][:, :2].real.astype(np.intp)
    kept, ids = _kept_buses(net, case, ends)
    row = np.full(len(ids), -1)
    row[kept] = np.arange(len(kept))
    row_of = row[case.bus_of]  # by pandapower's index

    elements = power_flow.element_powers(net, case)
    powers = power_flow.bus_powers(elements, case)
    own_powers = BusPowers(*(each[kept] for each in powers))
    shunt = _looped_shunts(case)[kept]
    bus = _buses(net, case.whole["bus"][kept], own_powers, shunt, ids[kept], row_of, notes)
    gens, gen = _generators(net, ids[case.bus_of], case.options, overrides, notes)
    branches, names = _branch_elements(net, case)
    ratings = BranchRatings(net, case, branches)
    branch = _branches(case, ids[ends], branches, names, ratings)
    notes += cost_notes(net, gens)
    extras = DeviceReader(net, case, ids, overrides, notes)
    devices = extras.read(gens, branches, powers.net)
    p_cost = _real_costs(net, gens, overrides, notes)
    link = Link(
        bus_rows=dict(zip(net.bus.index.tolist(), row_of[net.bus.index].tolist(), strict=True)),
        bus_ids=bus.id,
        gens=gens,
        branches=branches,
        mva_per_percent=ratings.per_percent,
        switches=ratings.switches,
        parts=bus_parts(net, elements, row_of),
        net_load=own_powers.net,
        devices=extras.elements,
        taps=extras.tap_scales,
        net=net,
        as_read=(bus, gen, branch, p_cost),
    )
    if len(net.get("controller", ())):
        stay = "" if devices.taps else ": taps and set points stay as they are"
        notes.append(f"controllers are ignored{stay}")
    notes += power_flow.option_notes(net) + rating_notes(net)
    if overrides.max_loading and not np.isfinite(ratings.limit).any():
        notes.append(NOTHING_RATED)
    origin = Origin(
        source,
        warnings=tuple(notes),
        pandapower=link,
        nameplates=nameplates(net, ratings, gens),
        coordinates=_coordinates(net, row_of, len(bus)),
    )
    network = Network(
        name=name,
        base_mva=float(net.sn_mva),
        bus=bus,
        gen=gen,
        branch=branch,
        p_cost=p_cost,
        q_cost=costs_of(net, gens, "q"),
        devices=devices,
        _origin=origin,
    )
    if faults := power_flow.disagreements(network, powers.free, case, kept):
        raise InputError(faults, source)
    return network


def _kept_buses(net: Any, case: PowerFlowCase, ends: Indices) -> tuple[Indices, Indices]:
    """The case's buses that become our rows, and by the case's bus its id, or -1."""
    at = case.bus_of[net.bus.index.to_numpy()]
    order = np.argsort(net.bus.index.to_numpy())
    used, first = np.unique(at[order], return_index=True)  # a fused bus takes its lowest index
    inner = np.setdiff1d(ends, used)  # open line ends and star points
    ids = np.full(len(case.whole["bus"]), -1)
    ids[used] = net.bus.index[order[first]]
    ids[inner] = net.bus.index.max() + 1 + np.arange(len(inner))
    return np.append(used[np.argsort(order[first])], inner), ids


def _real_costs(
    net: Any, gens: list[Element], overrides: Overrides, notes: list[str]
) -> Costs | None:
    """Without costs, curtailing would pay wherever it lowers the losses. So imports get a price."""
    costs = costs_of(net, gens, "p")
    if costs is None and overrides.frees("pv"):
        notes.append("the network has no costs, so the import is priced at 1 $/MWh and minimised")
        return polynomial_costs([[0.0, kind == "ext_grid"] for kind, _ in gens])
    return costs


def _coordinates(net: Any, row_of: Indices, count: int) -> Floats | None:
    """By row, the x and y of the buses' GeoJSON points, or NaN."""
    places = np.full((count, 2), np.nan)
    for index, geo in net.bus.get("geo", {}).items():
        with suppress(TypeError, ValueError, KeyError, RecursionError):  # it is only for pictures
            places[row_of[index]] = (json.loads(geo) if isinstance(geo, str) else geo)[
                "coordinates"
            ][:2]
    return places if np.isfinite(places).any() else None


def _looped_shunts(case: PowerFlowCase) -> Complexes:
    """By bus, in MVA: a branch whose ends a switch has fused still charges, as a shunt."""
    from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_X, SHIFT, TAP

    table = case.live["branch"].real
    loop = table[table[:, 0] == table[:, 1]].T.copy()
    z, charging = loop[BR_R] + 1j * loop[BR_X], loop[BR_G] + 1j * loop[BR_B]
    ratio = np.where(loop[TAP] == 0, 1.0, loop[TAP])
    y = equations.branch_admittances(z, charging, ratio, np.radians(loop[SHIFT]))
    shunts = np.zeros(len(case.whole["bus"]), dtype=complex)
    np.add.at(shunts, loop[0].astype(int), y.sum(axis=1) * case.live["baseMVA"])
    return shunts


def _voltage_limits(
    net: Any, row_of: Indices, count: int, notes: list[str]
) -> tuple[Floats, Floats]:
    """The tightest limits of each bus's parts and generators, or its set point."""
    vmin, vmax = np.zeros(count), np.full(count, np.inf)
    gen = net.gen[in_service(net.gen)]
    for table, at in ((net.bus, net.bus.index), (gen, gen.bus)):
        np.maximum.at(vmin, row_of[at.to_numpy(int)], column(table, "min_vm_pu", 0.0))
        np.minimum.at(vmax, row_of[at.to_numpy(int)], column(table, "max_vm_pu", np.inf))
    holders: dict[int, str] = {}
    for kind, default in (("ext_grid", 0.0), ("gen", 1.0)):
        held = net[kind][in_service(net[kind]) & (column(net[kind], "controllable", default) == 0)]
        for index, bus, level in zip(held.index, held.bus, held.vm_pu, strict=True):
            row, this = int(row_of[int(bus)]), f"the set point of {kind} {index} ({level:g} p.u.)"
            if row in holders:
                if level != vmin[row]:
                    notes.append(f"{this} gives way to {holders[row]}")
                continue
            if not vmin[row] <= level <= vmax[row]:
                notes.append(f"{this} overrides the voltage limits of bus {bus}")
            holders[row], vmin[row], vmax[row] = this, level, level
    return vmin, vmax


def _buses(
    net: Any,
    ppc: Floats,
    powers: BusPowers,
    shunt: Complexes,
    ids: Indices,
    row_of: Indices,
    notes: list[str],
) -> Buses:
    rows, names = row_of[net.bus.index.to_numpy()], np.full(len(ids), "", dtype=object)
    names[rows[::-1]] = names_of(net.bus)[::-1]
    (vmin, vmax), live = _voltage_limits(net, row_of, len(ids), notes), ppc[:, 1] != 4
    if unlimited := np.count_nonzero((live & ((vmin <= 0) | np.isinf(vmax)))[np.unique(rows)]):
        notes.append(
            f"{unlimited} buses lack voltage limits, and were given {DEFAULT_VMIN} to "
            f"{DEFAULT_VMAX} p.u."
        )
    if len(dark := net.bus.index[~live[rows] & in_service(net.bus)]):
        lost = net.load[in_service(net.load) & net.load.bus.isin(dark)]
        notes.append(
            f"{len(dark)} buses {LEFT_OUT} with their "
            f"{(lost.p_mw * column(lost, 'scaling', 1.0)).sum():.4g} MW of load: "
            + listed([f"bus {index}" for index in dark], 10)
        )
    return Buses(
        id=ids,
        pd=powers.load.real,
        qd=powers.load.imag,
        pg_fixed=powers.generation.real,
        qg_fixed=powers.generation.imag,
        gs=ppc[:, 4] + shunt.real,
        bs=ppc[:, 5] + shunt.imag,
        vmin=np.where(vmin > 0, vmin, np.minimum(DEFAULT_VMIN, vmax)),
        vmax=np.where(np.isinf(vmax), np.maximum(DEFAULT_VMAX, vmin), vmax),
        base_kv=ppc[:, 9],
        reference=ppc[:, 1] == 3,
        va=ppc[:, 8],
        in_service=live,
        name=names,
    )


def _generators(
    net: Any, id_of: Indices, options: dict[str, Any], overrides: Overrides, notes: list[str]
) -> tuple[list[Element], Generators]:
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
            box[0][:, held] = power_flow.set_point(table, "p_mw", options["enforce_p_lims"])[held]
            if len(
                slacks := table.index[held & (column(table, "slack", 0.0) > 0) & in_service(table)]
            ):
                notes.append(
                    "as in runopp, a slack that is not controllable is held at its p_mw: "
                    + listed([f"gen {index}" for index in slacks])
                )
        curved = table.index.isin(list(q_curves(net, kind)))
        box[1][:, curved] = [[-np.inf], [np.inf]]  # as in pandapower, the curve replaces them
        circled = (
            (column(table, "sn_mva", 0.0) > 0) & overrides.frees("inverters") & (kind != "load")
        )
        lacking = np.isinf(box[0]).any(axis=0) | (np.isinf(box[1]).any(axis=0) & ~curved)
        unlimited = table.index[lacking & ~circled & in_service(table)]
        if kind != "ext_grid" and len(unlimited):
            notes.append(unlimited_note(kind, unlimited))
        limits.append((sign * box[:, :: int(sign)]).reshape(4, -1))
        elements += [(kind, index) for index in table.index.tolist()]
        buses.append(id_of[table.bus.to_numpy(int)])
        live.append(table.in_service.to_numpy(bool))
        names += names_of(table)
    return elements, Generators(
        bus=np.concatenate(buses),
        **dict(zip(("pmin", "pmax", "qmin", "qmax"), np.hstack(limits), strict=True)),
        q_per_p=np.full(len(elements), np.nan),
        in_service=np.concatenate(live),
        name=np.array(names, dtype=object),
    )


def unlimited_note(kind: str, indices: Any) -> str:
    which = listed([f"{kind} {index}" for index in indices])
    return f"these lack a P or Q limit, and are unlimited there: {which}"


def _branch_elements(net: Any, case: PowerFlowCase) -> tuple[list[Element], Names]:
    """The element and the name of each branch row. A three-winding transformer has three rows."""
    count = len(case.whole["branch"])
    elements: list[Element] = [("branch", row) for row in range(count)]
    names: Names = np.full(count, "", dtype=object)
    for kind, (first, last) in case.branch_spans.items():
        rows = net[kind]
        if kind == "switch":
            rows = rows[live_couplers(net) & rows.closed & (rows.z_ohm > 0)]
        if len(rows):
            repeats = (last - first) // len(rows)
            elements[first:last] = [(kind, index) for index in rows.index.tolist()] * repeats
            names[first:last] = names_of(rows) * repeats
    return elements, names


def _branches(
    case: PowerFlowCase,
    ends: Indices,
    elements: list[Element],
    names: Names,
    ratings: BranchRatings,
) -> Branches:
    from pandapower.pypower import idx_brch

    table, count = case.whole["branch"].real, len(ends)
    asymmetric = [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]
    live = table[:, idx_brch.BR_STATUS] > 0
    if len(odd := np.flatnonzero(live & (np.abs(table[:, asymmetric]) > 1e-12).any(axis=1))):
        cause = "its two ends differ in impedance, which is not modelled"
        raise InputError([f"{elements[row][0]} {elements[row][1]}: {cause}" for row in odd])
    ratio = table[:, idx_brch.TAP]
    return Branches(
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        r=table[:, idx_brch.BR_R],
        x=table[:, idx_brch.BR_X],
        b=table[:, idx_brch.BR_B],
        g=table[:, idx_brch.BR_G],
        ratio=np.where(ratio == 0, 1.0, ratio),
        shift=table[:, idx_brch.SHIFT],
        rate_from=ratings.limit[0],
        rate_to=ratings.limit[1],
        limits_current=ratings.on_current,
        angmin=np.full(count, -np.inf),
        angmax=np.full(count, np.inf),
        in_service=live & (ends[:, 0] != ends[:, 1]),
        name=names,
    )
