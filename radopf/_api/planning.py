"""A planner's two questions: how much can connect here, and who gets power back after a fault."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from radopf._api.results import AsJson, Interrupted, Result
from radopf._api.solving import most_switchings
from radopf._backends.interrupts import recorded
from radopf._errors import InputError
from radopf._formats import files, saving
from radopf._formats.csv.survey_rows import survey_rows
from radopf._formats.json import surveys
from radopf._formats.overrides import Control, Overrides
from radopf._formats.pandapower.json_file import import_seconds
from radopf._formats.reading import Source, read_switchgear
from radopf._formulations.opf import lost_objective
from radopf._network.tables import data_frame
from radopf._results.surveys import FaultSurvey, HostingSurvey, Survey
from radopf._solve.options import Options
from radopf._studies.batch.executors import check_jobs
from radopf._studies.batch.running import read_subject
from radopf._studies.restoration import each_fault as every
from radopf._studies.restoration.faults import Fault, faulted_rows
from radopf._studies.restoration.restoring import restoration
from radopf._studies.restoration.site import Priorities, Site
from radopf._studies.scenarios.headings import HeadingMap
from radopf._studies.scenarios.period import Period
from radopf._studies.scenarios.reading import ScenarioInput, ScenarioSource

if TYPE_CHECKING:
    import pandas

# The search for a capacity ends at so many MW, and after so many seconds for one bus.
MAX_MW, BUS_TIME_LIMIT = 1000.0, 60.0


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Stored(Survey, AsJson):
    """What both kinds of survey can do."""

    _inputs: tuple[files.PathLike, ...] = ()  # the files that it came from

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.case}: {self.status}>"

    def save(self, path: files.PathLike, *, overwrite_input: bool = False) -> None:
        """Write `.json`, or `.csv` with a row for each bus or fault, whole or not at all."""
        saving.save_survey(self, path, () if overwrite_input else self._inputs)

    def to_pandas(self) -> "pandas.DataFrame":
        """The CSV's table. It needs pandas."""
        rows = survey_rows(self)
        columns = {
            name: np.array([row[name] for row in rows], object) for name in (rows or [{}])[0]
        }
        return data_frame(columns).infer_objects()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Hosting(_Stored, HostingSurvey):
    """The capacity of each of `buses`. docs/hosting.md describes each field."""

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read one that was saved as JSON."""
        return cls(**vars(surveys.restore_hosting(*files.read_json(path))))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Faults(_Stored, FaultSurvey):
    """The plan for each of `faults`, worst first. docs/faults.md describes each field."""

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read one that was saved as JSON."""
        return cls(**vars(surveys.restore_faults(*files.read_json(path))))


def _listed(given: Any) -> list[Any]:
    """One number or name stands for a list of one."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


@recorded()
def hosting(
    case: Source,
    buses: int | str | Iterable[int | str] | None = None,
    *,
    max_mw: float = MAX_MW,
    load: bool = False,
    power_factor: float = 1.0,
    reactive: Literal["absorb", "inject", "free"] = "absorb",
    phase: int | None = None,
    scenarios: ScenarioSource | None = None,
    labels: Iterable[object] | None = None,
    decimal: str | None = None,
    mapping: HeadingMap | None = None,
    period: Period | None = None,
    gap: float = Options.gap,
    time_limit: float | None = BUS_TIME_LIMIT,
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
    jobs: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Hosting:
    """The most MW of new generation, or of new `load`, that each bus can take by itself.

    Every output from 0 up to a capacity keeps all limits, while the other units run at their Pmax.
    `buses` are ids or names, and default to all. The search ends at `max_mw`. At its `power_factor`
    the new unit absorbs or injects vars or, if `reactive` is "free", chooses within it. In a
    circuit it is on all of a bus's phases, or on one `phase`. With `scenarios`, as in
    `solve_batch`, a capacity is the least over their steps. `time_limit` is for each bus and step,
    and `progress` gets the count of finished buses and of all. The rest is as in `solve`.
    """
    from radopf._studies.hosting.host import NewUnit  # scipy is slow to import
    from radopf._studies.hosting.places import places_of
    from radopf._studies.hosting.survey import Study, survey

    check_jobs(jobs)
    if not (isinstance(max_mw, Real) and 0 < max_mw < np.inf):
        raise InputError(f"the search must end at a positive number of MW, not {max_mw!r}")
    unit, options = (
        NewUnit(bool(load), power_factor, reactive),
        Options(gap=gap, time_limit=time_limit),
    )
    given = None if scenarios is None else ScenarioInput.among(scenarios, locals())
    subject, steps = read_subject(case, given, "losses", Overrides.among(locals()))
    if given and steps and steps.faults:
        raise InputError(
            [f"step {k + 1}: {fault}" for k, fault in steps.faults.items()], given.source
        )
    places = places_of(subject, None if buses is None else _listed(buses), phase)
    found = survey(Study(subject, unit, float(max_mw), options, steps), places, jobs, progress)
    result = Hosting(
        **vars(found), _inputs=files.paths_among(case, scenarios, *getattr(subject, "inputs", ()))
    )
    if result.stopped == "interrupted":
        raise Interrupted(result)
    return result


@recorded()
def restore(
    case: Source,
    fault: Fault | Iterable[Fault] = (),
    *,
    each_fault: bool = False,
    priorities: Priorities | None = None,
    max_switchings: int | None = None,
    without_generation: bool = False,
    time_limit: float | None = None,
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
    jobs: int | None = None,
    progress: Callable[..., object] | None = None,
) -> Any:
    """The switchings that serve the most load after one `fault` or several, as a `Result`.

    A fault is a branch's row as reports count it, from 1, a pandapower line's index, or a name.
    `priorities` weigh the load of buses, by id or name; the others weigh 1. `progress` is as in
    `solve`, and the time limit defaults to 60 s. `without_generation` switches off all but the
    sources, for a plan that also holds at night.

    With `each_fault`, it returns `Faults`: the plan for each branch in service, on `jobs` cores.
    `progress` then gets the count of finished plans and of all, and each has 10 s by default.
    """
    started, most = time.perf_counter() - import_seconds(), most_switchings(max_switchings)
    options, faults = Options(time_limit=time_limit, progress=progress), _listed(fault)
    check_jobs(jobs)
    if each_fault and faults:
        raise InputError("give either some faults or each_fault, not both")
    site = Site(read_switchgear(case, "losses", Overrides.among(locals()), True), priorities)
    result: Faults | Result
    if each_fault:
        found = every.each_fault(site, most, time_limit, jobs, progress)
        result = Faults(**vars(found), _inputs=files.paths_among(case))
    else:
        rows = [row for each in faults for row in faulted_rows(site.gear, each)]
        plan = restoration(site, rows, most, options, started + import_seconds())
        result = Result(**vars(plan), _beyond_case=lost_objective("unserved"))
    if result.stopped == "interrupted":
        raise Interrupted(result)
    return result
