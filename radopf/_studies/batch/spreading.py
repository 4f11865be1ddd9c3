"""Runs a study's independent items: in this process while that is quick, and then on every core."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing

from radopf._backends.interrupts import raise_if_pressed
from radopf._formats.csv.batch_rows import Row
from radopf._studies.batch.dispatch import finished_rows
from radopf._studies.batch.executors import LocalProcesses, Work, cores
from radopf._studies.batch.job import Item

Counter = Callable[[int, int], object]  # gets the number of finished items, and of all

# Starting a worker takes about half of this many seconds, so less work than that is done here.
_WORTH_WORKERS = 1.5
# The pace is judged after this many seconds, since the first item pays for imports and caches.
_WARM_UP = 0.3


def spread(
    work: Work, items: Sequence[Item], jobs: int | None, progress: Counter | None
) -> tuple[dict[int, Row], bool]:
    """The rows by their items' numbers, and whether Ctrl-C has left some out."""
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
        return found, True
    return found, False
