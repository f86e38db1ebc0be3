"""Every way that a command can fail, as a message and an exit code. No traceback is shown."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

import typer

from calm.errors import InfeasibleError, InputError, SolverError, UnboundedError
from calm.report.text import printable

Options = ParamSpec("Options")


def reported(command: Callable[Options, None]) -> Callable[Options, None]:
    @wraps(command)
    def guarded(*args: Options.args, **options: Options.kwargs) -> None:
        try:
            command(*args, **options)
        except BrokenPipeError:
            raise  # the reader has left, as `head` does; Typer then ends quietly
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("CALM_TRACEBACK"):
                raise
            message, code = _explain(error)
            for line in (message, *getattr(error, "__notes__", ())):
                print(printable(line), file=sys.stderr)
            raise typer.Exit(code) from None

    return guarded


def _explain(error: BaseException) -> tuple[str, int]:
    match error:
        case InputError():
            return str(error), 2
        case InfeasibleError() | UnboundedError():
            return str(error), 3
        case SolverError():
            return str(error), 1
        case KeyboardInterrupt():
            return "Interrupted. No file was left half written.", 1
        case MemoryError():
            return "Out of memory. Use a smaller tree, fewer paths or fewer workers.", 1
    return (
        f"calm failed unexpectedly ({type(error).__name__}: {error}). Set CALM_TRACEBACK=1 to see "
        "where, and please report it.",
        1,
    )
