"""Finds the tables of lines, loads and units among a user's files, sheets and matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from radopf._errors import InputError
from radopf._formats.csv.sheets import Sheet
from radopf._formats.tables.columns import (
    WORDS_HELP,
    as_given,
    by_headings,
    by_kind_of_table,
    lack,
    name_in_words,
    say_what_p_is,
    switch_as_status,
)
from radopf._formats.tables.options import Questions, TableOptions
from radopf._formats.tables.sources import Script, is_script, names_of, tables_in
from radopf._formats.tables.table import Table, table_of
from radopf._network.validation import listed

_LINE_WORDS = (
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
        self.tables = _vectors_joined([part for table in found for part in _side_by_side(table)])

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
        path, used, unused = Path(script.source), False, []
        whole_file = {each.casefold() for each in (script.source, path.name, path.stem, "")}
        shapes = [
            f"{name} ({len(it.matrix)} by {it.matrix.shape[1]})"
            for name, it in script.matrices.items()
        ]
        self._offered += shapes
        if script.stopped:
            self._offered.append(f"and none after {script.stopped}")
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
            elif written.row_lines is not None:
                unused.append(name)
        if used and unused:
            self.notes.append(
                f"{script.source}: these matrices were left out: {listed(unused, 10)}"
            )
        if not shapes:
            raise InputError(script.stopped or "has no matrix of numbers", script.source)
        if not used:
            self._lacks_headings = True
            cause = f"{script.source}: say what the columns of each matrix are, with {WORDS_HELP}"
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
            chosen, doubt = as_given(words, sheet.header, place), ""
        else:
            width = len(sheet.header) or width
            chosen, doubt = by_headings(sheet.header)
        name, plain_p = name_in_words(sheet), chosen.get("p") if "to" not in chosen else None
        chosen = by_kind_of_table(chosen, name, words is None)
        if words is None and (doubt := doubt or lack(chosen, sheet.header, name)):
            if may_skip and not chosen.keys() & {"from", "to", "r", "bus", "pd", "p"}:
                self.notes.append(f"{place}: this sheet was left out: {doubt}")
                return None
            self._lacks_headings |= not sheet.header
            known = {at: word for word, (at, _, _) in chosen.items()}
            pattern = ",".join(known.get(at, "WORD") for at in range(width))
            cause = f"{place}: {doubt}. Say what each column is, with {WORDS_HELP}"
            self._questions.ask(
                cause, "--columns", f"{sheet.title or Path(sheet.source).name}={pattern}"
            )
            return None
        used = {at for at, _, _ in chosen.values()}
        table = table_of(sheet, chosen, width, self._decimal, self.notes)
        if plain_p and words is None:
            say_what_p_is(table, name, self.notes)
        switch_as_status(table)
        if words is None:
            table.left_out = [
                name or f"column {at + 1}"
                for at, name in enumerate(sheet.header)
                if at not in used and (name or any(first[at : at + 1]))
            ]
        return table


def _side_by_side(table: Table) -> list[Table]:
    """A table with both a line's ends and a bus is two: its loads are at that bus."""
    if not all(word in table for word in ("from", "to", "bus")):
        return [table]
    of_lines = {*_LINE_WORDS, "status", "name", "id"}
    buses = table.part(table.columns.keys() - of_lines, "bus")
    return [table.part(of_lines, "from"), replace(buses, left_out=[])]


def _vectors_joined(tables: list[Table]) -> list[Table]:
    """A script may keep each column in a vector. They make one table of lines and one of buses."""
    whole, groups = [], dict[bool, Table]()
    has_loose_impedance = any("from" not in it and ("r" in it or "z" in it) for it in tables)
    for table in tables:
        is_of_lines = bool(table.columns.keys() & set(_LINE_WORDS))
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
