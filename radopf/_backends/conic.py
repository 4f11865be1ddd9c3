"""A program's convex relaxation, set up once for any number of boxes, and its checked bounds.

Our own solver and Clarabel take the same numbers, and their multipliers pass the same check.
"""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radopf._backends.clarabel import clarabel_settings, solve_on_clarabel
from radopf._backends.conic_rows import ConicRows, Selection
from radopf._backends.solvers import Numbers, Reply, Shape
from radopf._kernel import conic
from radopf._kernel.arrays import Flags, Floats
from radopf._kernel.propagation import Propagator
from radopf._program.lagrangian import Lagrangian
from radopf._program.program import Duals, Objective, Program
from radopf._program.scaling import FAR, objective_scale
from radopf._program.sparse import sum_by

# Our solver gives up after this many iterations.
_ITERATIONS = 80
# It folds a cone into a dense block, so it leaves cones with more members to Clarabel.
_LARGEST_CONE = 200
# The objective is scaled to the size of the number of variables divided by this, or to one if that
# is more. Otherwise a large problem's multipliers would sink to the size of the solvers'
# regularisation.
_SHARING = 1000
# A solve asks Clarabel for a second opinion only up to this many variables. Beyond that it takes
# minutes, and a search by parts gets on without it.
_LARGEST_FOR_CLARABEL = 30_000
# Clarabel is given a time limit of at least this many seconds, even if none are left.
_SHORTEST_LIMIT = 1e-6


def suits_clarabel(program: Program) -> bool:
    return program.size <= _LARGEST_FOR_CLARABEL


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


class ConicAnswer:
    """What one solve gave. Only `lagrangian` proves anything; the rest is the solver's word.

    If it `is_ray`, the Lagrangian has no objective, and a positive minimum proves infeasibility.
    """

    def __init__(self, found: conic.Answer, size: int, rows: int) -> None:
        self.found, self.value = found, found.value
        self.solved, self.is_ray = found.solved, found.is_ray
        x, square, slope, error = found.numbers[: 4 * size].reshape(4, size)
        self.x: Floats | None = x if found.has_point else None
        self.lagrangian = Lagrangian(square, slope, error, found.constant)
        self.multipliers = found.numbers[4 * size : 4 * size + rows]
        self.definition_multipliers = found.numbers[4 * size + rows : -1]

    def bound(self, lower: Floats, upper: Floats) -> float:
        """A proven lower bound on the box. It is infinite if the box holds no point."""
        least = self.lagrangian.minimum(lower, upper)
        if self.is_ray:
            return np.inf if least > 0 else -np.inf
        return least


class NodeAnswer(NamedTuple):
    """A box's proven bound, the variable to split or -1, and its relaxed point's worst miss."""

    answer: ConicAnswer | None  # None if propagation has emptied the box
    bound: float
    variable: int
    miss: float


