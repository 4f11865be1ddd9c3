"""The profiles that a SimBench network carries: factors on its loads' and units' powers."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.pandapower.json_file import STORED_TEXT
from radopf._formats.pandapower.stored import StoredNet
from radopf._kernel.arrays import Floats

_TABLES = {"load": ("load",), "storage": ("storage",)}
_OF_UNITS = ("renewables", "powerplants")


class Profiles:
    """`labels` are the steps' times. `used` has a column for each profile that was asked for."""

    def __init__(self, net: Any) -> None:
        self._net, self._places = net, dict[tuple[str, str], int]()
        self._columns: dict[tuple[str, str], Any] = {}
        try:
            for table, name, values in _columns(net):
                self._columns[table, name] = values
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
            raise InputError("its profiles are not laid out as SimBench's") from None
        times = [values for (_, name), values in self._columns.items() if name == "time"]
        if not (times := [list(map(str, each)) for each in times if len(each)]):
            raise InputError("has no profiles of its own, as a network from SimBench does")
        if any(each != times[0] for each in times):
            raise InputError("its tables of profiles differ in their times")
        self.labels = times[0]

    def place(self, kind: str, index: int, suffix: str = "") -> int:
        """Which column of `used` the element follows, or -1 if it has no profile."""
        name = self._net[kind].get("profile", {}).get(index)
        if not isinstance(name, str):
            return -1
        for table in _TABLES.get(kind, _OF_UNITS):
            if (key := (table, name + suffix)) in self._columns:
                return self._places.setdefault(key, len(self._places))
        raise InputError(f"{kind} {index}: there is no profile '{name[:40]}{suffix}'")

    def used(self) -> Floats:
        if not self._places:
            raise InputError("none of its loads or units has a profile")
        try:
            return np.column_stack([np.array(self._columns[key], float) for key in self._places])
        except (TypeError, ValueError):
            raise InputError("one of its profiles is not a number for each step") from None


def _columns(net: Any) -> Iterator[tuple[str, str, Any]]:
    """The table, the name and the values of each column. A file's tables are still JSON."""
    content = StoredNet(net[STORED_TEXT]).content if STORED_TEXT in net else net
    for table, stored in (content.get("profiles") or {}).items():
        if isinstance(stored, dict):
            plain = json.loads(stored["_object"])
            columns = zip(plain["columns"], zip(*plain["data"], strict=True), strict=False)
        else:
            columns = stored.items()
        yield from ((table, name, values) for name, values in columns)
