"""What each column of a user's table means, from its heading or from `--columns`."""

import re
from pathlib import Path

from radopf._errors import InputError
from radopf._formats.csv.sheets import Sheet
from radopf._formats.csv.units import Unit, split_heading
from radopf._formats.tables.headings import word_of
from radopf._formats.tables.table import Table

Chosen = dict[str, tuple[int, str, Unit | None]]  # by word: a column's place, heading and unit

WORDS_HELP = (
    "from to r x length rating status for lines, bus p q for loads, pg or pmax for units, "
    "and - to skip one"
)
_UNITS = re.compile(
    r"(?<![a-z])(?:s?gens?|generat(?:ors?|ion)|pvs?|photovoltaics?|solar|wind|dgs?|ders?|renewables?"
    r"|rooftop)(?:data|units?)?(?![a-z])"
)
_LOADS = re.compile(r"load|demand|bus|node|customer")
_BATTERIES = re.compile(r"batter(?:y|ies)|storage|(?<![a-z])b?ess(?![a-z])")
_CAPACITORS = re.compile(r"(?<![a-z])cap(?:s|acitors?)?(?![a-z])")


def name_in_words(sheet: Sheet) -> str:
    """Its name and its title, in lower case, without a network's size such as "33-bus"."""
    name = f"{sheet.title or Path(sheet.source).stem} {sheet.caption}"
    return re.sub(r"\d+[\W_]*(?:bus|node)", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def switch_as_status(table: Table) -> None:
    """A column of switches that says which are open is a status too. It is empty for no switch."""
    column = table.columns.get("switchable")
    if column and any(re.search("(?i)open|close|^nc$", cell) for cell in column.cells):
        word = "open" if "status" in table else "status"
        states = [
            re.sub("(?i)^no$", "open", cell) if cell.strip("-") else "closed"
            for cell in column.cells
        ]
        table.columns[word] = column._replace(cells=states)
        table.columns["switchable"] = column._replace(
            cells=["1" if it.strip("-") else "" for it in column.cells]
        )


def as_given(words: list[str], header: list[str], place: str) -> Chosen:
    """A word replaces its heading, but for a unit that it does not state itself."""
    chosen: Chosen = {}
    for at, given in enumerate(words):
        if given in ("-", ""):
            continue
        (word, unit), heading = word_of(given), "".join(header[at : at + 1])
        if not word or word in chosen:
            cause = "is given twice" if word else f"is not known: there are {WORDS_HELP}"
            raise InputError(f"--columns: '{given[:40]}' {cause}", place)
        chosen[word] = at, heading or f"column {at + 1} ({given})", unit or word_of(heading)[1]
    return chosen


def by_headings(header: list[str]) -> tuple[Chosen, str]:
    """The known columns, and a doubt if two may be the same. One with a unit beats one without."""
    chosen: Chosen = {}
    doubt = ""
    for at, heading in sorted(enumerate(header), key=lambda each: not word_of(each[1])[1]):
        word, unit = word_of(heading)
        if (
            word in chosen
            and bool(unit) == bool(chosen[word][2])
            and word not in ("id", "name", "type")
        ):
            doubt = f"both '{chosen[word][1][:40]}' and '{heading[:40]}' may be its {word}"
        elif word and word not in chosen:
            chosen[word] = at, heading, unit
    return chosen, doubt


def by_kind_of_table(chosen: Chosen, name: str, is_by_headings: bool) -> Chosen:
    """What a plain P, Q, X or index is depends on the table's name and its other columns."""
    renamed = {"p": "pd", "q": "qd"}
    if "from" in chosen or "to" in chosen:
        if "from" not in chosen:
            renamed["bus"] = "from"  # as in bus_i and bus_j
        elif (
            "s" in chosen and is_by_headings and not re.search("(?i)load|demand|^s", chosen["s"][1])
        ):
            renamed["s"] = "s" if "pf" in chosen else ""  # a bare kVA may be a rating
    else:
        if _UNITS.search(name) and not _LOADS.search(name):
            renamed = {"p": "pg", "q": "qg", "rating": "pmax"}
        elif _CAPACITORS.search(name):
            renamed = {"q": "qc", "rating": "qc"}
        if "north" in chosen and "east" not in chosen:
            renamed["x"] = "east"
        if "bus" not in chosen:
            renamed["id" if "id" in chosen else "name"] = "bus"
    words = {word: renamed.get(word, word) for word in chosen}
    return {
        new: chosen[old] for old, new in words.items() if new and (new == old or new not in chosen)
    }


def lack(chosen: Chosen, header: list[str], name: str) -> str:
    """Why the headings do not say enough, or "" if they do."""
    if not header:
        return "it has no headings"
    if {"pa", "pb", "pc"} <= {split_heading(each)[0] for each in header}:
        return "it has a load for each phase, and the model is balanced: it needs their sums"
    if "to" not in chosen and _BATTERIES.search(name) and not _LOADS.search(name):
        return "it seems to hold batteries, which `radopf schedule --battery BUS,MW,MWH` adds"
    if "pmax" in chosen and "load" in name and not _UNITS.search(name):
        return f"'{chosen['pmax'][1][:40]}' would make generators of a table of loads"
    if "from" in chosen or "to" in chosen or "r" in chosen:
        missing = [word for word in ("from", "to") if word not in chosen]
        return f"no heading is known as the line's {' or '.join(missing)} bus" if missing else ""
    if "bus" not in chosen:
        return "no heading is known as a bus, or as the two ends of a line"
    return "" if chosen.keys() - {"bus", "id", "name"} else "only its bus is known by its heading"


def say_what_p_is(table: Table, name: str, notes: list[str]) -> None:
    """A plain P is load or generation by its table's name, and that deserves a word."""
    word = "pg" if "pg" in table and "pd" not in table else "pd"
    heading, how = table.columns[word].heading, "--columns calls a load pd, and an output pg"
    types = table.columns["type"].cells if "type" in table and word == "pd" else []
    for row, kind in enumerate(types):
        if _UNITS.fullmatch(kind.lower()):
            table.refuse(row, "type", f"'{heading}' may be this {kind}'s load or output: {how}")
    if word == "pg" or not _LOADS.search(name):
        role = "generation" if word == "pg" else "load"
        notes.append(f"{table.place}: '{heading}' was read as {role}; {how}")
