"""A short script that, run after the user's own, makes OpenDSS reproduce a point."""

import numpy as np

from radopf._kernel.arrays import Complexes, Floats
from radopf._network.circuits.circuit import Circuit, CircuitPoint
from radopf._network.circuits.state import outside_own_range

# The version of the script's layout. It stands in the first line.
FORMAT = 1
SCRIPT_HEADING = "! radopf result, format"
# A limit that binds often equals a load's own Vmaxpu, where some of OpenDSS's models jump. So a
# device this near such an edge, in p.u., is told to keep its model too.
_NEAR_EDGE = 1e-3


def script_text(circuit: Circuit, point: CircuitPoint, verdict: str) -> str:
    lines = [
        f"{SCRIPT_HEADING} {FORMAT}: {' '.join(verdict.split())}",
        "! Run this after the circuit's own script.",
        *circuit.holding,
        "Set ControlMode=Off",
        *_setting_commands(circuit, point.settings),
        *dispatch_commands(circuit, point.output),
    ]
    # OpenDSS's iteration can cycle across a unit's Vmaxpu, even if the answer lies below it.
    kinds = [kind for kind in ("PVSystem", "Generator") if kind in circuit.units.kind]
    outside = map(circuit.device_name, outside_own_range(circuit, point.voltage, _NEAR_EDGE))
    keeping = [f"BatchEdit {kind}..* Vminpu=0.4 Vmaxpu=5" for kind in kinds] + [
        f'Edit "{name}" Vminpu=0.4 Vmaxpu=5' + (" Vlowpu=0.3" if name.startswith("Load.") else "")
        for name in outside
        if name.partition(".")[0] not in kinds
    ]
    if keeping:
        lines += ["! These keep their declared model at the voltage that they have here.", *keeping]
    return "\n".join([*lines, "Set Tolerance=1e-8 MaxIterations=300", "Solve", ""])


def _setting_commands(circuit: Circuit, settings: Floats) -> list[str]:
    taps, steps, commands = circuit.regulators, circuit.steps, []
    for k, tap in enumerate(circuit.taps_at(settings)):
        name = circuit.element_name(taps.element[k])
        commands.append(f'Edit "{name}" Wdg={taps.terminal[k] + 1} Tap={tap:.12g}')
    states = circuit.states_at(settings).round().astype(int)
    for element in dict.fromkeys(steps.element.tolist()):
        name = circuit.element_name(element)
        if not any(f'"{name}"' in command for command in circuit.holding):
            commands.append(f'Close "{name}" 1')  # its controller may have opened it
        commands.append(f'Edit "{name}" States={states[steps.element == element].tolist()}')
    return commands


def dispatch_commands(circuit: Circuit, output: Complexes) -> list[str]:
    """The commands that make each unit feed in its `output`, in VA."""
    units, commands = circuit.units, []
    is_steered = any("StorageController." in command for command in circuit.holding)
    if np.any(units.kind == "Generator"):
        commands.append("Set GenMult=1")
    for k, (kind, name) in enumerate(zip(units.kind, units.name, strict=True)):
        kw, kvar = output[k].real / 1e3, output[k].imag / 1e3
        if kind == "PVSystem":
            percent = 100 * output[k].real / units.nameplate[k] if units.nameplate[k] else 0.0
            commands.append(f'Edit "{kind}.{name}" %Pmpp={percent:z.12g} kvar={kvar:z.12g}')
        elif kind == "Generator" or is_steered or output[k] != units.snapshot[k]:
            commands.append(f'Edit "{kind}.{name}" kW={kw:z.12g} kvar={kvar:z.12g}')
    return commands
