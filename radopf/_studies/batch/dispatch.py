"""Feeds chunks to an executor, and narrows a crash down to the row that causes it."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice

from radopf._formats.csv.batch_rows import Row
from radopf._studies.batch.executors import Executor, WorkerLostError
from radopf._studies.batch.job import Item, failed

# Rows in a chunk: enough to hide the cost of sending it, and few enough to reach the disk soon.
_CHUNK = 24


def finished_rows(
    executor: Executor, items: Iterator[Item], count: int, chunked: bool
) -> Iterator[list[Row]]:
    """The rows of `count` items, in the order that they finish. Few are under way at a time."""
    size = max(1, min(_CHUNK, count // (8 * executor.slots))) if chunked else 1
    running: dict[Future[list[Row]], tuple[list[Item], bool]] = {}
    suspects: deque[Item] = deque()  # from chunks whose worker died: each is tried alone
    while True:
        while len(running) < 2 * executor.slots:
            alone = bool(suspects)
            chunk = [suspects.popleft()] if alone else list(islice(items, size))
            if not chunk:
                break
            running[executor.submit(chunk)] = chunk, alone
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            chunk, alone = running.pop(future)
            try:
                yield future.result()
            except WorkerLostError as error:
                if alone:
                    yield [failed(chunk[0], f"the worker crashed on this row twice ({error})")]
                else:
                    suspects.extend(chunk)
