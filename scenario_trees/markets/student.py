"""Student t shocks of variance 1, made from standard normal ones."""

from functools import lru_cache
from math import lgamma

import numpy as np

from scenario_trees.arrays import Floats

_REACH = 8.0  # a normal shock passes this once in 1e15 draws
_POINTS_A_UNIT = 256
_CANDIDATES = np.concatenate([np.arange(4.5, 12, 0.25), np.arange(12, 61, 2.0)])


def to_student(normals: Floats, degrees: float) -> Floats:
    """The t variate at the same quantile. A table is far faster than the inverse function."""
    values, rises = _table(degrees)
    position = np.minimum(np.abs(normals), _REACH) * _POINTS_A_UNIT
    cell = position.astype(np.intp)
    return np.asarray(np.copysign(values[cell] + (position - cell) * rises[cell], normals))


@lru_cache(maxsize=8)
def _table(degrees: float) -> tuple[Floats, Floats]:
    from scipy.special import ndtr, stdtrit

    grid = np.arange(_REACH * _POINTS_A_UNIT + 2) / _POINTS_A_UNIT
    values = np.abs(stdtrit(degrees, ndtr(-grid))) * np.sqrt((degrees - 2) / degrees)
    return values, np.diff(values)


def likeliest_degrees(shocks: Floats) -> float:
    """The degrees of freedom that best fit uncorrelated shocks, keeping the kurtosis finite."""

    def log_likelihood(degrees: float) -> float:
        constant = lgamma((degrees + 1) / 2) - lgamma(degrees / 2) - np.log(degrees - 2) / 2
        return float(constant - (degrees + 1) / 2 * np.log1p(shocks**2 / (degrees - 2)).mean())

    return float(max(_CANDIDATES, key=log_likelihood))
