"""`radopf solve` and `radopf relax`."""

from typing import Any, get_args

import click
import numpy as np

import radopf
from radopf._cli import terminal
from radopf._cli.terminal import number
from radopf._formats import saving
from radopf._formulations.opf import CoordinatesName
from radopf._reports import summary
from radopf._reports.plots.drawing import check_picture
from radopf._solve.options import Options, Strengthening


@click.command()
@terminal.case_argument
@terminal.method_option
@terminal.gap_option
@terminal.time_limit_option(
    "Stop after this long, in any phase. Default: none, or 60 for a meshed case."
)
@terminal.objective_option
@terminal.json_option
@click.option(
    "--output", "-o", metavar="FILE", help="Save as .json, a solved .m or .mat, or .csv tables."
)
@click.option("--force", is_flag=True, help="Let the output replace the input.")
@terminal.plot_option
@click.option(
    "--diagnose/--no-diagnose", default=True, help="Find what would repair an infeasible case."
)
@click.option(
    "--threads", type=int, default=1, help="Threads for the tree search. The result is the same."
)
@click.option(
    "--coordinates",
    type=click.Choice(get_args(CoordinatesName)),
    default="branch-flow",
    help="cs is the paper's formulation (2).",
)
@click.option(
    "--strengthening",
    type=click.Choice(get_args(Strengthening)),
    default=Options.strengthening,
    help="For SCIP. bounds and cuts are the paper's SOCP preprocessing; "
    "local-cuts is the handler alone.",
)
@terminal.quiet_option
def solve(
    case: str,
    as_json: bool,
    output: str | None,
    force: bool,
    picture: str | None,
    quiet: bool,
    **options: Any,
) -> int:
    """Find the global optimum of CASE, or prove that it has no AC point.

    Exits with 0 if optimal, 3 if infeasible, and 4 if a limit ended the search first.
    """
    inputs = [] if force else [case]
    if output is not None:
        saving.check_destinations(output, inputs)
    if picture is not None:
        check_picture(picture, inputs)
    try:
        with terminal.status_line(quiet) as show:
            result = radopf.solve(
                case, progress=lambda now: show(lambda: _progress(now)), **options
            )
    except radopf.Interrupted as interrupted:
        result = interrupted.result
    try:
        _show(result, as_json)
    finally:  # a closed pipe must not cost the files
        if output is not None:
            result.save(output, overwrite_input=force)
        if picture is not None:
            radopf.plot(result, picture)
    return (
        terminal.INTERRUPTED
        if result.stopped == "interrupted"
        else terminal.EXIT_CODES[result.status]
    )


def _show(result: radopf.Result, as_json: bool) -> None:
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        headline = f"{result.case}: {summary.verdict(result)}"
        terminal.report(
            result.status.upper(),
            headline,
            summary.facts(result),
            summary.notes(result),
            summary.sections(result),
        )


def _progress(now: radopf.Progress) -> str:
    gap = "-" if now.gap is None else f"{100 * now.gap:.3g}%"
    bound, best = number(now.lower_bound), number(now.objective)
    return f"{now.seconds:.0f} s  bound {bound}  best {best}  gap {gap}  nodes {now.nodes}"


@click.command()
@terminal.case_argument
@click.option("--kind", type=click.Choice(["socp", "sdp"]), default="socp", help="The relaxation.")
@click.option("--cuts", is_flag=True, help="Add the bounds and cuts of the paper's Algorithm 1.")
@terminal.objective_option
@terminal.time_limit_option("Stop after this long.")
@terminal.json_option
def relax(case: str, as_json: bool, **options: Any) -> int:
    """Solve a convex relaxation of CASE alone. It gives a bound, not a dispatch."""
    found = radopf.relax(case, **options)
    if as_json:
        terminal.print_json(found.to_dict())
        return terminal.EXIT_CODES[found.status]
    name, unit = summary.OBJECTIVES[found.objective_kind]
    headline = {
        "bound": found.note,
        "infeasible": "the relaxation has no point, and so the OPF has none",
        "unknown": "the relaxation was not solved",
    }[found.status]
    facts = (
        [(f"{found.kind.upper()} bound", f"{name} >= {found.bound:.8g}{unit}")]
        if found.bound is not None
        else []
    )
    if found.rank is not None:
        facts.append(
            ("rank", f"{found.rank}: eigenvalues above 1e-5 of the Hermitian matrix W = V V*")
        )
    if options["cuts"]:
        facts.append(("cuts", str(found.cuts)))
    facts.append(("time", f"{found.seconds:.2f} s"))
    slacks = [_slacks(found)] if found.bound is not None else []
    terminal.report(
        found.status.upper(), f"{found.case}: {headline}", facts, found.warnings, slacks
    )
    return terminal.EXIT_CODES[found.status]


def _slacks(found: radopf.Relaxation) -> summary.Section:
    branch = found.branch
    rows = [
        (
            f"branch {k + 1} ({branch.from_bus[k]}-{branch.to_bus[k]})",
            number(branch.cone_slack[k], ".2e"),
            number(branch.invented_mw[k], ".4f"),
            number(branch.invented_mvar[k], ".4f"),
        )
        for k in np.argsort(-branch.cone_slack, kind="stable")[: summary.ROWS_SHOWN]
    ]
    headings = "where", "slack in p.u.", "invented MW", "invented MVAr"
    return summary.section(
        "Cone slack, largest first (zero at an AC point)", headings, rows, len(branch)
    )
