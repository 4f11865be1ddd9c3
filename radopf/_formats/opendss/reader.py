"""Reads an OpenDSS script into a circuit, and holds that against OpenDSS's own power flow."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats import examples, files
from radopf._formats.opendss.comparison import check_against_opendss
from radopf._formats.opendss.controls import Settings
from radopf._formats.opendss.devices import Devices
from radopf._formats.opendss.engine import LOWER_EMERGENCY_LIMIT, Engine, complaint
from radopf._formats.opendss.phases import doubt_bases, find_phases
from radopf._formats.opendss.script import Script
from radopf._formats.opendss.sources import decode_script
from radopf._formats.opendss.wiring import Wiring
from radopf._formats.overrides import NO_OVERRIDES, Overrides
from radopf._network.circuits.circuit import Circuit, Phases, across
from radopf._network.circuits.flow import LoadedCircuit, node_voltages
from radopf._network.circuits.linear import LinearCircuit

# A kind of warning is given this many times, and then counted.
_NOTES_SHOWN = 3


def read_circuit(source: files.PathLike, overrides: Overrides = NO_OVERRIDES) -> Circuit:
    return read_script(source, overrides)[0]


def read_script(source: files.PathLike, overrides: Overrides) -> tuple[Circuit, Script]:
    """The circuit, and its script with the engine that still holds it."""
    path = Path(examples.path_or_example(source))
    text = decode_script(files.read_bytes(path), os.fspath(source))
    script = Script(path)
    script.follow(path, text)
    with faults_of(script.engine, os.fspath(source)):
        if not script.engine.has_circuit:
            raise InputError("it defines no circuit: give the master script, with New Circuit")
        _take_snapshot(script)
        return _circuit(script, path, overrides), script


@contextmanager
def faults_of(engine: Engine, source: str) -> Iterator[None]:
    """Gives every error the name of the file."""
    try:
        yield
    except InputError as error:
        raise InputError(error.faults, source) from None
    except engine.error as error:
        raise InputError(complaint(error), source) from None


def _take_snapshot(script: Script) -> None:
    """Let OpenDSS's own regulators, capacitors and other controls settle."""
    engine, solution = script.engine, script.engine.circuit.Solution
    _complete_bases(script)
    engine.solve()
    if not solution.Converged:
        engine.run(f"set maxiterations={max(solution.MaxIterations, 200)}")
        engine.solve()
    if engine.is_hunting:
        script.notes.append("OpenDSS's own controls did not settle, and stay where they stopped")
    engine.run("set controlmode=off")
    engine.rebuild()


def _complete_bases(script: Script) -> None:
    """A bus that the script gave no voltage base gets the nearest kV of a source or a winding."""
    engine, circuit, bus = script.engine, script.engine.circuit, script.engine.circuit.ActiveBus
    engine.run("makebuslist")
    given = {}
    for name in circuit.AllBusNames:
        circuit.SetActiveBus(name)
        given[name] = bus.kVBase
    if all(given.values()):
        return
    levels = {round(each * 3**0.5, 9) for each in given.values() if each}
    if script.has_voltage_bases:
        levels |= set(circuit.Settings.VoltageBases)
    else:
        levels |= {each.BasekV * (3**0.5 if each.Phases == 1 else 1) for each in circuit.Vsources}
        for each in circuit.Transformers:
            for each.Wdg in range(1, each.NumWindings + 1):  # noqa: B020
                to_ground = engine.element.NumPhases == 1 and not each.IsDelta
                kv = each.kV * (3**0.5 if to_ground else 1)
                if all(abs(kv / known - 1) > 0.05 for known in levels):
                    levels.add(kv)
        listed = ", ".join(f"{each:.4g}" for each in sorted(levels, reverse=True))
        script.notes.append(f"the script sets no VoltageBases, so they were taken as {listed} kV")
    engine.run(f"set voltagebases={[float(each) for each in sorted(levels)]}")
    engine.run("calcvoltagebases")
    for name in filter(given.get, given):
        engine.run(f'setkvbase bus="{name}" kvln={given[name]!r}')


