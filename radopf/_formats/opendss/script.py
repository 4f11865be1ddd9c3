"""Follows an OpenDSS script, and passes on to the engine only what defines the circuit.

A script can write files, run programs and load native code. So no line reaches the engine as it
was written: each is taken apart here, and a command that is known to be harmless is made of it.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from radopf._errors import InputError
from radopf._formats.opendss import objects
from radopf._formats.opendss.engine import Engine, complaint, vocabulary
from radopf._formats.opendss.sources import Sources
from radopf._formats.opendss.syntax import Parameter, command_lines, meant_by, parameters

MAX_NESTING = 20
# A script that solves more often than this is a study over time, and no definition of a circuit.
MAX_SOLVES = 200
_MAX_ITERATIONS = 1000

# Commands that change the circuit and nothing else. Any that is not listed here or below only
# shows, saves or calculates something, and is skipped.
_PASSED = (
    "enable disable open close calcvoltagebases setkvbase makebuslist reprocessbuses "  # noqa: SIM905
    "allocateloads setloadandgenkv remove".split()
)
_REFUSED = {
    "doscmd": "DOScmd would run a program",
    "distribute": "Distribute writes a script of generators: run it in OpenDSS, and redirect to it",
    **{
        word.lower(): f"{word} is not followed: run it in OpenDSS, and use what Save Circuit writes"
        for word in ("MakePosSeq", "Reduce", "Reconductor", "Rephase", "Estimate", "Obfuscate")
    },
}
_PASSED_OPTIONS = (
    "year frequency tolerance loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %growth "  # noqa: SIM905
    "voltagebases controlmode genmult allocationfactors cfactors basefrequency %normal earthmodel "
    "defaultbasefrequency longlinecorrection cktmodel terminal".split()
)
_COUNTED_OPTIONS = ("maxiterations", "maxcontroliter", "numallociterations")
_UNNEEDED_CLASS = "monitor"  # it only records, in files


class Script:
    """After `follow`, the `engine` holds the circuit, and `places` say where each object began."""

    def __init__(self, path: Path) -> None:
        self.engine, self.sources = Engine(), Sources(path.parent)
        self.places: dict[str, str] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.notes = self.sources.notes
        self._variables: dict[str, Parameter] = {}
        self._open_files: list[str] = []
        self.has_voltage_bases = self.has_other_mode = False
        self._place, self._solves = "", 0
        self._kind = self._name = ""  # the object that `More` goes on with

    def follow(self, path: Path, text: str) -> None:
        if (real := os.path.realpath(path)) in self._open_files:
            raise InputError(f"{path} redirects to itself")
        if len(self._open_files) >= MAX_NESTING:
            raise InputError(f"scripts are nested deeper than the limit of {MAX_NESTING}")
        self._open_files.append(real)
        self.sources.folder = path.parent
        for number, line in command_lines(text):
            self._place = f"{path}, line {number}"
            try:
                if given := self._with_variables(parameters(line)):
                    self._command(*given)
            except InputError as error:
                if error.source:  # from a script that this one redirects to
                    raise
                raise InputError(f"line {number}: {error.faults[0]}", os.fspath(path)) from None
            except self.engine.error as error:
                raise InputError(f"line {number}: {complaint(error)}", os.fspath(path)) from None
        self._open_files.pop()

    def _with_variables(self, given: list[Parameter]) -> list[Parameter]:
        """The values of variables are put in. An empty value ends the line, as in OpenDSS."""
        for k, each in enumerate(given):
            if not each.value:
                if any(later.value for later in given[k:]):
                    self.notes.append(f"{self._place}: OpenDSS ignores what follows an empty value")
                return given[:k]
            if each.value[0] == "@":
                name, rest = re.split(r"(?=[.^])|$", each.value, maxsplit=1)
                if known := self._variables.get(name.lower()):
                    given[k] = Parameter(each.name, known.value + rest, known.is_quoted)
        return given

    def _command(self, first: Parameter, *given: Parameter) -> None:
        rest = list(given)
        if first.name:  # such as Transformer.reg1.taps=[1 1.05]
            target, _, name = first.name.rpartition(".")
            target = target or f"{self._kind}.{self._name}"
            self._edit([Parameter("", target), first._replace(name=name), *rest])
            return
        word = meant_by(first.value, vocabulary().commands)
        if word is None:
            raise InputError(f"'{first.value[:40]}' is no OpenDSS command")
        if word in _REFUSED:
            raise InputError(_REFUSED[word])
        if word in _PASSED:
            self.engine.run(" ".join([word, *map(str, self._plain(rest))]))
            if word in ("open", "close") and rest:
                self._object(rest)
        elif handler := self._handlers.get(word):
            handler(self, rest)

    def _plain(self, given: list[Parameter]) -> list[Parameter]:
        """Parameters that name nothing but a word, and make the engine open no file."""
        for each in given:
            if not re.fullmatch(r"[\w%]*", each.name) or "=" in each.value:
                raise InputError(f"'{each.name[:40]}={each.value[:40]}' is not understood")
        return given

    def _object(self, given: list[Parameter]) -> Parameter:
        """Make the object that the first parameter names the present one."""
        if not given or (given[0].name and not meant_by(given[0].name, ("object", "element"))):
            raise InputError("the name of an object must come first, such as Line.a")
        kind, dot, name = given[0].value.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._kind, kind)
        if kind not in (*vocabulary().classes, "circuit"):
            raise InputError(f"this OpenDSS engine has no class '{kind[:40]}'")
        self._kind, self._name = kind, name
        return Parameter("", f"{kind}.{name}")

    def _pass_properties(self, head: str, given: list[Parameter]) -> None:
        if self._kind != _UNNEEDED_CLASS:
            objects.edit(self.engine, self.sources, head, self._kind, given)

    def _new(self, given: list[Parameter]) -> None:
        target = self._object(given)
        head, key = f"new {target}", target.value.lower()
        if self._kind == "circuit":
            if self.engine.has_circuit:
                self._clear([])
            self._kind, self._name, key = "vsource", "source", "vsource.source"
        elif key in self.places:
            if self._kind != _UNNEEDED_CLASS:
                self.notes.append(f"{self._place}: {given[0].value} is defined a second time")
            head = f"edit {target}"
        elif self._kind in ("line", "linecode"):
            head += f" normamps={objects.DEFAULT_AMPS}"
        self.places.setdefault(key, self._place)
        self._pass_properties(head, given[1:])

    def _edit(self, given: list[Parameter]) -> None:
        target = self._object(given)
        if self._kind == "circuit":
            self._kind, self._name, target = "vsource", "source", Parameter("", "vsource.source")
        if target.value.lower() in self.places:
            self._pass_properties(f"edit {target}", given[1:])
        else:
            self.notes.append(f"{self._place}: there is no {given[0].value} to edit")
            self._kind = _UNNEEDED_CLASS  # what follows with `More` is lost too

    def _more(self, given: list[Parameter]) -> None:
        if not self._kind:
            raise InputError("it goes on with an object, but none has begun")
        self._pass_properties(f"edit {Parameter('', f'{self._kind}.{self._name}')}", given)

    def _batch_edit(self, given: list[Parameter]) -> None:
        self._pass_properties(f"batchedit {self._object(given)}", given[1:])

    def _select(self, given: list[Parameter]) -> None:
        self._object(given)

    def _clear(self, _: list[Parameter]) -> None:
        self.engine.run("clear")
        self.places.clear()
        self.coordinates.clear()
        self._kind = ""

    def _redirect(self, given: list[Parameter]) -> None:
        folder = self.sources.folder
        self._compile(given)
        self.sources.folder = folder

    def _compile(self, given: list[Parameter]) -> None:
        """Unlike `Redirect`, it leaves the other script's folder as the current one."""
        path = self.sources.find(_first_value(given))
        self.follow(path, self.sources.text(path))

    def _change_folder(self, given: list[Parameter]) -> None:
        with suppress(InputError):  # often just where another machine's results were to go
            self.sources.folder = self.sources.find(_first_value(given), is_folder=True)

    def _set(self, given: list[Parameter]) -> None:
        known, at = vocabulary().options, -1
        for each in given:
            name = meant_by(each.name, known) if each.name else known[(at + 1) % len(known)]
            if name is None:
                self.notes.append(f"{self._place}: the unknown option {each.name[:40]} is skipped")
            else:
                at = known.index(name)
                self._set_option(each._replace(name=name))

    def _set_option(self, given: Parameter) -> None:
        name, value = given.name, given.value.lower()
        self.has_voltage_bases |= name == "voltagebases"
        if name in _PASSED_OPTIONS:
            self.engine.run(f"set {self._plain([given])[0]}")
        elif name in _COUNTED_OPTIONS:
            self.engine.run(f"set {name}={min(round(_number(given)), _MAX_ITERATIONS)}")
        elif name == "datapath":
            self._change_folder([given])
        elif name in ("object", "element"):
            self._object([given])
        elif name == "loadmodel" and value.startswith("a"):
            raise InputError("LoadModel=Admittance is not modelled: give the loads Model=2")
        elif name == "mode" and not value.startswith("s"):
            self.has_other_mode = True
            self.notes.append(f"{self._place}: Mode={given.value[:20]} is taken as a snapshot")

    def _solve(self, given: list[Parameter]) -> None:
        """Regulators go on from where each solution leaves them, so the script's own ones count."""
        self._set(given)
        self._solves += 1
        if self._solves > MAX_SOLVES:
            raise InputError(f"the script solves more than the limit of {MAX_SOLVES} times")
        self.engine.solve()

    def _define_variables(self, given: list[Parameter]) -> None:
        self._variables.update((each.name.lower(), each) for each in given if each.name)

    def _read_coordinates(self, given: list[Parameter], order: int = 1) -> None:
        """Coordinates only serve the picture, so a fault in them is no reason to refuse."""
        try:
            rows = self.sources.rows(_first_value(given))
        except InputError as error:
            self.notes.append(f"{self._place}: no coordinates were read: {error.faults[0]}")
            return
        for name, *cells in rows:
            with suppress(ValueError):
                x, y = map(float, cells[:2][::order])
                self.coordinates[name.strip("\"'").lower()] = x, y

    def _read_latitudes(self, given: list[Parameter]) -> None:
        self._read_coordinates(given, order=-1)

    def _place_bus(self, given: list[Parameter]) -> None:
        said = {each.name.lower()[:1] or "bxy"[k]: each for k, each in enumerate(given[:3])}
        with suppress(KeyError, InputError):
            self.coordinates[said["b"].value.lower()] = _number(said["x"]), _number(said["y"])

    _handlers: dict[str, Callable[["Script", list[Parameter]], None]] = {  # noqa: RUF012
        "new": _new,
        "edit": _edit,
        "batchedit": _batch_edit,
        "select": _select,
        "redirect": _redirect,
        "compile": _compile,
        "cd": _change_folder,
        "set": _set,
        "var": _define_variables,
        "buscoords": _read_coordinates,
        "latlongcoords": _read_latitudes,
        "setbusxy": _place_bus,
        **dict.fromkeys(("more", "m", "~"), _more),
        **dict.fromkeys(("clear", "clearall"), _clear),
        **dict.fromkeys(("solve", "solveall"), _solve),
    }


def _first_value(given: list[Parameter]) -> str:
    if not given:
        raise InputError("the name of a file must follow")
    return given[0].value


def _number(given: Parameter) -> float:
    with suppress(ValueError):
        if abs(value := float(given.value)) < float("inf"):
            return value
    raise InputError(f"{given.name} must be a number, not '{given.value[:40]}'")
