"""What the compiled grids share: paths side by side, one to each lane of a vector."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit
from numba.core import cgutils
from numba.extending import intrinsic

from calm.solvers.tree.lanes import LANES
from scenario_trees.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])


def in_blocks(*values: Floats) -> Floats:
    """Arrays [date, path] or [date, row, path], stacked as [block, date, row, lane].

    Copies of the last path fill the last block.
    """
    stacks = [each[:, None] if each.ndim == 2 else each for each in values]
    dates, _, paths = stacks[0].shape
    blocks, row = -(-paths // LANES), 0
    table = aligned_zeros(blocks, dates, sum(each.shape[1] for each in stacks))
    for each in stacks:
        if paths % LANES:
            each = np.pad(each, ((0, 0), (0, 0), (0, -paths % LANES)), mode="edge")
        laid_out = each.reshape(dates, -1, blocks, LANES).transpose(2, 0, 1, 3)
        table[:, :, row : row + each.shape[1]] = laid_out
        row += each.shape[1]
    return table


def aligned_zeros(*shape: int) -> Floats:
    """Zeros [*shape, lane], placed so that no vector straddles two cache lines."""
    size = int(np.prod(shape)) * LANES
    memory = np.zeros(size + LANES)
    skipped = -memory.ctypes.data % (8 * LANES) // 8
    return memory[skipped : skipped + size].reshape(*shape, LANES)


def kernel(function: F) -> F:
    """Compiled, for threads. It may not allocate, and so counts no references."""
    return cast(F, njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inlined(function: F) -> F:
    """A part of a kernel. Keep it in the kernel's file, whose changes renew the cache."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, njit(error_model="numpy", _nrt=False, **options)(function))


@intrinsic  # type: ignore[untyped-decorator]
def square_root(typing_context: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(root, values)

    return lanes(lanes), emit
