"""`radopf batch`."""

import os
import time
from typing import Any

import click

import radopf
from radopf._cli import layout, terminal
from radopf._formats import files
from radopf._formats.csv.batch_rows import stored_rows
from radopf._formats.json.documents import FORMAT
from radopf._formats.overrides import Overrides
from radopf._formats.tables.sources import has_lines
from radopf._formulations.opf import ObjectiveName
from radopf._reports.batch_totals import Totals
from radopf._reports.plots.drawing import check_picture
from radopf._solve.options import Options
from radopf._studies.batch import running
from radopf._studies.scenarios.reading import ScenarioInput


@click.command()
@click.argument("cases", nargs=-1, required=True, metavar="CASE...")
@terminal.scenarios_option(required=False)
@click.option(
    "--output", "-o", required=True, metavar="CSV", help="Gets one row for each scenario or case."
)
@click.option("--resume", is_flag=True, help="Complete an interrupted run.")
@click.option("--force", is_flag=True, help="Replace an earlier output.")
@terminal.jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@terminal.profile_options
@click.option("--diagnose", is_flag=True, help="Give the reason for each infeasible row.")
@terminal.method_option
@terminal.gap_option
@terminal.time_limit_option("For each row.", running.TIME_LIMIT)
@terminal.objective_option
@terminal.override_options
@terminal.plot_option
@terminal.json_option
@terminal.quiet_option
def batch(
    cases: tuple[str, ...],
    scenarios: str | None,
    output: str,
    diagnose: bool,
    objective: ObjectiveName,
    picture: str | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> int:
    """Solve many case files, or one CASE in each of many scenarios.

    Exits with 0 if every row is proven optimal or infeasible, and with 4 otherwise.
    """
    if scenarios is None and any(map(_is_profile, cases)):
        raise click.UsageError("a CSV of scenarios goes after --scenarios")
    started = time.perf_counter()
    steps = None if scenarios is None else ScenarioInput.among(scenarios, given)
    options, overrides = Options.among(given), Overrides.among(given)
    planned = running.plan(cases, steps, options, objective, diagnose, overrides)
    where = {name: given[name] for name in ("jobs", "scheduler", "resume", "force")}
    if picture is not None:
        check_picture(picture, planned.inputs)
    try:
        with terminal.progress_bar(quiet, "rows") as progress:
            running.run_to_file(planned, output, progress=progress, **where)
    except KeyboardInterrupt:
        click.echo(
            f"interrupted: the finished rows are in {output}, and --resume completes the run",
            err=True,
        )
        return terminal.INTERRUPTED
    code = _summarise(output, time.perf_counter() - started, as_json)
    if picture is not None:
        radopf.plot(radopf.Batch.load(output), picture)
    return code


def _is_profile(path: str) -> bool:
    """Whether this is a table, but not one of a network's lines."""
    if not path.lower().endswith((".csv", ".xlsx")):
        return False
    return not os.path.isfile(path) or not has_lines(files.read_bytes(path), path)


def _summarise(output: str, seconds: float, as_json: bool) -> int:
    totals = Totals(stored_rows(output))
    if as_json:
        terminal.print_json({"format": FORMAT, **totals.to_dict(), "seconds": seconds})
    else:
        headline = f"{totals.statuses.total()} rows in {output}, {seconds:.1f} s"
        layout.report("DONE", headline, totals.facts(), sections=totals.sections())
    return terminal.UNFINISHED if totals.unproven else terminal.PROVEN
