"""Hosting capacities and plans for each fault, back from their JSON."""

from collections.abc import Mapping
from typing import Any

from radopf._formats.json.documents import dark_areas, limit_of, record, records, restore
from radopf._network.limits import Limit
from radopf._results.solution import Setting
from radopf._results.surveys import BusCapacity, FaultPlan, FaultSurvey, HostingSurvey


def restore_hosting(data: Any, source: str) -> HostingSurvey:
    return restore(data, source, _hosting, "hosting result")


def restore_faults(data: Any, source: str) -> FaultSurvey:
    return restore(data, source, _faults, "list of faults")


def _hosting(data: Mapping[str, Any]) -> HostingSurvey:
    buses = tuple(record(BusCapacity, row, limit=limit_of(row["limit"])) for row in data["buses"])
    violations, warnings = records(Limit, data["violations"]), tuple(data["warnings"])
    return record(HostingSurvey, data, buses=buses, violations=violations, warnings=warnings)


def _faults(data: Mapping[str, Any]) -> FaultSurvey:
    faults = tuple(
        record(FaultPlan, row, settings=records(Setting, row["settings"]), dark=dark_areas(row))
        for row in data["faults"]
    )
    return record(FaultSurvey, data, faults=faults, warnings=tuple(data["warnings"]))
