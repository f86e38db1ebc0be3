"""How far a best mix can be trusted, given that it rests on a sample of paths."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from calm.fund.risk import relative_utilities
from calm.fund.utility import Utility
from calm.office.mixes import MixSpace
from calm.office.simulation import OnPaths, Simulation, static
from scenario_trees.arrays import Floats

_DIFFERENCE = 0.005
_AT_A_BOUND = 1e-4


def effective_paths(payouts: Floats, utility: Utility, unit: float) -> float:
    """How many equal paths would carry the utility lost below that of the median payout."""
    values = relative_utilities(payouts / unit, float(payouts.min()) / unit, utility)
    lost = np.maximum(np.median(values) - values, 0.0)
    if not (np.isfinite(lost).all() and lost.any()):
        return float(len(payouts))
    lost /= lost.max()
    return float(lost.sum() ** 2 / (lost @ lost))


def jackknife_errors(
    simulation: Simulation[Any], mix: Floats, space: MixSpace, utility: Utility, worst: float
) -> Floats:
    """The standard error of each weight of an optimal mix; NaN for those at a bound (Ong §4.5.2).

    The optimum without each path is one Newton step from the optimum with it.
    """
    errors = np.full(len(mix), np.nan)
    free = np.flatnonzero((mix > space.lowest + _AT_A_BOUND) & (mix < space.highest - _AT_A_BOUND))
    if len(free) < 2:
        return errors
    moves = np.eye(len(mix))[free[:-1]] - np.eye(len(mix))[free[-1]]
    pairs = list(combinations_with_replacement(range(len(moves)), 2))
    corners = [
        mix + _DIFFERENCE / 2 * (a * moves[i] + b * moves[j])
        for i, j in pairs
        for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))
    ]
    rules, unit = static(np.array(corners)), simulation.unit

    def derivatives(chunk: OnPaths) -> tuple[Floats, Floats]:
        """Each path's gradient and Hessian of utility along the moves."""
        values = relative_utilities(chunk.payouts(rules)[0] / unit, worst / unit, utility)
        slopes = np.empty((values.shape[1], len(moves)))
        curvature = np.empty((values.shape[1], len(moves), len(moves)))
        fours = np.split(values, len(pairs))
        for (i, j), (up, across, back, down) in zip(pairs, fours, strict=True):
            curvature[:, i, j] = curvature[:, j, i] = (up - across - back + down) / _DIFFERENCE**2
            if i == j:
                slopes[:, i] = (up - down) / (2 * _DIFFERENCE)
        return slopes, curvature

    with np.errstate(invalid="ignore"):
        total = sum(simulation.each_chunk(lambda chunk: derivatives(chunk)[1].sum(axis=0)))
    if not np.isfinite(total).all() or np.linalg.eigvalsh(total).max() >= 0:
        return errors  # the optimum is not a smooth peak

    def shifts(chunk: OnPaths) -> Floats:
        slopes, curvature = derivatives(chunk)
        steps = np.linalg.pinv(total - curvature, hermitian=True) @ slopes[..., None]
        changes = steps[..., 0] @ moves
        return np.array([changes.sum(axis=0), (changes**2).sum(axis=0)])

    paths = simulation.scenarios.paths
    mean, square = np.sum(list(simulation.each_chunk(shifts)), axis=0) / paths
    errors[free] = np.sqrt((paths - 1) * np.maximum(square - mean**2, 0.0))[free]
    return errors
