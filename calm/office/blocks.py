"""What the compiled grids share: paths side by side, one to each lane of a vector."""

import numpy as np

from calm.solvers.tree.lanes import LANES, aligned_zeros
from scenario_trees.arrays import Floats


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
