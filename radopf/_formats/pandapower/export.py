"""Any network as the text of a pandapower file, and what that cannot hold."""

import json
from typing import Any

import numpy as np

from radopf._errors import InputError, missing_extra
from radopf._formats.pandapower.power_flow import without_results
from radopf._formats.pandapower.tables import EDITS
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.tables import Names, piecewise_lines
from radopf._network.validation import listed_rows

_HERTZ = 50.0
# pandapower needs a current for every line. Without max_loading_percent, this one is no limit.
_NO_RATING_KA = 1e5


def pandapower_to_write() -> Any:
    try:
        import pandapower
    except ImportError:
        raise missing_extra("pandapower", "writing a pandapower file") from None
    return pandapower


def text_of_copy(net: Any) -> str:
    """The file of a network that was read, without what radopf noted in it."""
    work = without_results(net)
    work.pop(EDITS, None)
    return str(pandapower_to_write().to_json(work))


def exported(
    network: Network, output: Complexes | None = None, vm: Floats | None = None
) -> tuple[str, list[str]]:
    """The text, and a sentence for each way in which it is another problem.

    The generators' `output` and the buses' `vm` are those of a solution, if there is one.
    """
    pp, bus, gen, lost = pandapower_to_write(), network.bus, network.gen, list[str]()
    net = pp.create_empty_network(network.name, _HERTZ, network.base_mva)
    if (kv := np.where(bus.base_kv > 0, bus.base_kv, 1.0)).tolist() != bus.base_kv.tolist():
        lost.append("buses without a nominal voltage were given 1 kV, so ohms and kA are not real")
    _add_buses(pp, net, network, kv)
    shunts = bus.gs - 1j * bus.bs + _add_branches(pp, net, network, kv, lost)
    for create, power in (
        (pp.create_loads, bus.pd + 1j * bus.qd),
        (pp.create_sgens, bus.pg_fixed + 1j * bus.qg_fixed),
        (pp.create_shunts, shunts),
    ):
        if len(k := np.flatnonzero(power)):
            create(net, bus.id[k], p_mw=power.real[k], q_mvar=power.imag[k])
    if output is None:
        output = np.clip(0, gen.pmin, gen.pmax) + 1j * np.clip(0, gen.qmin, gen.qmax)
    level = np.clip(1.0, bus.vmin, bus.vmax)
    elements = _add_generators(
        pp, net, network, output, level if vm is None else np.where(vm > 0, vm, level)
    )
    _add_costs(pp, net, network, elements, lost)
    return pp.to_json(net), lost + _not_carried(network)


def _names(names: Names) -> list[str | None]:
    return [name or None for name in names]


def _or_nan(limits: Floats) -> Floats:
    return np.where(np.isfinite(limits), limits, np.nan)


def _add_buses(pp: Any, net: Any, network: Network, kv: Floats) -> None:
    bus = network.bus
    pp.create_buses(
        net, len(bus), kv, index=bus.id, name=_names(bus.name), in_service=bus.in_service
    )
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = bus.vmin, _or_nan(bus.vmax)
    if (places := origin_of(network).coordinates) is not None:
        net.bus["geo"] = [
            json.dumps({"coordinates": place, "type": "Point"})
            if np.isfinite(place).all()
            else None
            for place in places.tolist()
        ]


def _add_branches(pp: Any, net: Any, network: Network, kv: Floats, lost: list[str]) -> Complexes:
    """Each keeps its row, from 0, as its index. Returns the MVA that transformers' shunts draw."""
    branch, base = network.branch, network.base_mva
    f, t = network.bus_rows(branch.from_bus), network.bus_rows(branch.to_bus)
    is_line = (branch.ratio == 1) & (branch.shift == 0) & (kv[f] == kv[t])
    rate = np.minimum(branch.rate_from, branch.rate_to)
    percent = np.where(np.isfinite(rate), 100.0, np.nan)

    def common(k: Indices) -> dict[str, Any]:
        given = {"index": k, "name": _names(branch.name[k]), "in_service": branch.in_service[k]}
        return given | {"max_loading_percent": percent[k]}

    if len(k := np.flatnonzero(is_line)):
        ohms, amperes = kv[f[k]] ** 2 / base, rate[k] / (np.sqrt(3) * kv[f[k]])
        pp.create_lines_from_parameters(
            net,
            branch.from_bus[k],
            branch.to_bus[k],
            length_km=1.0,
            r_ohm_per_km=branch.r[k] * ohms,
            x_ohm_per_km=branch.x[k] * ohms,
            c_nf_per_km=branch.b[k] / ohms / (2 * np.pi * _HERTZ) * 1e9,
            g_us_per_km=branch.g[k] / ohms * 1e6,
            max_i_ka=np.minimum(amperes, _NO_RATING_KA),
            **common(k),
        )
    shunts = np.zeros(len(kv), dtype=complex)
    if len(k := np.flatnonzero(~is_line)):
        mva = np.where(np.isfinite(rate[k]), rate[k], base)
        z = 100 * (branch.r[k] + 1j * branch.x[k]) * mva / base
        pp.create_transformers_from_parameters(
            net,
            branch.from_bus[k],
            branch.to_bus[k],
            sn_mva=mva,
            vn_hv_kv=kv[f[k]] * branch.ratio[k],
            vn_lv_kv=kv[t[k]],
            vkr_percent=z.real,
            vk_percent=np.copysign(np.abs(z), z.imag),
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=branch.shift[k],
            **common(k),
        )
        half = (branch.g - 1j * branch.b)[k] * branch.in_service[k] * base / 2
        np.add.at(shunts, np.append(f[k], t[k]), np.append(half / branch.ratio[k] ** 2, half))
        lost += ["the transformers' shunt admittances became bus shunts"] if half.any() else []
    if (on_power := np.isfinite(rate) & ~branch.limits_current).any():
        lost.append(f"limits on MVA became limits on current: {listed_rows('branch', on_power)}")
    return shunts


