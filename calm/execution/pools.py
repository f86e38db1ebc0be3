"""Choosing where the units of a job run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from calm.execution.executor import Executor, SerialExecutor
from scenario_trees.errors import InputError
from scenario_trees.machine import available_threads

MAX_WORKERS = 1024


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Where a job's units run, as in `with open_executor(4) as executor:`.

    That is this machine's cores, `workers` processes, or the Dask cluster at the address
    `scheduler`. One worker means this process. No worker that this starts outlives the block.
    """
    if scheduler is not None:
        if workers is not None:
            raise InputError(
                "a cluster has its own workers. Give workers or a scheduler, not both.",
                key="workers",
            )
        if not scheduler.strip():
            raise InputError("is empty. Give an address such as tcp://host:8786.", key="scheduler")
        from calm.execution.cluster import ClusterExecutor

        with closing(ClusterExecutor(scheduler.strip())) as cluster:
            yield cluster
        return
    if workers is None:
        workers = min(available_threads(), MAX_WORKERS)
    if workers not in range(1, MAX_WORKERS + 1):
        raise InputError(
            f"is {workers!r}. Give a whole number from 1 to {MAX_WORKERS}, or leave it out to use "
            "every core.",
            key="workers",
        )
    if workers == 1:
        yield SerialExecutor()
        return
    from calm.execution.local import LocalExecutor

    with closing(LocalExecutor(int(workers))) as local:
        yield local
