"""Writes a result in the format that the file's extension names."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from radopf._errors import InputError
from radopf._io import files, matpower_writer
from radopf._io.csv_cells import as_csv
from radopf._io.matpower_fit import fitted
from radopf._kernel.arrays import Floats
from radopf._network.grid import Point
from radopf._network.limits import limit_checks, power_scale, worst_miss
from radopf._network.network import Network
from radopf._solve.serialization import plain
from radopf._tolerances import FEASIBILITY

if TYPE_CHECKING:
    from radopf._solve.result import Result

_TABLES = ("bus", "gen", "branch")
_SOLVED_COLUMNS = {
    "bus": "VM VA LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "PG QG MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
}


def destinations(path: files.PathLike, inputs: Iterable[files.PathLike] = ()) -> list[Path]:
    """The files that saving to `path` writes, each checked to be writable and not an input."""
    main, inputs = Path(path), list(inputs)
    if main.suffix.lower() not in (".json", ".m", ".mat", ".csv"):
        raise InputError("a result is written as .json, .m, .mat or .csv", os.fspath(path))
    paths = [main]
    if main.suffix.lower() == ".csv":
        paths += [main.with_stem(f"{main.stem}_{table}") for table in _TABLES]
    for each in paths:
        files.check_destination(each, inputs)
    return paths


def save(result: "Result", path: files.PathLike, overwrite_input: bool) -> None:
    source = result.network._origin.source if result.network and not overwrite_input else ""
    paths, suffix = destinations(path, [source] if source else []), Path(path).suffix.lower()
    if suffix == ".json":
        files.write_text(path, result.to_json() + "\n")
    elif suffix == ".csv":
        _save_tables(result, paths)
    else:
        _save_case(result, path)


def _save_tables(result: "Result", paths: list[Path]) -> None:
    summary = result.summary()
    texts = [as_csv([summary, summary.values()])]
    for name in _TABLES:
        table = getattr(result, name)
        rows = plain(table)
        texts.append(
            as_csv([rows[0] if rows else table.columns(), *(row.values() for row in rows)])
        )
    with ExitStack() as drafts:  # none replaces its file until all are written
        for path, text in zip(paths, texts, strict=True):
            drafts.enter_context(files.replacing(path)).write_bytes(
                text.encode("utf-8-sig", errors="replace")
            )


def _save_case(result: "Result", path: files.PathLike) -> None:
    network = result.network
    if network is None:
        raise InputError("a result loaded from JSON has no case to write; save it as .json or .csv")
    solved: dict[str, dict[str, Floats]] = {}
    if result.objective is not None:
        for name, columns in _SOLVED_COLUMNS.items():
            table = getattr(result, name)
            solved[name] = {
                column: np.nan_to_num(getattr(table, column.lower())) for column in columns.split()
            }
        solved["bus"]["VM"] = np.where(result.bus.in_service, result.bus.vm, 1.0)
        solved["gen"]["VG"] = solved["bus"]["VM"][network.bus_rows(network.gen.bus)]
    injected = np.nan_to_num(np.array([result.bus.p_injected, result.bus.q_injected], dtype=float))
    if injected.any():
        network = network.with_buses(
            pd=network.bus.pd - injected[0], qd=network.bus.qd - injected[1]
        )
    network, lost = fitted(network)
    fields = matpower_writer.case_fields(network, solved)
    holds = bool(solved) and _holds_in(network, result)
    fields |= {"f": result.objective, "success": float(holds)} if solved else {"success": 0.0}
    lost += result._beyond_case
    lost += ["the solution breaks these limits, so success is 0"] * (bool(solved) and not holds)
    comment = f"{network.name}, solved by radopf: {result.status}."
    matpower_writer.write_fields(fields, path, comment, lost)


def _holds_in(network: Network, result: "Result") -> bool:
    """Whether the point keeps the limits of the network as it is written."""
    grid, buses, gens = network._grid, network._topology.buses, network._topology.gens
    output = (result.gen.pg + 1j * result.gen.qg).astype(complex)[gens] / grid.base
    point = Point(result.bus.vm[buses], np.radians(result.bus.va[buses]), output)
    return worst_miss(limit_checks(grid, point), power_scale(grid, point)) <= FEASIBILITY
