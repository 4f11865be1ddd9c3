"""Schedules as users get them."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from radopf._api.results import AsJson, Interrupted
from radopf._backends.interrupts import recorded
from radopf._engines.run import Progress
from radopf._formats import files, saving
from radopf._formats.csv.schedule_rows import schedule_rows
from radopf._formats.json import schedules
from radopf._formats.overrides import Control, Overrides
from radopf._formats.pandapower.json_file import import_seconds
from radopf._formats.reading import Source, read_with_storage
from radopf._formulations.opf import CoordinatesName, ObjectiveName, check_kind
from radopf._network.tables import data_frame
from radopf._results.schedule import HorizonSolution
from radopf._solve.options import Method, Options, Strengthening
from radopf._studies.scenarios.headings import HeadingMap
from radopf._studies.scenarios.period import Period
from radopf._studies.scenarios.reading import ScenarioInput, ScenarioSource
from radopf._studies.scheduling.planning import plan_of, with_batteries
from radopf._studies.scheduling.scheduling import solve_schedule

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Schedule(HorizonSolution, AsJson):
    """A verdict on the whole horizon. docs/storage.md describes each field."""

    _inputs: tuple[str, ...] = ()  # the files that it came from

    def __repr__(self) -> str:
        return f"<Schedule {self.case}: {self.status}, objective {self.objective}, gap {self.gap}>"

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Schedule":
        """The inverse of `to_dict`. The schedule has no `network`."""
        return cls(**vars(schedules.restore(data, "schedule")))

    @classmethod
    def load(cls, path: files.PathLike) -> "Schedule":
        """Read a schedule that was saved as JSON."""
        return cls(**vars(schedules.restore(*files.read_json(path))))

    def save(self, path: files.PathLike, *, overwrite_input: bool = False) -> None:
        """Write `.json`, or `.csv` or `.xlsx` with a row for each step, whole or not at all."""
        saving.save_schedule(self, path, () if overwrite_input else self._inputs)

    def to_pandas(self) -> "pandas.DataFrame":
        """The CSV's table. It needs pandas."""
        rows = schedule_rows(self)
        return data_frame(
            {name: np.array([row[name] for row in rows]) for name in (rows or [{}])[0]}
        )


@recorded()
def schedule(
    case: Source,
    scenarios: ScenarioSource,
    *,
    labels: Iterable[object] | None = None,
    hours: float | None = None,
    batteries: Iterable[tuple[int | str, float, float]] = (),
    final_energy: float | None = None,
    charge_efficiency: float | None = None,
    discharge_efficiency: float | None = None,
    max_tap_moves: int | None = None,
    decimal: str | None = None,
    mapping: HeadingMap | None = None,
    period: Period | None = None,
    method: Method = Options.method,
    gap: float = Options.gap,
    time_limit: float | None = None,
    objective: ObjectiveName = "cost",
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
    coordinates: CoordinatesName = "branch-flow",
    strengthening: Strengthening = Options.strengthening,
    threads: int = Options.threads,
    diagnose: bool = True,
    progress: Callable[[Progress], object] | None = None,
) -> Schedule:
    """Dispatch a case and its batteries over consecutive steps, to global optimality.

    `scenarios`, `labels`, `decimal`, `mapping` and `period` are as in `solve_batch`, with a row for
    each step of `hours`. `batteries` are added to the case's own, each as (bus id or name, MW,
    MWh), and start half full. Each unit ends with at least `final_energy` times its rating, or else
    with what it began with. The efficiencies replace those of every unit. No tap changer moves by
    more than `max_tap_moves` positions in all. The other arguments are those of `solve`.
    """
    options, started = Options.among(locals()), time.perf_counter() - import_seconds()
    check_kind(coordinates, objective)
    network = read_with_storage(case, objective, Overrides.among(locals()))
    network = with_batteries(network, batteries, charge_efficiency, discharge_efficiency)
    steps, kind = ScenarioInput.among(scenarios, locals()), (coordinates, objective)
    plan, names = plan_of(network, steps, hours, final_energy, kind, max_tap_moves)
    found = solve_schedule(network, plan, names, options, diagnose, started + import_seconds())
    result = Schedule(**vars(found), _inputs=files.paths_among(case, scenarios))
    if result.stopped == "interrupted":
        raise Interrupted(result)
    return result
