"""Finds what each column of a user's tables means, from its heading or from `--columns`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from radopf._errors import InputError
from radopf._formats.csv.sheets import Sheet
from radopf._formats.csv.units import Unit
from radopf._formats.tables.headings import word_of
from radopf._formats.tables.options import Questions, TableOptions
from radopf._formats.tables.sources import Script, is_script, names_of, tables_in
from radopf._formats.tables.table import Table, table_of

Chosen = dict[str, tuple[int, str, Unit | None]]  # by word: a column's place, heading and unit

LINE_WORDS = (
    "from",
    "to",
    "r",
    "x",
    "z",
    "b",
    "length",
    "length_unit",
    "rating",
    "open",
    "switchable",
    "tap",
)
_WORDS_HELP = "from to r x length rating status for lines, bus p q for loads, and - to skip one"
_UNITS = re.compile(r"(?<![a-z])(?:gen(?!eral)|pv|solar|wind|dgs?(?![a-z])|ders?(?![a-z]))")
_CAPACITORS = re.compile(r"(?<![a-z])cap(?:s|acitors?)?(?![a-z])")


class TableFinder:
    """`tables` are those that say something of the network. `notes` name what is left out."""

    def __init__(
        self, sources: Sequence[tuple[bytes, str]], options: TableOptions, questions: Questions
    ) -> None:
        self._decimal, self._questions, self.notes = options.decimal, questions, list[str]()
        self._given, self._lacks_headings = {}, False
        for item in options.columns:
            name, _, words = item.rpartition("=")
            self._given[name.strip()] = [word.strip() for word in words.split(",")]
        self._unused, self._offered = set(self._given), list[str]()
        found = [table for data, source in sources for table in self._tables(data, source)]
        if self._unused:
            there = ", ".join(self._offered[:30])
            raise InputError(
                f"--columns: no file, sheet or matrix is '{min(self._unused)}'; there are {there}"
            )
        if self._lacks_headings:
            questions.ask_for_units()
        questions.raise_if_any()
        self.tables = _vectors_joined(found)

    def _words_for(self, names: set[str]) -> list[str] | None:
        for name, words in self._given.items():
            if name.casefold() in names:
                self._unused.discard(name)
                return words
        return None

    def _tables(self, data: bytes, source: str) -> Iterator[Table]:
        if is_script(data, source):
            yield from self._matrices(Script(data, source))
            return
        sheets, path = tables_in(data, source), Path(source)
        whole_file = {each.casefold() for each in (source, path.name, path.stem, "")}
        for sheet in sheets:
            self._offered.append(sheet.title or path.name)
            words = self._words_for(names_of(sheet) | (whole_file if len(sheets) == 1 else set()))
            if table := self._table(sheet, words, may_skip=len(sheets) > 1):
                yield table

    def _matrices(self, script: Script) -> Iterator[Table]:
        path, used = Path(script.source), False
        whole_file = {each.casefold() for each in (script.source, path.name, path.stem, "")}
        shapes = [
            f"{name} ({len(it.matrix)} by {it.matrix.shape[1]})"
            for name, it in script.matrices.items()
        ]
        self._offered += shapes + [f"and none after {script.stopped}"] * bool(script.stopped)
        for name, written in script.matrices.items():
            sheet = script.table(name)
            words = self._words_for(names_of(sheet) | (whole_file if len(shapes) == 1 else set()))
            if words and len(words) == written.matrix.shape[1] > 1 == len(written.matrix):
                sheet = script.table(name, is_one_row=True)
            if words and (table := self._table(sheet, words, may_skip=False)):
                if written.changed_on:
                    self.notes.append(
                        f"{table.place}: read as line {written.line} writes it, although line "
                        f"{written.changed_on} changes it"
                    )
                used = True
                yield table
        if not shapes:
            raise InputError(script.stopped or "has no matrix of numbers", script.source)
        if not used:
            self._lacks_headings = True
            cause = f"{script.source}: say what the columns of each matrix are, with {_WORDS_HELP}"
            self._questions.ask(
                f"{cause}. It has {', '.join(shapes[:12])}", "--columns", "MATRIX=WORDS"
            )

    def _table(self, sheet: Sheet, words: list[str] | None, may_skip: bool) -> Table | None:
        place = f"{sheet.source}, {sheet.title}" if sheet.title else sheet.source
        first = next(sheet.rows(), (0, []))[1]
        width = max(
            (k + 1 for row in (sheet.header, first) for k, it in enumerate(row) if it), default=0
        )
        if words is not None:
            if len(words) != width:
                raise InputError(f"has {width} columns, but --columns names {len(words)}", place)
            chosen, doubt = _as_given(words, sheet.header, place), ""
        else:
            width = len(sheet.header) or width
            chosen, doubt = _by_headings(sheet.header)
        chosen = _by_kind_of_table(chosen, sheet.title or Path(sheet.source).stem, words is None)
        if words is None and (doubt := doubt or _lack(chosen, sheet.header)):
            if may_skip and not chosen.keys() & {"from", "to", "r", "bus", "pd", "p"}:
                self.notes.append(f"{place}: this sheet was left out: {doubt}")
                return None
            self._lacks_headings |= not sheet.header
            known = {at: word for word, (at, _, _) in chosen.items()}
            pattern = ",".join(known.get(at, "WORD") for at in range(width))
            cause = f"{place}: {doubt}. Say what each column is, with {_WORDS_HELP}"
            self._questions.ask(
                cause, "--columns", f"{sheet.title or Path(sheet.source).name}={pattern}"
            )
            return None
        used = {at for at, _, _ in chosen.values()}
        table = table_of(sheet, chosen, width, self._decimal, self.notes)
        if words is None:
            table.left_out = [
                name or f"column {at + 1}"
                for at, name in enumerate(sheet.header)
                if at not in used and (name or any(first[at : at + 1]))
            ]
        return table


def _as_given(words: list[str], header: list[str], place: str) -> Chosen:
    """A word replaces its heading, but for a unit that it does not state itself."""
    chosen: Chosen = {}
    for at, given in enumerate(words):
        if given in ("-", ""):
            continue
        (word, unit), heading = word_of(given), "".join(header[at : at + 1])
        if not word or word in chosen:
            cause = "is given twice" if word else f"is not known: there are {_WORDS_HELP}"
            raise InputError(f"--columns: '{given[:40]}' {cause}", place)
        chosen[word] = at, heading or f"column {at + 1} ({given})", unit or word_of(heading)[1]
    return chosen


def _by_headings(header: list[str]) -> tuple[Chosen, str]:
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


def _by_kind_of_table(chosen: Chosen, name: str, by_headings: bool) -> Chosen:
    """What a plain P, Q, X or index is depends on the table's name and its other columns."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    renamed = {"p": "pd", "q": "qd"}
    if "from" in chosen or "to" in chosen:
        if "from" not in chosen:
            renamed["bus"] = "from"  # as in bus_i and bus_j
        elif "s" in chosen and by_headings and not re.search("(?i)load|demand|^s", chosen["s"][1]):
            renamed["s"] = "s" if "pf" in chosen else ""  # a bare kVA may be a rating
    else:
        if _UNITS.search(name) and not re.search(
            "load|bus(?!\\w*gen)|node", re.sub(r"\d+\W*bus", "", name)
        ):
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


