from typing import Any

from .arrays import Flags, Floats, Indices
from .propagation import Propagator

class ReducedSystem:
    """The rows (`start`, `column`) with defined and fixed variables substituted out.

    Variable j stays, as reduced column position[j], if that is not negative. Otherwise row
    defined_by[j] of `definitions` defines it, or else it is fixed in the middle of its box.
    """

    indptr: Indices
    indices: Indices
    def __init__(
        self,
        start: Indices,
        column: Indices,
        definitions: tuple[Indices, Indices, Floats],
        definition_rhs: Floats,
        defined_by: Indices,
        position: Indices,
    ) -> None: ...
    def eliminate(self, slope: Floats, kept: Floats, multiplier: Floats) -> None:
        """Set the defining rows' multipliers so that each defined variable's slope is `kept`."""

class Layout:
    """The sparsity of `rhs - A x` in cones, analysed once for any number of solvers.

    A is given by columns. Its rows are equalities, inequalities, second-order cones, and matrices
    of these `orders` as Clarabel packs them.
    """

    def __init__(
        self,
        indptr: Indices,
        indices: Indices,
        equalities: int,
        inequalities: int,
        cone_sizes: Indices,
        orders: Indices,
    ) -> None: ...

class Envelopes:
    """Linear rows that hold on a finite box, for the nonconvex side of constraints.

    Each of the `surfaces` x² + y² = k u v gets two rows of four entries. Then each of the `planes`,
    for a product z = k x y, gets a row of three: McCormick's plane through one of the `corners` of
    the box of x and y. Corners 0 and 3 give planes below the product, and 1 and 2 above. Both
    arguments are tuples that begin with the constraints' columns and their factors k.
    """

    def __init__(self, surfaces: Any, planes: Any, corners: Indices) -> None: ...

class Splitter:
    """Chooses where to branch: in the constraint that a relaxed point misses most, by weight.

    Both arguments are tuples that begin with the constraints' columns, factors and weights.
    """

    def __init__(self, surfaces: Any, products: Any) -> None: ...
    def choose(self, lower: Floats, upper: Floats, point: Floats) -> tuple[int, float]:
        """The variable to branch on at a relaxed point, or -1, and the point's worst miss."""

class Task:
    """Minimise `objective`, which is (square, slope, constant), over a box.

    `reduced` is the objective as the solver gets it: squares, slopes, and the scale that they were
    divided by. The answer's Lagrangian leaves out the `hidden` rows. It leaves out the rows that
    state the box too, unless `keep_bounds` asks for their multipliers.
    """

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        objective: tuple[Floats, Floats, float],
        reduced: tuple[Floats, Floats, float],
        keep_bounds: bool,
        hidden: Flags | None = None,
    ) -> None: ...
    def aim(
        self,
        how: tuple[float, float, float, tuple[Floats, Floats] | None],
        seconds: float,
        iterations: int,
    ) -> Task:
        """Say when our own solver is to stop. `how` is a `Quick` of `_backends/conic.py`."""

class Answer:
    """A solver's point, and the Lagrangian of its multipliers once they are in the dual cone.

    `numbers` has, by variable, the point and the Lagrangian's squares, slopes and the slopes'
    rounding errors. Then come the multipliers of the rows, and those of the definitions.
    """

    numbers: Floats
    value: float
    constant: float
    has_point: bool
    solved: bool
    is_ray: bool

class Relaxation:
    """The numbers of some `ConicRows`, which it rewrites for each box. Each thread needs its own.

    `entries` and `sides` are those of the reduced system, whose variables are the `kept` ones.
    """

    entries: Floats
    sides: Floats
    def __init__(
        self, system: ReducedSystem, rows: Any, orders: Indices, kept: Indices
    ) -> None: ...
    def use(self, layout: Layout) -> None:
        """Make room for our own solver. That must come before `solve` and `evaluate_node`."""

    def set_box(self, lower: Floats, upper: Floats) -> float:
        """Rewrite the numbers that depend on the box. Returns the largest of the `sides`."""

    def solve(self, task: Task) -> Answer:
        """Solve the present numbers with our own solver."""

    def check(self, task: Task, x: Floats, z: Floats, solved: bool, is_ray: bool) -> Answer:
        """Make an answer of another solver's reduced point and multipliers, however wrong."""

def evaluate_node(
    propagator: Propagator,
    relaxation: Relaxation,
    splitter: Splitter,
    task: Task,
    lenient: bool,
    far: float,
) -> tuple[Answer | None, tuple[float, int, float]]:
    """Propagate the task's box under its target, relax it, and conclude as `conclude_node` does.

    There is no answer if the box is empty, whose bound is inf, or if a side is beyond `far`.
    """

def conclude_node(
    answer: Answer, splitter: Splitter, lower: Floats, upper: Floats, cutoff: float, lenient: bool
) -> tuple[float, int, float]:
    """The box's proven bound, and what `Splitter.choose` gives at the answer's point.

    The box loses, in place, the points that the Lagrangian puts above the cutoff. If the solver
    fell short of its accuracy, its point is used only if `lenient`.
    """

def box_minimum(
    square: Floats, slope: Floats, error: Floats, lower: Floats, upper: Floats, constant: float = 0
) -> float:
    """A lower bound on Σ square x² + (slope ± error) x + constant over the box."""

def tangent_bounds(
    matrix: tuple[Indices, Indices, Floats],
    row_lower: Floats,
    row_upper: Floats,
    multipliers: Floats,
    cones: tuple[Indices, Indices, Floats],
    weights: Floats,
    points: Floats,
    square: Floats,
    slopes: Floats,
    offset: float,
    lower: Floats,
    upper: Floats,
) -> Floats:
    """A proven bound for each variant of a program. All but `square` have a row for each.

    It is the least, over the box, of the objective plus the linear rows times their `multipliers`,
    plus the cones' tangent planes at the point times those of their `weights` that are positive.
    """
