"""Plain tables, or any network that radopf reads, as a MATPOWER or pandapower file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats import files, reading, saving
from radopf._formats.overrides import Control, Overrides
from radopf._formats.reading import Source
from radopf._formats.tables.network import table_network
from radopf._formats.tables.options import ColumnWords, TableOptions
from radopf._formats.tables.sources import holds_tables
from radopf._network.network import Network


def convert(
    sources: Source | Sequence[files.PathLike],
    output: files.PathLike | None = None,
    *,
    kv: float | None = None,
    units: str | Iterable[str] | None = None,
    columns: ColumnWords | None = None,
    base_mva: float | None = None,
    pf: float | None = None,
    source: str | int | Iterable[str | int] | None = None,
    source_voltage: float | None = None,
    price: float | None = None,
    open: str | Iterable[str | int] | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    control: Control = None,
    decimal: str | None = None,
    force: bool = False,
) -> Network:
    """Make one network of plain tables, or read any other, and write it to `output` if given.

    The tables are delimited text, a workbook's sheets or an .m script's matrices. The arguments are
    the options in docs/tables.md, with `columns` as in {"lines": "from,to,r,x"}. A unit or a column
    is never guessed: an `InputError` says what is missing. `output` is a MATPOWER `.m` or `.mat`
    case or a pandapower `.json` file, and what it cannot hold is named in a `UserWarning`.
    """
    options, overrides = TableOptions.among(locals()), Overrides.among(locals())
    listed: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    paths = list(files.paths_among(*listed))
    if not listed or (len(listed) > 1 and len(paths) < len(listed)):
        raise InputError("convert takes one network, or one or more files of tables")
    if output is not None:
        if Path(output).suffix.lower() not in (".m", ".mat", ".json"):
            raise InputError(
                "a case is written as .m or .mat, or as pandapower's .json", str(output)
            )
        files.check_destination(output, [] if force else paths)
    for circuit in filter(reading.is_circuit, paths):
        raise InputError(reading.CIRCUITS_NOT_TAKEN, files.source_name(circuit))
    contents = [(reading.bytes_of(path), files.source_name(path)) for path in paths]
    name = Path(contents[0][1]).stem if contents else ""
    if len(contents) > 1 or (contents and (options.columns or holds_tables(*contents[0]))):
        tables = table_network(contents, Path(output).stem if output else name, options)
        network = reading.read(tables, control=control)
    else:
        network = _whole_network(contents[0] if contents else listed[0], name, options, overrides)
    if output is not None:
        saving.save_network(network, output, f"{network.name}, converted by radopf.")
    return network


def _whole_network(given: Any, name: str, options: TableOptions, overrides: Overrides) -> Network:
    """`given` is a file's content and name, or else a network in memory."""
    if others := replace(options, kv=None, vmin=None, vmax=None, decimal=None).given():
        raise InputError(f"{others[0]} is for plain tables, and this is a whole network", name)
    if isinstance(given, tuple):
        network = reading.from_bytes(given[0], given[1], name, overrides)
    else:
        network = reading.read_for(given, "cost", overrides)
    if options.kv and not (network.bus.base_kv > 0).all():
        return network.with_buses(
            base_kv=np.where(network.bus.base_kv > 0, network.bus.base_kv, options.kv)
        )
    return network
