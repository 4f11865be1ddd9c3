"""The rows of a batch on OpenDSS circuits, and a circuit's own shapes as its scenarios."""

import hashlib
import os
import time

import numpy as np

from radopf._engines.run import finite
from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv.batch_rows import Row
from radopf._formats.opendss.reader import faults_of, read_script
from radopf._formats.opendss.shapes import Shapes
from radopf._formats.overrides import Overrides
from radopf._formulations.circuit import goal_of
from radopf._kernel.arrays import Floats
from radopf._network.circuits.circuit import Circuit
from radopf._network.circuits.limits import point_warnings
from radopf._network.circuits.state import CircuitState
from radopf._results.circuit import chosen_settings, curtailed
from radopf._results.naming import Naming
from radopf._solve.assembly import Ended
from radopf._solve.circuit_assembly import diagnose
from radopf._solve.circuit_driver import CircuitSolve
from radopf._solve.options import Options
from radopf._studies.scenarios.columns import Column
from radopf._studies.scenarios.reading import ScenarioInput, Scenarios, read_scenarios

_MODES = ("daily", "yearly", "duty")


def read_with_scenarios(
    case: files.PathLike, overrides: Overrides, steps: ScenarioInput | None
) -> tuple[Circuit, Scenarios | None]:
    """The scenarios may be the word daily, yearly or duty, for the circuit's own shapes."""
    circuit, script = read_script(case, overrides)
    if steps is None:
        return circuit, None
    mode = steps.given.lower() if isinstance(steps.given, str) else ""
    if mode not in _MODES or os.path.isfile(mode):
        return circuit, read_scenarios(circuit, steps)
    if steps.period is not None:
        raise InputError("a period needs dates, and a circuit's own shapes have none")
    with faults_of(script.engine, os.fspath(case)):
        return circuit, _as_scenarios(Shapes(script.engine, circuit, mode))


def _as_scenarios(shapes: Shapes) -> Scenarios:
    stored: dict[bytes, tuple[int, Floats]] = {}  # many devices follow the same values
    columns = []
    for field, scales, row, values in shapes.series():
        at, _ = stored.setdefault(hashlib.sha256(values.tobytes()).digest(), (len(stored), values))
        columns.append(Column(field, scales, np.array([row]), at))
    seconds = np.round(3600 * shapes.hours).astype(int).tolist()
    labels = [f"{each // 3600:02}:{each // 60 % 60:02}:{each % 60:02}" for each in seconds]
    return Scenarios(columns, np.column_stack([it for _, it in stored.values()]), labels, {})


def solved_row(
    circuit: Circuit, objective: str, options: Options, explain: bool
) -> tuple[Ended, Row]:
    """How the solve ended, and the row's figures."""
    solve = CircuitSolve(circuit, goal_of(objective), options, time.perf_counter())
    ended, row = solve.run(), dict[str, object]()
    if best := ended.run.bracket.best:
        row = _figures(best.evidence)
    elif explain and ended.run.bracket.bound == np.inf:
        found = diagnose(solve)
        row["reason"] = "; ".join(Naming(None).reasons(found) or [found.note])
    return ended, row


def _figures(state: CircuitState) -> Row:
    circuit, output = state.circuit, state.point.output
    settings = chosen_settings(circuit, state.point.settings)
    return {
        **state.extreme_voltages(),
        "losses": state.losses / 1e6,
        "loading_max": finite(
            state.loading[np.isfinite(circuit.conductors.rating)].max(initial=-np.inf)
        ),
        "pg": (output.real / 1e6).tolist(),
        "qg": (output.imag / 1e6).tolist(),
        "curtailed": float(curtailed(circuit, output).sum()),
        "settings": "; ".join(f"{it.name} {it.field} {it.after:.10g}" for it in settings),
        "warnings": "; ".join(point_warnings(state)),
    }
