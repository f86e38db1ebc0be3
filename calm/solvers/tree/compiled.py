"""How code on lanes is compiled: no exceptions, no reference counts and no interpreter lock."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Called from Python. The result is cached on disk where there is anywhere to write it."""
    # Numba notices changes to the kernel's own file only, and reads an old cache's types before it
    # checks their age. A name that follows all the sources keeps an upgrade clear of both.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, njit(**options)(function))


@cache
def _digest(source: Path) -> str:
    shared = (Path(__file__).with_stem(name) for name in ("lanes", "tables", "layout", "visit"))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in (source, *shared))):08x}"


def inlined(function: F) -> F:
    """Called from kernels only."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, njit(error_model="numpy", _nrt=False, **options)(function))


def pasted(function: F) -> F:
    """For a part that returns records, which Numba cannot do across a call."""
    return cast(F, njit(inline="always")(function))