def _add_generators(
    pp: Any, net: Any, network: Network, output: Complexes, vm: Floats
) -> list[tuple[str, int]]:
    """The first at each island's reference becomes its external grid, and the others sgens."""
    gen, bus, topology = network.gen, network.bus, grid_of(network).topology
    at, island = network.bus_rows(gen.bus), topology.root[topology.gen_bus]
    order = np.argsort(~topology.reference[topology.gen_bus], kind="stable")
    is_slack = np.isin(
        np.arange(len(gen)), topology.gens[order[np.unique(island[order], return_index=True)[1]]]
    )
    limits = {
        f"{end}_{name}": _or_nan(getattr(gen, name[0] + end))
        for end in ("min", "max")
        for name in ("p_mw", "q_mvar")
    }
    elements = dict[int, tuple[str, int]]()
    for k in np.flatnonzero(is_slack).tolist():
        own = {name: values[k] for name, values in limits.items()}
        own |= {
            "name": gen.name[k] or None,
            "controllable": bool(bus.vmin[at[k]] < bus.vmax[at[k]]),
        }
        elements[k] = (
            "ext_grid",
            pp.create_ext_grid(net, gen.bus[k], vm[at[k]], bus.va[at[k]], **own),
        )
    if len(rows := np.flatnonzero(~is_slack)):
        own = {name: values[rows] for name, values in limits.items()}
        own |= {
            "name": _names(gen.name[rows]),
            "in_service": gen.in_service[rows],
            "controllable": True,
        }
        made = pp.create_sgens(net, gen.bus[rows], output.real[rows], output.imag[rows], **own)
        elements |= {k: ("sgen", index) for k, index in zip(rows.tolist(), made, strict=True)}
    return [elements[k] for k in range(len(gen))]


def _add_costs(
    pp: Any, net: Any, network: Network, elements: list[tuple[str, int]], lost: list[str]
) -> None:
    for row, (kind, index) in enumerate(elements):
        terms = dict[str, float]()
        for power, unit, costs in (("p", "mw", network.p_cost), ("q", "mvar", network.q_cost)):
            if costs is None:
                continue
            constant, linear, square = np.append(costs.polynomial[row], [0.0, 0.0])[:3]
            if costs.polynomial[row, 3:].any():
                raise InputError(
                    f"gen row {row + 1}: pandapower has no cost above the second degree"
                )
            if (points := costs.points[row]) is None:
                terms |= {f"c{power}0_eur": constant, f"c{power}1_eur_per_{unit}": linear}
                terms[f"c{power}2_eur_per_{unit}2"] = square
                continue
            slopes, _ = piecewise_lines(points)
            pieces = np.column_stack([points[:-1, 0], points[1:, 0], slopes + linear]).tolist()
            pp.create_pwl_cost(net, index, kind, pieces, power_type=power, check=False)
            if constant or square or points[0, 1] != slopes[0] * points[0, 0]:
                lost.append(f"gen row {row + 1}: its piecewise cost keeps only its slopes")
        if any(terms.values()) or (terms and not row):
            pp.create_poly_cost(net, index, kind, **{"cp1_eur_per_mw": 0.0} | terms, check=False)


def _not_carried(network: Network) -> list[str]:
    grid, lost = grid_of(network), []
    if tables := [name.replace("_", " ") for name in network.devices.tables()]:
        lost.append(f"these devices are left out, at their present settings: {', '.join(tables)}")
    if len(grid.angle_limited):
        lost.append("the limits on angles are left out")
    if (tied := ~np.isnan(network.gen.q_per_p)).any():
        lost.append(f"the fixed power factor is lost, and Q is free: {listed_rows('gen', tied)}")
    return lost