def _lack(chosen: Chosen, header: list[str]) -> str:
    if not header:
        return "it has no headings"
    if "from" in chosen or "to" in chosen or "r" in chosen:
        missing = [word for word in ("from", "to") if word not in chosen]
        return f"no heading is known as the line's {' or '.join(missing)} bus" if missing else ""
    if "bus" not in chosen:
        return "no heading is known as a bus, or as the two ends of a line"
    return "" if chosen.keys() - {"bus", "id", "name"} else "only its bus is known by its heading"


def _vectors_joined(tables: list[Table]) -> list[Table]:
    """A script may keep each column in a vector. They make one table of lines and one of buses."""
    whole, groups = [], dict[bool, Table]()
    has_loose_impedance = any("from" not in it and ("r" in it or "z" in it) for it in tables)
    for table in tables:
        is_of_lines = bool(table.columns.keys() & set(LINE_WORDS))
        has_key = len(table.columns) > 1 and ("bus" in table or "from" in table)
        if has_key and not (has_loose_impedance and table.columns.keys() == {"from", "to"}):
            whole.append(table)
        elif (first := groups.setdefault(is_of_lines, table)) is not table:
            if len(first) != len(table) or first.columns.keys() & table.columns.keys():
                cause = (
                    f"its {len(table)} rows cannot be joined to the {len(first)} of {first.name}"
                )
                raise InputError(cause, table.place)
            first.columns |= table.columns
    return [*whole, *groups.values()]
