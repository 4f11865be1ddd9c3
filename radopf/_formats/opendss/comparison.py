"""Holds our power flow against OpenDSS's, so that whatever was misread or missed shows."""

from dataclasses import replace

import numpy as np

from radopf._errors import InputError
from radopf._formats.opendss.engine import Engine
from radopf._formats.opendss.writer import dispatch_commands
from radopf._kernel.arrays import Complexes, Floats
from radopf._network.circuits.circuit import Circuit, Phases, PortLaws, across
from radopf._network.circuits.flow import LoadedCircuit, node_voltages
from radopf._tolerances import FEASIBILITY

# Where the snapshot has no power flow, the two are compared at these shares of every power.
_SHARES = (1.0, 0.5, 0.1, 0.01)
# OpenDSS's own power flow has converged if a further run moves it by less than this, in p.u.
_SETTLED = 1e-7


def check_against_opendss(
    engine: Engine, left_out: list[str], loaded: LoadedCircuit, phases: Phases
) -> None:
    """Raise `InputError` unless both give the same voltages with the same laws for the loads."""
    circuit = loaded.linear.circuit
    for name in left_out:
        engine.run(f'disable "{name}"')
    _keep_declared_laws(engine, circuit)
    for share in _SHARES:
        lighter = replace(circuit, loads=replace(circuit.loads, power=share * circuit.loads.power))
        ours = loaded.flow(lighter.laws(share * circuit.units.snapshot))
        if share < 1:
            _scale(engine, circuit, share)
        if ours and (theirs := _their_voltages(engine, circuit, phases)) is not None:
            differences = _in_pu(node_voltages(loaded.linear, ours.z) - theirs, circuit, phases)
            if differences.max(initial=0.0) <= FEASIBILITY:
                return
            laws = lighter.laws(share * circuit.units.snapshot)
            nodes = np.append(phases.node, np.maximum(circuit.ports.plus, circuit.ports.minus))
            raise InputError(
                f"radopf's power flow differs from OpenDSS's by {differences.max():.2g} p.u. at "
                f"{circuit.node_name(nodes[differences.argmax()])}, so something in the circuit is "
                f"not modelled{_suspect(engine, circuit, laws, theirs)}"
            )
    raise InputError(
        "no power flow converges, even at a hundredth of its load, so its reading cannot be "
        "checked: see that each load's kV and nodes fit its bus"
    )


def _keep_declared_laws(engine: Engine, circuit: Circuit) -> None:
    """Outside its own range of voltage, OpenDSS turns a device into an impedance."""
    for load in engine.circuit.Loads:
        if load.Model == 8:
            load.ZIPV = [*load.ZIPV[:6], 0.0]
    engine.run("batchedit load..* vminpu=0.001 vlowpu=0.0001 vmaxpu=1000")
    for kind, name in zip(circuit.units.kind, circuit.units.name, strict=True):
        engine.run(f'edit "{kind}.{name}" vminpu=0.001 vmaxpu=1000 model=1')
    engine.run("set tolerance=1e-10 maxiterations=60")


def _scale(engine: Engine, circuit: Circuit, share: float) -> None:
    engine.run("set loadmult=1 year=0")
    for name, power in zip(circuit.loads.name, share * circuit.loads.power / 1e3, strict=True):
        engine.run(f'edit "load.{name}" kw={power.real:.17g} kvar={power.imag:.17g}')
    for command in dispatch_commands(circuit, share * circuit.units.snapshot):
        engine.run(command)
    engine.run("init")


def _their_voltages(engine: Engine, circuit: Circuit, phases: Phases) -> Complexes | None:
    """OpenDSS's voltages at our nodes. Rounding can keep it from ever saying that it converged."""
    names, before = [circuit.node_name(k) for k in range(len(circuit.nodes))], None
    for _ in range(10):
        try:
            engine.solve()
        except InputError:
            return None
        place = {name.lower(): k for k, name in enumerate(engine.circuit.YNodeOrder)}
        voltage = np.append(engine.voltages(), 0.0)[[place.get(name, -1) for name in names]]
        if not np.isfinite(voltage).all():
            return None
        if engine.circuit.Solution.Converged or (
            before is not None and _in_pu(voltage - before, circuit, phases).max() < _SETTLED
        ):
            return voltage
        before = voltage
    return None


def _in_pu(voltage: Complexes, circuit: Circuit, phases: Phases) -> Floats:
    """The size of these voltages across each phase, and then across each port."""
    ports = circuit.ports
    of_phases = np.abs(across(voltage, phases.node, phases.against)) / phases.base
    return np.append(of_phases, np.abs(across(voltage, ports.plus, ports.minus)) / ports.rated)


def _suspect(engine: Engine, circuit: Circuit, laws: PortLaws, voltage: Complexes) -> str:
    """The device whose power in OpenDSS is furthest from ours, at OpenDSS's own voltages."""
    ports, count = circuit.ports, len(circuit.loads) + len(circuit.units)
    ours, names = np.zeros(count, dtype=complex), list(map(circuit.device_name, range(count)))
    drawn = laws.at(np.abs(across(voltage, ports.plus, ports.minus)) / ports.rated)
    np.add.at(ours, ports.device, drawn / 1e3)
    theirs = np.array([np.asarray(engine.select(it).Powers).view(complex).sum() for it in names])
    if not count or np.abs(theirs - ours).max() < 1e-9 * circuit.size:
        return ""
    k = int(np.abs(theirs - ours).argmax())
    return f": {names[k]} draws {theirs[k]:.6g} kVA in OpenDSS, and {ours[k]:.6g} kVA as read"
