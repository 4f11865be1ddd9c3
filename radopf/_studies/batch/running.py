"""Plans a batch from its inputs, and runs it."""

import os
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radopf._backends.interrupts import recorded
from radopf._errors import InputError, InputWarning, missing_extra
from radopf._formats import files, reading
from radopf._formats.csv.batch_rows import ADDED, OF_CIRCUITS, Row
from radopf._formats.csv.batch_store import Store, journal_of
from radopf._formats.overrides import NO_OVERRIDES, Control, Overrides
from radopf._formats.reading import Source
from radopf._formulations.opf import ObjectiveName, check_kind
from radopf._network.circuits.circuit import Circuit
from radopf._network.network import Network, check_single_period, check_supplied, warn_of
from radopf._platform import cores
from radopf._solve.options import Method, Options
from radopf._studies.batch import table
from radopf._studies.batch.dispatch import finished_rows
from radopf._studies.batch.executors import Executor, LocalProcesses, check_jobs
from radopf._studies.batch.fingerprint import fingerprint
from radopf._studies.batch.job import Item, Job
from radopf._studies.batch.table import Batch
from radopf._studies.scenarios.headings import HeadingMap
from radopf._studies.scenarios.period import Period
from radopf._studies.scenarios.reading import (
    ScenarioInput,
    Scenarios,
    ScenarioSource,
    read_scenarios,
)

# Seconds for each row unless the user says otherwise: one hard row must not hold up a year.
TIME_LIMIT = 60.0


@dataclass(frozen=True)
class Plan:
    job: Job
    count: int
    item: Callable[[int], Item]  # made on demand, so that memory does not grow with the count
    inputs: list[files.PathLike]
    has_circuits: bool = False

    @property
    def gens(self) -> int:
        network = self.job.network
        return len(network.units if isinstance(network, Circuit) else network.gen) if network else 0

    def fingerprint(self) -> str:
        """A digest of everything that the answers depend on."""
        return fingerprint(self.job, map(self.item, range(self.count)))


def plan(
    cases: Source | Sequence[Source],
    scenarios: ScenarioInput | None,
    options: Options,
    objective: ObjectiveName,
    diagnose: bool = False,
    overrides: Overrides = NO_OVERRIDES,
) -> Plan:
    listed: list[Any] = (
        list(cases) if isinstance(cases, Sequence) and not isinstance(cases, str) else [cases]
    )
    inputs = [
        each
        for each in (*listed, scenarios and scenarios.given)
        if isinstance(each, str | os.PathLike)
    ]
    check_kind("branch-flow", objective)
    if (
        not listed
        or (scenarios is not None and len(listed) > 1)
        or (scenarios is None and "-" in inputs)
    ):
        raise InputError("a batch is one case with scenarios, or one or more case files without")
    if scenarios is None:
        job = Job(options, objective, diagnose=diagnose, overrides=overrides)
        has_circuits = any(map(reading.is_circuit, listed))
        return Plan(job, len(listed), lambda k: _case_item(k, listed[k], job), inputs, has_circuits)
    network, steps = read_subject(listed[0], scenarios, objective, overrides)
    assert steps
    if isinstance(network, Network):
        warn_of(network)
    else:
        inputs += network.inputs
        for note in network.warnings:
            warnings.warn(f"{network.name}: {note}", InputWarning, stacklevel=2)

    def item(k: int) -> Item:
        return Item(k, steps.labels[k], steps.values[k], steps.faults.get(k, ""))

    job = Job(options, objective, network, tuple(steps.columns), diagnose)
    return Plan(job, len(steps.values), item, inputs, isinstance(network, Circuit))


def read_subject(
    case: Source, scenarios: ScenarioInput | None, objective: str, overrides: Overrides
) -> tuple[Network | Circuit, Scenarios | None]:
    """A network or a circuit that can be solved as it is, and its scenarios if it has any."""
    if reading.is_circuit(case):
        from radopf._studies.batch.circuits import read_with_scenarios  # scipy is slow to import

        return read_with_scenarios(case, overrides, scenarios)
    network = reading.read_for(case, objective, overrides)
    check_single_period(network)
    check_supplied(network)
    return network, None if scenarios is None else read_scenarios(network, scenarios)


