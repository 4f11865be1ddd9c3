"""What a solve found, as plain data. Units are MW, MVAr, p.u. voltage, degrees and $/h."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.circuits.circuit import Circuit
from radopf._network.limits import Limit
from radopf._network.network import Network, changed
from radopf._network.tables import Names, Table, with_values

Status = Literal["optimal", "infeasible", "feasible", "unknown"]
Outcome = Literal["exact", "inexact", "hides_infeasibility", "infeasible", "undetermined"]
Stop = Literal["time_limit", "interrupted", "stalled"]


@dataclass(frozen=True, eq=False, kw_only=True)
class BusResults(Table):
    """One entry for each input row. NaN where there is no point or no price; 0 out of service.

    `lam_p` and `lam_q` are prices in $/MWh and $/MVArh. Shadow prices `mu_` are in $/h per p.u.
    `p_injected` and `q_injected` are the MW and MVAr that a user's model feeds in.
    """

    id: Indices
    name: Names
    in_service: Flags
    vm: Floats
    va: Floats
    lam_p: Floats
    lam_q: Floats
    mu_vmin: Floats
    mu_vmax: Floats
    p_injected: Floats | None = None
    q_injected: Floats | None = None
    gs: Floats | None = None  # the bus's shunt, with the steps that were chosen
    bs: Floats | None = None
    unbalance: Floats | None = None  # of a circuit: negative over positive sequence voltage


@dataclass(frozen=True, eq=False, kw_only=True)
class NodeResults(Table):
    """One entry for each conductor of each bus of a circuit, with a `name` such as "671.2".

    `kv` and `va` are its voltage to ground. `vm` is the voltage that its limits hold for, in p.u.,
    `against` the node of that number or 0 for ground. Both are NaN for a node that is no phase.
    """

    name: Names
    bus: Indices
    number: Indices
    kv: Floats
    va: Floats
    vm: Floats
    against: Floats
    mu_vmin: Floats
    mu_vmax: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class GenResults(Table):
    """One entry for each input row. Shadow prices are in $/MWh and $/MVArh."""

    bus: Indices
    name: Names
    in_service: Flags
    pg: Floats
    qg: Floats
    mu_pmin: Floats
    mu_pmax: Floats
    mu_qmin: Floats
    mu_qmax: Floats
    kind: Names | None = None  # these two for a circuit: OpenDSS's class, and the MW at hand
    available: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class BranchResults(Table):
    """One entry for each input row, with the power that enters at each end.

    `loading` is the worse end's share of its rating, and NaN without one. Shadow prices are in
    $/h per MVA and per degree.
    """

    from_bus: Indices
    to_bus: Indices
    name: Names
    in_service: Flags
    pf: Floats
    qf: Floats
    pt: Floats
    qt: Floats
    loading: Floats
    mu_sf: Floats
    mu_st: Floats
    mu_angmin: Floats
    mu_angmax: Floats
    ratio: Floats | None = None  # as chosen
    kind: Names | None = None  # these two for a circuit: OpenDSS's class, and the largest current
    amps: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Setting:
    """A control's value in the case, and in the solution.

    `field` is a branch's "ratio", the "step" of a shunt bank at a bus, or whether a branch or a
    pandapower "switch" or "line" is "closed". `row` counts the `element`'s table from 0, or is its
    index in pandapower.
    `device` counts the table of taps or of shunts. A circuit's settings have a `name`, and their
    fields are a transformer's "tap" or the "state" of a capacitor's step.
    """

    element: str
    row: int
    buses: tuple[int, ...]
    field: str
    device: int
    before: float
    after: float
    name: str = ""


@dataclass(frozen=True, kw_only=True)
class State:
    """A topology's figures. If it is not `within_limits`, they ignore voltage limits and ratings.

    They are None where `note` says why, and `cost` also for a case without costs.
    """

    cost: float | None = None
    losses: float | None = None
    vm_min: float | None = None
    vm_max: float | None = None
    within_limits: bool = True
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class DarkArea:
    """Buses that a restoration leaves without supply, and their MW of load.

    The `cause` is "fault" if the fault is among them, "cut_off" if no switch leads to them,
    "idle" if they have no load to serve, "max_switchings" if they may need more of those, and else
    "limit". `limit` is one that feeding them all from next door would break, if one can be named.
    """

    buses: tuple[int, ...]
    unserved: float
    cause: str
    limit: Limit | None = None


class Outline(NamedTuple):
    """For drawing a restoration: the `network` with every switch closed, and flags by its rows."""

    network: Network
    was_closed: Flags  # these three by branch
    is_closed: Flags
    is_faulted: Flags
    is_live: Flags  # by bus


@dataclass(frozen=True, kw_only=True)
class BindingLimit(Limit):
    """A limit that a point sits on. `price` is the saving per unit of relief, if known."""

    price: float | None


@dataclass(frozen=True, kw_only=True)
class InventedLoss:
    """Power that the relaxation loses in a branch, beyond what the branch's flow can cause."""

    row: int
    buses: tuple[int, ...]
    mw: float
    mvar: float


