"""Turns whatever names a case into a network."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from radopf._errors import InputError
from radopf._io import examples, files, matpower
from radopf._network.network import Network

Source = Network | files.PathLike | Mapping[str, Any]


def read(source: Source) -> Network:
    """Read and validate a case.

    `source` is the path of a MATPOWER `.m` or `.mat` file or of a pandapower `.json` file, "-" for
    standard input, the name of a bundled example, a PYPOWER dict or a pandapower network. Files
    are told apart by their content, and are never executed. Raises `InputError`.
    """
    if isinstance(source, Network):
        return source
    if type(source).__name__ == "pandapowerNet":
        from radopf._io import pandapower_net

        return pandapower_net.to_network(source, "pandapower network")
    if isinstance(source, Mapping):
        return matpower.to_network(matpower.Case(source, "case dict"), str(source.get("name", "case")))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a case from a {type(source).__name__}")
    path, name = os.fspath(source), files.source_name(source)
    if path != "-" and not os.path.isfile(path) and path in examples.examples():
        return from_bytes(examples.content(path), name, path)
    if path != "-" and not os.path.lexists(path):
        raise InputError("there is no such file or bundled example (`radopf examples` lists those)", name)
    return from_bytes(files.read_bytes(path), name, Path(name).stem)


def from_bytes(data: bytes, source: str, name: str) -> Network:
    if data.startswith((b"MATLAB ", b"\x89HDF")) or source.lower().endswith(".mat"):
        from radopf._io import mat_file

        return matpower.to_network(mat_file.load(data, source), name)
    text = files.decode(data, source)
    if text.lstrip().startswith("{"):
        from radopf._io import pandapower_net

        return pandapower_net.to_network(pandapower_net.from_json(text, source), source, name)
    return matpower.to_network(matpower.evaluate(text, source), name)
