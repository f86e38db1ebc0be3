"""Worker processes on this machine."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import loky
import psutil

from calm.execution.executor import Outcome, SerialExecutor, Work, WorkerError
from calm.execution.remote import ONE_THREAD, Future, perform, run_in


class LocalExecutor:
    """Processes that start on first use. With loky, scripts need no `__main__` guard."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: Any = None
        self._size = 0

    def run(
        self, function: Callable[[Work], Outcome], units: Sequence[Work]
    ) -> Iterator[tuple[int, Outcome]]:
        if len(units) <= 1:
            yield from SerialExecutor().run(function, units)
            return
        self._start(min(self.workers, len(units)))
        try:
            yield from run_in(self, function, units)
        except loky.BrokenProcessPool as error:
            self.close()
            raise WorkerError(
                "a worker process died, perhaps for lack of memory. Run again with fewer workers."
            ) from error

    def _start(self, size: int) -> None:
        if self._pool is None or self._size < size:
            self.close()
            self._size = size
            self._pool = loky.ProcessPoolExecutor(
                size, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD
            )

    def submit(self, function: bytes, unit: bytes) -> Future:
        with _interrupts_held():  # submitting starts the processes
            future: Future = self._pool.submit(perform, function, unit)
        return future

    def check(self) -> None:
        """The pool itself fails the units of a dead worker."""

    def abandon(self, futures: list[Any]) -> None:
        self.close()

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started inside are deaf to Ctrl-C, even while they import their libraries."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would let interrupts through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(psutil.Process(parent),), daemon=True).start()


def _exit_after(parent: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)
