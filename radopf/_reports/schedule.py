"""A schedule in words and tables."""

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


def facts(schedule: HorizonSolution) -> list[Fact]:
    found, without, unit = list[Fact](), schedule.without_storage, unit_of(schedule)
    if schedule.failed_step is not None:
        found.append(("fails at", f"step {schedule.failed_step + 1}"))
    if schedule.diagnosis:
        found += summary.causes(schedule.diagnosis, Naming(None))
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
            saving = f"the batteries save {without.objective - schedule.objective:z.6g}{unit}"
            doubt = "" if without.status == "optimal" else " (not proven optimal)"
            found.append(("without storage", f"{without.objective:.8g}{unit}{doubt}, so {saving}"))
    return found + summary.proof(schedule, unit)


def sections(schedule: HorizonSolution, full: bool) -> list[Section]:
    found = diagnosis_sections(schedule.diagnosis, Naming(None), full) if schedule.diagnosis else []
    shown = schedule.steps if full else schedule.steps[:_STEPS_SHOWN]
    headings = "step", "charge MW", "discharge MW", "drawn MVAr", "energy MWh"
    for row, bus in enumerate(shown[0].storage.bus.tolist() if shown else ()):
        rows: list[Sequence[str]] = []
        for k, step in enumerate(shown, start=1):
            own = step.storage.charge, step.storage.discharge, step.storage.qs, step.storage.energy
            rows.append((step.label or str(k), *(number(each[row], ".4f") for each in own)))
        title = f"{Naming(schedule.network).storage(row).capitalize()} at bus {bus}"
        found.append(Section(title, headings, rows, len(schedule.steps) - len(shown)))
    return [each for each in found if each.rows]
