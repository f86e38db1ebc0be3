"""Matching by choice among true draws, for markets whose shocks cannot be steered."""

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.sampling.moments import standardised

_SWEEPS = 6
_MEAN_WEIGHT = 4.0  # a plan is moved far more by an error in a mean than in a variance


def select_children(log_returns: Floats, children: int, four_moments: bool) -> Ints:
    """Rows of `log_returns` whose moments are near those of all the rows.

    Each child in turn takes the best of its own candidates, so the error never grows.
    """
    outcomes = standardised(log_returns)
    first, second = np.triu_indices(outcomes.shape[1], 1)
    features = [_MEAN_WEIGHT * outcomes, outcomes**2, outcomes[:, first] * outcomes[:, second] / 2]
    if four_moments:
        features += [outcomes**3 / 4, outcomes**4 / 16]
    errors = np.hstack(features)
    errors = (errors - errors.mean(axis=0)).reshape(children, -1, errors.shape[1])
    every, chosen = np.arange(children), np.zeros(children, dtype=np.int64)
    total = errors[every, chosen].sum(axis=0)
    for _ in range(_SWEEPS):
        for child, candidates in enumerate(errors):
            totals = total - candidates[chosen[child]] + candidates
            chosen[child] = np.einsum("cf,cf->c", totals, totals).argmin()
            total = totals[chosen[child]]
    return np.asarray(every * errors.shape[1] + chosen)
