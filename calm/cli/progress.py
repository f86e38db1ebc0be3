"""Progress on standard error. Work that ends quickly shows nothing and imports nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TextIO

from calm.report.text import as_text
from scenario_trees.progress import Advance, shown_by

_PATIENCE = 1.5  # seconds before a task is shown
_TICK = 0.2
_LOG_EVERY = 15.0  # seconds between lines, where they cannot be redrawn


@dataclass(eq=False)
class _Task:
    description: str
    total: int | None
    done: int = 0
    note: str = ""
    started: float = field(default_factory=time.monotonic)

    def advance(self, steps: int = 1, note: str = "") -> None:
        self.done += steps
        self.note = note or self.note

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def __str__(self) -> str:
        count = f"{self.done:,} of {self.total:,}" if self.total else ""
        details = ", ".join(filter(None, (count, self.note, f"{self.seconds:.0f} s")))
        return as_text(f"{self.description} ({details})")


class _Display:
    """A thread draws, so that the clock runs on while compiled code or a compiler is at work."""

    def __init__(self, stream: TextIO, patience: float) -> None:
        self._stream, self._patience = stream, patience
        self._tasks: list[_Task] = []
        self.ended = threading.Event()

    @contextmanager
    def __call__(self, description: str, total: int | None) -> Iterator[Advance]:
        task = _Task(description, total)
        self._tasks.append(task)
        try:
            yield task.advance
        finally:
            self._tasks.remove(task)

    def draw(self) -> None:
        ticks = self._long_tasks()
        tasks = next(filter(None, ticks), None)
        if tasks and self._stream.isatty():
            self._redraw(ticks)
        elif tasks:
            self._log(tasks, ticks)

    def _long_tasks(self) -> Iterator[list[_Task]]:
        while not self.ended.wait(_TICK):
            yield [task for task in list(self._tasks) if task.seconds >= self._patience]

    def _log(self, tasks: list[_Task] | None, ticks: Iterator[list[_Task]]) -> None:
        logged: dict[str, float] = {}
        while tasks is not None:
            for task in tasks:
                if time.monotonic() >= logged.get(task.description, -_LOG_EVERY) + _LOG_EVERY:
                    logged[task.description] = time.monotonic()
                    print(task, file=self._stream, flush=True)
            tasks = next(ticks, None)

    def _redraw(self, ticks: Iterator[list[_Task]]) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        console = Console(file=self._stream)
        quiet = {"auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
        with Live(console=console, transient=True, **quiet) as live:  # type: ignore[arg-type]
            for tasks in ticks:
                rows = Table.grid(padding=(0, 1))
                for task in tasks:
                    rows.add_row(ProgressBar(task.total, task.done, width=20), Text(str(task)))
                live.update(rows, refresh=True)


@contextmanager
def progress_on_stderr(patience: float = _PATIENCE) -> Iterator[None]:
    display = _Display(sys.stderr, patience)
    drawer = threading.Thread(target=display.draw, daemon=True)
    drawer.start()
    try:
        with shown_by(display):
            yield
    finally:
        display.ended.set()
        drawer.join()
