"""Writes a solution in the format that the file's extension names."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv.result_tables import save_tables, table_paths
from radopf._formats.json.documents import document
from radopf._formats.matpower.solved_case import save_case
from radopf._network.network import origin_of
from radopf._results.solution import Solution


def check_destinations(path: files.PathLike, inputs: Iterable[files.PathLike] = ()) -> None:
    """Fail now if a file that saving to `path` writes is not writable, or is an input."""
    main, inputs = Path(path), list(inputs)
    if main.suffix.lower() not in (".json", ".m", ".mat", ".csv"):
        raise InputError("a result is written as .json, .m, .mat or .csv", os.fspath(path))
    for each in table_paths(main) if main.suffix.lower() == ".csv" else [main]:
        files.check_destination(each, inputs)


def save(
    result: Solution, path: files.PathLike, overwrite_input: bool, beyond_case: tuple[str, ...]
) -> None:
    source = origin_of(result.network).source if result.network and not overwrite_input else ""
    check_destinations(path, [source] if source else [])
    if (suffix := Path(path).suffix.lower()) == ".json":
        files.write_text(path, json.dumps(document(result), allow_nan=False) + "\n")
    elif suffix == ".csv":
        save_tables(result, Path(path))
    else:
        save_case(result, path, beyond_case)
