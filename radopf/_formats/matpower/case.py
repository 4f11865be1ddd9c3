"""A MATPOWER struct as its fields, and the one that an .m file defines."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from radopf._errors import InputError
from radopf._formats.matpower.matlab.values import Unknown
from radopf._formats.matpower.matlab.workspace import Workspace
from radopf._kernel.arrays import Indices

# What a version 1 file returns, in order.
VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
# This many variables that could not be evaluated get a warning.
_WARNED = 5


@dataclass
class Case:
    """The fields of a MATPOWER struct, and for a text file the lines that they came from."""

    fields: Mapping[str, Any]
    source: str
    lines: Mapping[str, int] = field(default_factory=dict)
    row_lines: Mapping[str, Indices] = field(default_factory=dict)
    header: tuple[str, ...] = ()  # the comments before the first statement
    notes: tuple[str, ...] = ()

    def place(self, name: str) -> str:
        return f"line {self.lines[name]}: {name}" if name in self.lines else name


def evaluate(text: str, source: str) -> Case:
    """The case that the text of an .m file defines."""
    space = Workspace(text, source)
    names = _field_names(space)

    def renamed(given: Mapping[str, Any]) -> dict[str, Any]:
        return {names[name]: value for name, value in given.items() if name in names}

    fields = renamed(space.values)
    if "baseMVA" in names:
        fields["version"] = "1"
    failed = {name: value for name, value in space.values.items() if isinstance(value, Unknown)}
    causes = {value.cause for name, value in failed.items() if name in names}
    unused = {v.cause: name for name, v in failed.items() if v.cause not in causes}
    if unused and "bus" not in fields:  # the struct itself is among them
        raise InputError(list(unused), source)
    notes = [f"{cause}; the case does not use '{name[:40]}'" for cause, name in unused.items()]
    lines, row_lines = renamed(space.lines), renamed(space.row_lines)
    return Case(fields, source, lines, row_lines, _header(text), tuple(notes[:_WARNED]))


def _field_names(space: Workspace) -> dict[str, str]:
    """For each variable that is part of the case, the name of its field."""
    if len(space.outputs) > 1:  # version 1 returns the tables themselves
        return dict(zip(space.outputs, VERSION_1, strict=False))
    prefixes = [f"{name}." for name in space.outputs]
    prefixes += [name[:-3] for name in space.values if name.split(".")[-1] == "bus"]
    if not (prefix := prefixes[0] if prefixes else ""):
        return {name: name for name in VERSION_1}
    return {name: name[len(prefix) :] for name in space.values if name.startswith(prefix)}


def _header(text: str) -> tuple[str, ...]:
    """Without their comment marks. They often hold the data's credit and licence."""
    comments, in_block = [], False
    for match in re.finditer(r"[^\n]+", text):
        if (line := match[0].strip()) in ("%{", "%}", "#{", "#}"):
            in_block = line[1] == "{"
        elif in_block or line.startswith(("%", "#")):
            comments.append(line if in_block else line.lstrip("%#").removeprefix(" "))
        elif line and not line.startswith(("function", "clear", "clc")):
            break
    return tuple(comments)
