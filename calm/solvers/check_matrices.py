"""The measures of `check`, for matrices whose rows follow no stages."""

import numpy as np

from calm.program.matrices import Matrices
from calm.program.solution import Accuracy
from calm.solvers.check import Tally, has_underflowed
from scenario_trees.arrays import Floats


def measure_matrices(
    matrices: Matrices, x: Floats, prices: Floats | None, bound: float | None = None
) -> Accuracy:
    """For variables scaled to about 1. With integers, `bound` takes the place of prices."""
    tally, matrix = Tally(), matrices.matrix
    slopes, activity = matrices.gradient(x), matrix @ x
    least = 1e-3 * np.abs(matrices.linear - 2 * matrices.square).sum()
    objective_size = float(max(np.abs(slopes * x).sum(), least)) or 1.0
    if matrices.curves and has_underflowed(slopes):
        objective_size = np.nan
    row_size = np.ones(len(activity))
    entries = matrix.tocoo()
    np.maximum.at(row_size, entries.row, np.abs(entries.data * x[entries.col]))
    if len(activity):
        tally.bounds(activity, matrices.row_lower, matrices.row_upper, row_size)
    tally.bounds(x, matrices.lower, matrices.upper, np.maximum(np.abs(x), 1))
    if prices is None:
        shortfall = np.inf if bound is None else abs(bound - matrices.objective(x))
        return Accuracy(tally.violation, 0.0, shortfall / objective_size)
    with np.errstate(all="ignore"):
        tally.prices(prices, activity, matrices.row_lower, matrices.row_upper, row_size)
        reduced = slopes - matrix.T @ prices
        tally.prices(reduced, x, matrices.lower, matrices.upper, 1.0, matrices.curvature(x))
    return Accuracy(tally.violation, tally.unpriced / objective_size, tally.gap / objective_size)
