"""Turns whatever names a case into a network."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

from radopf._errors import InputError
from radopf._formats import examples, files
from radopf._formats.matpower import reader as matpower
from radopf._formats.matpower.case import Case, evaluate
from radopf._formats.matpower.device_tables import with_all_switchable
from radopf._formats.overrides import NO_OVERRIDES, Control, Overrides, applied_to
from radopf._formats.pandapower import json_file
from radopf._formats.pandapower import reader as pandapower
from radopf._formats.pandapower.edits import overridden
from radopf._formats.pandapower.storage import with_batteries
from radopf._formats.pandapower.switchgear import PandapowerSwitchgear
from radopf._formats.tables.network import table_network
from radopf._formats.tables.options import TableOptions
from radopf._formats.tables.sources import is_plain_table
from radopf._network.network import Network, origin_of
from radopf._network.switchgear import Switchgear

Source = Network | files.PathLike | Mapping[str, Any]

CIRCUITS_NOT_TAKEN = "is an OpenDSS circuit, which only solve, hosting, verify, info and batch take"
# How a script begins, for one that is not named .dss. Comments may come first.
_SCRIPT = re.compile(
    r"^[ \t]*(new[ \t]+(object ?= ?)?circuit\.|(redirect|compile)[ \t]+\S)", re.I | re.M
)
_SNIFFED_BYTES = 20_000


def is_circuit(source: object) -> TypeGuard[files.PathLike]:
    """Whether this names an OpenDSS script."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(examples.path_or_example(source))
    if path.suffix.lower() not in (".txt", "") or not os.path.isfile(path):
        return path.suffix.lower() == ".dss"
    with suppress(OSError), path.open("rb") as file:
        return bool(_SCRIPT.search(file.read(_SNIFFED_BYTES).replace(b"\0", b"").decode("latin-1")))
    return False


def read(
    source: Source,
    *,
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
) -> Network:
    """Read and validate a case.

    `source` is the path of a MATPOWER `.m` or `.mat` file, a pandapower `.json` file or a plain
    table of lines, "-" for standard input, the name of a bundled example, a PYPOWER dict or a
    pandapower network. Files are told apart by their content, and are never executed. Raises
    `InputError`.

    `control` frees a pandapower network's "taps", "shunts", "inverters" or "pv": a list of those,
    or one text with commas. `vmin` and `vmax` in p.u., and `max_loading` in percent, replace the
    file's limits.
    """
    return _network(_opened(source), Overrides.among(locals()))


class _Opened(NamedTuple):
    """A `Network`, a MATPOWER `Case`, a plain table's bytes or a pandapower network."""

    content: Any
    source: str
    name: str | None = None


def _opened(source: Source) -> _Opened:
    if type(source).__name__ == "pandapowerNet":
        return _Opened(source, "pandapower network")
    if isinstance(source, Network):
        return _Opened(source, source.name)
    if isinstance(source, Mapping):
        return _Opened(Case(source, "case dict"), "case dict", str(source.get("name", "case")))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a case from a {type(source).__name__}")
    name = files.source_name(source)
    if is_circuit(source):
        raise InputError(CIRCUITS_NOT_TAKEN, name)
    return _parsed(bytes_of(os.fspath(source)), name, Path(name).stem)


def _parsed(data: bytes, source: str, name: str) -> _Opened:
    if is_plain_table(data, source):
        return _Opened(data, source, name)
    content = content_of(data, source)
    return _Opened(
        content if isinstance(content, Case) else json_file.load(content, source), source, name
    )


def _overridden(opened: _Opened, overrides: Overrides) -> _Opened:
    """A pandapower network as a copy with the overrides in its tables."""
    with pandapower.faults_of(opened.source):
        return opened._replace(content=overridden(opened.content, overrides))


def _network(opened: _Opened, overrides: Overrides) -> Network:
    content, source, name = opened
    if isinstance(content, bytes):
        options = TableOptions(vmin=overrides.vmin, vmax=overrides.vmax)
        content = table_network([(content, source)], name or "", options)
    if not isinstance(content, Network | Case):
        return pandapower.to_network(*_overridden(opened, overrides), overrides)
    try:
        network = (
            content if isinstance(content, Network) else matpower.to_network(content, name or "")
        )
    except matpower.CostError as error:
        error.network = applied_to(error.network, overrides, source)
        raise
    return applied_to(network, overrides, source)


def read_switchgear(
    source: Source, objective: str, overrides: Overrides = NO_OVERRIDES, may_go_dark: bool = False
) -> Switchgear:
    """A case for a reconfiguration. Its present state need not supply every load."""
    opened = _opened(source)
    if isinstance(case := opened.content, Case):
        opened = opened._replace(content=with_all_switchable(case))
    elif not isinstance(case, Network | bytes):
        return PandapowerSwitchgear(*_overridden(opened, overrides), overrides, may_go_dark)
    return Switchgear(sparing_costs(lambda: _network(opened, overrides), objective))


def read_with_storage(
    source: Source, objective: str, overrides: Overrides = NO_OVERRIDES
) -> Network:
    """A case for a schedule, in which pandapower's controllable storage has a memory."""
    opened = _opened(source)
    if not isinstance(opened.content, Network | Case | bytes):
        return with_batteries(*_overridden(opened, overrides), overrides)
    network = sparing_costs(lambda: _network(opened, overrides), objective)
    link = origin_of(network).pandapower
    if link and any(
        kind == "storage"
        for (kind, _), on in zip(link.gens, network.gen.in_service, strict=True)
        if on
    ):
        cause = "its storage lost its energy in reading: give the pandapower network itself"
        raise InputError(cause, network.name)
    return network


def read_for(source: Source, objective: str, overrides: Overrides = NO_OVERRIDES) -> Network:
    """`read`, except that faulty costs are left out unless the objective is the cost."""
    return sparing_costs(lambda: _network(_opened(source), overrides), objective)


def sparing_costs(reader: Callable[[], Network], objective: str) -> Network:
    try:
        return reader()
    except matpower.CostError as error:
        if objective == "cost":
            raise
        return error.network


def bytes_of(path: str) -> bytes:
    """The content of a file or, if there is none of that name, of a bundled example."""
    if path != "-" and not os.path.isfile(path) and path in examples.names():
        return examples.content(path)
    if path != "-" and not os.path.lexists(path):
        raise InputError(
            "there is no such file or bundled example (`radopf examples` lists those)", path
        )
    return files.read_bytes(path)


def from_bytes(data: bytes, source: str, name: str, overrides: Overrides = NO_OVERRIDES) -> Network:
    return _network(_parsed(data, source, name), overrides)


def content_of(data: bytes, source: str) -> Case | str:
    """A MATPOWER case, or the text of a JSON file."""
    if data.startswith((b"MATLAB ", b"\x89HDF")) or source.lower().endswith(".mat"):
        from radopf._formats.matpower import mat_file  # scipy is slow to import

        return mat_file.load(data, source)
    if source.lower().endswith((".csv", ".xlsx", ".xls", ".raw")):
        cause = (
            "is not in a format that is read here: .m, .mat or .json, or a case as .csv or .xlsx"
        )
        raise InputError(cause, source)
    text = files.decode(data, source)
    if source.lower().endswith(".dss") or (source == "standard input" and _SCRIPT.search(text)):
        raise InputError("is an OpenDSS script, which is taken only as a CASE, by its path", source)
    return text if text.lstrip().startswith("{") else evaluate(text, source)
