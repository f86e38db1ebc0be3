"""Workers of a Dask cluster. The scheduler gives a lost worker's units to the others."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from calm.execution.checkpoints import release
from calm.execution.executor import Outcome, Work, WorkerError
from calm.execution.remote import ONE_THREAD, Future, perform, run_in
from scenario_trees.errors import InputError

CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 120.0
_RECOUNT_SECONDS = 2.0


class ClusterExecutor:
    def __init__(self, scheduler: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask, which is not installed. Run: pip install 'calm-alm[dask]'",
                key="scheduler",
            ) from None
        try:
            self._client = distributed.Client(
                scheduler, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"no Dask scheduler answers at '{scheduler}' ({error}). Start one with "
                "`dask scheduler` and give the address that it prints.",
                key="scheduler",
            ) from None
        self._address = scheduler
        self._release = release()
        self._threads = 0
        self._counted = -_RECOUNT_SECONDS
        self._staffed = time.monotonic()

    @property
    def workers(self) -> int:
        return max(self._thread_count(), 1)

    def _thread_count(self) -> int:
        """The cluster's threads, counted now and then since workers come and go."""
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._threads

    def run(
        self, function: Callable[[Work], Outcome], units: Sequence[Work]
    ) -> Iterator[tuple[int, Outcome]]:
        from distributed import KilledWorker

        self._staffed = time.monotonic()
        try:
            yield from run_in(self, function, units)
        except KilledWorker as error:
            raise WorkerError(
                "one unit of work killed every worker that tried it, perhaps for lack of memory. "
                "Give the workers more memory."
            ) from error
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise self._lost() from error

    def submit(self, function: bytes, unit: bytes) -> Future:
        future: Future = self._client.submit(_perform, self._release, function, unit, pure=False)
        return future

    def check(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        if self._thread_count():
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > WORKERLESS_SECONDS:
            raise WorkerError(
                f"the scheduler at {self._address} has had no workers for "
                f"{WORKERLESS_SECONDS:g} seconds. Start some with `dask worker {self._address}`."
            )

    def abandon(self, futures: list[Any]) -> None:
        if self._client.status == "running":
            self._client.cancel(futures)

    def close(self) -> None:
        self._client.close()

    def _lost(self) -> WorkerError:
        return WorkerError(f"the scheduler at {self._address} was lost. Restart it and run again.")


def _perform(client_release: str, function: bytes, unit: bytes) -> bytes:
    from threadpoolctl import threadpool_limits

    if release() != client_release:
        raise WorkerError(
            f"a worker has {release()}, but this machine has {client_release}, so results could "
            "differ. Install the same versions everywhere."
        )
    if any(os.environ.get(name) != value for name, value in ONE_THREAD.items()):
        os.environ.update(ONE_THREAD)
        threadpool_limits(1)  # libraries that are already loaded do not read the variables again
    return perform(function, unit)
