"""A program's convex relaxation, set up once for any number of boxes, and its checked bounds.

Our own solver and Clarabel take the same numbers, and their multipliers pass the same check.
"""

import copy
import time
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radopf._backends.clarabel import clarabel_settings, solve_on_clarabel
from radopf._backends.conic_rows import ConicRows, Selection, nearest_semidefinite
from radopf._backends.solvers import Numbers, Reply, Shape
from radopf._kernel import conic, convex
from radopf._kernel.arrays import Flags, Floats
from radopf._kernel.convex import Ending
from radopf._program.lagrangian import Lagrangian
from radopf._program.program import Duals, Objective, Program
from radopf._program.scaling import FAR, objective_scale
from radopf._program.sparse import sum_by

# Our solver gives up after this many iterations.
_ITERATIONS = 80
# It folds a cone into a dense block, so it leaves cones with more members to Clarabel.
_LARGEST_CONE = 200
# The objective is scaled up to one for every so many variables. Otherwise the multipliers of a
# large problem would sink to the size of the solvers' regularisation.
_SHARING = 1000


class Quick(NamedTuple):
    """Solve with our own solver, to this `accuracy` of the objective or until above `target`."""

    accuracy: float
    feasibility: float = 1e-4
    target: float = np.inf
    box: tuple[Floats, Floats] | None = None  # a narrower one that the constraints imply


class Careful(NamedTuple):
    """Solve with Clarabel."""

    tolerance: float = 1e-8
    equilibrate: bool = False


_CAREFUL = Careful()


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


class _Task(NamedTuple):
    lower: Floats
    upper: Floats
    objective: Objective
    scale: float  # what the solver's objective is divided by
    keep_bounds: bool
    seconds: float
    hidden: Flags | None = None  # rows that the solver does not see


