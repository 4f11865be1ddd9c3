"""A schedule from its JSON. `documents.document` writes it."""

from collections.abc import Mapping
from typing import Any

from radopf._formats.json import documents
from radopf._formats.json.documents import record, table
from radopf._results.schedule import Baseline, HorizonSolution, Step, StorageResults
from radopf._results.solution import RelaxationReport


def restore(data: Any, source: str) -> HorizonSolution:
    """It has no network."""
    return documents.restore(data, source, _schedule, "schedule")


def _schedule(data: Mapping[str, Any]) -> HorizonSolution:
    relaxation = data["relaxation"]
    return record(
        HorizonSolution,
        data,
        steps=tuple(
            record(
                Step, step, storage=table(StorageResults, step["storage"]), **documents.tables(step)
            )
            for step in data["steps"]
        ),
        relaxation=RelaxationReport(bound=relaxation["bound"], outcome=relaxation["outcome"]),
        without_storage=data["without_storage"] and record(Baseline, data["without_storage"]),
        **documents.story(data),
    )
