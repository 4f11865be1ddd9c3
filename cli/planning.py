"""`radopf hosting` and `radopf restore`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

import radopf
from radopf._api.planning import BUS_TIME_LIMIT, MAX_MW
from radopf._cli import layout, solving, terminal
from radopf._formats import saving
from radopf._formats.reading import is_circuit
from radopf._reports import surveys
from radopf._reports.plots.drawing import check_picture

_output_options = terminal.together(
    terminal.override_options,
    terminal.jobs_option,
    terminal.json_option,
    terminal.full_option,
    terminal.plot_option,
    click.option("--force", is_flag=True, help="Let the output replace the input."),
    terminal.quiet_option,
)


def _items(given: tuple[str, ...]) -> list[str]:
    """An option that is repeated, or has several values with commas."""
    return [each.strip() for text in given for each in text.split(",")]


@click.command()
@terminal.case_argument
@click.option("--bus", "buses", multiple=True, help="Only these, by id or name, with commas.")
@click.option(
    "--max", "max_mw", type=float, default=MAX_MW, metavar="MW", help="End the search here."
)
@click.option("--load", is_flag=True, help="Connect new load instead of generation.")
@click.option("--power-factor", type=float, default=1.0, help="The new unit's, such as 0.95.")
@click.option(
    "--reactive",
    type=click.Choice(["absorb", "inject", "free"]),
    default="absorb",
    help="What it does with vars at that power factor. free is an inverter's whole range.",
)
@click.option("--phase", type=click.IntRange(1), help="In a circuit, one phase instead of all.")
@terminal.scenarios_option(required=False)
@terminal.profile_options
@terminal.gap_option
@terminal.time_limit_option("For each bus and step.", BUS_TIME_LIMIT)
@click.option("--output", "-o", metavar="FILE", help="Save as .json or .csv.")
@_output_options
def hosting(case: str, buses: tuple[str, ...], as_json: bool, full: bool, **options: Any) -> int:
    """Find how much new generation each bus of CASE can take, and the limit that sets it.

    Every output up to a capacity is proven safe. Exits with 0 if all are proven, 3 if CASE is
    outside its limits already, and 4 otherwise.
    """

    def show(found: radopf.Hosting) -> None:
        by_name, headline = is_circuit(case), f"{found.case}: {surveys.hosting_verdict(found)}"
        facts, sections = (
            surveys.hosting_facts(found, by_name),
            surveys.hosting_sections(found, by_name, full),
        )
        layout.report(found.status.upper(), headline, facts, found.warnings, sections)
        layout.hint_at_full(sections)

    search = partial(radopf.hosting, case, _items(buses) or None)
    return _survey(
        search, None if as_json else show, "buses", [case, options["scenarios"]], **options
    )


@click.command()
@terminal.case_argument
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="ROW",
    help="The faulted branch: its row from 1, its buses as in 6-7, or its name. In pandapower, a "
    'line\'s index or an element such as "trafo 0". Repeat it for several at once.',
)
@click.option("--each-fault", is_flag=True, help="Plan for a fault on each branch in turn.")
@click.option(
    "--priority", multiple=True, metavar="BUS=WEIGHT", help="Count this bus's load so many times."
)
@click.option(
    "--without-generation",
    is_flag=True,
    help="Switch off all generation but the sources', for a plan that also holds at night.",
)
@terminal.max_switchings_option
@terminal.time_limit_option("For each plan. Default: 60, or 10 with --each-fault.")
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    help="Save as solve does or, for each fault, as .json or .csv.",
)
@_output_options
def restore(
    case: str,
    faults: tuple[str, ...],
    each_fault: bool,
    priority: tuple[str, ...],
    as_json: bool,
    full: bool,
    **options: Any,
) -> int:
    """Find the switchings that serve the most load in CASE after a fault, in the order to do them.

    Exits with 0 if the plan is proven best, even with load left dark, 3 if there is none, and 4 if
    the time ran out first.
    """

    def show(found: radopf.Faults) -> None:
        headline, sections = (
            f"{found.case}: {surveys.faults_verdict(found)}",
            surveys.faults_sections(found, full),
        )
        layout.report(
            found.status.upper(), headline, surveys.faults_facts(found), found.warnings, sections
        )
        layout.hint_at_full(sections)

    if each_fault and faults:
        raise click.UsageError("give either --fault or --each-fault, not both")
    # A name may have a comma in it, so only plain numbers are split.
    named = [each for text in faults for each in (_items((text,)) if _is_numbers(text) else [text])]
    search = partial(
        radopf.restore, fault=named, each_fault=each_fault, priorities=_priorities(priority)
    )
    if each_fault:
        return _survey(partial(search, case), None if as_json else show, "plans", [case], **options)
    return solving.run_solver(search, case, as_json, full, **options)


def _is_numbers(text: str) -> bool:
    return all(each.replace("-", "").isdigit() for each in _items((text,)))


def _priorities(given: tuple[str, ...]) -> dict[int | str, float]:
    found: dict[int | str, float] = {}
    for item in _items(given):
        bus, _, weight = item.rpartition("=")
        try:
            found[bus] = float(weight if bus else "")
        except ValueError:
            raise click.UsageError(f"--priority takes BUS=WEIGHT, not '{item[:40]}'") from None
    return found


def _survey(
    search: Callable[..., Any],
    show: Callable[[Any], None] | None,
    counted: str,
    inputs: list[str | None],
    output: str | None,
    force: bool,
    picture: str | None,
    quiet: bool,
    **options: Any,
) -> int:
    """Run it with a count of the `counted` things, and `show` the answer or else print its JSON."""
    kept = [] if force else list(filter(None, inputs))
    if output is not None:
        saving.check_survey_destination(output, kept)
    if picture is not None:
        check_picture(picture, kept)
    try:
        with terminal.progress_bar(quiet, counted) as progress:
            found = search(progress=progress, **options)
    except radopf.Interrupted as interrupted:
        found = interrupted.result
    return terminal.hand_over(found, show, output, picture, force)
