"""Hosting capacities, and the plans for each fault, in words and tables."""

from collections import Counter
from collections.abc import Sequence

from radopf._formats.csv.survey_rows import names_in
from radopf._reports.summary import Fact
from radopf._reports.tables import Section, limit_cells, number, section
from radopf._results.naming import with_name
from radopf._results.surveys import BusCapacity, FaultPlan, FaultSurvey, HostingSurvey

_AT_FULL_OUTPUT = "existing units run uncurtailed; --scenarios can scale them, with pmax_scale"

# Unless it is asked for in full, a survey's table shows this many rows.
_ROWS_SHOWN = 40


def _verdict(rows: Sequence[BusCapacity | FaultPlan], what: str, stopped: str | None) -> str:
    open_rows = sum(each.status not in ("optimal", "infeasible") for each in rows)
    proof = f"{open_rows} not proven" if open_rows else "all proven"
    return f"{what}, {proof}" + (" (interrupted)" if stopped else "")


def bus_label(bus: BusCapacity, is_circuit: bool) -> str:
    return bus.name[:40] if is_circuit else with_name(bus.id, bus.name)


def hosting_verdict(found: HostingSurvey) -> str:
    when = "" if found.step is None else f" in step {found.label or found.step}"
    if found.status == "infeasible":
        return f"proven: it is outside its limits{when} even without new {found.kind}"
    if found.status == "unknown":
        return f"no safe state was found{when} to start from, and no proof that there is none"
    count = "1 bus" if len(found.buses) == 1 else f"{len(found.buses)} buses"
    return _verdict(found.buses, f"room for new {found.kind} at {count}", found.stopped)


def hosting_facts(found: HostingSurvey, is_circuit: bool) -> list[Fact]:
    known = sorted(
        (it for it in found.buses if it.capacity is not None), key=lambda it: it.capacity or 0
    )
    facts = []
    if len(known) > 1 and found.status != "infeasible":
        for end, bus in (("least", known[0]), ("most", known[-1])):
            facts.append((end, f"{_capacity(bus, found)} MW at bus {bus_label(bus, is_circuit)}"))
    if found.status == "infeasible":
        facts.append(("assumed", _AT_FULL_OUTPUT))
    return [*facts, ("time", f"{found.seconds:.2f} s")]


def _capacity(bus: BusCapacity, found: HostingSurvey) -> str:
    return ("over " if bus.capacity == found.max_mw else "") + number(bus.capacity, ".5g")


def hosting_sections(found: HostingSurvey, is_circuit: bool, full: bool) -> list[Section]:
    """If not all buses fit, those with the least capacity."""
    names = names_in(found)
    if found.status in ("infeasible", "unknown"):
        title, headings = "Broken with the present settings", ("where", "limit", "allowed", "is")
        broken = names.distinct(found.violations)
        return (
            [section(title, headings, broken, lambda it: limit_cells(names, it), full)]
            if broken
            else []
        )
    has_steps, is_open = any(it.step for it in found.buses), found.status != "optimal"

    def cells(bus: BusCapacity) -> list[str]:
        row = [bus_label(bus, is_circuit), _capacity(bus, found)]
        row += [number(bus.upper_bound, ".5g")] if is_open else []
        limit = names.stated(bus.limit) if bus.limit else ""
        row.append("; ".join(filter(None, [limit, bus.message])))
        return row + ([bus.label or str(bus.step or "")] if has_steps else [])

    columns = [
        "bus",
        "MW",
        *(["unsafe at"] if is_open else []),
        "set by",
        *(["in step"] if has_steps else []),
    ]
    buses, title = list(found.buses), "Capacity"
    if not full and len(buses) > _ROWS_SHOWN:
        buses = sorted(buses, key=lambda it: (it.status == "optimal", it.capacity or 0))[
            :_ROWS_SHOWN
        ]
        title = "Capacity, least first"
    return [Section(title, columns, list(map(cells, buses)), len(found.buses) - len(buses), False)]


def faults_verdict(found: FaultSurvey) -> str:
    count = f"{len(found.faults)} fault{'s' * (len(found.faults) != 1)}"
    return _verdict(found.faults, f"the best plans for {count}", found.stopped)


def faults_facts(found: FaultSurvey) -> list[Fact]:
    outcomes = Counter(
        "no plan" if it.unserved is None else "load left dark" if it.unserved else "all restored"
        for it in found.faults
    )
    facts = [(name, f"{count} of {len(found.faults)}") for name, count in sorted(outcomes.items())]
    return [*facts, ("load", f"{found.total_load:.6g} MW"), ("time", f"{found.seconds:.2f} s")]


def faults_sections(found: FaultSurvey, full: bool) -> list[Section]:
    def cells(fault: FaultPlan) -> Sequence[str]:
        proof = "" if fault.status == "optimal" else fault.message or fault.status
        return fault.name, number(fault.unserved, ".5g"), number(fault.switchings, "g"), proof

    headings = "fault", "MW unserved", "switchings", ""
    shown = found.faults if full else found.faults[:_ROWS_SHOWN]
    return [
        Section(
            "Worst first", headings, list(map(cells, shown)), len(found.faults) - len(shown), False
        )
    ]
