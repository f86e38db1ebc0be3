"""What the compiled grids share: paths side by side, one to each lane of a vector."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from calm.solvers.tree.lanes import LANES, aligned_zeros
from scenario_trees.arrays import Floats

# A history is a lane read as 64 bits, with the latest event lowest. Zero is an empty one.
_BITS = ir.VectorType(ir.IntType(64), LANES)


def in_blocks(*values: Floats) -> Floats:
    """Arrays [date, path] or [date, row, path], stacked as [block, date, row, lane].

    Copies of the last path fill the last block.
    """
    stacks = [each[:, None] if each.ndim == 2 else each for each in values]
    dates, _, paths = stacks[0].shape
    blocks, row = -(-paths // LANES), 0
    table = zero_lanes(blocks, dates, sum(each.shape[1] for each in stacks))
    for each in stacks:
        if paths % LANES:
            each = np.pad(each, ((0, 0), (0, 0), (0, -paths % LANES)), mode="edge")
        laid_out = each.reshape(dates, -1, blocks, LANES).transpose(2, 0, 1, 3)
        table[:, :, row : row + each.shape[1]] = laid_out
        row += each.shape[1]
    return table


def zero_lanes(*shape: int) -> Floats:
    """Zeros as [*shape, lane]."""
    return aligned_zeros(int(np.prod(shape))).reshape(*shape, LANES)


def _on_lanes(emit: Callable[..., Any]) -> Any:
    """An operation on lanes, from `emit(builder, *vectors)`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *values)

    if emit.__code__.co_argcount == 2:
        return intrinsic(lambda typing_context, a: (a(a), lower))
    return intrinsic(lambda typing_context, a, b: (a(a, b), lower))


@_on_lanes
def with_sign(builder: Any, history: Any, lanes: Any) -> Any:
    """The history with one more bit, which is set where `lanes` is negative."""
    earlier = builder.shl(builder.bitcast(history, _BITS), _BITS(1))
    sign = builder.lshr(builder.bitcast(lanes, _BITS), _BITS(63))
    return builder.bitcast(builder.or_(earlier, sign), history.type)


@_on_lanes
def shortened(builder: Any, history: Any) -> Any:
    """The history with one bit taken off every run of set bits."""
    bits = builder.bitcast(history, _BITS)
    return builder.bitcast(builder.and_(bits, builder.lshr(bits, _BITS(1))), history.type)


@_on_lanes
def any_set(builder: Any, history: Any) -> Any:
    """1 where the history has a set bit, and otherwise 0."""
    found = builder.icmp_unsigned("!=", builder.bitcast(history, _BITS), _BITS(0))
    return builder.uitofp(found, history.type)
