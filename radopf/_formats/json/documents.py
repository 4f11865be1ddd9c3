"""Results to and from plain JSON values."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from radopf._errors import InputError
from radopf._network.limits import Limit
from radopf._network.tables import Table
from radopf._results.solution import (
    BindingLimit,
    BranchResults,
    BusResults,
    DarkArea,
    Diagnosis,
    GenResults,
    InventedLoss,
    NodeResults,
    RelaxationReport,
    Setting,
    Solution,
    State,
)
from radopf._results.surveys import BusCapacity, FaultPlan

# The version of the JSON layout. Keys may be added within a version, and readers skip unknown ones.
FORMAT = 1

_KEYS = {"from_bus": "from", "to_bus": "to"}
# Keys that are left out when they are empty. The rows of a survey keep all of theirs.
_IF_ANY = {"remedy", "settings", "before", "after", "name", "node", "p_source", "q_source"}
_IF_ANY |= {"faulted", "unserved", "switchings", "dark"}
_COLUMN_TYPES: dict[str, type] = {"name": object, "kind": object, "in_service": bool}
_COLUMN_TYPES |= dict.fromkeys(("id", "number", "bus", "from_bus", "to_bus"), np.intp)

Record = TypeVar("Record")


def _stored_fields(kind: Any) -> list[str]:
    names = (field.name for field in dataclasses.fields(kind))
    return [name for name in names if name[0] != "_" and name != "network"]


def plain(value: Any) -> Any:
    """Strict JSON values: tables become lists of rows, and what is not finite becomes None."""
    if isinstance(value, Table):
        columns = {_KEYS.get(name, name): plain(column) for name, column in value.columns().items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if dataclasses.is_dataclass(value):
        fields = {name: plain(getattr(value, name)) for name in _stored_fields(value)}
        optional = () if isinstance(value, BusCapacity | FaultPlan) else _IF_ANY
        absent = {name for name in optional if fields.get(name) in (None, [], "")}
        return {name: each for name, each in fields.items() if name not in absent}
    if isinstance(value, np.ndarray):
        cells = value.astype(object)
        if value.dtype == float:
            cells[~np.isfinite(value)] = None
        return cells.tolist()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def document(record: Any) -> dict[str, Any]:
    return {"format": FORMAT, **plain(record)}


def record(kind: type[Record], data: Mapping[str, Any], **parsed: Any) -> Record:
    known = {name: data[name] for name in _stored_fields(kind) if name in data}
    return kind(**(known | parsed))


def records(kind: type[Record], rows: list[Mapping[str, Any]]) -> tuple[Record, ...]:
    return tuple(record(kind, row, buses=tuple(row["buses"])) for row in rows)


def limit_of(data: Mapping[str, Any] | None) -> Limit | None:
    return None if data is None else records(Limit, [data])[0]


def dark_areas(data: Mapping[str, Any]) -> tuple[DarkArea, ...]:
    return tuple(
        record(DarkArea, row, buses=tuple(row["buses"]), limit=limit_of(row["limit"]))
        for row in data.get("dark", ())
    )


def table(kind: type[Record], rows: list[Mapping[str, Any]]) -> Record:
    """A column with a default is one that documents of earlier releases lack."""
    first = rows[0] if rows else {}
    names = [name for name in _stored_fields(kind) if name in first or not hasattr(kind, name)]
    cells = {name: [row[_KEYS.get(name, name)] for row in rows] for name in names}
    return kind(**{name: np.array(cells[name], _COLUMN_TYPES.get(name, float)) for name in names})


def _was_checked(data: Mapping[str, Any]) -> bool:
    """For a document without `bound_checked`: only SCIP's search gives unchecked bounds."""
    ours = data["method"] != "scip" or not data["nodes"]
    return bool(data["status"] == "infeasible" or (ours and data["lower_bound"] is not None))


def restore(
    data: Any, source: str, build: Callable[[Mapping[str, Any]], Record], what: str
) -> Record:
    """What `build` makes of a document, or an error that says why it is no such thing."""
    try:
        if data["format"] == FORMAT:
            return build(data)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        lacking = f": it lacks {error}" if isinstance(error, KeyError) else ", or is damaged"
        raise InputError(f"is not a radopf {what}{lacking}", source) from None
    raise InputError(f"has format {data['format']!r}, which needs a newer radopf", source)


def restore_solution(data: Any, source: str) -> Solution:
    """It has no network."""
    return restore(data, source, _solution, "result")


def tables(data: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that describe one point."""
    return {
        "binding": records(BindingLimit, data["binding"]),
        "settings": records(Setting, data.get("settings", [])),
        "bus": table(BusResults, data["bus"]),
        "gen": table(GenResults, data["gen"]),
        "branch": table(BranchResults, data["branch"]),
    }


def story(data: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that tell how a search went."""
    found = data["diagnosis"]
    limits = {
        name: records(Limit, found.get(name, []))
        for name in ("changes", "conflicts", "remedy")
        if found
    }
    return {
        "diagnosis": found and record(Diagnosis, found, **limits),
        "warnings": tuple(data["warnings"]),
        "history": tuple(map(tuple, data["history"])),
    }


def _solution(data: Mapping[str, Any]) -> Solution:
    relaxation = data["relaxation"]
    return record(
        Solution,
        data,
        relaxation=record(
            RelaxationReport,
            relaxation,
            invented_losses=records(InventedLoss, relaxation["invented_losses"]),
            drivers=records(BindingLimit, relaxation["drivers"]),
        ),
        bound_checked=data.get("bound_checked", _was_checked(data)),
        variables={name: np.array(values, float) for name, values in data["variables"].items()},
        **{name: record(State, data[name]) for name in ("before", "after") if name in data},
        node=table(NodeResults, data["node"]) if "node" in data else None,
        faulted=tuple(data.get("faulted", ())),
        dark=dark_areas(data),
        **tables(data),
        **story(data),
    )
