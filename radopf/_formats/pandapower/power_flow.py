"""pandapower's own power-flow model of a network, and the check of our reading against it.

Verification holds a point against the network as it was read, so it cannot see a misreading.
"""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np

from radopf._formats.pandapower.tables import SIGNS, column, dispatchable, in_service, q_curves
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.network import Network, grid_of

# `runpp`'s defaults. The network's `user_pf_options` override them.
_DEFAULTS = {
    "calculate_voltage_angles": True,
    "max_iteration": "auto",
    "tolerance_mva": 1e-8,
    "trafo_model": "t",
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "voltage_depend_loads": True,
}
# These say how to solve a power flow, not what the network is, so the user's are set aside.
_PROCEDURE = {
    "algorithm": "nr",
    "init": "flat",
    "init_vm_pu": None,
    "init_va_degree": None,
    "check_connectivity": True,
    "distributed_slack": False,
    "tdpf": False,
    "numba": False,
    "lightsim2grid": False,
    "recycle": None,
    "mode": "pf",
    "ac": True,
}
# The two readings must agree to this share of the terms involved.
_AGREEMENT = 1e-9


class PowerFlowCase(NamedTuple):
    """`whole` has every row, and `live` those in service, which come first among the buses."""

    whole: Any
    live: Any
    bus_of: Indices  # by pandapower's bus index: its row in these matrices
    branch_spans: dict[str, tuple[int, int]]  # by kind of element: its rows
    options: dict[str, Any]


def power_flow_case(net: Any) -> PowerFlowCase:
    """The matrices that `runpp` would solve."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    work = ready_to_run(net)
    work.sgen = _with_curve_limits(net)
    for kind in ("gen", "sgen"):  # a file's curves are loaded as points, not as functions
        work[kind]["reactive_capability_curve"] = False
    work.pop("q_capability_characteristic", None)
    for kind in ("sgen", "load", "storage"):  # a dispatchable element needs no present value
        for name in ("p_mw", "q_mvar", "scaling"):
            work[kind].loc[dispatchable(net, kind) & work[kind][name].isna(), name] = 0.0
    work.gen["vm_pu"] = work.ext_grid["vm_pu"] = 1.0  # set points that differ are for us to judge
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _init_runpp_options(work, **_DEFAULTS, **_PROCEDURE, passed_parameters=_PROCEDURE)
        whole, live = _pd2ppc(work)
    lookups = work["_pd2ppc_lookups"]
    return PowerFlowCase(whole, live, lookups["bus"], lookups["branch"], work["_options"])


def option_notes(net: Any) -> list[str]:
    """Name the stored options with which `runpp` would not repeat a result."""
    options, notes = net.get("user_pf_options") or {}, []
    if not options.get("ac", True) or options.get("mode", "pf") != "pf":
        notes.append("the stored options ac and mode are ignored: the model is always balanced AC")
    if options.get("distributed_slack"):
        notes.append(
            "distributed_slack and slack_weight are ignored, since the optimum sets each unit's "
            "power: repeat a result in runpp without that option"
        )
    is_held = in_service(net.gen) & (column(net.gen, "controllable", 1.0) == 0)
    if options.get("enforce_q_lims") and is_held.any():
        notes.append(
            "a gen that is not controllable keeps both its voltage and its Q limits, where runpp's "
            "enforce_q_lims would give up the voltage"
        )
    return notes


def _with_curve_limits(net: Any) -> Any:
    """The sgen table, with the Q limits that capability curves give at the present P."""
    table = net.sgen.copy()
    for index, (p, *sides) in q_curves(net, "sgen").items():
        for name, q in zip(("min_q_mvar", "max_q_mvar"), sides, strict=True):
            table.loc[index, name] = np.interp(table.p_mw.at[index], p, q)
    return table


def without_results(net: Any) -> Any:
    """A copy whose tables can be changed."""
    work = copy.copy(net)
    for name, table in net.items():
        if hasattr(table, "columns"):
            work[name] = table.iloc[:0].copy() if name.startswith("res_") else table.copy()
        elif name.startswith("_") and name != "_ppc":
            work[name] = copy.deepcopy(table)
    return work


def ready_to_run(net: Any) -> Any:
    """A copy whose stored options only describe the network, and not how to solve it."""
    work, stored = without_results(net), net.get("user_pf_options") or {}
    work["user_pf_options"] = {key: stored[key] for key in stored if key not in _PROCEDURE}
    return work


class ElementPowers(NamedTuple):
    """One kind of element, with the MVA that each draws and whether it is fixed."""

    kind: str
    table: Any
    drawn: Complexes
    is_fixed: Flags

    @property
    def is_load(self) -> bool:
        """Other elements, such as sgens, storage and wards, count as generation."""
        return self.kind in ("load", "motor", "asymmetric_load")


def element_powers(net: Any, case: PowerFlowCase) -> list[ElementPowers]:
    found = []
    for kind in ("load", "sgen", "storage", "ward", "motor", "asymmetric_load", "asymmetric_sgen"):
        if len(table := _with_curve_limits(net) if kind == "sgen" else net[kind]):
            drawn = _power(kind, table, case.options) * (-1 if kind.endswith("sgen") else 1)
            is_fixed = ~(dispatchable(net, kind) & (kind in SIGNS))
            found.append(
                ElementPowers(kind, table, np.where(in_service(table), drawn, 0), is_fixed)
            )
    return found


class BusPowers(NamedTuple):
    """MVA by the case's bus. The `net` that is drawn is the `load` less the `generation`.

    Those three are of fixed elements. `free` is what the dispatchable ones draw now.
    """

    net: Complexes
    load: Complexes
    generation: Complexes
    free: Complexes


def bus_powers(elements: list[ElementPowers], case: PowerFlowCase) -> BusPowers:
    powers = BusPowers(*np.zeros((4, len(case.whole["bus"])), dtype=complex))
    for each in elements:
        at, fixed = case.bus_of[each.table.bus.to_numpy(int)], each.is_fixed
        np.add.at(powers.net, at[fixed], each.drawn[fixed])
        if each.is_load:
            np.add.at(powers.load, at[fixed], each.drawn[fixed])
        else:
            np.subtract.at(powers.generation, at[fixed], each.drawn[fixed])
        np.add.at(powers.free, at[~fixed], np.nan_to_num(each.drawn[~fixed]))
    return powers


def _power(kind: str, table: Any, options: dict[str, Any]) -> Complexes:
    def of(name: str) -> Floats:
        return column(table, name, np.nan)

    if kind == "ward":
        return of("ps_mw") + 1j * of("qs_mvar")
    if kind == "motor":
        p = of("pn_mech_mw") * of("loading_percent") / of("efficiency_percent")
        q = np.abs(p) * np.tan(np.arccos(np.abs(of("cos_phi"))))
        return np.asarray(p * of("scaling") + 1j * q * np.abs(of("scaling")))
    if kind.startswith("asymmetric"):
        phases = [of(f"p_{phase}_mw") + 1j * of(f"q_{phase}_mvar") for phase in "abc"]
        return np.asarray(np.sum(phases, axis=0) * of("scaling"))
    p, q = (
        set_point(table, name, kind == "sgen" and options[f"enforce_{name[0]}_lims"])
        for name in ("p_mw", "q_mvar")
    )
    return p + 1j * q


def set_point(table: Any, name: str, limited: bool) -> Floats:
    """The elements' present `p_mw` or `q_mvar`, within their limits if `limited`, and scaled."""
    value = column(table, name, np.nan)
    if limited:
        low, high = column(table, f"min_{name}", -np.inf), column(table, f"max_{name}", np.inf)
        value = np.clip(value, low, high)
    return value * column(table, "scaling", np.nan)


