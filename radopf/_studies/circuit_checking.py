"""`verify` and `info` for an OpenDSS circuit."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.json.documents import FORMAT, plain, restore_solution
from radopf._formats.opendss.reader import read_circuit
from radopf._formats.opendss.topology import components
from radopf._formats.overrides import Overrides
from radopf._network.circuits.circuit import GROUND, HELD, Circuit
from radopf._network.circuits.flow import power_flow
from radopf._network.circuits.limits import all_checks, beyond, point_warnings, worst_miss
from radopf._network.circuits.linear import LinearCircuit
from radopf._network.circuits.state import CircuitState
from radopf._results.circuit import element_ends, point_of
from radopf._results.solution import Solution
from radopf._tolerances import FEASIBILITY


def verification_fields(
    case: files.PathLike,
    solution: Solution | files.PathLike | Mapping[str, Any],
    tolerance: float | None,
    overrides: Overrides,
) -> dict[str, Any]:
    """The fields of a `Verification`."""
    source = "solution"
    if not isinstance(solution, Solution):
        if not isinstance(solution, Mapping) and str(solution).lower().endswith(".dss"):
            raise InputError("has no voltages to verify: save the result as .json", str(solution))
        data, source = (
            (solution, source) if isinstance(solution, Mapping) else files.read_json(solution)
        )
        solution = restore_solution(data, source)
    circuit, tolerance = read_circuit(case, overrides), tolerance or FEASIBILITY
    try:
        state = CircuitState(circuit, point_of(circuit, solution))
    except InputError as error:
        raise InputError(error.faults, source) from None
    if not np.isfinite(np.append(state.point.voltage, state.point.output)).all():
        raise InputError("holds no point: a voltage or an output is missing", source)
    checks = all_checks(state)
    return {
        "ok": worst_miss(checks) <= tolerance,
        "max_violation": worst_miss(checks),
        "tolerance": tolerance,
        "power_tolerance": tolerance * circuit.size / 1e6,
        "objective": state.source_power.real / 1e6,
        "violations": tuple(beyond(circuit, checks, tolerance)),
        "warnings": point_warnings(state),
    }


def circuit_overview(case: files.PathLike, overrides: Overrides) -> dict[str, Any]:
    """What was read, and the power flow of its snapshot. Powers are in MW and MVAr."""
    circuit = read_circuit(case, overrides)
    phases, units, load = circuit.phases, circuit.units, circuit.loads.power.sum() / 1e6
    limited, conductors = np.isfinite(phases.vmax), circuit.conductors
    found = {
        "format": FORMAT,
        "case": circuit.name,
        "radial": _loops(circuit) == 0,
        "loops": _loops(circuit),
        "buses": {"rows": len(circuit.buses), "energised": len(circuit.buses)},
        "nodes": len(circuit.nodes),
        "base_kv": sorted({round(3**0.5 * it / 1e3, 6) for it in circuit.buses.base}, reverse=True),
        "elements": Counter([*circuit.elements.kind, *["Load"] * len(circuit.loads), *units.kind]),
        "pd": load.real,
        "qd": load.imag,
        "pmax": units.pmax.sum() / 1e6,
        "vmin": phases.vmin[limited].min(initial=np.inf),
        "vmax": phases.vmax[limited].max(initial=-np.inf),
        "phases_to_neutral": _count(limited & (phases.against != GROUND) & ~_floating(circuit)),
        "phases_to_phase": _count(limited & _floating(circuit)),
        "rated_branches": len(set(conductors.element[conductors.is_limit])),
        "regulators": len(circuit.regulators),
        "freed_taps": _count(circuit.regulators.control != HELD),
        "freed_steps": _count(circuit.steps.control != HELD),
        "snapshot": _snapshot(circuit.as_it_stands()),
        "warnings": circuit.warnings,
    }
    return dict(plain(found))


def _count(flags: Any) -> int:
    return int(np.count_nonzero(flags))


def _floating(circuit: Circuit) -> Any:
    """By phase, whether its limits hold against another phase."""
    return np.isin(circuit.phases.against, circuit.phases.node)


def _loops(circuit: Circuit) -> int:
    """The loops among the buses. Elements side by side, as in a bank of regulators, are one."""
    pairs = np.unique(np.sort(np.column_stack(element_ends(circuit))), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    buses = np.unique(pairs)
    return len(pairs) - len(buses) + len(set(components(pairs, len(circuit.buses))[buses]))


def _snapshot(circuit: Circuit) -> dict[str, Any] | None:
    if not (point := power_flow(LinearCircuit(circuit), circuit.units.snapshot, np.empty(0))):
        return None
    state = CircuitState(circuit, point)
    found: dict[str, Any] = {
        "p_source": state.source_power.real / 1e6,
        "losses": state.losses / 1e6,
    }
    return found | state.extreme_voltages()
