"""Four moments and correlations, by the method of Høyland, Kaut and Wallace (2003)."""

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.sampling.moments import whitened

_SWEEPS = 40
_LONGEST_STEP = 0.5  # in standard deviations
_ORDERS = np.arange(1, 5)


def higher_moments(outcomes: Floats) -> Floats:
    """Skewness and kurtosis of standardised [..., point, asset], as [..., asset, 2]."""
    squares = outcomes * outcomes
    return np.stack([np.mean(squares * outcomes, axis=-2), np.mean(squares**2, axis=-2)], axis=-1)


def match_four_moments(outcomes: Floats, factor: Floats, wanted: Floats) -> Floats:
    """Bend standardised [node, child, asset] towards the `wanted` skewness and kurtosis.

    A cubic for each asset's moments alternates with a linear map for the correlations. The
    linear map comes last, so mean and covariance are exact even where the rest cannot be.
    """
    moments = np.column_stack([np.zeros(len(wanted)), np.ones(len(wanted)), wanted])
    best, least = outcomes, _error(outcomes, wanted)
    for _ in range(_SWEEPS):
        outcomes = whitened(_cubic_step(outcomes, moments)) @ factor
        error = _error(outcomes, wanted)
        best = np.where((error < least)[:, None, None], outcomes, best)
        least = np.fmin(error, least)
    return best


def _error(outcomes: Floats, wanted: Floats) -> Floats:
    return np.asarray(np.sum((higher_moments(outcomes) - wanted) ** 2, axis=(1, 2)))


def _cubic_step(outcomes: Floats, moments: Floats) -> Floats:
    """One Newton step on the four coefficients of each asset's cubic."""
    powers = [np.ones_like(outcomes)]
    for _ in range(6):
        powers.append(powers[-1] * outcomes)
    means = np.stack([each.mean(axis=1) for each in powers], axis=-1)
    hankel = means[..., np.add.outer(np.arange(4), np.arange(4))] + 1e-9 * np.eye(4)
    cubic = np.linalg.solve(hankel, ((moments - means[..., 1:5]) / _ORDERS)[..., None])[..., 0]
    step = np.sum([cubic[:, None, :, order] * powers[order] for order in range(4)], axis=0)
    longest = np.abs(step).max(axis=1, keepdims=True)
    return np.asarray(outcomes + step * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))
