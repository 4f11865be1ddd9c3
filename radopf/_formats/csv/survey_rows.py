"""Hosting capacities and plans for each fault as flat tables, in the names of the user's file."""

from typing import Any

from radopf._formats.csv.cells import as_csv
from radopf._formats.json.documents import FORMAT
from radopf._network.network import Network
from radopf._results.naming import Naming
from radopf._results.surveys import FaultSurvey, HostingSurvey, Survey, subject_of


def names_in(survey: Survey) -> Naming:
    """A circuit's limits carry their own names."""
    subject = subject_of(survey)
    return Naming(subject if isinstance(subject, Network) else None)


def survey_rows(survey: Survey) -> list[dict[str, Any]]:
    names = names_in(survey)
    if isinstance(survey, HostingSurvey):
        return [
            {"format": FORMAT} | vars(bus) | {"limit": names.stated(bus.limit) if bus.limit else ""}
            for bus in survey.buses
        ]
    assert isinstance(survey, FaultSurvey)
    return [
        {"format": FORMAT}
        | vars(fault)
        | {
            "settings": "; ".join(map(names.switching, fault.settings)),
            "dark": " ".join(str(bus) for area in fault.dark for bus in area.buses),
        }
        for fault in survey.faults
    ]


def survey_text(survey: Survey) -> str:
    rows = survey_rows(survey)
    return "\ufeff" + as_csv([*rows[:1], *map(dict.values, rows)])
