"""What the commands share: exit codes, options and the progress line."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Any, TypeVar, get_args

import click

import radopf
from radopf._cli.progress import ProgressLine
from radopf._formulations.opf import CoordinatesName, ObjectiveName
from radopf._solve.options import Method, Options, Strengthening

PROVEN, BUG, BAD_INPUT, INFEASIBLE, UNFINISHED, INTERRUPTED = 0, 1, 2, 3, 4, 130
EXIT_CODES = {
    "optimal": PROVEN,
    "bound": PROVEN,
    "infeasible": INFEASIBLE,
    "feasible": UNFINISHED,
    "unknown": UNFINISHED,
}

# Progress appears after this many seconds. In a log, it then repeats only this often.
_QUIET_START, _LOG_INTERVAL = 1.0, 5.0

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
Found = TypeVar("Found")

case_argument = click.argument("case")
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)
full_option = click.option("--full", is_flag=True, help="Show the tables in full.")
quiet_option = click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
plot_option = click.option(
    "--plot", "picture", metavar="FILE", help="Draw the answer as .png, .svg or .pdf."
)
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1), help="Local processes. Default: one for each core."
)
max_switchings_option = click.option(
    "--max-switchings", type=click.IntRange(0), metavar="N", help="Move at most N switches."
)
gap_option = click.option("--gap", type=float, default=Options.gap, help="Relative gap to prove.")
method_option = click.option(
    "--method",
    type=click.Choice(get_args(Method)),
    default=Options.method,
    help="The engine. auto takes the tree search, unless some quantity has no finite range.",
)
decimal_option = click.option(
    "--decimal", type=click.Choice([".", ","]), help="The tables' decimal mark, if ambiguous."
)
objective_option = click.option(
    "--objective",
    type=click.Choice(get_args(ObjectiveName)),
    default="cost",
    help="What to minimise.",
)


def time_limit_option(text: str, default: float | None = None) -> Decorator:
    return click.option("--time-limit", type=float, default=default, metavar="SECONDS", help=text)


def scenarios_option(required: bool) -> Decorator:
    text = (
        "CSV or .xlsx: a row for each step, with columns such as time and load_scale. "
        "The word simbench takes a SimBench network's own profiles. Where a command takes OpenDSS "
        "circuits, daily, yearly or duty takes the circuit's own shapes."
    )
    return click.option("--scenarios", "-s", metavar="FILE", required=required, help=text)


def together(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda so_far, option: option(so_far), reversed(options), command)


vmin_option = click.option(
    "--vmin", type=float, metavar="PU", help="The lowest voltage allowed, in place of the file's."
)
vmax_option = click.option(
    "--vmax", type=float, metavar="PU", help="The highest voltage allowed, in place of the file's."
)
control_option = click.option(
    "--control",
    metavar="KINDS",
    help="Free the taps, shunts, inverters, pv or lines of a pandapower network or an OpenDSS "
    "circuit, with commas. "
    "taps:0 names one, taps:0+1 gangs two, and ganged gangs all twins.",
)
# What every command that reads a case lets its user change in it.
override_options = together(
    control_option,
    vmin_option,
    vmax_option,
    click.option(
        "--max-loading",
        type=float,
        metavar="PERCENT",
        help="Limit every rated branch to this share of its rating.",
    ),
)
# What says how to read the scenarios.
profile_options = together(
    click.option(
        "--map",
        "mapping",
        multiple=True,
        metavar="HEADING=COLUMN",
        help='Give a heading a meaning, as in "Load (kW)=pd:5", or drop it with HEADING=-.',
    ),
    click.option(
        "--period",
        metavar="START[/END]",
        help="Only this day, or from START up to END (ISO dates).",
    ),
    decimal_option,
)
# What solve, reconfigure and schedule share.
search_options = together(
    method_option,
    gap_option,
    time_limit_option(
        "Stop after this long, in any phase. Default: none, 60 if meshed, or 300 for a circuit."
    ),
    objective_option,
    override_options,
    json_option,
    full_option,
    click.option(
        "--force", is_flag=True, help="Let the output replace the input, or files beside it."
    ),
    plot_option,
    click.option(
        "--diagnose/--no-diagnose", default=True, help="Find what would repair an infeasible case."
    ),
    click.option(
        "--threads",
        type=int,
        default=1,
        help="Threads for the tree search. The result is the same.",
    ),
    click.option(
        "--coordinates",
        type=click.Choice(get_args(CoordinatesName)),
        default="branch-flow",
        help="cs is the paper's formulation (2).",
    ),
    click.option(
        "--strengthening",
        type=click.Choice(get_args(Strengthening)),
        default=Options.strengthening,
        help="For SCIP. bounds and cuts are the paper's SOCP preprocessing; "
        "local-cuts is the handler alone.",
    ),
    quiet_option,
)


def with_progress(search: Callable[..., Found], quiet: bool, over_time: bool = False) -> Found:
    """What the search finds, or has found by Ctrl-C. A schedule sums its objective `over_time`."""
    line = ProgressLine(over_time)

    def report(now: radopf.Progress) -> None:
        line.note(now)
        show(lambda: line.text(now))

    try:
        with status_line(quiet) as show:
            return search(progress=report)
    except radopf.Interrupted as interrupted:
        found: Found = interrupted.result
        return found


def exit_code(found: radopf.Result | radopf.Schedule | radopf.Hosting | radopf.Faults) -> int:
    return INTERRUPTED if found.stopped == "interrupted" else EXIT_CODES[found.status]


def print_json(document: Mapping[str, Any]) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def hand_over(
    found: radopf.Schedule | radopf.Hosting | radopf.Faults,
    show: Callable[[Any], None] | None,
    output: str | None,
    picture: str | None,
    force: bool,
) -> int:
    """`show` the answer or else print its JSON, write the files, and give the exit code."""
    try:
        if show is None:
            print_json(found.to_dict())
        else:
            show(found)
    finally:  # a closed pipe must not cost the files
        if output is not None:
            found.save(output, overwrite_input=force)
        if picture is not None:
            radopf.plot(found, picture)
    return exit_code(found)


@contextmanager
def _solvers_to_stderr() -> Iterator[None]:
    """SCIP's LP solver can print past its own settings, which must not get into the JSON."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def status_line(quiet: bool) -> Iterator[Callable[[Callable[[], str]], None]]:
    """A line on standard error for long work. The text is asked for only when it is due."""
    live, due, shown = sys.stderr.isatty(), time.perf_counter() + _QUIET_START, False

    def update(text: Callable[[], str]) -> None:
        nonlocal due, shown
        if not quiet and time.perf_counter() >= due:
            due, shown = time.perf_counter() + (0.1 if live else _LOG_INTERVAL), True
            click.echo(f"\r{text()}\x1b[K" if live else text(), err=True, nl=not live)

    try:
        with _solvers_to_stderr():
            yield update
    finally:
        if live and shown:
            click.echo("\r\x1b[K", err=True, nl=False)


@contextmanager
def progress_bar(quiet: bool, counted: str) -> Iterator[Callable[[int, int], None]]:
    """For work that is so many `counted` things, such as rows."""
    if quiet or not sys.stderr.isatty():
        with status_line(quiet) as show:
            yield lambda done, total: show(lambda: f"{done} of {total} {counted}")
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
