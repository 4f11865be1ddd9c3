"""The executor on a Dask cluster. Its workers need radopf installed, but no shared disk."""

import contextlib
import time
import uuid
from concurrent.futures import Future
from typing import Any

import distributed

from radopf._errors import InputError
from radopf._formats.csv.batch_rows import Row
from radopf._studies.batch.executors import WorkerLostError
from radopf._studies.batch.job import Item, Job

# Seconds to wait for the scheduler, and for a worker while there is none.
_PATIENCE = 30
# Workers come and go, so they are counted again after this many seconds.
_RECOUNT = 1.0


class _JobPlugin(distributed.WorkerPlugin):
    """Carries the job once to every worker, also to those that join or restart later."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _solve_chunk(name: str, chunk: list[Item]) -> list[Row]:
    job: Job = distributed.get_worker().plugins[name].job
    return job.solve(chunk)


class DaskCluster:
    loses_waiting = True

    def __init__(self, job: Job, address: str) -> None:
        self._name = f"radopf-{uuid.uuid4().hex}"
        try:
            self._client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler: {error}", address) from None
        try:
            self._client.wait_for_workers(1, timeout=_PATIENCE)
            self._client.register_plugin(_JobPlugin(job), name=self._name)
        except Exception as error:  # it is whatever the workers raised
            self._client.close()
            raise InputError(
                f"the cluster has no worker that can run radopf: {error}", address
            ) from None
        self._address, self._slots = address, 1
        self._asked, self._last_seen = -_RECOUNT, time.monotonic()

    def slots(self) -> int:
        if (now := time.monotonic()) < self._asked + _RECOUNT:
            return self._slots
        self._asked = now
        with contextlib.suppress(OSError):  # a lost scheduler has no workers either
            if threads := sum(self._client.nthreads().values()):
                self._slots, self._last_seen = threads, now
        if now > self._last_seen + _PATIENCE:
            cause = f"the cluster has had no worker for {_PATIENCE:g} s; --resume continues the run"
            raise InputError(cause, self._address)
        return self._slots

    def submit(self, chunk: list[Item]) -> Future[list[Row]]:
        ours: Future[list[Row]] = Future()
        theirs = self._client.submit(_solve_chunk, self._name, _Opaque(chunk), pure=False)

        def finish(_: Any) -> None:
            try:
                ours.set_result(theirs.result())
            except distributed.KilledWorker:
                ours.set_exception(WorkerLostError("its Dask workers died"))
            except BaseException as error:
                ours.set_exception(
                    InputError(f"the cluster failed: {error!r}; --resume continues the run")
                )

        theirs.add_done_callback(finish)
        return ours

    def close(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the scheduler may be gone
                self._client.unregister_worker_plugin(self._name)
        self._client.close()


class _Opaque(list[Item]):
    """A list that Dask does not search for task keys, as it would a plain one."""
