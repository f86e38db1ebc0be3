"""The seam between jobs that have many units of work and whatever runs them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

from scenario_trees.errors import PlacedError

Work = TypeVar("Work")
Outcome = TypeVar("Outcome")


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """How many units run at once. Results must not depend on it."""

    def run(
        self, function: Callable[[Work], Outcome], units: Sequence[Work]
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield each unit's position and outcome as it ends. A unit's error is raised here."""


class SerialExecutor:
    """One unit after another, in this process."""

    workers = 1

    def run(
        self, function: Callable[[Work], Outcome], units: Sequence[Work]
    ) -> Iterator[tuple[int, Outcome]]:
        return enumerate(map(function, units))


class WorkerError(PlacedError):
    """A worker or the cluster failed, through no fault in the input."""
