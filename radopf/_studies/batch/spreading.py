"""Runs a study's independent items: in this process while that is quick, and then on every core."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from radopf._backends.interrupts import raise_if_pressed
from radopf._formats.csv.batch_rows import Row
from radopf._platform import cores
from radopf._studies.batch.dispatch import finished_rows
from radopf._studies.batch.executors import LocalProcesses
from radopf._studies.batch.job import Item, cause_of, failed

Counter = Callable[[int, int], object]  # gets the number of finished items, and of all

# Starting a worker takes about half of this many seconds, so less work than that is done here.
_WORTH_WORKERS = 1.5
# The pace is judged after this many seconds, since the first item pays for imports and caches.
_WARM_UP = 0.3


@dataclass(frozen=True)
class _Job:
    """What a worker does: it turns each item's payload into a row, with `answer`."""

    answer: Callable[[Any], Row]
    item_seconds: float

    def solve(self, chunk: list[Item]) -> list[Row]:
        return list(map(self._row, chunk))

    def _row(self, item: Item) -> Row:
        started = time.perf_counter()
        try:
            fields = self.answer(item.payload)
        except Exception as error:  # whatever goes wrong, it must cost this row alone
            return failed(item, cause_of(error))
        return fields | {"row": item.number + 1, "seconds": time.perf_counter() - started}


def spread(
    answer: Callable[[Any], Row],
    questions: Sequence[Any],
    seconds_each: float,
    jobs: int | None,
    progress: Counter | None,
) -> tuple[list[Row], bool]:
    """The fields that `answer` gives for each question, and whether Ctrl-C has left some out.

    A question that raised an error, or that Ctrl-C left out, gets only a status and a message.
    """
    work, items = _Job(answer, seconds_each), [Item(k, "", it) for k, it in enumerate(questions)]
    found, started, jobs = dict[int, Row](), time.perf_counter(), jobs or cores()

    def keep(rows: list[Row]) -> None:
        found.update((row["row"] - 1, row) for row in rows)
        if progress:
            progress(len(found), len(items))

    def is_quick() -> bool:
        seconds, left = time.perf_counter() - started, len(items) - len(found)
        return left == 1 or seconds < _WARM_UP or seconds * left < _WORTH_WORKERS * len(found)

    try:
        while len(found) < len(items) and (jobs == 1 or is_quick()):
            rows = work.solve([items[len(found)]])
            raise_if_pressed()
            keep(rows)
        if rest := items[len(found) :]:
            with closing(LocalProcesses(work, min(jobs, len(rest)))) as workers:
                for rows in finished_rows(workers, iter(rest), len(rest), chunked=True):
                    keep(rows)
    except KeyboardInterrupt:
        return [_fields(found.get(item.number)) for item in items], True
    return [_fields(found[item.number]) for item in items], False


def _fields(row: Row | None) -> Row:
    if row is None:
        return {"status": "unknown", "message": "interrupted"}
    if row["status"] == "error":
        return {"status": "error", "message": row["message"]}
    return {name: value for name, value in row.items() if name not in ("row", "seconds")}
