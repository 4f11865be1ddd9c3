"""What a schedule found, as plain data. Sums over the horizon are in $ and MWh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from radopf._kernel.arrays import Floats, Indices
from radopf._network.network import Network
from radopf._network.tables import Table
from radopf._results.solution import (
    BindingLimit,
    BranchResults,
    BusResults,
    Diagnosis,
    GenResults,
    RelaxationReport,
    Setting,
    Status,
    Stop,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class StorageResults(Table):
    """By input row: MW charged and discharged, MVAr drawn from the bus, and MWh at the end."""

    bus: Indices
    charge: Floats
    discharge: Floats
    qs: Floats
    energy: Floats


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Step:
    """One step's tables, as in a solution. Its `objective` is in $/h, and its powers are in MW."""

    label: str
    objective: float
    losses: float
    curtailed: float
    binding: tuple[BindingLimit, ...]
    bus: BusResults
    gen: GenResults
    branch: BranchResults
    storage: StorageResults
    settings: tuple[Setting, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The same horizon without the batteries."""

    status: Status
    objective: float | None
    curtailed: float | None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HorizonSolution:
    """A verdict on the whole horizon. docs/storage.md describes each field."""

    status: Status
    objective: float | None
    lower_bound: float | None
    gap: float | None
    bound_checked: bool
    max_violation: float | None
    method: str
    nodes: int
    seconds: float
    relaxation: RelaxationReport
    case: str
    objective_kind: str
    hours: float
    losses: float | None
    curtailed: float | None
    stopped: Stop | None
    time_limit: float | None
    warnings: tuple[str, ...]
    statistics: Mapping[str, float]
    history: tuple[tuple[int, float | None, float | None], ...]
    steps: tuple[Step, ...]  # none without a point
    without_storage: Baseline | None = None
    failed_step: int | None = None  # from 0
    failed_label: str | None = None
    diagnosis: Diagnosis | None = None
    network: Network | None = None

    def series(self, table: str, field: str) -> Any:
        """One field over time, with a row for each step: `series("storage", "energy")`."""
        return np.array([getattr(getattr(step, table), field) for step in self.steps])
