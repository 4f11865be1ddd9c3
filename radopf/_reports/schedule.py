"""A schedule in words and tables."""

import math
from collections.abc import Sequence

from radopf._reports import summary
from radopf._reports.summary import Fact
from radopf._reports.tables import Section, diagnosis_sections, number
from radopf._results.naming import Naming
from radopf._results.schedule import HorizonSolution

# Unless it is asked for in full, a unit's table shows this many steps.
_STEPS_SHOWN = 48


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
        found += [("losses", f"{schedule.losses:.4g} MWh")] * (schedule.objective_kind != "losses")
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
    return [each for each in found if each.rows]
