"""What a worker does. It gets the job once, and then chunks of items."""

import threading
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radopf._engines.run import finite
from radopf._errors import InputError, RadopfError
from radopf._formats import reading
from radopf._formats.csv.batch_rows import Row
from radopf._formulations.opf import Formulation, ObjectiveName
from radopf._network.figures import curtailment, own_buses
from radopf._network.network import Network, grid_of
from radopf._network.validation import doubts
from radopf._results.naming import Naming
from radopf._solve.assembly import Ended, headline
from radopf._solve.driver import Solve
from radopf._solve.exactness import outcome
from radopf._solve.options import Options
from radopf._solve.tables import by_row, loading
from radopf._studies.batch.scenarios import Column, applied
from radopf._studies.diagnosis import diagnose

_COMPILED = threading.local()  # each thread's formulation, and the job that it belongs to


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
    network: Network | None = None
    columns: tuple[Column, ...] = ()
    diagnose: bool = False

    def solve(self, chunk: list[Item]) -> list[Row]:
        return [self._row(item) for item in chunk]

    def _row(self, item: Item) -> Row:
        if item.fault:
            return failed(item, item.fault)
        try:
            started = time.perf_counter()
            formulation = self._formulation(item)
            solver = Solve(formulation, self.options, started)
            row = _solved(item, formulation, solver.run())
            if self.diagnose and row["status"] == "infeasible":
                row["reason"] = _reason(formulation.network, solver.limits.remaining)
            return row
        except InputError as error:
            return failed(item, "; ".join(error.faults[:3]))
        except MemoryError:
            _COMPILED.job = None
            return failed(item, "out of memory")
        except Exception as error:  # whatever goes wrong, it must cost this row alone
            _COMPILED.job = None
            kind = (
                ""
                if isinstance(error, RadopfError)
                else f"internal error, {type(error).__name__}: "
            )
            return failed(item, f"{kind}{error}")

    def _formulation(self, item: Item) -> Formulation:
        if self.network is None:
            if not isinstance(case := item.payload, Network):
                parse = partial(reading.from_bytes, case, item.label, Path(item.label).stem)
                case = reading.sparing_costs(parse, self.objective)
            return Formulation(case, objective=self.objective)
        network = applied(self.network, list(self.columns), item.payload)
        # The model's structure takes bounds from the voltage limits, so they cannot be loaded.
        same_model = not any(column.field in ("vmin", "vmax") for column in self.columns)
        if same_model and getattr(_COMPILED, "job", None) is self:
            _COMPILED.formulation.load(network)
        else:
            _COMPILED.formulation = Formulation(network, objective=self.objective)
            _COMPILED.job = self
        formulation: Formulation = _COMPILED.formulation
        return formulation


def failed(item: Item, why: str) -> Row:
    return {"row": item.number + 1, "label": item.label, "status": "error", "message": why}


def _solved(item: Item, opf: Formulation, ended: Ended) -> Row:
    """A row needs few of a solution's tables, and they would take a fifth of its time."""
    grid, bracket = opf.grid, ended.run.bracket
    row = {"row": item.number + 1, "label": item.label, **headline(ended)}
    row["relaxation_bound"] = ended.relaxed.reported_bound
    row["relaxation_outcome"] = outcome(ended.relaxed, bracket)
    if row["stopped"] == "time_limit":
        row["message"] = f"stopped at the time limit of {row['time_limit']:g} s"
    elif row["stopped"]:
        row["message"] = "; ".join(ended.run.log.warnings) or "the search stalled"
    if bracket.best:
        (point, checks, *_), gens = (
            bracket.best.evidence,
            (grid.topology.gens, len(opf.network.gen)),
        )
        at_from, at_to = grid.flows(point.voltage)
        row["losses"] = float((at_from + at_to).real.sum() * grid.base)
        vm = np.where(own_buses(opf.network)[grid.topology.buses], point.vm, np.nan)
        for name, k in (("vm_min", np.nanargmin(vm)), ("vm_max", np.nanargmax(vm))):
            row[name], row[f"{name}_bus"] = float(vm[k]), int(grid.ids[k])
        row["loading_max"] = finite(np.fmax.reduce(loading(checks), initial=-np.inf))
        row["pg"] = by_row(*gens, point.sg.real * grid.base).tolist()
        row["qg"] = by_row(*gens, point.sg.imag * grid.base).tolist()
        row["curtailed"] = curtailment(opf.network, np.array(row["pg"]))
    return row


def _reason(network: Network, seconds: float) -> str:
    found = diagnose(network, seconds)
    return "; ".join([*(Naming(network).reasons(found) or [found.note]), *doubts(grid_of(network))])
