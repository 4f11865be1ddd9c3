"""What a solve returns."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from radopf._dsl.expressions import Expression, Quadratic, Variable
from radopf._dsl.model import Constraint, Values
from radopf._errors import InputError, ModelError
from radopf._io import files
from radopf._kernel.arrays import Floats
from radopf._network.network import Network
from radopf._solve import notebook, saving, serialization, to_pandapower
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

if TYPE_CHECKING:
    import pandas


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
            raise ModelError(
                "there is no solution to read: no point was found, or it was loaded from a file"
            )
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
    bound_checked: bool = False
    network: Network | None = None
    _values: Values | None = field(default=None)
    _beyond_case: tuple[str, ...] = ()  # what the solved model has that no case file holds

    def __repr__(self) -> str:
        return f"<Result {self.case}: {self.status}, objective {self.objective}, gap {self.gap}>"

    def summary(self) -> dict[str, Any]:
        """The headline figures, flat."""
        names = "case status objective lower_bound gap max_violation losses method nodes seconds"
        relaxation = {
            "relaxation_bound": self.relaxation.bound,
            "relaxation_outcome": self.relaxation.outcome,
        }
        headline = {name: getattr(self, name) for name in names.split()}
        return headline | relaxation | {"bound_checked": self.bound_checked}

    def to_dict(self) -> dict[str, Any]:
        """What `radopf solve --json` prints."""
        return serialization.document(self)

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Result":
        """The inverse of `to_dict`. The result has no `network`."""
        return cls._restored(data, "result")

    @classmethod
    def load(cls, path: files.PathLike) -> "Result":
        """Read a result that was saved as JSON."""
        source = files.source_name(path)
        return cls._restored(
            files.parse_json(files.decode(files.read_bytes(path), source), source), source
        )

    @classmethod
    def _restored(cls, data: Any, source: str) -> "Result":
        try:
            if data["format"] == serialization.FORMAT:
                return serialization.restore(cls, data)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            lacking = f": it lacks {error}" if isinstance(error, KeyError) else ", or is damaged"
            raise InputError(f"is not a radopf result{lacking}", source) from None
        raise InputError(f"has format {data['format']!r}, which needs a newer radopf", source)

    def save(self, path: files.PathLike, *, overwrite_input: bool = False) -> None:
        """Write `.json`, a solved `.m` or `.mat` case, or `.csv` tables, whole or not at all."""
        saving.save(self, path, overwrite_input)

    def to_pandas(self) -> dict[str, "pandas.DataFrame"]:
        """The "bus", "gen" and "branch" tables, indexed by input row. It needs pandas."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas: run pip install pandas") from None
        return {
            name: pandas.DataFrame(getattr(self, name).columns())
            for name in ("bus", "gen", "branch")
        }

    def to_pandapower(self, net: Any) -> None:
        """Fill the `res_*` tables of the pandapower network that was solved."""
        to_pandapower.write_results(self, net)

    def _repr_html_(self) -> str:
        return notebook.as_html(self)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` has the best point and bound so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result
