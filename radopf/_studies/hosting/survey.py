"""The capacities of many buses, each as the least over the steps of any scenarios."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from radopf._engines.run import finite
from radopf._errors import InputError
from radopf._formats.csv.batch_rows import Row
from radopf._kernel.arrays import Indices
from radopf._network.circuits.circuit import Circuit
from radopf._network.limits import Limit
from radopf._network.network import Network
from radopf._network.ports import Flow
from radopf._results.solution import Status
from radopf._results.surveys import BusCapacity, HostingSurvey
from radopf._solve.options import Options
from radopf._studies.batch.spreading import Counter, spread
from radopf._studies.hosting.balanced import BalancedHost
from radopf._studies.hosting.capacity import Capacity, CapacitySearch, is_closed
from radopf._studies.hosting.host import NOWHERE, Host, NewUnit, Operation
from radopf._studies.hosting.places import Place
from radopf._studies.hosting.unbalanced import CircuitHost
from radopf._studies.scenarios.applying import applied
from radopf._studies.scenarios.circuits import applied_to_circuit
from radopf._studies.scenarios.reading import Scenarios

# A worker keeps the models of so many steps times buses. It makes any others afresh for each bus.
_KEPT = 2_000_000


@dataclass(frozen=True)
class Study:
    """What each bus's search needs. `options` has the gap, and the time for one step.

    `bases` has, by step, where the search starts: an operation without the new unit that keeps all
    limits. A step that repeats an earlier one has no entry, and is skipped.
    """

    subject: Network | Circuit
    unit: NewUnit
    most: float
    options: Options
    steps: Scenarios | None = None
    bases: dict[int, Operation] = field(default_factory=dict)

    @property
    def seconds_for_bus(self) -> float:
        return (self.options.time_limit or np.inf) * len(self.bases)

    def __getstate__(self) -> dict[str, Any]:
        """Factored matrices cannot be sent to a worker."""
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    @cached_property
    def _plain(self) -> Any:
        kind = BalancedHost if isinstance(self.subject, Network) else CircuitHost
        return kind(self.subject, self.unit)  # type: ignore[arg-type]

    @cached_property
    def _ready(self) -> dict[int, tuple[Host, Flow | None]]:
        return {}

    def host(self, step: int) -> Host:
        subject, steps = self.subject, self.steps
        if steps is None:
            plain: Host = self._plain
            return plain
        if isinstance(subject, Network):
            return BalancedHost(
                applied(subject, steps.columns, steps.values[step]), self.unit, self._plain
            )
        return CircuitHost(
            applied_to_circuit(subject, steps.columns, steps.values[step]), self.unit, self._plain
        )

    def _start(self, step: int) -> tuple[Host, Flow | None]:
        if (found := self._ready.get(step)) is None:
            host, base = self.host(step), self.bases[step]
            found = host, host.network(base.switched).flow(host.drive(base, NOWHERE))
            if found[1] and len(self._ready) * len(found[1].z) < _KEPT:
                self._ready[step] = found
        return found

    def least_capacity(self, place: Indices) -> Row:
        """Each step is searched only up to the least capacity so far, within its own time."""
        least, worst, unsafe, gap = Capacity(self.most, np.inf), None, np.inf, self.options.gap
        for step, base in self.bases.items():
            host, flow = self._start(step)
            assert flow
            limits = self.options.limits()
            found = CapacitySearch(host, place, (base, flow), least.safe, gap, limits).solve()
            unsafe = min(unsafe, found.unsafe)
            if found.safe < least.safe:
                least, worst = found, step
            if least.safe == 0:
                break
        is_proven = worst is None or is_closed(least.safe, unsafe, gap, self.host(worst).size)
        return {
            "status": "optimal" if is_proven else "feasible",
            "capacity": float(least.safe),
            "upper_bound": finite(unsafe),
            "limit": least.limit,
            "message": least.note,
            **self.naming(worst),
        }

    def naming(self, step: int | None) -> Row:
        if self.steps is None or step is None:
            return {}
        return {"step": step + 1, "label": self.steps.labels[step] or None}


class _NoStart(NamedTuple):
    """Why there is no safe operation even without the new unit, and `when` if there are steps."""

    status: Status
    violations: tuple[Limit, ...]
    note: str
    when: Row

    @property
    def of_bus(self) -> Row:
        """The fields that every bus then gets."""
        none = {"capacity": 0.0, "upper_bound": 0.0} if self.status == "infeasible" else {}
        return {
            "status": self.status,
            "limit": next(iter(self.violations), None),
            **none,
            **self.when,
        }


def survey(
    study: Study, places: Sequence[Place], jobs: int | None, progress: Counter | None
) -> HostingSurvey:
    """After Ctrl-C it returns the buses that are done."""
    started, subject = time.perf_counter(), study.subject
    no_start = _find_bases(study)
    if no_start is None:
        ports, seconds = [place.ports for place in places], study.seconds_for_bus
        fields, was_interrupted = spread(study.least_capacity, ports, seconds, jobs, progress)
        is_proven = all(each["status"] == "optimal" for each in fields)
        overall: Row = {"status": "optimal" if is_proven else "feasible"}
    else:
        fields, was_interrupted = [no_start.of_bus] * len(places), False
        overall = {"status": no_start.status, "violations": no_start.violations, **no_start.when}
    notes = [no_start.note] if no_start and no_start.note else []
    return HostingSurvey(
        case=subject.name,
        stopped="interrupted" if was_interrupted else None,
        seconds=time.perf_counter() - started,
        warnings=(*subject.warnings, *notes),
        kind="load" if study.unit.is_load else "generation",
        max_mw=study.most,
        buses=tuple(
            BusCapacity(id=it.id, name=it.name, **own)
            for it, own in zip(places, fields, strict=True)
        ),
        _subject=subject,
        **overall,
    )


def _distinct_steps(steps: Scenarios | None) -> Iterator[int]:
    if steps is None:
        yield 0
    else:
        yield from np.sort(np.unique(steps.values, axis=0, return_index=True)[1]).tolist()


def _find_bases(study: Study) -> _NoStart | None:
    """Fill in `study.bases`. Returns what is wrong with the first step that has none."""
    for step in _distinct_steps(study.steps):
        try:
            host = study.host(step)
            flow = host.network(host.present.switched).flow(host.drive(host.present, NOWHERE))
        except InputError as error:
            where = "" if study.steps is None else f"in step {step + 1}, "
            raise InputError([where + each for each in error.faults], study.subject.name) from None
        if flow is not None and (host.limits.margins(flow) >= 0).all():
            study.bases[step] = host.present
            continue
        found, bound = host.highest(NOWHERE, 0.0, 0.0, study.options.gap, study.options.limits())
        own = found and host.network(found.switched).flow(host.drive(found, NOWHERE))
        if found and own and (host.limits.margins(own) >= 0).all():
            study.bases[step] = found
            continue
        note = "" if flow else "no power flow converges with the present settings"
        if bound > -np.inf:
            note = "without the new unit, no operation was found that is safely inside the limits"
        violations = tuple(host.broken(host.present, flow)) if flow else ()
        status: Status = "infeasible" if bound == -np.inf else "unknown"
        return _NoStart(status, violations, note, study.naming(step))
    return None
