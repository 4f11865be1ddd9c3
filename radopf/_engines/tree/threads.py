"""Runs independent solves side by side. The solvers release the GIL."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Threads:
    """A pool of threads that is started when first needed.

    The tasks and the order of their answers are the same for any `count`, so results do not depend
    on it.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None

    def map(
        self,
        function: Callable[[Item], Answer],
        items: Sequence[Item],
        after_each: Callable[[], object] = lambda: None,
    ) -> list[Answer]:
        answers = []
        for answer in self._mapper(len(items))(function, items):
            answers.append(answer)
            after_each()
        return answers

    def _mapper(self, items: int) -> Callable[..., Iterator[Any]]:
        if self.count == 1 or items < 2:
            return map
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(self.count)
        return self._pool.map

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
