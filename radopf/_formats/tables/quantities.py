"""A table's columns in MW, ohms, kV and p.u. A unit that nobody has stated is asked for."""

import numpy as np

from radopf._errors import InputError
from radopf._formats.csv.units import Unit, unit_of
from radopf._formats.tables.options import Questions, TableOptions
from radopf._formats.tables.table import Table
from radopf._kernel.arrays import Complexes, Floats

# By a column's role: the kinds of unit that it may have, and examples.
_ROLES = {
    "impedance": (("impedance", "impedance/length", "share"), "ohm, ohm/km or pu"),
    "admittance": (("admittance", "admittance/length", "share"), "uS, uS/km or pu"),
    "power": (("power", "share"), "W, kW, MW or pu"),
    "rating": (("current", "power", "share"), "A, kVA, MVA or pu"),
    "length": (("length",), "km, m, mi or ft"),
}


class Quantities:
    """While a question is open, the numbers are placeholders: the caller must ask before use."""

    def __init__(self, tables: list[Table], options: TableOptions, questions: Questions) -> None:
        self._options, self._questions, self.stated_base = options, questions, options.base_mva
        for table in (each for each in tables if "base_mva" in each and not options.base_mva):
            unit, bases = table.columns["base_mva"].unit, table.numbers("base_mva", np.nan)
            bases = np.unique(bases[~np.isnan(bases)] * (unit.size if unit else np.nan))
            if len(bases) == 1 and bases[0] > 0:
                self.stated_base = float(bases[0])

    def unit(self, table: Table, word: str, role: str, values: Floats | Complexes) -> Unit:
        """The heading's unit, or that of `--units`. A column of zeros needs none."""
        (heading, own, _), (kinds, examples) = table.columns[word], _ROLES[role]
        unit = own or self._options.default_units.get(role)
        if unit and unit.kind not in kinds:
            raise InputError(
                f"'{heading}' cannot be in {unit.text}, but in {examples}", table.place
            )
        if not np.nan_to_num(values, posinf=0.0, neginf=0.0).any():
            return Unit("zeros", 1.0, "")
        if unit is None:
            cause = f"{table.place}: '{heading}' has no unit, such as {examples}"
            self._questions.ask(cause, "--units", f"{role.upper()}_UNIT")
        elif unit.kind == "share" and self.stated_base is None:
            cause = f"{table.place}: '{heading}' is in {unit.text}, on a base that is not stated"
            self._questions.ask(cause, "--base-mva", "MVA")
        return unit or Unit("unknown", 1.0, "")

    def mega(self, unit: Unit) -> float:
        """One of a power's unit, in MW."""
        return unit.size * ((self.stated_base or 1.0) if unit.kind == "share" else 1.0)

    def power(self, table: Table, word: str, empty: float = 0.0) -> Floats:
        values = table.numbers(word, empty)
        return (
            values * self.mega(self.unit(table, word, "power", values)) if word in table else values
        )

    def load(self, table: Table) -> Complexes:
        """By row, in MVA: from P and Q, from a complex S, or from P or S with a power factor."""
        if "pd" in table and "qd" in table:
            return self.power(table, "pd") + 1j * self.power(table, "qd")
        if "pd" in table:
            p = self.power(table, "pd")
            return p * (1 + 1j * np.tan(np.arccos(self.power_factor(table, "pd", p))))
        if "s" not in table:
            if "qd" in table:
                table.refuse(0, "qd", "no column is known as the real power that goes with it")
            return np.zeros(len(table), dtype=complex)
        if table.has_complex("s"):
            s = table.complex_numbers("s")
            return s * self.mega(self.unit(table, "s", "power", s))
        size = self.power(table, "s")
        return np.asarray(size * np.exp(1j * np.arccos(self.power_factor(table, "s", size))))

    def power_factor(self, table: Table, word: str, power: Floats) -> Floats:
        """By row, the power factor that goes with the `power` in the column `word`."""
        factor = table.numbers("pf", self._options.pf or np.nan)
        if "pf" in table and (unit := table.columns["pf"].unit):
            factor = factor * unit.size
        factor[power == 0] = 1.0
        if len(odd := np.flatnonzero((factor <= 0) | (factor > 1))):
            table.refuse(odd[0], "pf", f"{factor[odd[0]]:g} is not above 0 and at most 1")
        if np.isnan(factor).any():
            heading = table.columns[word].heading
            cause = f"{table.place}: '{heading}' has no reactive power or power factor beside it"
            self._questions.ask(cause, "--pf", "FACTOR")
        return np.nan_to_num(factor, nan=1.0)

    def kilometres(self, table: Table, word: str) -> Floats:
        """The lengths, which the column `word` needs."""
        if "length" not in table:
            heading = table.columns[word].heading
            raise InputError(
                f"'{heading}' is per length, but no column is known as that", table.place
            )
        lengths = table.numbers("length")
        if table.columns["length"].unit or "length_unit" not in table:
            return lengths * self.unit(table, "length", "length", lengths).size
        for row, text in enumerate(table.texts("length_unit")):
            if not (unit := unit_of(text)) or unit.kind != "length":
                table.refuse(row, "length_unit", f"'{text[:40]}' is not km, m, mi or ft")
            lengths[row] *= unit.size
        return lengths

    def per_unit_voltage(self, table: Table, word: str) -> Floats:
        """NaN where the table states none."""
        unit = table.columns[word].unit if word in table else None
        values = table.numbers(word, np.nan) * (unit.size if unit and unit.kind == "share" else 1.0)
        if len(odd := np.flatnonzero((values > 2) | (values < 0))):
            table.refuse(odd[0], word, f"{values[odd[0]]:g} is not in p.u.")
        return values

    def kilovolts(self, table: Table) -> Floats:
        """NaN where the table states none."""
        if "kv" not in table or not (unit := table.columns["kv"].unit) or unit.kind != "voltage":
            return np.full(len(table), np.nan)
        values = table.numbers("kv", np.nan) * unit.size
        return np.where(values > 0, values, np.nan)