def disagreements(
    network: Network, free: Complexes, case: PowerFlowCase, rows: Indices
) -> list[str]:
    """The buses at which the network differs from pandapower's, whose buses `rows` it has.

    `free` is what the dispatchable elements draw in pandapower's, by its bus.
    """
    from pandapower.pypower.makeYbus import makeYbus

    grid, live = grid_of(network), case.live
    theirs = rows[grid.topology.buses]
    if set(theirs.tolist()) != set(range(len(live["bus"]))):
        return ["radopf and pandapower disagree on which buses are supplied"]
    # Equal currents at arbitrary voltages mean equal admittances.
    voltage = np.exp(1j * np.arange(len(theirs))) * np.linspace(1, 2, len(theirs))
    matrix = makeYbus(live["baseMVA"], live["bus"], live["branch"])[0]
    (row, col, y) = grid.admittance
    current = grid.by_bus(row, y * voltage[theirs][col]) - (matrix @ voltage)[theirs]
    drawn = live["bus"][theirs, 2] + 1j * live["bus"][theirs, 3]
    load = grid.load * grid.base + free[theirs]
    return [
        f"bus {bus}: its {what} differ from those of pandapower's power flow: radopf misreads it"
        for what, error, size in (
            ("admittances", current, np.bincount(row, np.abs(y))),
            ("fixed injections", load - drawn, np.abs([load, free[theirs]]).sum()),
        )
        for bus in grid.ids[np.abs(error) > _AGREEMENT * size]
    ]
