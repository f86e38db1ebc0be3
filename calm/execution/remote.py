"""What every executor with workers shares: the trip there and back, and bounded submission."""

import pickle
import queue
import traceback
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, Protocol

import cloudpickle

from calm.execution.executor import Outcome, Work
from scenario_trees.errors import InputError

_UNITS_A_WORKER = 2  # one running and one waiting, so that no worker idles
_SECONDS_BETWEEN_CHECKS = 0.5

# Workers already fill the cores. The tree solver reads CALM_THREADS.
ONE_THREAD = dict.fromkeys(
    (
        "CALM_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)


class Future(Protocol):
    def add_done_callback(self, callback: Callable[[Any], None], /) -> None: ...

    def result(self) -> bytes: ...


class Pool(Protocol):
    @property
    def workers(self) -> int: ...

    def submit(self, function: bytes, unit: bytes) -> Future:
        """Have a worker call `perform`."""

    def check(self) -> None:
        """Raise if waiting any longer is hopeless."""

    def abandon(self, futures: list[Any]) -> None:
        """Stop work that nobody will collect."""


def perform(function: bytes, unit: bytes) -> bytes:
    """Run one unit in a worker. Its error travels as a value, which no pool takes for a crash."""
    try:
        return bytes(cloudpickle.dumps((pickle.loads(function)(pickle.loads(unit)), None)))
    except (Exception, SystemExit) as error:
        note = f"Raised in a worker:\n{traceback.format_exc()}"
        try:
            error.add_note(note)
            packed = bytes(cloudpickle.dumps((None, error)))
            pickle.loads(packed)
        except Exception:
            stand_in = RuntimeError(f"{type(error).__name__}: {error}")
            stand_in.add_note(note)
            packed = pickle.dumps((None, stand_in))
        return packed


def run_in(
    pool: Pool, function: Callable[[Work], Outcome], units: Sequence[Work]
) -> Iterator[tuple[int, Outcome]]:
    """Yield outcomes as they end, with only a few units in flight.

    After a failure the earlier units still finish, and the earliest error is raised: the one that
    a serial run would meet.
    """
    packed = _packed(function)
    waiting = enumerate(units)
    running: dict[int, Future] = {}
    ended: queue.SimpleQueue[int] = queue.SimpleQueue()
    errors: dict[int, BaseException] = {}

    def start(position: int, unit: Work) -> None:
        running[position] = pool.submit(packed, _packed(unit))
        running[position].add_done_callback(lambda _: ended.put(position))

    try:
        while True:
            if not errors:
                room = max(_UNITS_A_WORKER * pool.workers - len(running), 0)
                for each in islice(waiting, room):
                    start(*each)
            if not running or (errors and min(errors) < min(running)):
                break
            try:
                position = ended.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except queue.Empty:
                pool.check()
                continue
            outcome, error = pickle.loads(running.pop(position).result())
            if error is None:
                yield position, outcome
            else:
                errors[position] = error
    finally:
        if running:
            pool.abandon(list(running.values()))
    if errors:
        raise errors[min(errors)]


def _packed(value: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"the work cannot be sent to another process ({error}). Open files and connections "
            "inside your function, or use one worker."
        ) from error
