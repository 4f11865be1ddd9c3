"""Writes a solution in the format that the file's extension names."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv.result_tables import is_foreign, save_tables, table_paths
from radopf._formats.csv.schedule_rows import schedule_text
from radopf._formats.json.documents import document
from radopf._formats.matpower.solved_case import save_case
from radopf._formats.matpower.writer import write
from radopf._formats.pandapower.repair import repaired_text
from radopf._network.network import origin_of
from radopf._results.schedule import HorizonSolution
from radopf._results.solution import Solution


def check_destinations(path: files.PathLike, source: str, force: bool) -> None:
    """Fail now if any file that saving to `path` writes cannot, or must not, be replaced."""
    main, inputs = Path(path), [source] if source and not force else []
    if main.suffix.lower() not in (".json", ".m", ".mat", ".csv"):
        raise InputError("a result is written as .json, .m, .mat or .csv", os.fspath(path))
    for each in table_paths(main) if main.suffix.lower() == ".csv" else [main]:
        files.check_destination(each, inputs)
        if each != main and not force and is_foreign(each):
            raise InputError(
                f"would be replaced along with {main.name}; --force allows it", str(each)
            )


def save(
    result: Solution, path: files.PathLike, overwrite_input: bool, beyond_case: tuple[str, ...]
) -> None:
    source = origin_of(result.network).source if result.network else ""
    check_destinations(path, source, overwrite_input)
    if (suffix := Path(path).suffix.lower()) == ".json":
        files.write_text(path, json.dumps(document(result), allow_nan=False) + "\n")
    elif suffix == ".csv":
        save_tables(result, Path(path))
    else:
        save_case(result, path, beyond_case)


def check_schedule_destination(path: files.PathLike, inputs: Iterable[str]) -> None:
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise InputError("a schedule is written as .json or .csv", os.fspath(path))
    files.check_destination(path, inputs)


def save_schedule(schedule: HorizonSolution, path: files.PathLike, inputs: Iterable[str]) -> None:
    check_schedule_destination(path, inputs)
    if Path(path).suffix.lower() == ".csv":
        files.write_text(path, schedule_text(schedule))
    else:
        files.write_text(path, json.dumps(document(schedule), allow_nan=False) + "\n")


def check_repair_destination(path: files.PathLike, source: str, force: bool) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".m", ".mat") and not (suffix == ".json" and source.lower().endswith(suffix)):
        cause = "a repaired case is written as .m or .mat, or as .json from a pandapower file"
        raise InputError(cause, os.fspath(path))
    files.check_destination(path, [] if force else [source])


def save_repair(result: Solution, path: files.PathLike, remedy: bool) -> None:
    """Write the case with its diagnosis's changes made, or with its remedy."""
    assert result.network and result.diagnosis
    network, diagnosis, origin = result.network, result.diagnosis, origin_of(result.network)
    if Path(path).suffix.lower() != ".json" or origin.pandapower is None:
        comment = f"{network.name}, repaired by radopf."
        write(diagnosis.apply(network, remedy=remedy), path, comment=comment)
        return
    text = files.decode(files.read_bytes(origin.source), origin.source)
    changes = diagnosis.remedy if remedy else diagnosis.changes
    files.write_text(path, repaired_text(text, origin.pandapower, changes, remedy, result.settings))
