"""The engine's regulators and capacitor steps, and which of them `--control` frees."""

import numpy as np

from radopf._errors import InputError
from radopf._formats.opendss.script import Script
from radopf._formats.opendss.wiring import Wiring
from radopf._formats.overrides import Overrides
from radopf._kernel.arrays import Complexes
from radopf._network.circuits.circuit import (
    GROUND,
    HELD,
    CapacitorSteps,
    Controls,
    Regulators,
    winding_ends,
)

# A tap must scale its winding's admittances to within this share of them. The trickle that OpenDSS
# adds to keep a winding from floating does not follow the tap, and is far smaller.
_TAP_MISFIT = 1e-5
_TRIAL = 1.05  # the ratio by which it is moved to see that
_MAX_POSITIONS = 1000
# A capacitor's steps must add up to the whole bank to within this share of it.
_STEP_MISFIT = 1e-7


class Settings:
    """A regulator is a transformer with a RegControl, even a disabled one, or one that is named."""

    def __init__(self, script: Script, wiring: Wiring, overrides: Overrides) -> None:
        self._script, self._engine, self._wiring = script, script.engine, wiring
        self._overrides, self._controls = overrides, list[tuple[float, float, float]]()
        self.regulators, self.steps = self._regulators(), self._steps()
        lowest, highest, present = np.array(self._controls, dtype=float).reshape(-1, 3).T
        self.controls = Controls(lowest=lowest, highest=highest, present=present)
        for kind, table in (("taps", self.regulators), ("shunts", self.steps)):
            if overrides.frees(kind) and (table.control == HELD).all():
                what = "transformer has a RegControl" if kind == "taps" else "capacitor is enabled"
                script.notes.append(f"control {kind} frees nothing: no {what}")

    def _groups(self, control: str, kind: str) -> list[list[str]]:
        """The elements that `--control` names, in the groups that move as one."""
        groups = [
            [name.lower().removeprefix(f"{kind.lower()}.") for name in group]
            for group in self._overrides.groups(control)
        ]
        named = [name for group in groups for name in group]
        for name in named:
            if (kind, name) not in self._wiring.element_of:
                raise InputError(f"control {control}: no {kind} '{name[:40]}' is in service")
            if named.count(name) > 1:
                raise InputError(f"control {control} names {name} more than once")
        return groups

    def _new_control(self, lowest: float, highest: float, present: float) -> int:
        self._controls.append((lowest, highest, min(max(round(present), lowest), highest)))
        return len(self._controls) - 1

    def _regulators(self) -> Regulators:
        groups, winding_of = self._groups("taps", "Transformer"), self._regulated_windings()
        named = {name for group in groups for name in group}
        if self._overrides.frees_all("taps"):
            groups += self._banks([name for name in winding_of if name not in named])
        winding_of = dict.fromkeys(sorted(named), 2) | winding_of
        taps = {name: self._tap(name, winding) for name, winding in winding_of.items()}
        control = dict.fromkeys(taps, HELD)
        for group in groups:
            tap, middle, step, lowest, highest = taps[group[0]]
            if any(taps[name][1:] != taps[group[0]][1:] for name in group):
                raise InputError(f"{' and '.join(group)} cannot be ganged: their taps differ")
            for name in group:
                self._check_tap(name, winding_of[name], *taps[name][:3])
            control |= dict.fromkeys(
                group, self._new_control(lowest, highest, (tap - middle) / step)
            )
        tap, middle, step = np.array(list(taps.values())).reshape(-1, 5).T[:3]
        element = [self._wiring.element_of["Transformer", name] for name in taps]
        return Regulators(
            element=np.array(element, dtype=np.intp),
            terminal=np.array(list(winding_of.values()), dtype=np.intp) - 1,
            tap=tap,
            middle=middle,
            step=step,
            control=np.array(list(control.values()), dtype=np.intp),
        )

    def _regulated_windings(self) -> dict[str, int]:
        found, engine = {}, self._engine
        for name in engine.circuit.RegControls.AllNames if engine.circuit.RegControls.Count else ():
            engine.select(f"RegControl.{name}")
            transformer = engine.text("transformer").lower().removeprefix("transformer.")
            if ("Transformer", transformer) in self._wiring.element_of:
                found[transformer] = int(engine.number("tapwinding"))
            elif self._overrides.frees_all("taps"):
                self._script.notes.append(f"the tap under RegControl.{name} is not freed")
        return found

    def _banks(self, names: list[str]) -> list[list[str]]:
        """Each regulator alone or, if they are to be ganged, those between the same buses."""
        banks: dict[object, list[str]] = {}
        for name in names:
            buses = self._engine.select(f"Transformer.{name}").BusNames
            ends = tuple(each.partition(".")[0].lower() for each in buses)
            banks.setdefault(ends if self._overrides.frees("ganged") else name, []).append(name)
        return list(banks.values())

    def _tap(self, name: str, winding: int) -> tuple[float, float, float, int, int]:
        """The present tap, the middle one, the step, and the lowest and the highest position."""
        it = self._engine.circuit.Transformers
        it.Name = name
        it.Wdg = winding
        count = min(it.NumTaps, _MAX_POSITIONS + 1)
        step = (it.MaxTap - it.MinTap) / count if 0 < count <= _MAX_POSITIONS else 0.0
        return it.Tap, it.MinTap + count // 2 * step, step, -(count // 2), count - count // 2

    def _check_tap(self, name: str, winding: int, tap: float, middle: float, step: float) -> None:
        """Move the tap in the engine, to see that it acts as an ideal ratio on its winding."""
        engine, element = self._engine, self._wiring.element_of["Transformer", name]
        place = f"Transformer.{name} ({self._script.places.get(f'transformer.{name}', '')})"
        if not 0 < step < middle:
            limits = f"MinTap below MaxTap, and NumTaps from 1 to {_MAX_POSITIONS}"
            raise InputError(f"{place}: a tap that is freed needs {limits}")
        matrices = []
        for value in (_TRIAL * tap, tap):
            engine.circuit.Transformers.Name = name
            engine.circuit.Transformers.Wdg = winding
            engine.circuit.Transformers.Tap = value
            matrices.append(self._rebuilt(f"Transformer.{name}"))
        conductors, (moved, present) = self._wiring.conductors, matrices
        nodes, terminal = (
            each[conductors.element == element] for each in (conductors.node, conductors.terminal)
        )
        own = np.flatnonzero(terminal == winding - 1)
        ends, reference = winding_ends(own, nodes[own], present.diagonal()[own])
        seen = np.eye(len(nodes))  # the voltages that the windings see, from those of the nodes
        seen[ends, ends], seen[ends, reference] = 1 / _TRIAL, 1 - 1 / _TRIAL
        misfit = (moved - seen.T @ present @ seen)[np.ix_(nodes != GROUND, nodes != GROUND)]
        if np.abs(misfit).max() > _TAP_MISFIT * np.abs(present[0, 0]):
            raise InputError(f"{place}: its tap is no ideal ratio, and cannot be freed")

    def _rebuilt(self, full_name: str) -> Complexes:
        self._engine.rebuild()
        self._engine.select(full_name)
        return self._engine.admittance()

    def _steps(self) -> CapacitorSteps:
        groups = self._groups("shunts", "Capacitor")
        if any(len(group) > 1 for group in groups):
            raise InputError("control shunts: capacitors cannot be ganged")
        rows, bank = [], self._engine.circuit.Capacitors
        for (kind, name), element in self._wiring.element_of.items():
            if kind == "Capacitor":
                bank.Name = name
                states = [bool(each) for each in bank.States]
                if self._overrides.frees_all("shunts") or [name] in groups:
                    freed = self._freed_steps(name, states)
                else:
                    freed = [(is_on, None, HELD) for is_on in states]
                rows += [(element, k + 1, *each) for k, each in enumerate(freed)]
        elements, number, is_on, admittance, control = (
            np.fromiter((row[k] for row in rows), dtype=object) for k in range(5)
        )
        return CapacitorSteps(
            element=elements.astype(np.intp),
            number=number.astype(np.intp),
            is_on=is_on.astype(bool),
            admittance=admittance,
            control=control.astype(np.intp),
        )

    def _freed_steps(
        self, name: str, states: list[bool]
    ) -> list[tuple[bool, Complexes | None, int]]:
        """Each step's state, matrix and control. A controller switches a bank off by opening it."""
        engine, full_name = self._engine, f"Capacitor.{name}"
        element = engine.select(full_name)
        is_open = element.IsOpen(1, 0)
        opened = [each for each in self._wiring.opened if f'"{full_name}"' in each]
        engine.run(f'Close "{full_name}" 1')
        matrices = []
        for trial in (*np.eye(len(states)), np.ones(len(states)), np.array(states)):
            engine.run(f'Edit "{full_name}" states={trial.astype(int).tolist()}')
            matrices.append(self._rebuilt(full_name))
        *matrices, all_on, _ = matrices
        if np.abs(all_on - sum(matrices)).max() > _STEP_MISFIT * np.abs(all_on).max():
            raise InputError(
                f"{full_name} cannot be freed: OpenDSS does not add up its steps, as with any bank "
                "of several in delta. Define each step as a capacitor of its own"
            )
        for command in opened:
            engine.run(command)
            self._wiring.opened.remove(command)
        present = self._rebuilt(full_name)
        states = [each and not is_open for each in states]
        if np.abs(present - np.tensordot(states, matrices, 1)).max() > 1e-9:
            raise InputError(f"{full_name} cannot be freed while only some of its phases are open")
        return [
            (is_on, matrix, self._new_control(0, 1, is_on))
            for is_on, matrix in zip(states, matrices, strict=True)
        ]
