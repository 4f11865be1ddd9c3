"""`radopf convert`."""

from typing import Any

import click

import radopf
from radopf._cli import layout, terminal
from radopf._results.naming import with_name
from radopf._studies.overview import as_understood

_DIVERGES = "does not converge: check the units and the voltage"


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "--output", "-o", metavar="CASE", help="Write MATPOWER's .m or .mat, or pandapower's .json."
)
@click.option("--kv", type=float, help="The line-to-line voltage, where no column gives it.")
@click.option(
    "--units", metavar="ohm,kW", multiple=True, help="The units, where the headings give none."
)
@click.option(
    "--columns",
    metavar="NAME=from,to,r,x",
    multiple=True,
    help="What each column of this file, sheet or matrix is, in order. A - skips one.",
)
@click.option("--base-mva", type=float, help="The base of what is in p.u.")
@click.option("--pf", type=float, help="The power factor of loads that have none, and no kvar.")
@click.option("--source", metavar="BUS", help="The source's bus, or several. Default: the first.")
@click.option("--source-voltage", type=float, metavar="PU", help="Its voltage. Default: 1.")
@click.option("--price", type=float, metavar="PER_MWH", help="The price of power from the source.")
@click.option(
    "--open", metavar="LINES", help="Lines that are open: rows as in 33-37, or ends as in 8:21."
)
@terminal.vmin_option
@terminal.vmax_option
@terminal.control_option
@terminal.decimal_option
@click.option("--force", is_flag=True, help="Allow the output to replace a source.")
@terminal.json_option
def convert(sources: tuple[str, ...], output: str | None, as_json: bool, **options: Any) -> None:
    """Make a case of plain tables of lines and loads, or turn a case into another format.

    A SOURCE is delimited text, a workbook, an .m script with matrices, or any CASE. A unit or a
    column is never guessed. It prints what was understood, with a plain power flow.
    """
    it = as_understood(radopf.convert(sources, output, **options))
    if as_json:
        terminal.print_json(it | {"output": output})
        return
    shape = "radial" if it["radial"] else "meshed: --open lists the lines that are open"
    facts = [
        (
            "network",
            f"{it['buses']} buses, {it['lines']} lines, {it['open_lines']} of them open; {shape}",
        ),
        ("load", f"{1e3 * it['pd']:.6g} kW, {1e3 * it['qd']:.6g} kvar"),
        *(("source", _source(each)) for each in it["sources"][:10]),
    ]
    if units := it["gens"] - len(it["sources"]):
        facts.append(
            ("generators", f"{units} besides the source; the power flow has each at its Pmin")
        )
    facts.append(("power flow", _power_flow(it["power_flow"])))
    headline = f"{it['case']}: " + (f"written to {output}" if output else "-o writes it as a case")
    layout.report("CONVERTED" if output else "READ", headline, facts, it["warnings"], [])


def _bus(bus: dict[str, Any]) -> str:
    return with_name(f"bus {bus['id']}", bus["name"])


def _source(bus: dict[str, Any]) -> str:
    return f"{_bus(bus)}, at {bus['vm']:g} p.u." + (f" of {bus['kv']:g} kV" if bus["kv"] else "")


def _power_flow(flow: dict[str, Any] | None) -> str:
    if flow is None:
        return _DIVERGES
    lowest = f"lowest voltage {flow['vm_min']:.4f} p.u. at {_bus(flow['vm_min_bus'])}"
    return f"losses {1e3 * flow['losses']:.6g} kW, {lowest}"
