"""Turns whatever names a case into a network."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from radopf._errors import InputError, InputWarning
from radopf._formats import examples, files
from radopf._formats.matpower import reader as matpower
from radopf._formats.matpower.case import Case, evaluate
from radopf._formats.matpower.device_tables import with_all_switchable
from radopf._formats.pandapower import json_file
from radopf._formats.pandapower import reader as pandapower
from radopf._formats.pandapower.storage import with_batteries
from radopf._formats.pandapower.switchgear import PandapowerSwitchgear
from radopf._network.network import Network, origin_of
from radopf._network.switchgear import Switchgear

Source = Network | files.PathLike | Mapping[str, Any]
Control = str | Iterable[str] | None

_CONTROLS = ("taps", "shunts", "inverters")


def read(source: Source, *, control: Control = None) -> Network:
    """Read and validate a case.

    `source` is the path of a MATPOWER `.m` or `.mat` file or of a pandapower `.json` file, "-" for
    standard input, the name of a bundled example, a PYPOWER dict or a pandapower network. Files
    are told apart by their content, and are never executed. Raises `InputError`.

    `control` frees a pandapower network's "taps", "shunts" or "inverters": a list of those, or one
    text with commas.
    """
    return _network(_opened(source), controls(control))


class _Opened(NamedTuple):
    """A `Network`, a MATPOWER `Case` or a pandapower network, with what it is called."""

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
    return _parsed(bytes_of(os.fspath(source)), name, Path(name).stem)


def _parsed(data: bytes, source: str, name: str) -> _Opened:
    content = content_of(data, source)
    return _Opened(
        content if isinstance(content, Case) else json_file.load(content, source), source, name
    )


def _network(opened: _Opened, control: tuple[str, ...]) -> Network:
    content, source, name = opened
    if not isinstance(content, Network | Case):
        return pandapower.to_network(content, source, name, control)
    if control:
        cause = "only a pandapower network is freed that way; any other has tables of its controls"
        warnings.warn(f"{source}: control was ignored: {cause}", InputWarning, stacklevel=3)
    return content if isinstance(content, Network) else matpower.to_network(content, name or "")


def read_switchgear(source: Source, objective: str, control: Control) -> Switchgear:
    """A case for a reconfiguration. Its present state need not supply every load."""
    opened = _opened(source)
    if isinstance(case := opened.content, Case):
        opened = opened._replace(content=with_all_switchable(case))
    elif not isinstance(case, Network):
        return PandapowerSwitchgear(*opened, controls(control))
    return Switchgear(sparing_costs(lambda: _network(opened, controls(control)), objective))


def read_with_storage(source: Source, objective: str, control: Control) -> Network:
    """A case for a schedule, in which pandapower's controllable storage has a memory."""
    opened = _opened(source)
    if not isinstance(opened.content, Network | Case):
        return with_batteries(*opened, controls(control))
    network = sparing_costs(lambda: _network(opened, controls(control)), objective)
    link = origin_of(network).pandapower
    if link and any(
        kind == "storage"
        for (kind, _), on in zip(link.gens, network.gen.in_service, strict=True)
        if on
    ):
        cause = "its storage lost its energy in reading: give the pandapower network itself"
        raise InputError(cause, network.name)
    return network


def controls(given: Control) -> tuple[str, ...]:
    """The kinds of control that are named, in one order."""
    names = given.split(",") if isinstance(given, str) else given or ()
    if not isinstance(names, Iterable):
        raise InputError(f"control takes names among {', '.join(_CONTROLS)}, not {given!r}")
    names = {str(name).strip().lower() for name in names} - {""}
    if unknown := names - set(_CONTROLS):
        raise InputError(f"control takes {', '.join(_CONTROLS)}, not '{min(unknown)}'")
    return tuple(name for name in _CONTROLS if name in names)


def read_for(source: Source, objective: str, control: Control = None) -> Network:
    """`read`, except that faulty costs are left out unless the objective is the cost."""
    return sparing_costs(lambda: read(source, control=control), objective)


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


def from_bytes(data: bytes, source: str, name: str, control: tuple[str, ...] = ()) -> Network:
    return _network(_parsed(data, source, name), control)


def content_of(data: bytes, source: str) -> Case | str:
    """A MATPOWER case, or the text of a JSON file."""
    if data.startswith((b"MATLAB ", b"\x89HDF")) or source.lower().endswith(".mat"):
        from radopf._formats.matpower import mat_file  # scipy is slow to import

        return mat_file.load(data, source)
    if source.lower().endswith((".csv", ".xlsx", ".raw", ".dss")):
        raise InputError("is not in a format that is read here: .m, .mat or .json", source)
    text = files.decode(data, source)
    return text if text.lstrip().startswith("{") else evaluate(text, source)
