"""The layout that the compiled grids read: blocks of paths, side by side in memory."""

import numpy as np

from scenario_trees.arrays import Floats

# Enough paths to fill vector registers, and few enough that a block's data stays in cache.
LANES = 128


def in_lanes(values: Floats) -> Floats:
    """[..., path] as [block, ..., lane]. Copies of the last path fill the last block."""
    spare = -values.shape[-1] % LANES
    if spare:
        values = np.concatenate([values, np.repeat(values[..., -1:], spare, axis=-1)], axis=-1)
    blocks = values.reshape(*values.shape[:-1], values.shape[-1] // LANES, LANES)
    return np.array(np.moveaxis(blocks, -2, 0), dtype=float, order="C")
