"""How a stage's log returns respond to its shocks, measured through the market protocol alone."""

from dataclasses import dataclass

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.markets.protocol import Market
from scenario_trees.sampling.moments import (
    balanced_normals,
    centred,
    second_moments,
    standardised,
)
from scenario_trees.sampling.stepping import net_returns, run_stage
from scenario_trees.sampling.streams import Purpose, Stream

# The response belongs to the market, so it does not change with a tree's seed.
RESPONSE_STREAM = Stream(0, (Purpose.RESPONSE,))
_LINEAR = 1 - 1e-12
_NEARLY_LINEAR = 0.995
_MILD = 0.98
_PATHS, _MORE_PATHS = 2048, 2**17
_MOST_SHOCKS_AT_ONCE = 1_500_000


@dataclass(frozen=True, eq=False)
class Response:
    """A stage's response from today's state.

    The leading assets can each be steered on their own. The others are riskless, or so nearly
    combinations of those that steering them would take absurd shocks: they follow.
    """

    linearity: float  # the least share, among assets, of variance that is linear in the shocks
    leading: Ints
    directions: Floats  # [shock, direction], orthonormal: leading assets, other assets, series
    loadings: Floats  # [direction, asset], triangular: leading assets' standardised response
    log_returns: Floats  # [path, leading asset]: the sample, whose moments stand for the true ones

    @property
    def is_linear(self) -> bool:
        return self.linearity > _LINEAR

    @property
    def is_mild(self) -> bool:
        """Whether matching the linear part alone is sound."""
        return self.linearity >= _MILD

    def shocks_for(self, moves: Floats) -> Floats:
        """The least shocks that move the leading assets by so many standard deviations."""
        steering = np.linalg.solve(self.loadings, self.directions[:, : len(self.leading)].T)
        return rows_times(moves, np.asarray(steering, dtype=np.float64))


def rows_times(points: Floats, matrix: Floats) -> Floats:
    """`points @ matrix` as one product, which is far quicker than one a node."""
    product = points.reshape(-1, points.shape[-1]) @ matrix
    return product.reshape(*points.shape[:-1], matrix.shape[1])


def measure_response(market: Market, steps: int) -> Response:
    """Exact for a linear market. One that is far from linear is measured on more paths."""
    response = _measure(market, steps, _PATHS)
    if response.linearity > _NEARLY_LINEAR:
        return response
    affordable = _MOST_SHOCKS_AT_ONCE // (steps * market.shock_count)
    return _measure(market, steps, int(np.clip(affordable, _PATHS, _MORE_PATHS)))


def _measure(market: Market, steps: int, paths: int) -> Response:
    shocks = balanced_normals(RESPONSE_STREAM, paths, steps * market.shock_count)
    today = np.tile(market.initial_state(), (len(shocks), 1))
    states, log_returns = run_stage(market, today, shocks, steps)
    net_returns(market, log_returns, steps * market.step_months)
    outcomes = standardised(log_returns)
    risky = np.flatnonzero(outcomes.any(axis=0))
    slopes = shocks.T @ outcomes[:, risky] / len(shocks)
    linear_share = np.sum(slopes**2, axis=0)
    linearity = float(linear_share.min(initial=1.0))
    slopes /= np.sqrt(np.maximum(linear_share, 1e-300))

    directions, order, novelty = _extend(np.zeros((shocks.shape[1], 0)), slopes, least=1e-12)
    leading = order[novelty > (1e-4 if linearity > _LINEAR else 0.02)]
    if market.series:
        levels = np.nan_to_num(standardised(centred(market.observe(states))))
        directions, _, _ = _extend(directions, shocks.T @ levels / len(shocks), least=0.02)
    return Response(
        linearity=linearity,
        leading=risky[leading],
        directions=directions,
        loadings=np.triu(directions[:, : len(leading)].T @ slopes[:, leading]),
        log_returns=log_returns[:, risky[leading]],
    )


def _extend(basis: Floats, slopes: Floats, least: float) -> tuple[Floats, Ints, Floats]:
    """Add to an orthonormal basis the columns of `slopes`, those with most new variance first."""
    order, novelty = [], []
    for _ in range(slopes.shape[1]):
        slopes = slopes - basis @ (basis.T @ slopes)
        slopes -= basis @ (basis.T @ slopes)  # twice, to stay orthogonal to rounding
        variance = np.sum(slopes**2, axis=0)
        column = int(variance.round(14).argmax())
        if variance[column] <= least:
            break
        basis = np.column_stack([basis, slopes[:, column] / np.sqrt(variance[column])])
        order.append(column)
        novelty.append(variance[column])
    return basis, np.array(order, dtype=np.int64), np.array(novelty)


def correlation_factor(log_returns: Floats) -> Floats:
    """The upper Cholesky factor of the correlation among [..., path, asset]."""
    correlation = second_moments(standardised(log_returns))
    correlation += 1e-13 * np.eye(correlation.shape[-1])  # a state may leave an asset riskless
    return np.asarray(np.linalg.cholesky(correlation).mT, dtype=np.float64)
