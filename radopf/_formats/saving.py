"""Writes a solution or a network in the format that the file's extension names."""

import codecs
import json
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from radopf._errors import InputError, LossyWriteWarning
from radopf._formats import files
from radopf._formats.csv.result_tables import is_foreign, save_tables, table_paths
from radopf._formats.csv.result_workbook import save_result_workbook, save_schedule_workbook
from radopf._formats.csv.schedule_rows import schedule_text
from radopf._formats.csv.survey_rows import survey_text
from radopf._formats.csv.workbook import openpyxl_for
from radopf._formats.json.documents import document
from radopf._formats.matpower.solved_case import save_case
from radopf._formats.matpower.writer import id_offset, write
from radopf._formats.opendss.writer import SCRIPT_HEADING, script_text
from radopf._formats.pandapower import export
from radopf._formats.pandapower.json_file import STORED_TEXT
from radopf._formats.pandapower.repair import repaired_text
from radopf._formats.pandapower.stored import StoredNet
from radopf._formats.pandapower.tables import EDITS, Link
from radopf._formats.pandapower.writer import solved_text
from radopf._network.network import Network, origin_of
from radopf._results.circuit import point_of
from radopf._results.schedule import HorizonSolution
from radopf._results.solution import Solution, circuit_of, has_point, with_settings
from radopf._results.surveys import Survey

# A result's own file ends in .json, so a solved pandapower network needs a longer ending.
_PANDAPOWER = ".pp.json"


def _check_extra(path: files.PathLike) -> None:
    """Fail before a long solve if the library that writes this format is missing."""
    if (name := os.fspath(path).lower()).endswith(".xlsx"):
        openpyxl_for("writing a workbook")
    elif name.endswith(_PANDAPOWER):
        export.pandapower_to_write()


def check_destinations(
    path: files.PathLike, sources: Iterable[str], force: bool, of_circuit: bool = False
) -> None:
    """Fail now if any file that saving to `path` writes cannot, or must not, be replaced."""
    main, inputs = Path(path), [] if force else list(filter(None, sources))
    suffix, is_pandapower = main.suffix.lower(), main.name.lower().endswith(_PANDAPOWER)
    if of_circuit and (suffix not in (".json", ".dss", ".csv", ".xlsx") or is_pandapower):
        raise InputError("a circuit's result is written as .json, .dss, .csv or .xlsx", str(path))
    if not of_circuit and suffix not in (".json", ".m", ".mat", ".csv", ".xlsx"):
        cause = f"a result is written as .json, .m, .mat or .csv, or as .xlsx or {_PANDAPOWER}"
        raise InputError(cause, os.fspath(path))
    if suffix == ".dss" and not force and _is_users_script(main):
        raise InputError("is a script that radopf did not write; --force replaces it", str(path))
    _check_extra(path)
    for each in table_paths(main, of_circuit) if suffix == ".csv" else [main]:
        files.check_destination(each, inputs)
        if each != main and not force and is_foreign(each):
            raise InputError(
                f"would be replaced along with {main.name}; --force allows it", str(each)
            )


def save(
    result: Solution, path: files.PathLike, overwrite_input: bool, beyond_case: tuple[str, ...]
) -> None:
    sources = [origin_of(result.network).source] if result.network else []
    if circuit := circuit_of(result):
        sources += circuit.inputs
    check_destinations(path, sources, overwrite_input, result.node is not None)
    if os.fspath(path).lower().endswith(_PANDAPOWER):
        _save_solved_net(result, path, beyond_case)
    elif (suffix := Path(path).suffix.lower()) == ".xlsx":
        save_result_workbook(result, path)
    elif suffix == ".json":
        files.write_text(path, json.dumps(document(result), allow_nan=False) + "\n")
    elif suffix == ".csv":
        save_tables(result, Path(path))
    elif suffix == ".dss":
        _save_script(result, path)
    else:
        save_case(result, path, beyond_case)


