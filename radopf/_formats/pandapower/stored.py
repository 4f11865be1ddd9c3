"""Changes cells in the text of a pandapower file, and leaves all else as it is."""

import json
from collections.abc import Iterable
from typing import Any

from radopf._formats.pandapower.tables import Cells


class StoredTable:
    """One of the file's tables, as pandas stores it by columns, index and rows."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._stored, self._plain = stored, json.loads(stored["_object"])
        self.rows = dict(zip(self._plain["index"], self._plain["data"], strict=True))

    def get(self, index: int, column: str) -> Any:
        columns = self._plain["columns"]
        return self.rows[index][columns.index(column)] if column in columns else None

    def set(self, index: int, column: str, value: float) -> None:
        if column not in self._plain["columns"]:
            self._plain["columns"].append(column)
            for row in self.rows.values():
                row.append(False if isinstance(value, bool) else None)
        self.rows[index][self._plain["columns"].index(column)] = value
        types = self._stored.setdefault("dtype", {})
        if not (isinstance(value, int) and "int" in types.get(column, "").lower()):
            types[column] = "bool" if isinstance(value, bool) else "float64"

    def clear(self) -> None:
        self._plain |= {"index": [], "data": []}

    def store(self) -> None:
        self._stored["_object"] = json.dumps(self._plain)


class StoredNet:
    """The file's tables by kind. Only those that are asked for are parsed."""

    def __init__(self, text: str) -> None:
        self._document, self._tables = json.loads(text), dict[str, StoredTable]()
        if isinstance(content := self._document["_object"], str):
            content = self._document["_object"] = json.loads(content)
        self.content: dict[str, Any] = content

    def __getitem__(self, kind: str) -> StoredTable:
        if kind not in self._tables:
            self._tables[kind] = StoredTable(self.content[kind])
        return self._tables[kind]

    def write(self, changes: Iterable[Cells]) -> None:
        for kind, indices, name, values in changes:
            for index, value in zip(indices, values, strict=True):
                self[kind].set(index, name, value)

    def clear_results(self) -> None:
        """They are of another state of the network."""
        for kind, stored in self.content.items():
            if kind.startswith("res_") and isinstance(stored, dict) and "orient" in stored:
                self[kind].clear()
        self.content |= {"converged": False, "OPF_converged": False}

    def text(self) -> str:
        for table in self._tables.values():
            table.store()
        return json.dumps(self._document, indent=2)