class ConicProblem:
    """The relaxation of a scaled program. Each thread needs its own.

    `cost` is that of a good point, if one is known. It helps `objective_scale`.
    """

    def __init__(self, program: Program, selection: Selection, cost: float = 0.0) -> None:
        self.program = program
        self._defining = np.flatnonzero(program.rows.defines >= 0)
        definitions = program.rows.matrix.take(self._defining), program.rows.lower[self._defining]
        defined_by = np.full(program.size, -1)
        self._defined = program.rows.defines[self._defining]
        defined_by[self._defined] = np.arange(len(self._defining))
        fixed = (defined_by < 0) & selection.fixed
        self._kept = np.flatnonzero((defined_by < 0) & ~fixed)
        position = np.full(program.size, -1)
        position[self._kept] = np.arange(len(self._kept))
        self.rows = ConicRows(program, selection)
        start, column, _ = self.rows.matrix
        self._system = conic.ReducedSystem(start, column, *definitions, defined_by, position)
        rows, orders = self.rows, np.array(program.matrices.orders, dtype=np.intp)
        counts = rows.equalities, rows.inequalities, rows.cone_sizes, orders
        self._shape = Shape(self._system.indptr, self._system.indices, *counts)
        self._own_costs = self._reduced(program.objective, cost)
        self._kernel = conic.Relaxation(self._system, rows, orders, self._kept)
        self._is_box_alone = not (len(self._kept) and len(rows.rhs))
        self._suits_ours = (
            not self._is_box_alone and rows.cone_sizes.max(initial=0) <= _LARGEST_CONE
        )

    @cached_property
    def _layout(self) -> conic.Layout:
        return conic.Layout(*self._shape)

    @cached_property
    def _solving(self) -> conic.Relaxation:
        """The kernel with our own solver in it, which Clarabel's solves need not pay for."""
        self._kernel.use(self._layout)
        return self._kernel

    def twin(self) -> "ConicProblem":
        """The same problem with numbers and a solver of its own, for another thread."""
        _ = self._layout  # which they then share
        twin = copy.copy(self)
        twin.rows = self.rows.copy()
        kernel = conic.Relaxation(self._system, twin.rows, self._shape.orders, self._kept)
        vars(twin).update(_kernel=kernel)
        vars(twin).pop("_solving", None)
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

        Limits that look like placeholders would spoil the solver's accuracy. It first tries without
        them, and keeps that answer if its point lies far inside them. The Lagrangian leaves the
        box's rows out, unless `keep_bounds` asks for their multipliers.
        """
        costs = self._reduced(objective) if objective else self._own_costs
        task = lower, upper, objective or self.program.objective, costs, keep_bounds
        kernel = self._kernel
        if kernel.set_box(lower, upper) > FAR and (far := self._far_rows(lower)).any():
            kernel.entries[far[self._shape.indices]] = 0.0
            kernel.sides[far] = self.rows.interior[far]
            answer = self._run(conic.Task(*task, far), costs, how, seconds, (lower, upper))
            inside = answer.x is not None and np.abs(answer.x).max() < FAR / 10
            # After a quick solve that falls short, the search itself asks for a more careful one.
            inside &= answer.solved or isinstance(how, Quick)
            if inside or answer.bound(lower, upper) >= getattr(how, "target", np.inf):
                return answer
            kernel.set_box(lower, upper)
        return self._run(conic.Task(*task), costs, how, seconds, (lower, upper))

    def solve_node(
        self,
        box: tuple[Floats, Floats],
        cutoff: float,
        seconds: float,
        how: Quick | Careful,
        splitter: conic.Splitter,
        lenient: bool,
        propagator: Propagator | None = None,
    ) -> NodeAnswer:
        """Bound a box, shrink it in place to its points below the cutoff, and choose its split.

        With a `propagator` and our own solver, all of that is one call without the GIL.
        If `lenient`, the point of a solve that fell short of its accuracy counts too.
        """
        if propagator and self._suits_ours and isinstance(how, Quick):
            task = conic.Task(*box, self.program.objective, self._own_costs, False)
            task.aim(how._replace(target=cutoff), seconds, _ITERATIONS)
            found, rest = conic.evaluate_node(
                propagator, self._solving, splitter, task, lenient, FAR
            )
            if found or rest[0] == np.inf:
                return NodeAnswer(self._answer(found) if found else None, *rest)
        elif propagator and not propagator.tighten(*box, cutoff):
            return NodeAnswer(None, np.inf, -1, 0.0)
        answer = self.solve(*box, seconds, how=how)
        return NodeAnswer(
            answer, *conic.conclude_node(answer.found, splitter, *box, cutoff, lenient)
        )

    def _reduced(self, objective: Objective, cost: float = 0.0) -> tuple[Floats, Floats, float]:
        """The objective's squares and slopes on the solver's variables, and what divides them."""
        slope = objective.slope
        if slope[self._defined].any():
            slope = slope.copy()
            self._system.eliminate(slope, np.zeros(len(slope)), np.zeros(len(self._defining)))
        scale = objective_scale(Objective(objective.square, slope, 0.0), cost)
        scale /= max(len(self._kept) / _SHARING, 1.0)
        return objective.square[self._kept] / scale, slope[self._kept] / scale, scale

    def _far_rows(self, lower: Floats) -> Flags:
        """The rows of the limits that look like placeholders: their scaled sides exceed FAR."""
        far = self._kernel.sides > FAR
        far[: self.rows.equalities] = far[self.rows.box.stop :] = False
        far[self.rows.far_cones(lower)] = True
        return far

    def _run(
        self,
        task: conic.Task,
        costs: tuple[Floats, Floats, float],
        how: Quick | Careful,
        seconds: float,
        box: tuple[Floats, Floats],
    ) -> ConicAnswer:
        kernel = self._kernel
        if isinstance(how, Quick) and self._suits_ours:
            return self._answer(self._solving.solve(task.aim(how, seconds, _ITERATIONS)))
        if self._is_box_alone:
            low, high = (isinstance(how, Quick) and how.box) or box
            reply = Reply(np.clip(0.0, low, high)[self._kept], 0 * kernel.sides, True, False)
        else:
            settings = clarabel_settings(*(how if isinstance(how, Careful) else _CAREFUL))
            settings.time_limit = max(seconds, _SHORTEST_LIMIT)
            numbers = Numbers(kernel.entries, kernel.sides, *costs[:2])
            reply = solve_on_clarabel(self._shape, numbers, settings)
        return self._answer(kernel.check(task, *reply))

    def _answer(self, found: conic.Answer) -> ConicAnswer:
        return ConicAnswer(found, self.program.size, len(self.rows.rhs))

    def duals(self, answer: ConicAnswer) -> Duals:
        """An answer's multipliers, as those of the program's own rows, bounds and cones.

        The last two are right only if the relaxation has every bound and cone, as the plain one
        does.
        """
        rows, z, program = self.rows, answer.multipliers, self.program
        by_row = -sum_by(rows.source, rows.sign * z[: len(rows.source)], len(program.rows.lower))
        by_row[self._defining] = -answer.definition_multipliers
        on_bounds = -sum_by(rows.box_column, rows.box_sign * z[rows.box], program.size)
        assert answer.x is not None
        on_bounds += answer.lagrangian.slope + 2 * program.objective.square * answer.x
        cones = rows.cone_sensitivities(z)[: len(program.cones.factor)]
        cones = np.pad(cones, (0, len(program.cones.factor) - len(cones)))
        return Duals(by_row, on_bounds, cones, np.zeros(len(program.surfaces.factor)))
