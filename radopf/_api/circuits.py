"""`solve` for an OpenDSS circuit: read, solve, diagnose."""

import time

import numpy as np

from radopf._api.results import Interrupted, Result
from radopf._formats.files import PathLike
from radopf._formats.opendss.reader import read_circuit
from radopf._formats.overrides import Overrides
from radopf._formulations.circuit import goal_of
from radopf._solve.circuit_assembly import assemble, diagnose
from radopf._solve.circuit_driver import CircuitSolve
from radopf._solve.driver import SolveInterrupted
from radopf._solve.options import Options


def solve_circuit(
    case: PathLike, objective: str, overrides: Overrides, options: Options, explain: bool
) -> Result:
    started, why = time.perf_counter(), None
    solve = CircuitSolve(read_circuit(case, overrides), goal_of(objective), options, started)
    try:
        ended = solve.run()
    except SolveInterrupted as stop:
        ended = stop.ended
    try:
        if explain and ended.run.bracket.bound == np.inf and ended.stop != "interrupted":
            why = diagnose(solve)
    except KeyboardInterrupt:
        ended = ended._replace(stop="interrupted")
    result = Result(**vars(assemble(solve, ended, why)))
    if result.stopped == "interrupted":
        raise Interrupted(result)
    return result
