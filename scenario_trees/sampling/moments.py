"""Sample moments of equally likely points, held as [..., point, variable]."""

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.sampling.streams import Stream

RISKLESS = 1e-12  # a log return whose deviation is below this is certain


def centred(points: Floats) -> Floats:
    return np.asarray(points - points.mean(axis=-2, keepdims=True))


def standardised(points: Floats) -> Floats:
    """With mean 0 and variance 1, or all 0 where a variable is certain."""
    deviations = centred(points)
    spread = np.sqrt(np.mean(deviations * deviations, axis=-2, keepdims=True))
    return np.asarray(deviations / np.where(spread > RISKLESS, spread, np.inf))


def second_moments(points: Floats) -> Floats:
    return np.asarray(points.mT @ points / points.shape[-2])


def whitened(points: Floats) -> Floats:
    """With mean 0 and unit covariance, by Gram and Schmidt. Needs more points than variables."""
    basis, triangle = np.linalg.qr(centred(points))
    signs = np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return np.asarray(basis * signs[..., None, :] * np.sqrt(points.shape[-2]))


def balanced_normals(stream: Stream, count: int, width: int) -> Floats:
    """At least `count` normal points whose first three moments are exact.

    Averages over them are exact for a linear market, and means for a quadratic one.
    """
    half = stream.normals(0, max(count // 2, width + width // 4 + 1), width)
    half = half @ np.linalg.inv(np.linalg.cholesky(second_moments(half))).T
    return np.vstack([half, -half])
