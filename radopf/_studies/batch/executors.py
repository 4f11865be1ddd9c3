"""The interface that runs chunks, and its implementation on local processes."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import BinaryIO, Protocol

from radopf._errors import InputError
from radopf._formats.csv.batch_rows import Row
from radopf._platform import deaf_to_ctrl_c, start_timer
from radopf._studies.batch.job import Item

# A worker that takes this many seconds beyond its chunk's time limits is taken to hang.
_GRACE = 60.0
# A worker's program. It first moves its pipe away from standard input. On Windows, loading a
# library looks at standard input, and would hang for as long as a thread is waiting to read that.
_WORKER = """
import os, pickle, sys
requests = os.fdopen(os.dup(0), "rb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
sys.path[:] = pickle.load(requests)
from radopf._studies.batch.executors import serve
serve(requests)
"""


class WorkerLostError(Exception):
    """The process that was solving a chunk died."""


class Work(Protocol):
    """What a worker gets once."""

    @property
    def item_seconds(self) -> float:
        """The most that one item should take."""

    def solve(self, chunk: list[Item]) -> list[Row]: ...


class Executor(Protocol):
    # Whether a worker's death also loses the chunks that were only waiting for it.
    loses_waiting: bool

    def slots(self) -> int:
        """How many chunks it can now work on at once. Raises `InputError` if it can do no more."""

    def submit(self, chunk: list[Item]) -> Future[list[Row]]:
        """The future raises `WorkerLostError` if the chunk's worker dies."""

    def close(self) -> None:
        """Stop at once, dropping what is unfinished."""


class LocalProcesses:
    """Plain subprocesses on pipes.

    Unlike multiprocessing's pools, they never import the user's script again, one crash does not
    break the others, and they end by themselves when the parent is killed.
    """

    loses_waiting = False

    def __init__(self, job: Work, jobs: int) -> None:
        self._threads = ThreadPoolExecutor(jobs)
        self._workers = [_Worker(job) for _ in range(jobs)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def slots(self) -> int:
        return len(self._workers)

    def submit(self, chunk: list[Item]) -> Future[list[Row]]:
        return self._threads.submit(self._run, chunk)

    def _run(self, chunk: list[Item]) -> list[Row]:
        worker = self._idle.get()
        try:
            return worker.solve(chunk)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.retire()
        self._threads.shutdown()
        for worker in self._workers:
            worker.reap()


class _Worker:
    """A process that is started when first needed, and again after it has died."""

    def __init__(self, job: Work) -> None:
        self._job, self._lock, self._retired = job, threading.Lock(), False
        self._process: subprocess.Popen[bytes] | None = None

    def solve(self, chunk: list[Item]) -> list[Row]:
        with self._lock:
            if self._retired:
                raise WorkerLostError("the batch was stopped")
            messages = [chunk] if self._process else [sys.path, self._job, chunk]
            process = self._process = self._process or _start()
        assert process.stdin and process.stdout
        limit = self._job.item_seconds * len(chunk) + _GRACE
        watchdog = start_timer(limit, process.kill)
        try:
            for message in messages:
                pickle.dump(message, process.stdin)
            process.stdin.flush()
            rows: list[Row] = pickle.load(process.stdout)
            return rows
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerLostError(f"exit status {self.reap()}") from None
        finally:
            watchdog.cancel()

    def retire(self) -> None:
        with self._lock:
            self._retired = True
            if self._process:
                self._process.kill()

    def reap(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return None
        with contextlib.suppress(OSError), process:  # closes the pipes and waits
            process.kill()
        return process.wait()


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"jobs must be positive, not {jobs!r}")


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _WORKER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        **deaf_to_ctrl_c(),  # Ctrl-C is the parent's to handle
    )


def serve(requests: BinaryIO) -> None:
    """A worker's main loop. A thread reads the pipe, so that its closing ends even a long solve."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not get into the answers
    inbox: queue.SimpleQueue[Work | list[Item]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    job = inbox.get()
    while not isinstance(job, list) and isinstance(chunk := inbox.get(), list):
        rows = job.solve(chunk)
        try:
            pickle.dump(rows, answers)
            answers.flush()
        except OSError:
            os._exit(0)
