"""What `hosting` and `restore --each-fault` find: a row for each bus, or for each fault."""

from dataclasses import dataclass

import numpy as np

from radopf._kernel.arrays import Flags
from radopf._network.circuits.circuit import Circuit
from radopf._network.limits import Limit
from radopf._network.network import Network
from radopf._results.solution import DarkArea, Setting, Status, Stop


@dataclass(frozen=True, kw_only=True)
class BusCapacity:
    """Every output up to `capacity` MW is proven safe, and `upper_bound` MW is proven unsafe.

    `limit` is the one that breaks first, with its value just above the capacity. The `status` is
    "optimal" once the two bounds meet within the gap, or the capacity is the most that was asked
    for. With scenarios, `step` counts from 1 and has this `label`.
    """

    id: int
    name: str
    status: str
    capacity: float | None = None
    upper_bound: float | None = None
    limit: Limit | None = None
    step: int | None = None
    label: str | None = None
    message: str = ""


@dataclass(frozen=True, kw_only=True)
class FaultPlan:
    """The best plan for a fault on the `branch` of this row, from 1.

    `objective` is the MW `unserved` times their priorities, and no plan has less than
    `lower_bound`. `settings` are the switchings in their order.
    """

    branch: int
    name: str
    status: str
    unserved: float | None = None
    switchings: int | None = None
    objective: float | None = None
    lower_bound: float | None = None
    settings: tuple[Setting, ...] = ()
    dark: tuple[DarkArea, ...] = ()
    message: str = ""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Survey:
    """Its `status` is "optimal" if every row is proven."""

    case: str
    status: Status
    stopped: Stop | None
    seconds: float
    warnings: tuple[str, ...]
    _subject: Network | Circuit | None = None  # for names and maps. None once loaded from a file


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HostingSurvey(Survey):
    """If the network is outside its limits without any new unit, the `status` is "infeasible".

    `violations` then has the limits that its power flow breaks, at this `step` of the scenarios.
    """

    kind: str  # "generation" or "load"
    max_mw: float
    buses: tuple[BusCapacity, ...]
    violations: tuple[Limit, ...] = ()
    step: int | None = None
    label: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FaultSurvey(Survey):
    """The `faults` are in order, worst first. `total_load` is the network's MW in all."""

    total_load: float
    faults: tuple[FaultPlan, ...]
    _was_closed: tuple[bool, ...] = ()  # by branch row of the subject


def subject_of(survey: Survey) -> Network | Circuit | None:
    return survey._subject  # noqa: SLF001


def closed_before(survey: FaultSurvey) -> Flags:
    return np.array(survey._was_closed, dtype=bool)  # noqa: SLF001
