"""A schedule as one table, with a row for each step."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from radopf._formats.csv.cells import as_csv
from radopf._formats.json.documents import FORMAT
from radopf._network.figures import extreme_buses
from radopf._results.schedule import HorizonSolution, Step

_FIRST = (
    "format",
    "status",
    "step",
    "label",
    "hours",
    "objective",
    "losses",
    "curtailed",
    "vm_min",
    "vm_max",
)
_BY_ELEMENT = {"gen": ("pg", "qg"), "storage": ("charge", "discharge", "qs", "energy")}


def voltage_range(schedule: HorizonSolution, step: Step) -> list[float]:
    vm = np.where(step.bus.in_service, step.bus.vm, np.nan)
    return [float(vm[row]) for row in extreme_buses(schedule.network, vm)]


def schedule_rows(schedule: HorizonSolution) -> list[dict[str, Any]]:
    rows = []
    for number, step in enumerate(schedule.steps, start=1):
        figures = step.objective, step.losses, step.curtailed, *voltage_range(schedule, step)
        first = FORMAT, schedule.status, number, step.label, schedule.hours, *figures
        row: dict[str, Any] = dict(zip(_FIRST, first, strict=True))
        for table, names in _BY_ELEMENT.items():
            for name in names:
                values = getattr(getattr(step, table), name).tolist()
                row |= {f"{name}:{k}": value for k, value in enumerate(values, start=1)}
        for each in step.settings:
            row[f"{each.field}:{each.device + 1}"] = each.after
        rows.append(row)
    return rows


def schedule_table(schedule: HorizonSolution) -> list[Iterable[object]]:
    """The header and the rows. Without a point, one row has the status and the step that fails."""
    verdict: dict[str, Any] = {"format": FORMAT, "status": schedule.status}
    if schedule.failed_step is not None:
        verdict |= {"step": schedule.failed_step + 1, "label": schedule.failed_label}
    rows = schedule_rows(schedule) or [dict.fromkeys(_FIRST) | verdict]
    return [rows[0], *map(dict.values, rows)]


def schedule_text(schedule: HorizonSolution) -> str:
    return "\ufeff" + as_csv(schedule_table(schedule))
