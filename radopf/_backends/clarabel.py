"""Compiles a program's convex relaxation to Clarabel, once, for any number of boxes."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np

from radopf._backends.conic_rows import ConicRows, Selection, nearest_semidefinite
from radopf._kernel import conic
from radopf._kernel.arrays import Flags, Floats
from radopf._program.lagrangian import Lagrangian
from radopf._program.program import Duals, Objective, Program
from radopf._program.scaling import FAR, objective_scale
from radopf._program.sparse import starts, sum_by


class _Csc(NamedTuple):
    """What Clarabel reads of a scipy matrix. It converts lists faster than arrays."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True


@dataclass
class ConicAnswer:
    """What one solve gave. Only `lagrangian` proves anything; the rest is the solver's word."""

    x: Floats | None
    value: float
    solved: bool
    is_ray: bool  # the Lagrangian then has no objective: a positive minimum proves infeasibility
    lagrangian: Lagrangian
    multipliers: Floats
    definition_multipliers: Floats

    def bound(self, lower: Floats, upper: Floats) -> float:
        """A proven lower bound on the box. It is infinite if the box holds no point."""
        least = self.lagrangian.minimum(lower, upper)
        if self.is_ray:
            return np.inf if least > 0 else -np.inf
        return least


class ConicProblem:
    """The relaxation of a scaled program. Each thread needs its own."""

    def __init__(self, program: Program, selection: Selection) -> None:
        self.program = program
        self._defining = np.flatnonzero(program.rows.defines >= 0)
        self._definitions = program.rows.matrix.take(self._defining)
        self._definition_rhs = program.rows.lower[self._defining]
        defined_by = np.full(program.size, -1)
        defined_by[program.rows.defines[self._defining]] = np.arange(len(self._defining))
        fixed = (defined_by < 0) & selection.fixed
        self._kept = np.flatnonzero((defined_by < 0) & ~fixed)
        position = np.full(program.size, -1)
        position[self._kept] = np.arange(len(self._kept))
        self.rows = ConicRows(program, selection)
        start, column, _ = self.rows.matrix
        self._system = conic.ReducedSystem(
            start, column, self._definitions, self._definition_rhs, defined_by, position
        )
        self._nothing = Objective(np.zeros(program.size), np.zeros(program.size), 0.0)
        self._solver: Any = None
        self._loaded: Objective | None = None
        self._scale, self._numbers = 1.0, (np.empty(0), np.empty(0))
        self.settings = _settings()

    def twin(self) -> "ConicProblem":
        """The same problem with numbers and a solver of its own, for another thread."""
        twin = copy.copy(self)
        vars(twin).update(rows=self.rows.copy(), settings=_settings(), _solver=None, _loaded=None)
        return twin

    def aim(self, accuracy: float) -> None:
        """Solve quickly, to about this much of the objective once that is scaled to size one."""
        settings = self.settings
        settings.iterative_refinement_enable, settings.max_iter = False, 60
        settings.tol_gap_abs = min(max(accuracy, 1e-9), 1e-2)
        settings.tol_gap_rel, settings.tol_feas = 0.0, settings.tol_gap_abs

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        seconds: float = np.inf,
        objective: Objective | None = None,
        keep_bounds: bool = False,
    ) -> ConicAnswer:
        """Minimise over a box. Another `objective` must be linear, as must the program's own.

        The Lagrangian leaves the box out, unless `keep_bounds`: it then shows the reduced costs.
        """
        self.rows.set_box(lower, upper)
        data, rhs = self._system.reduce(self.rows.matrix.value, self.rows.rhs, lower, upper)
        self.settings.time_limit = max(seconds, 1e-6)
        objective = objective or self.program.objective
        far = rhs > FAR
        far[: self.rows.equalities] = far[self.rows.box.stop :] = False
        far[self.rows.far_cones(lower)] = True
        if far.any():  # such rows become 0 <= 1, unless the answer then goes as far
            near = (
                np.where(far[self._system.indices], 0.0, data),
                np.where(far, self.rows.interior, rhs),
            )
            answer = self._answer(*near, lower, upper, objective, keep_bounds, far)
            if answer.is_ray or (
                answer.x is not None and np.abs(answer.x).max() < FAR / 10 and answer.solved
            ):
                return answer
        return self._answer(data, rhs, lower, upper, objective, keep_bounds, far & False)

    def _answer(
        self,
        data: Floats,
        rhs: Floats,
        lower: Floats,
        upper: Floats,
        objective: Objective,
        keep_bounds: bool,
        hidden: Flags,
    ) -> ConicAnswer:
        self._load(data, rhs, objective)
        solution = self._solver.solve()
        status = str(solution.status)
        is_ray = status.endswith("PrimalInfeasible")
        x = None if is_ray else self._system.expand(solution.x, lower, upper)
        value = objective.at(x) if x is not None and np.abs(x).max() < 1e20 else np.nan
        z = self._dual_feasible(solution.z, 1.0 if is_ray else self._scale)
        z[hidden] = 0.0
        lagrangian, defining = self._lagrangian(
            self._nothing if is_ray else objective, z, keep_bounds
        )
        usable = None if np.isnan(value) else x
        return ConicAnswer(
            usable, value, status.endswith("Solved"), is_ray, lagrangian, z, defining
        )

    def _load(self, data: Floats, rhs: Floats, objective: Objective) -> None:
        changes: dict[str, Any] = {}
        if objective is not self._loaded:
            slope = objective.slope.copy()
            if slope[self.program.rows.defines[self._defining]].any():
                self._system.eliminate(slope, self._nothing.slope, np.zeros(len(self._defining)))
            self._loaded = objective
            self._scale = objective_scale(Objective(objective.square, slope, 0.0))
            changes["q"] = (slope[self._kept] / self._scale).tolist()
        last, self._numbers = self._numbers, (data, rhs)
        if self._solver is not None:
            for name, new, old in zip("Ab", (data, rhs), last, strict=True):
                if len(moved := np.flatnonzero(new != old)):  # few do, and converting is dear
                    changes[name] = moved.tolist(), new[moved].tolist()
            self._solver.update(settings=self.settings, **changes)
            return
        width, square = len(self._kept), 2 * objective.square[self._kept] / self._scale
        used = np.flatnonzero(square)
        columns = starts((square != 0).astype(np.intp)).tolist()
        hessian = _Csc((width, width), columns, used.tolist(), square[used].tolist())
        matrix = _Csc(
            (len(rhs), width),
            self._system.indptr.tolist(),
            self._system.indices.tolist(),
            data.tolist(),
        )
        cones = [
            clarabel.ZeroConeT(self.rows.equalities),
            clarabel.NonnegativeConeT(self.rows.inequalities),
            *map(clarabel.SecondOrderConeT, self.rows.cone_sizes.tolist()),
            *map(clarabel.PSDTriangleConeT, self.program.matrices.orders),
        ]
        self._solver = clarabel.DefaultSolver(
            hessian, changes["q"], matrix, rhs.tolist(), cones, self.settings
        )

    def _dual_feasible(self, given: list[float], factor: float) -> Floats:
        rows = self.rows
        z = conic.dual_feasible(given, rows.equalities, rows.inequalities, rows.cone_sizes)
        if self.program.matrices.orders:
            z[rows.triangles] = nearest_semidefinite(
                z[rows.triangles], self.program.matrices.orders
            )
        z *= factor
        return z

    def _lagrangian(
        self, objective: Objective, z: Floats, keep_bounds: bool
    ) -> tuple[Lagrangian, Floats]:
        rows, lagrangian, kept = self.rows, Lagrangian(objective), self._nothing.slope
        if not keep_bounds:
            kept = -sum_by(rows.box_column, rows.box_sign * z[rows.box], self.program.size)
            z = z.copy()
            z[rows.box] = 0.0
        lagrangian.add(rows.matrix, rows.rhs, z)
        defining = np.zeros(len(self._defining))
        self._system.eliminate(lagrangian.slope.copy(), kept, defining)
        lagrangian.add(self._definitions, self._definition_rhs, defining)
        return lagrangian, defining

    def duals(self, answer: ConicAnswer) -> Duals:
        """The sensitivities of an answer that kept its bounds."""
        rows, z, program = self.rows, answer.multipliers, self.program
        by_row = -sum_by(rows.source, rows.sign * z[: len(rows.source)], len(program.rows.lower))
        by_row[self._defining] = -answer.definition_multipliers
        on_bounds = -sum_by(rows.box_column, rows.box_sign * z[rows.box], program.size)
        assert answer.x is not None
        on_bounds += answer.lagrangian.slope + 2 * program.objective.square * answer.x
        return Duals(by_row, on_bounds, rows.cone_sensitivities(z)[: len(program.cones.factor)])


def _settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # The program is already scaled, and `update` is refused after presolve or decomposition.
    settings.equilibrate_enable = False
    settings.presolve_enable = False
    settings.chordal_decomposition_enable = False
    settings.direct_solve_method = "qdldl"
    settings.max_threads = 1
    return settings