def _case_item(number: int, case: Source, job: Job) -> Item:
    """A file travels as its bytes, and is parsed by the worker. A circuit has many files."""
    label = os.fspath(case) if isinstance(case, str | os.PathLike) else ""
    try:
        if reading.is_circuit(case):
            from radopf._formats.opendss.reader import read_circuit  # scipy is slow to import

            return Item(number, label, read_circuit(case, job.overrides))
        if label:
            return Item(number, label, reading.bytes_of(label))
        network = reading.read_for(case, job.objective, job.overrides)
        return Item(number, network.name, network)
    except InputError as error:
        return Item(number, label, None, "; ".join(error.faults[:3]))


def _rows(
    planned: Plan, numbers: Iterable[int], count: int, jobs: int | None, scheduler: str | None
) -> Generator[list[Row], None, None]:
    if count:
        with closing(_executor(planned.job, min(jobs or cores(), count), scheduler)) as executor:
            yield from finished_rows(
                executor, map(planned.item, numbers), count, planned.job.network is not None
            )


def _executor(job: Job, jobs: int, scheduler: str | None) -> Executor:
    if scheduler is None:
        return LocalProcesses(job, jobs)
    try:
        from radopf._studies.batch.cluster import DaskCluster
    except ImportError:
        raise missing_extra("dask", "running on a cluster") from None
    return DaskCluster(job, scheduler)


@recorded()
def run_to_file(
    planned: Plan,
    output: files.PathLike,
    *,
    jobs: int | None,
    scheduler: str | None,
    resume: bool,
    force: bool,
    progress: Callable[[int, int], object] | None,
) -> None:
    if Path(output).suffix.lower() != ".csv":
        raise InputError("a batch is written as .csv", os.fspath(output))
    for path in (output, journal_of(output)):
        files.check_destination(path, planned.inputs)
    try:
        added = ADDED + OF_CIRCUITS if planned.has_circuits else ADDED
        store = Store(output, planned.fingerprint(), planned.gens, added, resume, force)
        try:
            store.add([])
            done = set(store.early)
            numbers = (k for k in range(store.written, planned.count) if k not in done)
            with closing(
                _rows(planned, numbers, planned.count - store.written - len(done), jobs, scheduler)
            ) as stream:
                for rows in stream:
                    store.add(rows)
                    if progress:
                        progress(store.written + len(store.early), planned.count)
        finally:
            store.close(planned.count)
    except OSError as error:
        raise files.unwritable(output, error) from None


@recorded()
def solve_batch(
    cases: Source | Sequence[Source],
    scenarios: ScenarioSource | None = None,
    *,
    labels: Iterable[object] | None = None,
    output: files.PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    method: Method = Options.method,
    gap: float = Options.gap,
    time_limit: float | None = TIME_LIMIT,
    objective: ObjectiveName = "cost",
    decimal: str | None = None,
    diagnose: bool = False,
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
    mapping: HeadingMap | None = None,
    period: Period | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Batch:
    """Solve a list of cases, or one case in many scenarios. docs/scenarios.md has the columns.

    `scenarios` is a CSV or .xlsx file, arrays by column name with optional `labels`, or "simbench"
    for such a network's own profiles. An OpenDSS circuit's own shapes are "daily", "yearly" or
    "duty". `mapping` gives other headings a meaning, as in
    {"Load (kW)": "pd:5"}. `period` keeps one day, or the rows from a start up to an end.

    Work goes to `jobs` local processes, by default one a core, or to the Dask `scheduler`. With
    `output`, rows reach that CSV as they finish, and `resume` completes an interrupted run.
    `time_limit` is for each row. `diagnose` finds each infeasible row's `reason`. `progress` gets
    the count of finished rows and of all.
    """
    check_jobs(jobs)
    if resume and output is None:
        raise InputError("resume needs the output of the run to complete")
    options = Options(method=method, gap=gap, time_limit=time_limit)
    steps = None if scenarios is None else ScenarioInput.among(scenarios, locals())
    planned = plan(cases, steps, options, objective, diagnose, Overrides.among(locals()))
    if output is not None:
        run_to_file(
            planned,
            output,
            jobs=jobs,
            scheduler=scheduler,
            resume=resume,
            force=force,
            progress=progress,
        )
        return Batch.load(output)
    found: list[Row] = []
    with closing(_rows(planned, range(planned.count), planned.count, jobs, scheduler)) as stream:
        for rows in stream:
            found += rows
            if progress:
                progress(len(found), planned.count)
    return table.from_rows(sorted(found, key=lambda row: row["row"]), planned.gens)
