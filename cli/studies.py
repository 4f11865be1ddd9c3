"""`radopf two-bus`, `sweep`, `region` and `generate`."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import click

import radopf
from radopf._cli import layout, terminal
from radopf._formats import files
from radopf._formats.json.documents import FORMAT
from radopf._reports.plots.drawing import check_picture
from radopf._reports.tables import Section, number
from radopf._studies.sweep import MAX_SCALES


@click.command("two-bus")
@terminal.case_argument
@terminal.json_option
def two_bus(case: str, as_json: bool) -> None:
    """Apply the paper's Theorem 3.1 to a CASE of two buses and one generator.

    Try: radopf two-bus two_bus_one_gen
    """
    it = radopf.two_bus(case)
    if as_json:
        terminal.print_json(it.to_dict())
        return
    facts = [("OPF", number(it.objective)), ("SOCP", number(it.socp)), ("gap", number(it.gap))]
    facts += [(name, number(getattr(it, name))) for name in ("alpha", "beta", "delta", "delta_max")]
    points = {f"c^{name.upper()}": getattr(it, f"c_{name}") or (None, None) for name in "oreli"}
    rows = [(name, number(c11, ".6f"), number(c22, ".6f")) for name, (c11, c22) in points.items()]
    headline = it.note or f"case {it.case} of Theorem 3.1"
    layout.report(
        it.outcome.upper(),
        headline,
        facts,
        sections=[Section("Points", ("point", "c11", "c22"), rows)],
    )


def _scales(_context: click.Context, _option: click.Parameter, text: str) -> list[float]:
    scales: list[float] = []
    try:
        for part in text.split(","):
            ends = [Decimal(each) for each in part.split(":")]  # exact, so that the stop is reached
            start, stop, step = ends if len(ends) > 1 else (ends[0], ends[0], Decimal(1))
            if not 0 <= (steps := (stop - start) / step) < MAX_SCALES - len(scales):
                raise click.BadParameter(
                    f"a range must lead to its stop, in at most {MAX_SCALES:,} steps"
                )
            scales += [float(start + k * step) for k in range(int(steps) + 1)]
    except (ArithmeticError, ValueError):
        raise click.BadParameter(
            "give numbers such as 0.9,1,1.1 or a range START:STOP:STEP"
        ) from None
    return scales


@click.command()
@terminal.case_argument
@click.option(
    "--scales", default="0.8:1.2:0.05", callback=_scales, help="A list, or a range START:STOP:STEP."
)
@click.option(
    "--load", type=click.Choice(["p", "q", "both"]), default="both", help="The load to scale."
)
@click.option(
    "--locate",
    type=float,
    is_flag=False,
    flag_value=1e-4,
    metavar="[WIDTH]",
    help="Bisect each change of outcome to WIDTH, or 1e-4. Put it after CASE.",
)
@terminal.gap_option
@terminal.time_limit_option("For each solve.")
@terminal.override_options
@terminal.plot_option
@terminal.json_option
@terminal.quiet_option
def sweep(
    case: str, scales: list[float], picture: str | None, as_json: bool, quiet: bool, **options: Any
) -> int:
    """Tabulate the OPF and its SOCP relaxation as the load of CASE is scaled."""
    if picture is not None:
        check_picture(picture, [case])
    with terminal.status_line(quiet) as show:
        found = radopf.sweep(
            case,
            scales,
            progress=lambda p: show(lambda: f"scale {p.scale:g}: {p.outcome}"),
            **options,
        )
    if as_json:
        terminal.print_json(found.to_dict())
    else:
        layout.print_section(
            Section(
                layout.printable(found.case),
                ("scale", "OPF", "SOCP", "gap", "outcome"),
                list(map(_sweep_row, found.points)),
            )
        )
        for each in found.transitions:
            click.echo(f"{each.before} to {each.after} between {each.low:.7g} and {each.high:.7g}")
    if picture is not None:
        radopf.plot(found, picture)
    return (
        terminal.PROVEN
        if all(p.status in ("optimal", "infeasible") for p in found.points)
        else terminal.UNFINISHED
    )


def _sweep_row(point: radopf.SweepPoint) -> tuple[str, ...]:
    opf = (
        point.status
        if point.objective is None
        else number(point.objective, ".7g") + ("" if point.status == "optimal" else " (unproven)")
    )
    socp = "infeasible" if point.outcome == "infeasible" else number(point.socp, ".7g")
    return f"{point.scale:g}", opf, socp, number(point.socp_gap, ".2%"), point.outcome


@click.command()
@terminal.case_argument
@click.option(
    "--axes",
    nargs=2,
    default=("p1", "q1"),
    metavar="X Y",
    help="Two of c11 or w1 (bus 1), p1 and q1 (generator 1).",
)
@click.option(
    "--line",
    nargs=2,
    type=int,
    metavar="FROM TO",
    help="Draw this line's box, ring and cut instead.",
)
@click.option(
    "--output", "-o", required=True, metavar="FILE", help="The picture: .png, .svg or .pdf."
)
def region(case: str, axes: tuple[str, str], line: tuple[int, int] | None, output: str) -> None:
    """Draw the feasible regions of a small CASE's OPF and SOCP, projected on two quantities."""
    check_picture(output, [case])
    if line is None:
        radopf.plot(radopf.region(case, *axes), output)
        return
    chosen = [each for each in radopf.line_cuts(case) if set(each.buses) == set(line)]
    if not chosen:
        raise radopf.InputError(f"no branch in service joins buses {line[0]} and {line[1]}", case)
    radopf.plot(chosen, output)


@click.command()
@terminal.case_argument
@click.option("--seed", type=int, default=0, help="The same seed gives the same instance.")
@click.option("--output", "-o", required=True, metavar="FILE", help="The instance: .m or .mat.")
@click.option("--min-gap", type=float, default=0.005, help="The least relative SOCP gap to accept.")
@click.option("--trees", type=int, default=30, help="How many spanning trees to try.")
@click.option("--linear-costs", is_flag=True, help="Drop the costs' quadratic terms.")
@click.option("--force", is_flag=True, help="Let the output replace the input.")
@terminal.time_limit_option("Give up after this long.")
@terminal.json_option
def generate(case: str, output: str, force: bool, as_json: bool, **options: Any) -> int:
    """Make a radial instance with an inexact SOCP from the meshed CASE.

    Exits with 4 if none is found.
    """
    if Path(output).suffix.lower() not in (".m", ".mat"):
        raise radopf.InputError("a case is written as .m or .mat", output)
    files.check_destination(output, [] if force else [case])
    found = radopf.generate(case, **options)
    figures: dict[str, Any] = dict.fromkeys(("objective", "socp", "socp_gap", "recipe"))
    if found:
        found.save(output)
        figures = {"objective": found.result.objective, "socp": found.result.relaxation.bound}
        figures |= {"socp_gap": found.socp_gap, "recipe": found.recipe}
    if as_json:
        terminal.print_json({"format": FORMAT, "found": found is not None, **figures})
    elif found:
        facts = [
            ("optimum", number(found.result.objective)),
            ("SOCP", f"{number(figures['socp'])}, {found.socp_gap:.2%} too low"),
        ]
        layout.report("GENERATED", output, [*facts, ("recipe", found.recipe)])
    else:
        layout.report(
            "NONE",
            "found no instance; try another --seed, more --trees or a lower --min-gap",
        )
    return terminal.PROVEN if found else terminal.UNFINISHED
