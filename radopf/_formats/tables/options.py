"""What a user says about plain tables, and the command that would say what is still missing."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any

from radopf._errors import InputError
from radopf._formats.csv.numbers import check_mark
from radopf._formats.csv.units import Unit, unit_of

ColumnWords = Mapping[str, str | Sequence[str]] | Iterable[str]

# What a per-unit entry of `--units` stands for: the first of these that has no other unit.
_ROLES = ("impedance", "power", "rating")


@dataclass(frozen=True)
class TableOptions:
    """The options of `radopf convert`. `output` is only for the command that an error suggests."""

    kv: float | None = None
    units: str = ""
    columns: tuple[str, ...] = ()
    base_mva: float | None = None
    pf: float | None = None
    source: str = ""
    source_voltage: float | None = None
    price: float | None = None
    open: str = ""
    vmin: float | None = None
    vmax: float | None = None
    decimal: str | None = None
    output: str = ""

    def __post_init__(self) -> None:
        check_mark(self.decimal)
        for name, most in {"kv": 2e3, "base_mva": 1e6, "pf": 1.0, "source_voltage": 2.0}.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) <= most):
                raise InputError(
                    f"{_flag(name)} must be above 0 and at most {most:g}, not {value!r}"
                )
        if self.price is not None and not (isinstance(self.price, Real) and abs(self.price) < 1e15):
            raise InputError(f"--price must be a number, not {self.price!r}")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "TableOptions":
        """The options among a function's arguments. A list may stand for a text with commas."""
        given: dict[str, Any] = {each.name: arguments.get(each.name) for each in fields(cls)}
        texts = {name: _with_commas(given[name]) for name in ("units", "source", "open")}
        columns = given["columns"] or ()
        if isinstance(columns, Mapping):
            columns = [f"{name}={_with_commas(words)}" for name, words in columns.items()]
        listed = (columns,) if isinstance(columns, str) else tuple(map(str, columns))
        given |= texts | {"columns": listed, "output": os.fspath(given["output"] or "")}
        return cls(**given)

    @cached_property
    def default_units(self) -> dict[str, Unit]:
        """By role: impedance, admittance, power, rating and length."""
        found, shares = dict[str, Unit](), list[Unit]()
        for text in filter(None, map(str.strip, self.units.split(","))):
            unit = unit_of(text)
            if unit and unit.kind == "share":
                shares.append(unit)
            elif not (unit and (role := _role(unit))):
                known = "ohm, ohm/km, ohm/mi, pu, W, kW, MW, A, kVA, MVA, km, m, ft, uS"
                raise InputError(f"--units takes {known} and the like, not '{text[:40]}'")
            elif found.setdefault(role, unit) != unit:
                raise InputError(f"--units has two for the {role}: {found[role].text} and {text}")
        if "power" not in found and not shares and found.get("rating", _AMPERE).kind == "power":
            found["power"] = found["rating"]
        found |= zip([role for role in _ROLES if role not in found], shares, strict=False)
        if (impedance := found.get("impedance")) and impedance.kind == "share":
            found.setdefault("admittance", impedance)
        if impedance and (per := unit_of(impedance.text.partition("/")[2])):
            found.setdefault("length", per)
        return found

    def given(self) -> list[str]:
        """The options that are set, as on a command line."""
        words = []
        for name in (each.name for each in fields(self) if each.name != "output"):
            value = getattr(self, name)
            for each in value if isinstance(value, tuple) else [value]:
                if each not in (None, ""):
                    words += [_flag(name), each if isinstance(each, str) else f"{each:g}"]
        return words


_AMPERE = Unit("current", 1e-3, "a")


def _role(unit: Unit) -> str:
    if unit.kind == "current" or unit.text.endswith("va"):
        return "rating"
    kind = unit.kind.removesuffix("/length")
    return kind if kind in ("impedance", "admittance", "power", "length") else ""


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_commas(given: Any) -> str:
    if given is None or isinstance(given, str) or not isinstance(given, Iterable):
        return "" if given is None else str(given)
    return ",".join(map(str, given))


class Questions:
    """Collects what the tables leave open, so that one error asks for all of it."""

    def __init__(self, sources: Sequence[str], options: TableOptions) -> None:
        self._sources, self._options = sources, options
        self._causes: list[str] = []
        self._answers: dict[tuple[str, str], None] = {}

    def ask(self, cause: str, flag: str, placeholder: str) -> None:
        if (flag, placeholder) not in self._answers:
            self._causes.append(cause)
            self._answers[flag, placeholder] = None

    def ask_for_units(self) -> None:
        """Add to the command what a table without headings will need next."""
        if not self._options.units:
            self.ask("", "--units", "IMPEDANCE_UNIT,POWER_UNIT")
            if not self._options.kv:
                self.ask("", "--kv", "KV")

    def raise_if_any(self) -> None:
        if not self._causes:
            return
        words = ["radopf", "convert", *self._sources, *self._options.given()]
        for flag, placeholder in self._answers:
            if flag == "--units" and flag in words:
                words[words.index(flag) + 1] += f",{placeholder}"
            else:
                words += [flag, placeholder]
        words += ["-o", self._options.output or "case.m"]
        command = " ".join(
            f'"{each}"' if re.search(r"[^\w./\\:,=+-]", each) else each for each in words
        )
        *others, last = filter(None, self._causes)
        raise InputError(
            [*others, f"{last}.\nFill in the words in capitals, and run:\n  {command}"]
        )
