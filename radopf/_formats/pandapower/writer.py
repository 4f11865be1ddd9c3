"""Writes a result into a pandapower network: its settings, its dispatch and its res_* tables."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from radopf._errors import InputError, RadopfError
from radopf._formats.pandapower.edits import write_cells
from radopf._formats.pandapower.power_flow import ready_to_run
from radopf._formats.pandapower.stored import StoredNet
from radopf._formats.pandapower.tables import EDITS, SIGNS, Cells, Link
from radopf._kernel.arrays import Floats
from radopf._network.network import origin_of
from radopf._results.solution import Setting, Solution, has_point

# pandapower's power flow at the dispatch must return our voltages to this, in p.u.
_AGREEMENT = 1e-5


def write_results(result: Solution, net: Any) -> None:
    """Fill the tables by pandapower's own power flow on a copy, then add prices and the cost."""
    link: Link | None = origin_of(result.network).pandapower if result.network else None
    if link is None or set(link.bus_rows) != set(net.bus.index):
        raise InputError("the result does not come from this pandapower network")
    if not has_point(result):
        raise InputError(f"a result that is {result.status} has no point to write")
    rows = np.array([link.bus_rows[index] for index in net.bus.index])
    live, work = result.bus.in_service[rows], _dispatched(result, net, link)
    vm, va = result.bus.vm[rows], result.bus.va[rows]
    if not _flows_to(work, np.where(live, vm, np.nan), va):
        raise RadopfError(
            "pandapower's power flow does not give the result's voltages: has the network changed?"
        )
    write_cells(net, setting_cells(link, result.settings))
    for name in [key for key in work if key.startswith("res_")]:
        net[name] = work[name]
    for name, values in (
        ("vm_pu", vm),
        ("va_degree", va),
        ("lam_p", result.bus.lam_p[rows]),
        ("lam_q", result.bus.lam_q[rows]),
    ):
        net.res_bus[name] = np.where(live, values, np.nan)
    for (kind, index), pg, qg in zip(link.gens, result.gen.pg, result.gen.qg, strict=True):
        net[f"res_{kind}"].loc[index, ["p_mw", "q_mvar"]] = SIGNS[kind] * pg, SIGNS[kind] * qg
    net["res_cost"], net["OPF_converged"] = result.objective, True


def _flows_to(work: Any, vm: Floats, va: Floats) -> bool:
    """Run the power flow from pandapower's own start or, if that ends elsewhere, from the point."""
    import pandapower

    for start in ("auto", "results"):
        with contextlib.suppress(pandapower.LoadflowNotConverged):
            pandapower.runpp(work, init=start, numba=False)
            if not (np.abs(work.res_bus.vm_pu - vm) > _AGREEMENT).any():
                return True
        work.res_bus = work.res_bus.reindex(work.bus.index).assign(vm_pu=vm, va_degree=va)
    return False


def setting_cells(link: Link, settings: Iterable[Setting]) -> Iterator[Cells]:
    for setting in settings:
        if (found := link.cells_of(setting)) is None:
            raise InputError("the result has a control that the pandapower network lacks")
        (kind, index), moves = found
        for name, _, value in moves:
            is_whole = abs(value - round(value)) < 1e-3  # unless a changer was made continuous
            plain = round(value) if is_whole else float(value)
            yield Cells(kind, [index], name, [bool(value) if setting.field == "closed" else plain])


def _voltage_dependence(result: Solution) -> Floats:
    """By bus row, what `runpp` multiplies the P and the Q of its sgens, loads and storage by."""
    assert result.network
    shares, factors = result.network.devices.load_shares, np.ones((2, len(result.bus)))
    vm = result.bus.vm[rows := result.network.bus_rows(shares.bus)]
    factors[0, rows] += shares.p_current * (vm - 1) + shares.p_impedance * (vm**2 - 1)
    factors[1, rows] += shares.q_current * (vm - 1) + shares.q_impedance * (vm**2 - 1)
    return np.where(factors != 0, factors, 1.0)


def _dispatch_cells(result: Solution, net: Any, link: Link) -> Iterator[Cells]:
    """The set points at which a plain power flow gives the result's dispatch."""
    p_factor, q_factor = _voltage_dependence(result)
    for (kind, index), pg, qg in zip(link.gens, result.gen.pg, result.gen.qg, strict=True):
        row, own = link.bus_rows[net[kind].at[index, "bus"]], dict[str, float]()
        if kind in ("ext_grid", "gen"):
            own["vm_pu"] = result.bus.vm[row] or 1.0
        else:
            pg, own["q_mvar"] = pg / p_factor[row], SIGNS[kind] * qg / q_factor[row]
        if kind != "ext_grid":
            own |= {"p_mw": SIGNS[kind] * pg, "scaling": 1.0}
        yield from (Cells(kind, [index], name, [float(value)]) for name, value in own.items())


def _dispatched(result: Solution, net: Any, link: Link) -> Any:
    work = ready_to_run(net)
    write_cells(work, [*setting_cells(link, result.settings), *_dispatch_cells(result, net, link)])
    return work


def solved_text(result: Solution, link: Link, text: str) -> str:
    """The file's `text`, with the overrides, the settings and the dispatch in place."""
    stored = StoredNet(text)
    stored.write(link.net[EDITS])
    stored.write([*setting_cells(link, result.settings), *_dispatch_cells(result, link.net, link)])
    stored.clear_results()
    if isinstance(options := stored.content.get("user_pf_options"), dict):
        options.pop("distributed_slack", None)  # it would share out the source's power again
    return stored.text()
