"""How code on lanes is compiled: no exceptions, no reference counts and no interpreter lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Called from Python. The result is cached on disk where there is anywhere to write it."""
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, njit(**options)(function))


def inlined(function: F) -> F:
    """Called from kernels only."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, njit(error_model="numpy", _nrt=False, **options)(function))


def pasted(function: F) -> F:
    """For a part that returns records, which Numba cannot do across a call."""
    return cast(F, njit(inline="always")(function))
