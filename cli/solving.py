"""`radopf solve`, `radopf reconfigure` and `radopf relax`."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import click
import numpy as np

import radopf
from radopf._cli import layout, terminal
from radopf._formats import saving
from radopf._formats.reading import is_circuit
from radopf._network.limits import label_of
from radopf._reports import summary
from radopf._reports.plots.drawing import check_picture
from radopf._reports.tables import Section, Tables, number, section

_solving_options = terminal.together(
    terminal.case_argument,
    terminal.search_options,
    click.option(
        "--explain", is_flag=True, help="Show where and why the convex relaxation is wrong."
    ),
    click.option(
        "--output",
        "-o",
        metavar="FILE",
        help="Save as .json, .csv or .xlsx, as a solved .m, .mat or pandapower .pp.json, or as "
        "the .dss script that sets a circuit's dispatch.",
    ),
    click.option(
        "--save-repair", "repair", metavar="FILE", help="Save an infeasible case, repaired."
    ),
    click.option(
        "--remedy", is_flag=True, help="Repair it by the source's voltage, not by its limits."
    ),
)


@click.command()
@_solving_options
def solve(**arguments: Any) -> int:
    """Find the global optimum of CASE, or prove that it has no AC point.

    Exits with 0 if optimal, 3 if infeasible, and 4 if a limit ended the search first.
    """
    return run_solver(radopf.solve, **arguments)


@click.command()
@terminal.max_switchings_option
@_solving_options
def reconfigure(**arguments: Any) -> int:
    """Choose the switches to open in CASE, for the best radial topology and dispatch.

    Every load stays supplied: after a fault, see restore. It exits as solve does.
    """
    return run_solver(radopf.reconfigure, **arguments)


def run_solver(
    solver: Callable[..., radopf.Result],
    case: str,
    as_json: bool,
    full: bool,
    output: str | None,
    force: bool,
    picture: str | None,
    quiet: bool,
    explain: bool = False,
    repair: str | None = None,
    remedy: bool = False,
    **options: Any,
) -> int:
    if (remedy and repair is None) or (repair is not None and not options["diagnose"]):
        raise click.UsageError("--remedy needs --save-repair, and that needs the diagnosis")
    named = [os.path.realpath(each) for each in (output, repair, picture) if each is not None]
    if len(set(map(os.path.normcase, named))) < len(named):
        raise click.UsageError("--output, --save-repair and --plot each need a file of their own")
    if output is not None:
        saving.check_destinations(output, [case], force, is_circuit(case))
    if repair is not None and is_circuit(case):
        raise radopf.InputError("--save-repair does not take OpenDSS circuits yet", case)
    if repair is not None:
        saving.check_repair_destination(repair, case, force)
    if picture is not None:
        check_picture(picture, [] if force else [case])
    result = terminal.with_progress(partial(solver, case, **options), quiet)
    try:
        if as_json:
            terminal.print_json(result.to_dict())
        else:
            _show(result, full, explain)
    finally:  # a closed pipe must not cost the files
        if output is not None:
            result.save(output, overwrite_input=force)
        if repair is not None:
            _save_repair(result, repair, remedy)
        if picture is not None:
            radopf.plot(result, picture)
    return terminal.exit_code(result)


def _show(result: radopf.Result, full: bool, explain: bool) -> None:
    tables, headline = Tables(result, full), f"{result.case}: {summary.verdict(result)}"
    facts, sections = summary.facts(result), tables.of_answer()
    layout.report(result.status.upper(), headline, facts, result.warnings, sections)
    layout.hint_at_full(sections)
    if relaxation := summary.relaxation(result):
        click.echo()
        layout.paragraph(relaxation)
    for each in tables.of_relaxation() if explain else ():
        click.echo()
        layout.print_section(each)


def _save_repair(result: radopf.Result, path: str, remedy: bool) -> None:
    if result.diagnosis and (result.diagnosis.remedy if remedy else result.diagnosis.changes):
        saving.save_repair(result, path, remedy)
        click.echo(f"The repaired case is in {layout.printable(path)}.", err=True)
        return
    why = "no repair was found"
    if remedy:
        why = "no remedy was found in the source's voltage alone; try it without --remedy"
    why = why if result.status == "infeasible" else f"the case is {result.status}"
    click.echo(f"warning: {layout.printable(path)} was not written: {why}", err=True)


@click.command()
@terminal.case_argument
@click.option("--kind", type=click.Choice(["socp", "sdp"]), default="socp", help="The relaxation.")
@click.option("--cuts", is_flag=True, help="Add the bounds and cuts of the paper's Algorithm 1.")
@terminal.objective_option
@terminal.override_options
@terminal.time_limit_option("Stop after this long.")
@terminal.json_option
@terminal.full_option
def relax(case: str, as_json: bool, full: bool, **options: Any) -> int:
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
    sections = _relaxed_tables(found, full) if found.bound is not None else []
    headline = f"{found.case}: {headline}"
    layout.report(found.status.upper(), headline, facts, found.warnings, sections)
    return terminal.EXIT_CODES[found.status]


def _relaxed_tables(found: radopf.Relaxation, full: bool) -> list[Section]:
    bus, gen, branch = found.relaxed_bus, found.relaxed_gen, found.branch
    assert bus and gen

    def slack(k: int) -> tuple[str, ...]:
        where = label_of("branch", k, (branch.from_bus[k], branch.to_bus[k]))
        invented = (number(each[k], ".4f") for each in (branch.invented_mw, branch.invented_mvar))
        return where, number(branch.cone_slack[k], ".2e"), *invented

    def output(k: int) -> tuple[str, ...]:
        return label_of("gen", k, (gen.bus[k],)), number(gen.pg[k], ".4f"), number(gen.qg[k], ".4f")

    def voltage(k: int) -> tuple[str, ...]:
        return f"bus {bus.id[k]}", number(bus.vm[k], ".4f")

    by_slack = np.argsort(-branch.cone_slack, kind="stable").tolist()
    headings = "where", "slack in p.u.", "invented MW", "invented MVAr"
    return [
        section("Cone slack, largest first (zero at an AC point)", headings, by_slack, slack, full),
        section(
            "Relaxed dispatch (no solution)", ("where", "MW", "MVAr"), range(len(gen)), output, full
        ),
        section(
            "Relaxed voltages (no solution)", ("where", "p.u."), range(len(bus)), voltage, full
        ),
    ]
