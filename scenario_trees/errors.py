"""The error that bad input raises, and the helpers that say where it came from."""

import difflib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class PlacedError(Exception):
    """An error that reads "file: key: cause. Remedy." Callers add the place as they learn it."""

    def __init__(self, message: str, *, key: str = "", file: str | os.PathLike[str] = "") -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.file = os.fspath(file)

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.message) if part)


class InputError(PlacedError, ValueError):
    """The user's input is wrong. The message gives the cause and the remedy."""


@contextmanager
def located(*, key: str = "", file: str | os.PathLike[str] = "") -> Iterator[None]:
    """Put errors raised inside under `key` of `file`, unless they already name a file."""
    try:
        yield
    except PlacedError as error:
        if not error.file:
            error.key = ".".join(part for part in (key, error.key) if part)
            error.file = os.fspath(file)
        raise


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    by_lower_case = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def first_few(items: Sequence[object], most: int) -> str:
    """The first items of what may be a long list: "a, b and 7 more"."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def check_known(names: Iterable[str], known: Iterable[str], noun: str, *, key: str) -> None:
    """Refuse the first name that is not known, and offer the nearest that is."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise InputError(f"unknown {noun} '{name}'. {suggestion(name, choices)}", key=key)