def _is_users_script(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return (
                not file.read(100).removeprefix(codecs.BOM_UTF8).startswith(SCRIPT_HEADING.encode())
            )
    except OSError:
        return False


def _save_script(result: Solution, path: files.PathLike) -> None:
    if (circuit := circuit_of(result)) is None:
        raise InputError("a result loaded from JSON has no circuit to write a script for")
    if result.objective is None:
        _warn_of(path, [f"was not written: the result is {result.status}, and has no dispatch"])
        return
    verdict = f"{result.case}, {result.status}, {result.p_source:.9g} MW from the source"
    files.write_text(path, script_text(circuit, point_of(circuit, result), verdict))


def _save_solved_net(result: Solution, path: files.PathLike, beyond_case: tuple[str, ...]) -> None:
    if (network := result.network) is None:
        raise InputError("a result loaded from JSON has no case to write; save it as .json or .csv")
    lost, link = list(beyond_case), _link_as_read(network)
    if not has_point(result):
        lost.append(f"the result is {result.status}, so this is the case without a dispatch")
        text, more = _net_text(network)
    elif link:
        text, more = solved_text(result, link, _text_as_read(network)), []
    else:
        output = result.gen.pg + 1j * result.gen.qg
        text, more = export.exported(with_settings(network, result.settings), output, result.bus.vm)
    _write_lossy(path, text, lost + more)


def save_network(network: Network, path: files.PathLike, comment: str) -> None:
    """As a MATPOWER case or, for .json, as a pandapower network."""
    if Path(path).suffix.lower() == ".json":
        _write_lossy(path, *_net_text(network))
        return
    if offset := id_offset(network):
        _warn_of(
            path, [f"MATPOWER counts buses from 1, so each bus's number was raised by {offset}"]
        )
    link, branch = origin_of(network).pandapower, network.branch
    if link and (np.isfinite(link.mva_per_percent[0]) & np.isinf(branch.rate_from)).any():
        _warn_of(path, ["the ratings of branches without a max_loading_percent are left out"])
    write(network, path, comment=comment)


def _link_as_read(network: Network) -> Link | None:
    """The link to its pandapower network, unless the network has been changed since reading."""
    link: Link | None = origin_of(network).pandapower
    return link if link and link.net is not None and link.stands_for(network) else None


def _net_text(network: Network) -> tuple[str, list[str]]:
    if not (link := _link_as_read(network)):
        return export.exported(network)
    stored = StoredNet(_text_as_read(network))
    stored.write(link.net[EDITS])
    return stored.text(), []


def _text_as_read(network: Network) -> str:
    """The user's own file if there is one: it has what reading leaves out, such as controllers."""
    origin = origin_of(network)
    return origin.pandapower.net.get(STORED_TEXT) or export.text_of_copy(origin.pandapower.net)


def _write_lossy(path: files.PathLike, text: str, lost: list[str]) -> None:
    files.write_text(path, text)
    _warn_of(path, lost)


def _warn_of(path: files.PathLike, lost: list[str]) -> None:
    for note in lost:
        warnings.warn(f"{path}: {note}", LossyWriteWarning, stacklevel=2)


def check_schedule_destination(path: files.PathLike, inputs: Iterable[str]) -> None:
    if Path(path).suffix.lower() not in (".json", ".csv", ".xlsx"):
        raise InputError("a schedule is written as .json or .csv, or as .xlsx", os.fspath(path))
    _check_extra(path)
    files.check_destination(path, inputs)


def save_schedule(schedule: HorizonSolution, path: files.PathLike, inputs: Iterable[str]) -> None:
    check_schedule_destination(path, inputs)
    if Path(path).suffix.lower() == ".csv":
        files.write_text(path, schedule_text(schedule))
    elif Path(path).suffix.lower() == ".xlsx":
        save_schedule_workbook(schedule, path)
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
    text = _text_as_read(network)
    changes = diagnosis.remedy if remedy else diagnosis.changes
    files.write_text(path, repaired_text(text, origin.pandapower, changes, remedy, result.settings))


def check_survey_destination(path: files.PathLike, inputs: Iterable[files.PathLike]) -> None:
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise InputError("this table is written as .json or .csv", os.fspath(path))
    files.check_destination(path, inputs)


def save_survey(survey: Survey, path: files.PathLike, inputs: Iterable[files.PathLike]) -> None:
    check_survey_destination(path, inputs)
    if Path(path).suffix.lower() == ".csv":
        files.write_text(path, survey_text(survey))
    else:
        files.write_text(path, json.dumps(document(survey), allow_nan=False) + "\n")
