"""`radopf schedule`."""

from functools import partial
from typing import Any

import click

import radopf
from radopf._cli import layout, terminal
from radopf._formats import saving
from radopf._reports import schedule as report
from radopf._reports import summary
from radopf._reports.plots.drawing import check_picture

Battery = tuple[str, float, float]


def _batteries(_context: object, _option: object, given: tuple[str, ...]) -> list[Battery]:
    found = []
    for text in given:
        try:
            bus, mw, mwh = text.rsplit(",", 2)
            found.append((bus, float(mw), float(mwh)))
        except ValueError:
            raise click.BadParameter(
                f"give BUS,MW,MWH, as in 18,0.5,2, not '{text[:40]}'"
            ) from None
    return found


@click.command()
@terminal.case_argument
@terminal.scenarios_option(required=True)
@click.option("--hours", type=float, help="Each step's length. Default: the case's, or 1.")
@click.option(
    "--battery",
    "batteries",
    multiple=True,
    metavar="BUS,MW,MWH",
    callback=_batteries,
    help="Add a half-full battery at this bus, by id or name. Repeat it for more.",
)
@click.option(
    "--final-energy",
    type=float,
    metavar="SHARE",
    help="Each unit ends with at least this share of its rating. Default: what it began with.",
)
@click.option("--charge-efficiency", type=float, help="For every unit, up to 1.")
@click.option("--discharge-efficiency", type=float, help="For every unit, up to 1.")
@click.option(
    "--max-tap-moves",
    type=click.IntRange(0),
    metavar="N",
    help="The most positions that each tap changer may move by, over all steps.",
)
@terminal.profile_options
@click.option("--output", "-o", metavar="FILE", help="Save as .json, or by step as .csv or .xlsx.")
@terminal.search_options
def schedule(
    case: str,
    scenarios: str,
    as_json: bool,
    full: bool,
    output: str | None,
    force: bool,
    picture: str | None,
    quiet: bool,
    **options: Any,
) -> int:
    """Dispatch CASE and its batteries over the steps of the scenarios, to global optimality.

    It exits as solve does, with a verdict on the whole horizon.
    """
    inputs = [] if force else [case, scenarios]
    if output is not None:
        saving.check_schedule_destination(output, inputs)
    if picture is not None:
        check_picture(picture, inputs)

    def show(found: radopf.Schedule) -> None:
        headline, sections = f"{found.case}: {summary.verdict(found)}", report.sections(found, full)
        layout.report(found.status.upper(), headline, report.facts(found), found.warnings, sections)

    found = terminal.with_progress(
        partial(radopf.schedule, case, scenarios, **options), quiet, True
    )
    return terminal.hand_over(found, None if as_json else show, output, picture, force)
