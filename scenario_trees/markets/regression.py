"""One equation with a constant, kept from fitting noise by shrinkage or by pruning."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from scenario_trees.arrays import Bools, Floats, Ints

# Prior standard deviations of a standardised slope, from which the evidence picks.
_TIGHTNESS = np.array([0.0, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.6, 1.0])
# The log evidence that a group of slopes must bring to be let in: half of chi-squared's 5% point
# for a variance at its boundary. Without it, half of all pure noise would gain slopes.
_ENTRY_PRICE = 1.35


@dataclass(frozen=True, eq=False)
class Regression:
    slopes: Floats  # 0 where a regressor was left out
    t: Floats
    residuals: Floats
    degrees_used: float  # the effective number of coefficients, with the constant


def critical_value(significance: float) -> float:
    return NormalDist().inv_cdf(1 - significance / 2)


def independent_columns(columns: Floats) -> Ints:
    """The positions of the columns that are not combinations of earlier ones."""
    basis = np.empty((len(columns), 0))
    kept = []
    for position, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(position)
    return np.array(kept, dtype=np.int64)


def pruned(regressors: Floats, outcome: Floats, significance: float) -> Regression:
    """Least squares, dropping the weakest slope until all are significant."""
    x, x_scale = _standardised(regressors)
    y, y_scale = _standardised(outcome)
    kept = independent_columns(x) if y.any() else np.array([], dtype=np.int64)
    while True:
        inverse = np.linalg.inv(x[:, kept].T @ x[:, kept])
        estimate = inverse @ (x[:, kept].T @ y)
        residuals = y - x[:, kept] @ estimate
        variance = max(float(residuals @ residuals) / (len(y) - len(kept) - 1), 1e-30)
        ratios = estimate / np.sqrt(variance * np.diag(inverse))
        if not len(kept) or np.abs(ratios).min() >= critical_value(significance):
            break
        kept = np.delete(kept, np.argmin(np.abs(ratios)))
    slopes, t = np.zeros((2, x.shape[1]))
    slopes[kept], t[kept] = estimate, ratios
    return Regression(slopes * y_scale / x_scale, t, residuals * y_scale, len(kept) + 1)


def shrunk(regressors: Floats, outcome: Floats, own: Bools, decay: Floats) -> Regression:
    """The posterior mean under a Minnesota prior centred on zero.

    A series' own lags and the others' lags each get the tightness that makes the data likeliest.
    """
    x, x_scale = _standardised(regressors)
    y, y_scale = _standardised(outcome)
    if not y.any():
        return Regression(np.zeros(len(own)), np.zeros(len(own)), y, 1.0)
    gram, moment, identity = x.T @ x, x.T @ y, np.eye(len(own))
    own_tightness, other_tightness = (each.ravel() for each in np.meshgrid(_TIGHTNESS, _TIGHTNESS))
    priors = np.where(own, own_tightness[:, None], other_tightness[:, None]) * decay
    precisions = identity + priors[:, :, None] * gram * priors[:, None, :]
    scaled = priors * moment
    explained = np.sum(scaled * np.linalg.solve(precisions, scaled[..., None])[..., 0], axis=1)
    unexplained = np.maximum(y @ y - explained, 1e-30)
    evidence = -(np.linalg.slogdet(precisions)[1] + (len(y) - 1) * np.log(unexplained)) / 2
    best = np.argmax(evidence - _ENTRY_PRICE * (np.sign(own_tightness) + np.sign(other_tightness)))
    inverse = np.linalg.inv(precisions[best])
    unscaled = inverse @ scaled[best]
    estimate = priors[best] * unscaled
    t = unscaled / np.sqrt(unexplained[best] / (len(y) - 1) * np.diag(inverse))
    used = 1 + len(own) - float(np.trace(inverse))
    return Regression(estimate * y_scale / x_scale, t, (y - x @ estimate) * y_scale, used)


def _standardised(values: Floats) -> tuple[Floats, Floats]:
    """A constant becomes exactly zero, so that its rounding noise is never fitted."""
    varies = np.ptp(values, axis=0) > 1e-13
    scale = np.where(varies, values.std(axis=0), 1.0)
    return np.where(varies, (values - values.mean(axis=0)) / scale, 0.0), scale
