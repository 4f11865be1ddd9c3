"""A schedule in words and tables."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from radopf._formats.csv.schedule_rows import voltage_range
from radopf._reports import summary
from radopf._reports.summary import Fact
from radopf._reports.tables import Section, diagnosis_sections, number
from radopf._results.naming import Naming
from radopf._results.schedule import HorizonSolution

# Unless it is asked for in full, a unit's table shows this many steps.
_STEPS_SHOWN = 48
# More taps and shunts than this would not fit beside each other.
_SETTINGS_SHOWN = 4


def unit_of(schedule: HorizonSolution) -> str:
    return " $" if schedule.objective_kind == "cost" else " MWh"


def causes(schedule: HorizonSolution) -> list[Fact]:
    """The step that fails and why, as far as those are known."""
    found = list[Fact]()
    if schedule.failed_step is not None:
        label = f" ({schedule.failed_label})" if schedule.failed_label else ""
        found.append(("fails at", f"step {schedule.failed_step + 1}{label}"))
    if schedule.diagnosis:
        found += summary.causes(schedule.diagnosis, Naming(schedule.network))
    return found


def _saving(without: float, objective: float, unit: str) -> str:
    if math.isclose(without, objective, rel_tol=1e-7):
        return "so the batteries save nothing"
    if without < objective:  # they must end fuller than they began, or have standby losses
        return f"so the batteries add {objective - without:.6g}{unit}"
    return f"so the batteries save {without - objective:.6g}{unit}"


def _extreme_voltages(schedule: HorizonSolution) -> list[Fact]:
    found, ranges = [], [voltage_range(schedule, step) for step in schedule.steps]
    for side, (name, pick) in enumerate((("lowest", np.argmin), ("highest", np.argmax))):
        k = int(pick([each[side] for each in ranges]))
        step, vm = schedule.steps[k], ranges[k][side]
        bus = Naming(schedule.network).bus(step.bus.id[step.bus.vm == vm][0])
        found.append(
            (f"{name} voltage", f"{vm:.4f} p.u. at bus {bus}, in step {step.label or k + 1}")
        )
    return found


def setting_series(schedule: HorizonSolution) -> dict[str, list[float]]:
    """By the user's name for a tap or shunt, its value before the first step and then in each."""
    names, series = Naming(schedule.network), dict[str, list[float]]()
    for step in schedule.steps:
        for where, field, before, after in chain(*map(names.moves, step.settings)):
            series.setdefault(f"{where} {field}", [before]).append(after)
    return series


def _voltages_and_settings(schedule: HorizonSolution, shown: int) -> Section:
    series = list(setting_series(schedule).items())
    rows = [
        (
            step.label or str(k),
            *(number(vm, ".4f") for vm in voltage_range(schedule, step)),
            *(f"{values[k]:.6g}" for _, values in series[:_SETTINGS_SHOWN]),
        )
        for k, step in enumerate(schedule.steps[:shown], start=1)
    ]
    title = "Voltages and settings" if series else "Voltages"
    if len(series) > _SETTINGS_SHOWN:
        title += f" ({_SETTINGS_SHOWN} of {len(series)}; -o saves all)"
    headings = (
        "step",
        "lowest p.u.",
        "highest p.u.",
        *(name for name, _ in series[:_SETTINGS_SHOWN]),
    )
    return Section(title, headings, list(rows), len(schedule.steps) - len(rows))


def facts(schedule: HorizonSolution) -> list[Fact]:
    found, without, unit = causes(schedule), schedule.without_storage, unit_of(schedule)
    if schedule.objective is not None:
        found.append(("horizon", f"{len(schedule.steps)} steps of {schedule.hours:g} h"))
        alone = (
            f", and {without.curtailed:.4g} MWh without storage"
            if without and without.curtailed is not None
            else ""
        )
        found.append(("curtailed", f"{schedule.curtailed:.4g} MWh{alone}"))
        if schedule.objective_kind != "losses":
            found.append(("losses", f"{schedule.losses:.4g} MWh"))
        found += _extreme_voltages(schedule)
        if without and without.objective is None:
            found.append(("without storage", without.status))
        elif without and without.objective is not None:
            saving = _saving(without.objective, schedule.objective, unit)
            doubt = "" if without.status == "optimal" else " (not proven optimal)"
            found.append(("without storage", f"{without.objective:.8g}{unit}{doubt}, {saving}"))
    return found + summary.proof(schedule, unit)


def sections(schedule: HorizonSolution, full: bool) -> list[Section]:
    names = Naming(schedule.network)
    found = diagnosis_sections(schedule.diagnosis, names, full) if schedule.diagnosis else []
    shown = schedule.steps if full else schedule.steps[:_STEPS_SHOWN]
    headings = "step", "charge MW", "discharge MW", "drawn MVAr", "energy MWh"
    for row, bus in enumerate(shown[0].storage.bus.tolist() if shown else ()):
        rows: list[Sequence[str]] = []
        for k, step in enumerate(shown, start=1):
            own = step.storage.charge, step.storage.discharge, step.storage.qs, step.storage.energy
            rows.append((step.label or str(k), *(number(each[row], ".4f") for each in own)))
        title = f"{names.storage(row).capitalize()} at bus {bus}"
        found.append(Section(title, headings, rows, len(schedule.steps) - len(shown)))
    found.append(_voltages_and_settings(schedule, len(shown)))
    return [each for each in found if each.rows]
