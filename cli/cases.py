"""`radopf verify`, `radopf info` and `radopf examples`."""

from functools import partial
from typing import Any

import click

import radopf
from radopf._cli import layout, terminal
from radopf._formats import examples as bundled
from radopf._formats.json.documents import FORMAT
from radopf._formats.overrides import Overrides
from radopf._formats.reading import is_circuit, read_for
from radopf._reports.tables import Section, limit_cells, section
from radopf._results.naming import Naming
from radopf._studies.checking import verified
from radopf._studies.overview import overview


@click.command()
@terminal.case_argument
@click.argument("solution")
@click.option(
    "--tolerance", type=float, help="The largest miss that passes, in p.u. Default: as in solve."
)
@terminal.override_options
@terminal.json_option
@terminal.full_option
def verify(
    case: str,
    solution: str,
    tolerance: float | None,
    as_json: bool,
    full: bool,
    **overrides: Any,
) -> int:
    """Check SOLUTION against the AC equations and the limits of CASE.

    SOLUTION is radopf's JSON, or a solved .m or .mat file from any tool. Exits with 0 if it holds,
    and with 3 if it does not.
    """
    network, found = verified(case, solution, tolerance, Overrides.among(overrides))
    if as_json:
        terminal.print_json(found.to_dict())
    else:
        headings, cells = ("where", "what", "limit", "value"), partial(limit_cells, Naming(network))
        violations = section("Violations, worst first", headings, found.violations, cells, full)
        notes = list(found.warnings)
        if found.injected:
            notes.append(f"the solution's own model feeds in {found.injected:.6g} MVA")
        layout.report(
            "VERIFIED" if found.ok else "VIOLATED",
            f"{len(found.violations) or 'no'} balances or limits are missed by more than "
            f"{found.tolerance:g} p.u. or {found.power_tolerance:.2g} MVA",
            [
                ("largest violation", f"{found.max_violation:.2e} p.u."),
                ("the case's cost" if network else "MW from the source", f"{found.objective:.8g}"),
            ],
            notes,
            sections=[violations] if violations.rows else [],
        )
    return terminal.PROVEN if found.ok else terminal.INFEASIBLE


@click.command()
@terminal.case_argument
@terminal.override_options
@terminal.json_option
def info(case: str, as_json: bool, **overrides: Any) -> None:
    """Validate and summarise CASE, and name its cycles."""
    if is_circuit(case):
        _circuit_info(case, as_json, Overrides.among(overrides))
        return
    it = overview(read_for(case, "losses", Overrides.among(overrides)))
    if as_json:
        terminal.print_json(it)
        return
    low, high, vmax = (
        "unlimited" if it[key] is None else f"{it[key]:.6g}" for key in ("pmin", "pmax", "vmax")
    )
    span = "unlimited" if low == high == "unlimited" else f"{low} to {high} MW"
    facts = [
        (name, "{energised} energised of {rows}".format(**it[name]))
        for name in ("buses", "gens", "branches")
    ]
    facts += [
        (
            "of those",
            f"{it['transformers']} with a tap or shift, {it['parallel_branches']} parallel, "
            f"{it['rated_branches']} rated",
        ),
        ("load", f"{it['pd']:.6g} MW, {it['qd']:.6g} MVAr, on a base of {it['base_mva']:.6g} MVA"),
        ("generation", f"{span}, {'with' if it['has_costs'] else 'without'} costs"),
        ("voltage", f"{it['vmin']:.6g} to {vmax} p.u."),
    ]
    if it["pg_fixed"] or it["qg_fixed"]:
        facts.append(("fixed generation", f"{it['pg_fixed']:.6g} MW, {it['qg_fixed']:.6g} MVAr"))
    if counts := [f"{name.replace('_', ' ')}: {count}" for name, count in it["devices"].items()]:
        facts.append(("devices", ", ".join(counts)))
    rows = [
        (str(k + 1), " - ".join(map(str, [*cycle, cycle[0]])))
        for k, cycle in enumerate(it["cycles"])
    ]
    title = "Cycles (opening one branch of each makes it radial)"
    cycles = section(title, ("cycle", "buses"), rows, tuple)
    headline = f"{it['case']}: {it['islands']} island(s), {len(rows)} cycle(s)"
    layout.report(
        "RADIAL" if it["radial"] else "MESHED",
        headline,
        facts,
        it["warnings"],
        [cycles._replace(numeric=False)] if rows else [],
    )


def _circuit_info(case: str, as_json: bool, overrides: Overrides) -> None:
    from radopf._studies.circuit_checking import circuit_overview  # scipy is slow to import

    it = circuit_overview(case, overrides)
    if as_json:
        terminal.print_json(it)
        return
    levels = ", ".join(f"{kv:.4g}" for kv in it["base_kv"])
    limits = "none" if it["vmax"] is None else "{vmin:g} to {vmax:g} p.u.".format(**it)
    for key, against in (("phases_to_neutral", "a neutral"), ("phases_to_phase", "another phase")):
        if it[key]:
            limits += f", for {it[key]} phases against {against}"
    facts = [
        ("buses", f"{it['buses']['rows']} with {it['nodes']} nodes, at {levels} kV"),
        ("elements", ", ".join(f"{count} {kind}" for kind, count in it["elements"].items())),
        ("load", "{pd:.6g} MW, {qd:.6g} MVAr at rated voltage".format(**it)),
        ("generation", "up to {pmax:.6g} MW".format(**it)),
        ("voltage", limits),
        ("ratings", "{rated_branches} elements have one that is a limit".format(**it)),
        ("freed", "{freed_taps} of {regulators} taps, {freed_steps} capacitor steps".format(**it)),
    ]
    snapshot = (
        "{p_source:.6g} MW from the source, {losses:.4g} MW lost, and {vm_min:.4f} p.u. at "
        "{vm_min_node} to {vm_max:.4f} at {vm_max_node}"
    )
    facts.append(
        ("snapshot", snapshot.format(**it["snapshot"]) if it["snapshot"] else "no power flow")
    )
    headline = (
        f"{it['case']}: an unbalanced circuit with {it['loops']} loop(s), checked against OpenDSS"
    )
    layout.report("RADIAL" if it["radial"] else "MESHED", headline, facts, it["warnings"])


@click.command()
@click.argument("name", required=False)
@terminal.json_option
def examples(name: str | None, as_json: bool) -> None:
    """List the bundled cases, or print the file of the one called NAME."""
    known = radopf.examples()
    if name is not None:
        if name not in known:
            raise radopf.InputError(f"there is no example '{name}'; there are {', '.join(known)}")
        text = bundled.content(name).decode()
        if as_json:
            terminal.print_json({"format": FORMAT, "name": name, "text": text})
        else:
            click.echo(text, nl=False)
    elif as_json:
        terminal.print_json(
            {
                "format": FORMAT,
                "examples": [{"name": key, "summary": text} for key, text in known.items()],
            }
        )
    else:
        title = "Bundled cases: a name works wherever a file does"
        layout.print_section(
            Section(title, ("name", "what it is"), list(known.items()), numeric=False)
        )
