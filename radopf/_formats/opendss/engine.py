"""The OpenDSS engine: a private instance, and the words that it knows."""

import re
import threading
from functools import cache
from typing import Any

import numpy as np

from radopf._errors import InputError, missing_extra
from radopf._kernel.arrays import Complexes

# OpenDSS's error when its regulators and capacitors keep moving.
_HUNTING = 485

# The emergency limit only decides what OpenDSS reports.
LOWER_EMERGENCY_LIMIT = "Set EmergVminpu=-1"

_CREATING = threading.Lock()


class Engine:
    """One OpenDSS of its own, so that a program that also uses OpenDSS keeps its circuit."""

    def __init__(self) -> None:
        try:
            import dss
        except ImportError:
            raise missing_extra("opendss", "reading an OpenDSS circuit") from None
        self.error: type[Exception] = dss.DSSException
        with _CREATING:  # a new instance would otherwise move the process to another folder
            allowed, dss.DSS.AllowChangeDir = dss.DSS.AllowChangeDir, False
            try:
                self.dss: Any = dss.DSS.NewContext()
            finally:
                dss.DSS.AllowChangeDir = allowed
        self.circuit: Any = self.dss.ActiveCircuit
        self.element: Any = self.circuit.ActiveCktElement  # whichever element is selected
        self.is_hunting = False

    def run(self, command: str) -> None:
        try:
            self.dss.Text.Command = command
        except self.error as error:
            if error.args[0] != _HUNTING:
                raise InputError(complaint(error)) from None
            self.is_hunting = True

    def solve(self) -> None:
        """OpenDSS refuses to solve unless its emergency limit is below NormVminpu."""
        if self.has_circuit and (limits := self.circuit.Settings).EmergVminpu >= limits.NormVminpu:
            self.run(LOWER_EMERGENCY_LIMIT)
        self.run("solve")

    @property
    def has_circuit(self) -> bool:
        return bool(self.dss.NumCircuits)

    def select(self, name: str) -> Any:
        self.circuit.SetActiveElement(name)
        return self.element

    def text(self, name: str) -> str:
        """A property of the selected element."""
        return str(self.element.Properties(name).Val)

    def number(self, name: str) -> float:
        return float(self.text(name) or 0)

    def admittance(self) -> Complexes:
        """The selected element's matrix, which OpenDSS stores by columns."""
        entries = np.asarray(self.element.Yprim).view(complex)
        return entries.reshape(2 * (round(len(entries) ** 0.5),)).T

    def rebuild(self) -> None:
        """Bring the elements' matrices up to date with any change."""
        self.dss.YMatrix.BuildYMatrixD(2, True)

    def voltages(self) -> Complexes:
        """The last solution, in the order of the engine's nodes."""
        return np.asarray(self.circuit.YNodeVarray).view(complex)


def complaint(error: Exception) -> str:
    """An error of OpenDSS's on one line."""
    return "OpenDSS says: " + re.sub(r"\s+", " ", str(error.args[-1])).strip()[:400]


class Vocabulary:
    """The commands, options and classes, in lower case and in OpenDSS's own order."""

    def __init__(self) -> None:
        self._engine = Engine()
        words, self._lock = self._engine.dss.Executive, threading.Lock()
        self.commands = tuple(words.Command(k + 1).lower() for k in range(words.NumCommands))
        self.options = tuple(words.Option(k + 1).lower() for k in range(words.NumOptions))
        self._engine.run("new circuit.sample")
        self.classes: dict[str, str] = {name.lower(): name for name in self._engine.dss.Classes}
        self._properties: dict[str, tuple[str, ...]] = {}

    def properties(self, kind: str) -> tuple[str, ...]:
        """Those of a class. Only an object can tell them."""
        with self._lock:
            if kind not in self._properties:
                circuit = self._engine.circuit
                try:
                    self._engine.run(f"new {kind}.sample")
                except InputError:  # it lacks what it would control, but it exists
                    circuit.SetActiveClass(kind)
                    circuit.ActiveClass.Name = "sample"
                names = circuit.ActiveDSSElement.AllPropertyNames
                self._properties[kind] = tuple(map(str.lower, names))
            return self._properties[kind]


@cache
def vocabulary() -> Vocabulary:
    return Vocabulary()
