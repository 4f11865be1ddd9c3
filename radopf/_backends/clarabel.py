"""Clarabel as the solver of a reduced conic problem."""

from typing import Any, NamedTuple

import clarabel
import numpy as np

from radopf._backends.interrupts import deferred
from radopf._backends.solvers import Numbers, Reply, Shape
from radopf._program.sparse import starts


class _Csc(NamedTuple):
    """What Clarabel reads of a scipy matrix. It converts lists faster than arrays."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True


def solve_on_clarabel(shape: Shape, numbers: Numbers, settings: Any) -> Reply:
    width, square = len(numbers.slope), 2 * numbers.square
    used, columns = np.flatnonzero(square), starts((square != 0).astype(np.intp))
    hessian = _Csc((width, width), columns.tolist(), used.tolist(), square[used].tolist())
    entries = shape.indptr.tolist(), shape.indices.tolist(), numbers.value.tolist()
    cones = [
        clarabel.ZeroConeT(shape.equalities),
        clarabel.NonnegativeConeT(shape.inequalities),
        *map(clarabel.SecondOrderConeT, shape.cone_sizes.tolist()),
        *map(clarabel.PSDTriangleConeT, shape.orders.tolist()),
    ]
    matrix, slope = _Csc((len(numbers.rhs), width), *entries), numbers.slope.tolist()
    with deferred() as pressed:  # Clarabel panics if its own import of scipy.linalg is interrupted
        solver = clarabel.DefaultSolver(
            hessian, slope, matrix, numbers.rhs.tolist(), cones, settings
        )
        solver.set_termination_callback(lambda _: pressed.is_set())
        solution = solver.solve()
    status = str(solution.status)
    is_ray, solved = status.endswith("PrimalInfeasible"), status.endswith("Solved")
    return Reply(np.array(solution.x), np.array(solution.z), solved, is_ray)


def clarabel_settings(tolerance: float = 1e-8, equilibrate: bool = False) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    # The program is already scaled, and its multipliers must keep their places.
    settings.equilibrate_enable = equilibrate
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    return settings
