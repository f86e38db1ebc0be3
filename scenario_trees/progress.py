"""Long work announces itself here. Nothing is shown unless a display is listening."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Protocol, TypeAlias


class Advance(Protocol):
    def __call__(self, steps: int = 1, note: str = "") -> None:
        """Record finished steps, with a short note on where the work stands."""


Display: TypeAlias = Callable[[str, int | None], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def _ignore(steps: int = 1, note: str = "") -> None:
    """Nobody is listening."""


def task(description: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Announce work of `total` steps: `with task("Solving", 10) as advance: ...`."""
    display = _display.get()
    return nullcontext(_ignore) if display is None else display(description, total)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    """Send the tasks started inside to `display`, or silence them with None."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