def _circuit(script: Script, path: Path, overrides: Overrides) -> Circuit:
    wiring = Wiring(script, overrides.max_loading)
    devices = Devices(script, wiring, overrides)
    settings = Settings(script, wiring, overrides)
    nothing: Any = np.empty(0, dtype=np.intp)
    holding = ["Set Mode=Snapshot"] if script.has_other_mode else []
    if script.engine.circuit.Settings.EmergVminpu < 0:
        holding.append(LOWER_EMERGENCY_LIMIT)
    holding += [*wiring.opened, *(f'Disable "{name}"' for name in devices.controllers)]
    circuit = Circuit(
        name=path.stem,
        **{name: getattr(wiring, name) for name in ("buses", "nodes", "elements", "conductors")},
        admittance=wiring.admittance,
        phases=Phases(**dict.fromkeys(Phases.__dataclass_fields__, nothing)),
        loads=devices.loads,
        units=devices.units,
        ports=devices.ports,
        regulators=settings.regulators,
        steps=settings.steps,
        controls=settings.controls,
        holding=tuple(holding),
        inputs=(os.fspath(path), *script.sources.read_from),
    )
    loaded = LoadedCircuit.at_rated_voltage(LinearCircuit(circuit.as_it_stands()), np.empty(0))
    voltage = node_voltages(loaded.linear, loaded.unloaded)
    phases = find_phases(wiring, np.abs(voltage), *_voltage_limits(script.engine, overrides))
    per_unit = np.abs(across(voltage, phases.node, phases.against)) / phases.base
    notes = _notes(script, devices, overrides) + doubt_bases(wiring, phases, per_unit)
    check_against_opendss(script.engine, devices.unsupplied, loaded, phases)
    return replace(circuit, phases=phases, warnings=tuple(notes))


def _voltage_limits(engine: Engine, overrides: Overrides) -> tuple[float, float]:
    own = engine.circuit.Settings
    vmin, vmax = overrides.vmin or own.NormVminpu, overrides.vmax or own.NormVmaxpu
    if not 0 <= vmin < vmax < np.inf:
        raise InputError(f"the voltage limits, {vmin:g} to {vmax:g} p.u., leave no room")
    return vmin, vmax


def _notes(script: Script, devices: Devices, overrides: Overrides) -> list[str]:
    notes, is_storage = _few_of_each(script.notes), devices.units.kind == "Storage"
    if devices.unsupplied:
        notes.append(f"open or without supply, and left out: {_listed(devices.unsupplied)}")
    if is_storage.any():
        names = [f"Storage.{name}" for name in devices.units.name[is_storage]]
        notes.append(f"storage is held at the power of its snapshot: {_listed(names)}")
    if devices.controllers:
        how = "gives way to --control inverters" if overrides.frees("inverters") else "is held"
        notes.append(f"what these set in the snapshot {how}: {_listed(devices.controllers)}")
    if overrides.frees("lines"):
        notes.append("control lines was ignored: a circuit's switches stay as they are")
    return notes


def _listed(names: list[str]) -> str:
    more = len(names) - _NOTES_SHOWN
    return ", ".join(names[:_NOTES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _few_of_each(notes: list[str]) -> list[str]:
    """A script can earn the same warning on a thousand lines. Its last words tell its kind."""
    by_kind: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        by_kind.setdefault(" ".join(re.findall(r"\w+", note)[-2:]), []).append(note)
    for alike in by_kind.values():
        if (more := len(alike) - _NOTES_SHOWN) > 0:
            alike[_NOTES_SHOWN - 1 :] = [f"{alike[_NOTES_SHOWN - 1]} (and {more} more like it)"]
    return [note for alike in by_kind.values() for note in alike]
