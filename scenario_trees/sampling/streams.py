"""Random numbers addressed by position, so that any part of a sample can be drawn alone."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from scenario_trees.arrays import Floats

_BITS = 52


class Purpose(IntEnum):
    """Keeps apart the streams that share a seed."""

    TREE = 1
    PATHS = 2
    RESPONSE = 3
    AUDIT = 4
    UNBALANCED = 5


@dataclass(frozen=True)
class Stream:
    """An endless table of random numbers. A row is the same whichever others are asked for."""

    seed: int
    key: tuple[int, ...]

    def branch(self, *key: int) -> "Stream":
        """An independent stream."""
        return Stream(self.seed, (*self.key, *key))

    def bit_generator(self) -> np.random.PCG64DXSM:
        return np.random.PCG64DXSM(np.random.SeedSequence(self.seed, spawn_key=self.key))

    def uniforms(self, first: int, rows: int, width: int) -> Floats:
        """Rows from `first` on, strictly between 0 and 1."""
        bits = self.bit_generator()
        bits.advance(first * width)
        whole = (bits.random_raw(rows * width) >> np.uint64(64 - _BITS)).view(np.int64)
        return np.asarray((whole + 0.5) * 2.0**-_BITS).reshape(rows, width)

    def normals(self, first: int, rows: int, width: int) -> Floats:
        """Box and Muller's method: unlike NumPy's own, it takes a fixed count of numbers a row."""
        pairs = (width + 1) // 2
        uniform = self.uniforms(first, rows, 2 * pairs)
        radius = np.sqrt(-2 * np.log(uniform[:, :pairs]))
        # One tangent of the half angle is several times quicker than a sine and a cosine.
        tangent = np.tan(np.pi * (uniform[:, pairs:] - 0.5))
        twice = 2 * radius / (1 + tangent * tangent)
        return np.hstack([twice * tangent, twice - radius])[:, :width]
