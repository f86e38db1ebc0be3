"""Zellner's seemingly unrelated regression, pruned one coefficient at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenario_trees.arrays import Bools, Floats, Ints
from scenario_trees.errors import InputError
from scenario_trees.markets.parameters import correlation_of
from scenario_trees.markets.regression import critical_value, independent_columns


@dataclass(frozen=True, eq=False)
class SystemFit:
    """Arrays by coefficient follow the designs' columns, one equation after another."""

    kept: Bools
    values: Floats  # 0 where dropped
    t: Floats
    residuals: Floats  # [month, equation]
    sizes: Floats  # the number of coefficients left in each equation


def fit_system(
    designs: Sequence[Floats], outcomes: Floats, significance: float, keep_constants: bool = False
) -> SystemFit:
    """Two-step feasible least squares. The first column of each design is its constant.

    Constants go last: a level that stands in for a lost constant makes the drift grow with it.
    """
    x = np.hstack(designs)
    scale = np.linalg.norm(x, axis=0)
    scale[scale == 0] = 1.0
    x = x / scale
    equation = np.repeat(np.arange(len(designs)), [design.shape[1] for design in designs])
    constant = np.diff(equation, prepend=-1) == 1
    kept = np.zeros(len(equation), dtype=bool)
    for each, design in enumerate(designs):
        kept[np.searchsorted(equation, each) + independent_columns(design)] = True
    gram, moments = x.T @ x, x.T @ outcomes
    first_step = np.empty_like(outcomes)
    changed: Sequence[int] = range(len(designs))
    while True:
        for each in changed:
            basis = np.linalg.qr(x[:, kept & (equation == each)])[0]
            first_step[:, each] = outcomes[:, each] - basis @ (basis.T @ outcomes[:, each])
        values, t = _generalised(gram, moments, equation, kept, _precision(first_step))
        weak = kept & (np.abs(t) < critical_value(significance))
        if (weak & ~constant).any() or keep_constants:
            weak &= ~constant
        if not weak.any():
            break
        weakest = np.argmin(np.where(weak, np.abs(t), np.inf))
        kept[weakest] = False
        changed = [equation[weakest]]
    membership = equation[:, None] == np.arange(len(designs))
    residuals = outcomes - (x * values) @ membership
    return SystemFit(kept, values / scale, t, residuals, kept.astype(float) @ membership)


def _precision(residuals: Floats) -> Floats:
    covariance = residuals.T @ residuals / len(residuals)
    if (
        np.diag(covariance).min() < 1e-24
        or np.linalg.eigvalsh(correlation_of(covariance))[0] < 1e-9
    ):
        raise InputError(
            "cannot be estimated, because some series follows exactly from the others. Remove any "
            'column that repeats another, or use model = "var".'
        )
    return np.asarray(np.linalg.inv(covariance), dtype=np.float64)


def _generalised(
    gram: Floats, moments: Floats, equation: Ints, kept: Bools, precision: Floats
) -> tuple[Floats, Floats]:
    rows = equation[kept]
    covariance = np.linalg.inv(gram[np.ix_(kept, kept)] * precision[np.ix_(rows, rows)])
    values, t = np.zeros((2, len(kept)))
    values[kept] = covariance @ np.sum(moments[kept] * precision[rows], axis=1)
    # Rounding can leave the variance of a nearly redundant term negative; such a term goes first.
    variances = np.diag(covariance)
    t[kept] = values[kept] / np.sqrt(np.where(variances > 0, variances, np.inf))
    return values, t
