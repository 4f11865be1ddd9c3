"""Results as users get them: the plain data, with methods that read, save and show it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from radopf._api.modelling import Constraint, Expression, Quadratic, Variable, core_of
from radopf._dsl.constraints import Values
from radopf._errors import ModelError
from radopf._formats import files, saving
from radopf._formats.csv.result_tables import table_names
from radopf._formats.json import documents
from radopf._formats.pandapower.writer import write_results
from radopf._kernel.arrays import Floats
from radopf._network.tables import data_frame
from radopf._reports.html import as_html
from radopf._results.relaxation import RelaxedSolution
from radopf._results.solution import Solution

if TYPE_CHECKING:
    import pandas


class AsJson:
    """Gives a result, a schedule or a survey its JSON form."""

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return documents.document(self)

    def to_json(self) -> str:
        """`to_dict` as strict JSON."""
        return json.dumps(self.to_dict(), allow_nan=False)


class _Readable(AsJson):
    """What both kinds of result can do."""

    _values: Values | None

    def value(self, expression: Expression | Quadratic) -> Floats:
        """The value of a variable or an expression of the solved model."""
        values = self._solution()
        if not isinstance(expression, Expression | Quadratic):
            raise ModelError("value takes an expression; for a name, use result.variables[name]")
        return values.value(core_of(expression))

    def dual(self, handle: Constraint | Variable) -> Floats:
        """How the objective changes with a constraint's right side, or a variable's bound."""
        values = self._solution()
        if not isinstance(handle, Constraint | Variable):
            raise ModelError("dual takes what model.add or model.variable returned")
        return values.dual(core_of(handle))

    def _solution(self) -> Values:
        if self._values is None:
            cause = "no point was found, or it was loaded from a file"
            raise ModelError(f"there is no solution to read: {cause}")
        return self._values


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxation(RelaxedSolution, _Readable):
    """A convex relaxation's bound. docs/commands.md describes each field."""

    _values: Values | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Solution, _Readable):
    """A verdict and its evidence. docs/results.md describes each field."""

    _values: Values | None = None
    _beyond_case: tuple[str, ...] = ()  # what the solved model has that no case file holds

    def __repr__(self) -> str:
        return f"<Result {self.case}: {self.status}, objective {self.objective}, gap {self.gap}>"

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Result":
        """The inverse of `to_dict`. The result has no `network`."""
        return cls(**vars(documents.restore_solution(data, "result")))

    @classmethod
    def load(cls, path: files.PathLike) -> "Result":
        """Read a result that was saved as JSON."""
        return cls(**vars(documents.restore_solution(*files.read_json(path))))

    def save(self, path: files.PathLike, *, overwrite_input: bool = False) -> None:
        """Write `.json`, `.csv` or `.xlsx` tables, or a solved `.m`, `.mat` or `.pp.json` case.

        The last is a pandapower network. In place of a case, a circuit's result is written as a
        `.dss` script to run after the circuit's own. The file appears whole or not at all.
        """
        saving.save(self, path, overwrite_input, self._beyond_case)

    def to_pandas(self) -> dict[str, "pandas.DataFrame"]:
        """The "bus", "gen", "branch" and any "node" table, by input row. It needs pandas."""
        names = table_names(self.node is not None)
        return {name: data_frame(getattr(self, name).columns()) for name in names}

    def to_pandapower(self, net: Any) -> None:
        """Fill the `res_*` tables of the pandapower network that was solved."""
        write_results(self, net)

    def _repr_html_(self) -> str:
        return as_html(self)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` is what the function would have returned so far."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result
