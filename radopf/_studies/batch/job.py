"""What a worker does. It gets the job once, and then chunks of items."""

import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from radopf._errors import InputError, RadopfError
from radopf._formats import reading
from radopf._formats.csv.batch_rows import Row
from radopf._formulations.opf import Formulation, ObjectiveName
from radopf._network.network import Network
from radopf._results.solution import Solution
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._studies.batch.scenarios import Column, applied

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

    def solve(self, chunk: list[Item]) -> list[Row]:
        return [self._row(item) for item in chunk]

    def _row(self, item: Item) -> Row:
        if item.fault:
            return failed(item, item.fault)
        try:
            started = time.perf_counter()
            formulation = self._formulation(item)
            return _solved(item, Solve(formulation, self.options, started).solve().solution)
        except InputError as error:
            return failed(item, "; ".join(error.faults[:3]))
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
            case = item.payload
            network = (
                case
                if isinstance(case, Network)
                else reading.from_bytes(case, item.label, Path(item.label).stem)
            )
            return Formulation(network, objective=self.objective)
        network = applied(self.network, list(self.columns), item.payload)
        if getattr(_COMPILED, "job", None) is self:
            _COMPILED.formulation.load(network)
        else:
            _COMPILED.formulation = Formulation(network, objective=self.objective)
            _COMPILED.job = self
        formulation: Formulation = _COMPILED.formulation
        return formulation


def failed(item: Item, why: str) -> Row:
    return {"row": item.number + 1, "label": item.label, "status": "error", "message": why}


def _solved(item: Item, result: Solution) -> Row:
    row = {"row": item.number + 1, "label": item.label, **result.summary()}
    if result.stopped:
        timed_out = result.stopped == "time_limit"
        row["message"] = (
            f"stopped at the time limit of {result.time_limit:g} s"
            if timed_out
            else "the search stalled"
        )
    if result.objective is not None:
        vm = result.bus.vm[result.bus.in_service]
        row |= {"vm_min": float(vm.min()), "vm_max": float(vm.max())}
        row |= {"pg": result.gen.pg.tolist(), "qg": result.gen.qg.tolist()}
    return row
