"""Feeds chunks to an executor, and narrows a crash down to the row that causes it."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice

from radopf._backends.interrupts import raise_if_pressed
from radopf._formats.csv.batch_rows import Row
from radopf._studies.batch.executors import Executor, WorkerLostError
from radopf._studies.batch.job import Item, failed

# A chunk has up to this many rows: enough to hide the cost of sending it and of starting on it.
_MOST_ROWS = 256
# It doubles while its rows take less than this many seconds, so that they reach the disk soon.
_SECONDS = 0.15


def finished_rows(
    executor: Executor, items: Iterator[Item], count: int, chunked: bool
) -> Iterator[list[Row]]:
    """The rows of `count` items, in the order that they finish. Few are under way at a time."""
    most = min(_MOST_ROWS, max(count // (4 * executor.slots()), 1)) if chunked else 1
    size, most = 1, 1 << most.bit_length() - 1
    # A row whose chunk is lost is tried again by itself. Where it may just have been waiting behind
    # another, a second loss is no evidence, and its last try has the whole executor to itself.
    last_try = 2 if executor.loses_waiting else 1
    running: dict[Future[list[Row]], tuple[list[Item], int]] = {}
    suspects: deque[tuple[Item, int]] = deque()  # each with how often it was lost
    while True:
        raise_if_pressed()
        while len(running) < 2 * executor.slots():
            losses = suspects[0][1] if suspects else 0
            if running and max(losses, *(lost for _, lost in running.values())) == 2:
                break
            chunk = [suspects.popleft()[0]] if suspects else list(islice(items, size))
            if not chunk:
                break
            running[executor.submit(chunk)] = chunk, losses
        if not running:
            return
        for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            chunk, losses = running.pop(future)
            try:
                rows = future.result()
                size = min(_next_size(size, rows), most)
                yield rows
            except WorkerLostError as error:
                if losses == last_try:
                    yield [failed(chunk[0], f"the worker crashed on this row twice ({error})")]
                else:
                    suspects.extend((item, losses + 1) for item in chunk)


def _next_size(size: int, finished: list[Row]) -> int:
    """Twice or half the size, if chunks of such rows are much quicker or slower than intended."""
    seconds = size * sum(row.get("seconds", 0.0) for row in finished) / len(finished)
    if 2 * seconds < _SECONDS:
        return 2 * size
    return max(size // 2, 1) if seconds > 2 * _SECONDS else size
