"""The conditional moments of a mildly nonlinear market, at any of a tree's states.

Measuring them at every node would cost twenty times the tree. They change smoothly with the
state, so they are measured at some pilot states and regressed on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenario_trees.arrays import Bools, Floats
from scenario_trees.markets.protocol import Market
from scenario_trees.sampling.moments import RISKLESS, balanced_normals
from scenario_trees.sampling.response import RESPONSE_STREAM, Response, correlation_factor
from scenario_trees.sampling.stepping import run_children, run_stage

_WORST_FIT = 0.03  # in standard deviations of the return, at pilot states left out of the fit
_MOST_PILOTS = 400


@dataclass(frozen=True, eq=False)
class Targets:
    """Moments of the leading assets' log returns, by node."""

    mean: Floats  # [node, 1, asset]
    deviation: Floats  # [node, 1, asset]
    factor: Floats  # [node, asset, asset]: the upper Cholesky factor of the correlation
    known: Bools  # the node's state is like those at which the moments were measured


def todays_targets(response: Response) -> Targets:
    sample = response.log_returns[None]
    return Targets(
        sample.mean(axis=1, keepdims=True),
        sample.std(axis=1, keepdims=True),
        correlation_factor(sample),
        np.ones(1, dtype=np.bool_),
    )


class TargetModel:
    """Moments as functions of the state, for a stage that starts after any of `start_steps`."""

    def __init__(
        self, market: Market, steps: int, response: Response, start_steps: Sequence[int]
    ) -> None:
        self._market, self._steps, self._response = market, steps, response
        self._today = np.asarray(market.initial_state(), dtype=np.float64)
        self._at_today = self._describe(self._today[None], response.log_returns[None])

        pilots = _pilot_states(market, start_steps, min(3 * len(self._today) + 32, _MOST_PILOTS))
        # A few points along the directions that matter, shared by all pilots, show the changes.
        directions = response.directions
        points = balanced_normals(RESPONSE_STREAM.branch(1), 32, directions.shape[1]) @ directions.T
        states = np.vstack([self._today, pilots])
        shocks = np.broadcast_to(points, (len(states), *points.shape))
        log_returns = run_children(market, states, shocks, steps)[1][:, :, response.leading]
        self.fits = bool(np.isfinite(states).all() and np.isfinite(log_returns).all())
        if self.fits:
            described = self._describe(states, log_returns)
            self._regress(pilots - self._today, described[1:] - described[0])

    def at(self, states: Floats) -> Targets:
        assets = len(self._response.leading)
        features = (states - self._today) @ self._to_features
        known = np.sum(features**2, axis=1) <= self._reach
        described = self._at_today + np.where(known[:, None], features, 0) @ self._slopes
        deviation = np.exp(described[:, assets : 2 * assets])
        mean = self._unshocked(states) + described[:, :assets] * deviation
        factor = described[:, 2 * assets :].reshape(-1, assets, assets)
        factor /= np.sqrt(np.einsum("nda,nda->na", factor, factor))[:, None]
        return Targets(mean[:, None], deviation[:, None], factor, known)

    def _regress(self, moves: Floats, changes: Floats) -> None:
        scale = np.maximum(np.sqrt(np.mean(moves**2, axis=0)), 1e-12 * (1 + np.abs(self._today)))
        _, singular, axes = np.linalg.svd(moves / scale, full_matrices=False)
        self._to_features = axes.T / scale[:, None] / np.sqrt(singular**2 + 0.01)
        features = moves @ self._to_features
        self._slopes = features.T @ changes
        leverage = np.sum(features**2, axis=1, keepdims=True)
        self._reach = 4 * float(np.max(leverage / (1 - leverage)))
        left_out = (changes - features @ self._slopes) / (1 - leverage)
        self.fits = bool(np.sqrt(np.mean(left_out**2, axis=0)).max() < _WORST_FIT)

    def _describe(self, states: Floats, log_returns: Floats) -> Floats:
        """Convexity, log deviation and correlation factor, which are nearly linear in the state."""
        deviation = np.maximum(log_returns.std(axis=1), RISKLESS)
        convexity = (log_returns.mean(axis=1) - self._unshocked(states)) / deviation
        factor = correlation_factor(log_returns).reshape(len(states), -1)
        return np.hstack([convexity, np.log(deviation), factor])

    def _unshocked(self, states: Floats) -> Floats:
        none = np.zeros((len(states), len(self._response.directions)))
        return run_stage(self._market, states, none, self._steps)[1][:, self._response.leading]


def _pilot_states(market: Market, start_steps: Sequence[int], count: int) -> Floats:
    """The states of independent paths, spread evenly over the dates at which the stage starts."""
    stops = np.asarray(start_steps)[np.arange(count) * len(start_steps) // count]
    states = np.tile(np.asarray(market.initial_state(), dtype=np.float64), (count, 1))
    for step in range(max(start_steps)):
        shocks = RESPONSE_STREAM.branch(2, step).normals(0, count, market.shock_count)
        states = np.where((step < stops)[:, None], run_stage(market, states, shocks, 1)[0], states)
    return states