@dataclass(frozen=True, kw_only=True)
class RelaxationReport:
    """How the plain SOCP relaxation fares and, where it is not exact, why.

    `drivers` are the limits that bind in the relaxation and make wasting power pay.
    """

    bound: float | None
    outcome: Outcome
    invented_losses: tuple[InventedLoss, ...] = ()
    drivers: tuple[BindingLimit, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """Why a case is infeasible, and the least change found that repairs it.

    Each of `changes`, worst first, moves a field from its `limit` to its `value`. `conflicts` are
    the unchanged limits that hold the repair back. `size` is the sum of the changes in p.u., and
    `proven` says that no smaller repair of this kind exists. `max_violation` is that of the
    repaired case's verified point. All are empty or None if no repair was found, as `note` tells.
    `remedy` is an alternative that keeps all limits: new voltage set points at the sources.
    """

    changes: tuple[Limit, ...] = ()
    conflicts: tuple[Limit, ...] = ()
    size: float | None = None
    proven: bool = False
    max_violation: float | None = None
    note: str = ""
    remedy: tuple[Limit, ...] = ()

    def apply(self, network: Network, *, remedy: bool = False) -> Network:
        """The network with the changes made or, if `remedy`, with the remedy instead."""
        changes = self.remedy if remedy else self.changes
        if any(each.name for each in changes):
            raise InputError("these changes are to a circuit: make them in its script")
        if any(each.element == "storage" for each in changes):
            raise InputError("these changes are to batteries too: make them with `with_storage`")
        tables = {name: getattr(network, name) for name in ("bus", "gen", "branch")}
        for element, field in dict.fromkeys((each.element, each.field) for each in changes):
            alike = [each for each in changes if (each.element, each.field) == (element, field)]
            names = ("rate_from", "rate_to") if field == "rate" else (field,)
            values = dict.fromkeys(names, [each.value for each in alike])  # noqa: RUF024
            tables[element] = with_values(tables[element], [each.row for each in alike], values)
        return changed(network, **tables)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """A verdict and its evidence. docs/results.md describes each field."""

    status: Status
    objective: float | None
    lower_bound: float | None
    gap: float | None
    max_violation: float | None
    method: str
    nodes: int
    seconds: float
    relaxation: RelaxationReport
    case: str
    objective_kind: str
    losses: float | None
    stopped: Stop | None
    time_limit: float | None
    binding: tuple[BindingLimit, ...]
    diagnosis: Diagnosis | None
    warnings: tuple[str, ...]
    statistics: Mapping[str, float]
    history: tuple[tuple[int, float | None, float | None], ...]
    variables: Mapping[str, Floats]
    bus: BusResults
    gen: GenResults
    branch: BranchResults
    bound_checked: bool = False
    curtailed: float | None = None
    network: Network | None = None
    settings: tuple[Setting, ...] = ()
    before: State | None = None  # these two for a reconfiguration
    after: State | None = None
    node: NodeResults | None = None  # these for a circuit, with what its sources feed in
    p_source: float | None = None
    q_source: float | None = None
    faulted: tuple[str, ...] = ()  # these four for a restoration
    unserved: float | None = None
    switchings: int | None = None
    dark: tuple[DarkArea, ...] = ()
    _circuit: Circuit | None = None
    _outline: Outline | None = None

    def summary(self) -> dict[str, Any]:
        """The headline figures, flat."""
        names = "case status objective lower_bound gap max_violation losses method nodes seconds"
        relaxation = {
            "relaxation_bound": self.relaxation.bound,
            "relaxation_outcome": self.relaxation.outcome,
        }
        headline = {name: getattr(self, name) for name in names.split()}
        return headline | relaxation | {"bound_checked": self.bound_checked}


def has_point(result: Solution) -> bool:
    """Whether it has voltages. A restoration that leaves all dark has an objective, but none."""
    return result.losses is not None


def outline_of(result: Solution) -> Outline | None:
    return result._outline  # noqa: SLF001


def circuit_of(result: Solution) -> Circuit | None:
    """The circuit that was solved. A result that was loaded from a file has none."""
    return result._circuit  # noqa: SLF001


def with_settings(network: Network, settings: Sequence[Setting]) -> Network:
    """The same problem, with these settings as the present ones."""
    if not settings:
        return network
    taps, banks, bus, branch = (
        network.devices.taps,
        network.devices.shunts,
        network.bus,
        network.branch,
    )
    ratio, step = branch.ratio.copy(), banks.step.copy()
    for each in settings:
        if each.field == "ratio":
            ratio[each.row] = each.after
        elif each.field == "step":
            step[each.device] = each.after
    winding, shunt = np.ones(len(branch)), np.array([bus.gs, bus.bs])
    winding[taps.branch[taps.at_to]] = (branch.ratio / ratio)[taps.branch[taps.at_to]] ** 2
    for total, one in zip(shunt, (banks.gs, banks.bs), strict=True):
        np.add.at(total, network.bus_rows(banks.bus), one * (step - banks.step))
    impedance: dict[str, Any] = {"r": branch.r * winding, "x": branch.x * winding}
    impedance |= {"g": branch.g / winding, "b": branch.b / winding}
    tables = network.devices.tap_tables
    chosen = tables.take(tables.ratio == ratio[tables.branch])
    for name, values in impedance.items():
        values[chosen.branch] = getattr(chosen, name)
    return changed(
        network,
        bus=replace(bus, gs=shunt[0], bs=shunt[1]),
        branch=replace(branch, ratio=ratio, **impedance),
        devices=replace(network.devices, shunts=replace(banks, step=step)),
    )
