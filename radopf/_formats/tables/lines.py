"""The branches in a user's tables of lines and ties."""

import re
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.tables.buses import BusList
from radopf._formats.tables.options import Questions
from radopf._formats.tables.quantities import Quantities
from radopf._formats.tables.table import TIES, Table
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.tables import Branches
from radopf._network.validation import listed_rows

# The r and x in p.u. of a line that is given none, such as a switch. The equations need some.
_NEGLIGIBLE = 1e-6


def has_impedance(table: Table) -> bool:
    return bool(table.columns.keys() & {"r", "x", "z"})


class LineReader:
    """Reads tables of lines into p.u. on `base` MVA. `kv` is by bus, and NaN where unknown."""

    def __init__(
        self, buses: BusList, read: Quantities, kv: Floats, base: float, questions: Questions
    ) -> None:
        self._buses, self._read, self._kv, self._base = buses, read, kv, base
        self._questions = questions

    def branches(
        self, tables: list[Table], to_open: str, notes: list[str]
    ) -> tuple[Branches, Indices | None]:
        """The branches, and the rows that may switch if a column says so.

        A table of ties without impedances, like the text `to_open`, opens lines of other tables.
        """
        full = list(filter(has_impedance, tables))
        parts = [self._columns(table, _is_tie(table, len(full) > 1)) for table in full]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for row in self._listed_as_open(tables, to_open, columns["from_bus"], columns["to_bus"]):
            columns["in_service"][row] = False
        switchable = columns.pop("switchable") | ~columns["in_service"]
        for end in ("from_bus", "to_bus"):
            columns[end] = self._buses.ids[columns[end]]
        zeros = np.zeros(len(switchable))
        if (is_ideal := (columns["r"] == 0) & (columns["x"] == 0)).any():
            columns["r"][is_ideal] = columns["x"][is_ideal] = _NEGLIGIBLE
            which = listed_rows("branch", is_ideal)
            notes.append(f"lines without impedance were given {_NEGLIGIBLE:g} p.u.: {which}")
        branches = Branches(
            g=zeros, shift=zeros, angmin=zeros - np.inf, angmax=zeros + np.inf, **columns
        )
        return branches, np.flatnonzero(switchable) if any(
            "switchable" in it for it in full
        ) else None

    def _columns(self, table: Table, is_tie: Flags) -> dict[str, Any]:
        ends = self._buses.rows(table, "from"), self._buses.rows(table, "to")
        z, (rate, on_current) = self._impedance(table, ends), self._rating(table, ends)
        ratio = table.numbers("tap", 1.0)
        return {
            "from_bus": ends[0],
            "to_bus": ends[1],
            "r": z.real,
            "x": z.imag,
            "b": self._per_unit(table, "b", table.numbers("b", 0.0), ends).real,
            "ratio": np.where(ratio == 0, 1.0, ratio),
            "rate_from": rate,
            "rate_to": rate,
            "limits_current": on_current,
            "in_service": table.flags("status", True) & ~table.flags("open", False) & ~is_tie,
            "switchable": table.flags("switchable", False),
            "name": np.array(table.texts("name"), dtype=object),
        }

    def _impedance(self, table: Table, ends: tuple[Indices, Indices]) -> Complexes:
        if "r" in table and "x" in table:
            r, x = (self._per_unit(table, word, table.numbers(word), ends) for word in "rx")
            return r + 1j * x
        if "z" in table and table.has_complex("z"):
            return self._per_unit(table, "z", table.complex_numbers("z"), ends)
        missing = " or ".join(word for word in "rx" if word not in table)
        there = ", ".join(f"'{each[:40]}'" for each in table.left_out[:20]) or "no others"
        cause = (
            f"no column is known as its {missing}; --columns can name one of those left: {there}"
        )
        raise InputError(cause, table.place)

    def _per_unit(
        self, table: Table, word: str, values: Floats | Complexes, ends: tuple[Indices, Indices]
    ) -> Complexes:
        """An impedance or, for `b`, an admittance."""
        if word not in table:
            return values.astype(complex)
        unit = self._read.unit(table, word, "admittance" if word == "b" else "impedance", values)
        if unit.kind in ("share", "zeros") or (unit.kind == "unknown" and word == "b"):
            return np.asarray(values * unit.size, dtype=complex)
        if unit.kind.endswith("/length"):
            values = values * self._read.kilometres(table, word)
        ohms = self._voltage(table, word, ends) ** 2 / self._base
        return np.asarray(values * unit.size * (ohms if word == "b" else 1 / ohms), dtype=complex)

    def _voltage(self, table: Table, word: str, ends: tuple[Indices, Indices]) -> Floats:
        """By line, the kV that the column `word` needs."""
        near, far = self._kv[ends[0]], self._kv[ends[1]]
        if np.isnan(near + far).any():
            cause = f"{table.place}: '{table.columns[word].heading}' needs the line-to-line voltage"
            self._questions.ask(cause, "--kv", "KV")
            return np.ones(len(table))
        if len(odd := np.flatnonzero(~np.isclose(near, far))):
            levels = f"{near[odd[0]]:g} and {far[odd[0]]:g} kV"
            table.refuse(odd[0], word, f"it joins {levels}, so give it in p.u. and MVA")
        return near

    def _rating(self, table: Table, ends: tuple[Indices, Indices]) -> tuple[Floats, Flags]:
        """In MVA, and whether that stands for a current. An empty cell or 0 is no rating."""
        values, on_current = table.numbers("rating", 0.0), False
        if "rating" in table:
            unit = self._read.unit(table, "rating", "rating", values)
            if on_current := unit.kind == "current":
                values = values * unit.size * np.sqrt(3) * self._voltage(table, "rating", ends)
            else:
                values = values * self._read.mega(unit)
        return np.where(values == 0, np.inf, values), np.full(len(table), on_current)

    def _listed_as_open(
        self, tables: list[Table], to_open: str, starts: Indices, ends: Indices
    ) -> list[int]:
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        row_of, rows = {frozenset(pair): row for row, pair in enumerate(pairs)}, []
        for table in (each for each in tables if not has_impedance(each)):
            own = zip(self._buses.rows(table, "from"), self._buses.rows(table, "to"), strict=True)
            for k, pair in enumerate(own):
                if frozenset(pair) not in row_of:
                    table.refuse(k, "from", "this tie has no r and x, and is in no table of lines")
                rows.append(row_of[frozenset(pair)])
        for item in filter(None, map(str.strip, to_open.split(","))):
            near, _, far = item.partition(":")
            span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item, re.ASCII)
            if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(starts):
                rows += range(int(span[1]) - 1, int(span[2] or span[1]))
            elif (
                far
                and (key := frozenset(self._buses.named(it, "--open") for it in (near, far)))
                in row_of
            ):
                rows.append(row_of[key])
            else:
                kinds = (
                    f"a row from 1 to {len(starts)}, a range such as 33-37, or two buses as in 8:21"
                )
                raise InputError(f"--open: '{item[:40]}' is no line; give {kinds}")
        return rows


def _is_tie(table: Table, has_others: bool) -> Flags:
    """By row, whether the table's name or a title above the row makes it an open tie."""
    if "status" in table or "open" in table:
        return np.zeros(len(table), dtype=bool)
    is_named_so = (
        has_others and TIES.search(table.name) and not re.search("(?i)with|and", table.name)
    )
    return np.arange(len(table)) >= (0 if is_named_so else table.first_tie)
