"""What a worker does. It gets the job once, and then chunks of items."""

import threading
import time
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radopf._errors import InputError, RadopfError
from radopf._formats import reading
from radopf._formats.csv.batch_rows import Row
from radopf._formats.overrides import NO_OVERRIDES, Overrides
from radopf._formulations.opf import Formulation, ObjectiveName
from radopf._network.circuits.circuit import Circuit
from radopf._network.figures import point_warnings
from radopf._network.grid import Point
from radopf._network.limits import Check
from radopf._network.network import Network, grid_of
from radopf._network.validation import doubts
from radopf._results.naming import Naming
from radopf._solve.assembly import Ended, headline
from radopf._solve.driver import Solve
from radopf._solve.exactness import outcome
from radopf._solve.options import Options
from radopf._solve.tables import chosen_settings
from radopf._studies.batch.figures import row_figures
from radopf._studies.batch.together import Together
from radopf._studies.diagnosis import diagnose
from radopf._studies.scenarios.applying import applied
from radopf._studies.scenarios.circuits import applied_to_circuit
from radopf._studies.scenarios.columns import Column

_COMPILED = threading.local()  # each thread's formulation, and the job that it belongs to
_TOGETHER = threading.local()  # likewise its solver for blocks of scenarios


class Item(NamedTuple):
    """One row's work: a scenario's numbers, or a case file's content or a network, or a fault."""

    number: int  # from 0
    label: str
    payload: Any
    fault: str = ""


@dataclass(frozen=True)
class Job:
    """With a `network`, items are its scenarios. Without, each is a case of its own."""

    options: Options
    objective: ObjectiveName
    network: Network | Circuit | None = None
    columns: tuple[Column, ...] = ()
    diagnose: bool = False
    overrides: Overrides = NO_OVERRIDES  # for the cases that are items

    @property
    def item_seconds(self) -> float:
        return self.options.time_limit or np.inf

    def solve(self, chunk: list[Item]) -> list[Row]:
        together = self._proven_together([item for item in chunk if not item.fault])
        return [together.get(item.number) or self._row(item) for item in chunk]

    def _proven_together(self, items: list[Item]) -> dict[int, Row]:
        """By number, the scenarios that need no solve of their own."""
        if not (items and isinstance(self.network, Network)):
            return {}
        try:
            if getattr(_TOGETHER, "job", None) is not self:
                of_case = self.network, list(self.columns), self.objective, self.options.gap
                _TOGETHER.job, _TOGETHER.solver = self, Together(*of_case)
            if not _TOGETHER.solver.suits:
                return {}
            rows = _TOGETHER.solver.rows(np.array([item.payload for item in items]))
        except Exception:  # each row's own solve says what is wrong
            _TOGETHER.job = None
            return {}
        return {
            item.number: row | {"row": item.number + 1, "label": item.label}
            for item, row in zip(items, rows, strict=True)
            if row
        }

    def _row(self, item: Item) -> Row:
        if item.fault:
            return failed(item, item.fault)
        try:
            if isinstance(self.network or item.payload, Circuit):
                return self._circuit_row(item)
            started = time.perf_counter()
            formulation = self._formulation(item)
            solver = Solve(formulation, self.options, started)
            # One case's own warnings are given once, before its scenarios are solved.
            of_case = formulation.warnings if self.network is None else ()
            row = _solved(item, formulation, solver.run(), of_case)
            if self.diagnose and row["status"] == "infeasible":
                row["reason"] = _reason(formulation.network, solver.limits.remaining)
            return row
        except Exception as error:  # whatever goes wrong, it must cost this row alone
            if not isinstance(error, InputError):
                _COMPILED.job = None
            return failed(item, cause_of(error))

    def _circuit_row(self, item: Item) -> Row:
        from radopf._studies.batch.circuits import solved_row  # scipy is slow to import

        if isinstance(self.network, Circuit):
            circuit, of_case = (
                applied_to_circuit(self.network, list(self.columns), item.payload),
                (),
            )
        else:
            circuit, of_case = item.payload, item.payload.warnings
        ended, figures = solved_row(circuit, self.objective, self.options, self.diagnose)
        notes = filter(None, (*of_case, figures.get("warnings")))
        return _headline(item, ended) | figures | {"warnings": "; ".join(notes)}

    def _formulation(self, item: Item) -> Formulation:
        if self.network is None:
            if not isinstance(case := item.payload, Network):
                name = Path(item.label).stem
                parse = partial(reading.from_bytes, case, item.label, name, self.overrides)
                case = reading.sparing_costs(parse, self.objective)
            return Formulation(case, objective=self.objective)
        assert isinstance(self.network, Network)
        network = applied(self.network, list(self.columns), item.payload)
        if getattr(_COMPILED, "job", None) is self:
            _COMPILED.formulation = _COMPILED.formulation.reloaded(network)
        else:
            _COMPILED.formulation = Formulation(network, objective=self.objective)
            _COMPILED.job = self
        formulation: Formulation = _COMPILED.formulation
        return formulation


def cause_of(error: Exception) -> str:
    """The message of a row that has failed with this error."""
    if isinstance(error, InputError):
        return "; ".join(error.faults[:3])
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, RadopfError):
        return str(error)
    return f"internal error, {type(error).__name__}: {error}"


def failed(item: Item, why: str) -> Row:
    return {"row": item.number + 1, "label": item.label, "status": "error", "message": why}


def _headline(item: Item, ended: Ended) -> Row:
    row = {"row": item.number + 1, "label": item.label, **headline(ended)}
    if row["stopped"] == "time_limit":
        row["message"] = f"stopped at the time limit of {row['time_limit']:g} s"
    elif row["stopped"]:
        row["message"] = "; ".join(ended.run.log.warnings) or "the search stalled"
    return row


def _solved(item: Item, opf: Formulation, ended: Ended, of_case: tuple[str, ...]) -> Row:
    """A row needs few of a solution's tables, and they would take a fifth of its time."""
    bracket, row = ended.run.bracket, _headline(item, ended)
    row["relaxation_bound"] = ended.relaxed.reported_bound
    row["relaxation_outcome"] = outcome(ended.relaxed, bracket)
    warnings = list(of_case)
    if bracket.best:
        point, checks, _, notes = bracket.best.evidence
        row |= _figures(opf.network, point, checks)
        warnings += notes + point_warnings(opf.network, point)
    return row | {"warnings": "; ".join(warnings)}


def _figures(network: Network, point: Point, checks: list[Check]) -> Row:
    (row,) = row_figures(network, network, point, checks)
    if point.settings is not None:
        cells = chain(*map(Naming(network).moves, chosen_settings(network, point)))
        row["settings"] = "; ".join(f"{where} {field} {new:.10g}" for where, field, _, new in cells)
    return row


def _reason(network: Network, seconds: float) -> str:
    found = diagnose(network, seconds)
    return "; ".join([*(Naming(network).reasons(found) or [found.note]), *doubts(grid_of(network))])
