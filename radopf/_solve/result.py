"""What a solve returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from radopf._dsl.expressions import Expression, Quadratic, Variable
from radopf._dsl.model import Constraint, Values
from radopf._errors import ModelError
from radopf._kernel.arrays import Floats
from radopf._network.network import Network
from radopf._solve.records import (
    BindingLimit,
    BranchResults,
    BusResults,
    Diagnosis,
    GenResults,
    RelaxationReport,
    Status,
    Stop,
)


class Readable:
    """Reads a solution through the model's own handles."""

    _values: Values | None

    def value(self, expression: Expression | Quadratic) -> Floats:
        """The value of a variable or an expression of the solved model."""
        return self._solution().value(expression)

    def dual(self, handle: Constraint | Variable) -> Floats:
        """How the objective changes with a constraint's right side, or a variable's bound."""
        return self._solution().dual(handle)

    def _solution(self) -> Values:
        if self._values is None:
            raise ModelError("there is no solution to read: no point was found, or it was loaded from a file")
        return self._values


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Readable):
    """A verdict and its evidence. docs/results.md describes each field."""

    status: Status
    objective: float | None
    lower_bound: float | None
    gap: float | None
    max_violation: float | None
    method: str
    nodes: int
    seconds: float
    relaxation: RelaxationReport
    case: str
    objective_kind: str
    losses: float | None
    stopped: Stop | None
    time_limit: float | None
    binding: tuple[BindingLimit, ...]
    diagnosis: Diagnosis | None
    warnings: tuple[str, ...]
    statistics: Mapping[str, float]
    history: tuple[tuple[int, float | None, float | None], ...]
    variables: Mapping[str, Floats]
    bus: BusResults
    gen: GenResults
    branch: BranchResults
    network: Network | None = None
    _values: Values | None = field(default=None)

    def __repr__(self) -> str:
        return f"<Result {self.case}: {self.status}, objective {self.objective}, gap {self.gap}>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` has the best point and bound so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result