class ConicProblem:
    """The relaxation of a scaled program. Each thread needs its own."""

    def __init__(self, program: Program, selection: Selection) -> None:
        self.program = program
        self._defining = np.flatnonzero(program.rows.defines >= 0)
        self._definitions = program.rows.matrix.take(self._defining)
        self._definition_rhs = program.rows.lower[self._defining]
        defined_by = np.full(program.size, -1)
        self._defined = program.rows.defines[self._defining]
        defined_by[self._defined] = np.arange(len(self._defining))
        fixed = (defined_by < 0) & selection.fixed
        self._kept = np.flatnonzero((defined_by < 0) & ~fixed)
        position = np.full(program.size, -1)
        position[self._kept] = np.arange(len(self._kept))
        self.rows = ConicRows(program, selection)
        start, column, _ = self.rows.matrix
        self._system = conic.ReducedSystem(
            start, column, self._definitions, self._definition_rhs, defined_by, position
        )
        self._nothing = Objective.linear(np.zeros(program.size))
        rows, orders = self.rows, np.array(program.matrices.orders, dtype=np.intp)
        counts = rows.equalities, rows.inequalities, rows.cone_sizes, orders
        self._shape = Shape(self._system.indptr, self._system.indices, *counts)
        self._own_costs = self._reduced(program.objective)

    @cached_property
    def _layout(self) -> convex.Layout:
        return convex.Layout(*self._shape)

    @cached_property
    def _solver(self) -> convex.Solver:
        return convex.Solver(self._layout)

    def twin(self) -> "ConicProblem":
        """The same problem with numbers and a solver of its own, for another thread."""
        twin, solver = copy.copy(self), convex.Solver(self._layout)
        vars(twin).update(rows=self.rows.copy(), _layout=self._layout, _solver=solver)
        return twin

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        seconds: float = np.inf,
        objective: Objective | None = None,
        how: Quick | Careful = _CAREFUL,
        keep_bounds: bool = False,
    ) -> ConicAnswer:
        """Minimise over a box. Another `objective` must be linear.

        The Lagrangian leaves the box out, unless `keep_bounds`: it then shows the reduced costs.
        """
        self.rows.set_box(lower, upper)
        value, rhs = self._system.reduce(self.rows.matrix.value, self.rows.rhs, lower, upper)
        square, slope, scale = self._reduced(objective) if objective else self._own_costs
        low, high = how.box if isinstance(how, Quick) and how.box else (lower, upper)
        numbers = Numbers(value, rhs, square, slope, low[self._kept], high[self._kept])
        task = _Task(lower, upper, objective or self.program.objective, scale, keep_bounds, seconds)
        if (far := self._far_rows(rhs, lower)) is not None:
            value = np.where(far[self._shape.indices], 0.0, value)
            near = numbers._replace(value=value, rhs=np.where(far, self.rows.interior, rhs))
            answer = self._run(near, task._replace(hidden=far), how)
            inside = answer.x is not None and np.abs(answer.x).max() < FAR / 10
            inside &= answer.solved or isinstance(how, Quick)  # whose callers try again themselves
            if inside or answer.bound(lower, upper) >= getattr(how, "target", np.inf):
                return answer
        return self._run(numbers, task, how)

    def _reduced(self, objective: Objective) -> tuple[Floats, Floats, float]:
        """The objective's squares and slopes on the solver's variables, and what divides them."""
        slope = objective.slope
        if slope[self._defined].any():
            slope = slope.copy()
            self._system.eliminate(slope, self._nothing.slope, np.zeros(len(self._defining)))
        scale = objective_scale(Objective(objective.square, slope, 0.0))
        scale /= max(len(self._kept) / _SHARING, 1.0)
        return objective.square[self._kept] / scale, slope[self._kept] / scale, scale

    def _far_rows(self, rhs: Floats, lower: Floats) -> Flags | None:
        """Limits that look like placeholders. They are tried as 0 <= 1 first."""
        if rhs.max(initial=0.0) <= FAR:
            return None
        far = rhs > FAR
        far[: self.rows.equalities] = far[self.rows.box.stop :] = False
        far[self.rows.far_cones(lower)] = True
        return far if far.any() else None

    def _run(self, numbers: Numbers, task: _Task, how: Quick | Careful) -> ConicAnswer:
        if not (len(numbers.slope) and len(numbers.rhs)):  # the box alone is left
            middle = np.clip(0.0, numbers.lower, numbers.upper)
            return self._checked(Reply(middle, np.zeros(len(numbers.rhs)), True, False), task)
        if isinstance(how, Quick) and self.rows.cone_sizes.max(initial=0) <= _LARGEST_CONE:
            return self._run_own(numbers, task, how)
        settings = clarabel_settings(*(how if isinstance(how, Careful) else _CAREFUL))
        settings.time_limit = max(task.seconds, 1e-6)
        return self._checked(solve_on_clarabel(self._shape, numbers, settings), task)

    def _run_own(self, numbers: Numbers, task: _Task, how: Quick) -> ConicAnswer:
        """The solver's estimate of the bound or of a ray ends it early, if the check agrees."""
        solver, deadline = self._solver, time.perf_counter() + task.seconds
        solver.load(*numbers, loose=how.box is not None)
        goal = {"accuracy": how.accuracy / task.scale, "feasibility": how.feasibility}
        goal.update(bound=self._in_solver_terms(how.target, task), ray=0.0)
        work = len(numbers.value) + int((self._shape.orders**4).sum()) // 20
        stride = max(1, 400_000 // (work + 1))  # between looks at the clock
        while True:
            count = min(stride, _ITERATIONS - solver.iterations)
            ending = solver.advance(count, goal)
            if ending == Ending.UNFINISHED and count and time.perf_counter() < deadline:
                continue
            best = ending in (Ending.STUCK, Ending.UNFINISHED)
            reply = Reply(
                *solver.solution(best), ending == Ending.SOLVED, ending == Ending.INFEASIBLE
            )
            answer = self._checked(reply, task)
            if ending not in (Ending.ABOVE_TARGET, Ending.INFEASIBLE):
                return answer
            if (proven := answer.bound(*(how.box or (task.lower, task.upper)))) >= how.target:
                return answer
            if ending == Ending.INFEASIBLE:
                goal["ray"] = 2 * solver.ray
            else:
                short = 1.01 * (how.target - proven) / task.scale
                goal["bound"] = solver.bound + short + 1e-12 * abs(solver.bound)

    def _in_solver_terms(self, value: float, task: _Task) -> float:
        if value == np.inf:
            return value
        origin = self._system.expand(self._nothing.slope, task.lower, task.upper)
        return (value - task.objective.at(origin)) / task.scale

    def _checked(self, reply: Reply, task: _Task) -> ConicAnswer:
        x, value, objective = None, np.nan, self._nothing if reply.is_ray else task.objective
        if not reply.is_ray and np.abs(reply.x).max(initial=0.0) < 1e20:
            x = self._system.expand(reply.x, task.lower, task.upper)
            value = objective.at(x)
        z = self._dual_feasible(reply.z, 1.0 if reply.is_ray else task.scale)
        if task.hidden is not None:
            z[task.hidden] = 0.0
        lagrangian, defining = self._lagrangian(objective, z, task.keep_bounds)
        return ConicAnswer(x, value, reply.solved, reply.is_ray, lagrangian, z, defining)

    def _dual_feasible(self, given: Floats, factor: float) -> Floats:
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
        """An answer's sensitivities. Those of bounds and cones need all of them to be in it."""
        rows, z, program = self.rows, answer.multipliers, self.program
        by_row = -sum_by(rows.source, rows.sign * z[: len(rows.source)], len(program.rows.lower))
        by_row[self._defining] = -answer.definition_multipliers
        on_bounds = -sum_by(rows.box_column, rows.box_sign * z[rows.box], program.size)
        assert answer.x is not None
        on_bounds += answer.lagrangian.slope + 2 * program.objective.square * answer.x
        cones = rows.cone_sensitivities(z)[: len(program.cones.factor)]
        cones = np.pad(cones, (0, len(program.cones.factor) - len(cones)))
        return Duals(by_row, on_bounds, cones, np.zeros(len(program.surfaces.factor)))
