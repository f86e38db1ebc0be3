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

_GOOD_FIT = 0.025
_MOST_PILOTS = 400
_FEW_SHOCKS, _MANY_SHOCKS, _SHOCKS_AT_ONCE = 32, 256, 2**21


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
        self._probes = np.zeros((1, len(response.directions)))  # the shocks tried at every state
        self._probed = np.zeros(len(response.leading), dtype=np.bool_)
        self._today = today = np.asarray(market.initial_state(), dtype=np.float64)[None]
        self._risk_slopes = np.zeros((today.size, 0))  # of each log deviation, on the state
        pilots = _pilot_states(market, start_steps, min(3 * today.size + 64, _MOST_PILOTS))
        states = np.vstack([today, pilots])
        directions, points = response.directions, _shared_shocks(response)
        parts = min(1 + len(states) * points.size // _SHOCKS_AT_ONCE, len(states))
        log_returns = np.concatenate(
            [self._run(some, points) for some in np.array_split(states, parts)]
        )
        self.error = np.inf  # in standard deviations of the return, at pilots left out of the fit
        if not (np.isfinite(states).all() and np.isfinite(log_returns).all()):
            return
        unshocked, clues = self._clues(states)
        self._at_today = _describe(response.log_returns[None], unshocked[:1])
        described = _describe(log_returns, unshocked)
        self._regress(clues, described)
        assets = len(response.leading)
        self._risk_slopes = self._to_features @ self._slopes[:, assets : 2 * assets]
        errors = self._regress(self._clues(states)[1], described)
        if errors.max() > _GOOD_FIT:
            # Risk that is far from linear in the state, as near a rate's floor, is felt directly.
            self._probed = errors > _GOOD_FIT
            slopes = directions[:, :assets] @ response.loadings[:, self._probed]
            probe = np.linalg.lstsq(slopes.T, np.ones(slopes.shape[1]), rcond=0.1)[0]
            self._probes = np.outer([0, 1, -1], probe)
            errors = self._regress(self._clues(states)[1], described)
        self.error = float(errors.max())

    @property
    def is_steep(self) -> bool:
        """Whether risk changes so much with the state that corrections need repeating."""
        return bool(self._probed.any())

    def at(self, states: Floats) -> Targets:
        assets = len(self._response.leading)
        unshocked, clues = self._clues(states)
        features = (clues - self._todays_clues) @ self._to_features
        known = np.sum(features**2, axis=1) <= self._reach
        described = self._at_today + np.where(known[:, None], features, 0) @ self._slopes
        deviation = np.exp(described[:, assets : 2 * assets])
        mean = unshocked + described[:, :assets] * deviation
        factor = described[:, 2 * assets :].reshape(-1, assets, assets)
        factor /= np.sqrt(np.einsum("nda,nda->na", factor, factor))[:, None]
        return Targets(mean[:, None], deviation[:, None], factor, known)

    def _clues(self, states: Floats) -> tuple[Floats, Floats]:
        """The returns without shocks, and what the moments are regressed on."""
        log_returns = self._run(states, self._probes)
        clues = [states, ((states - self._today) @ self._risk_slopes) ** 2]
        if self.is_steep:
            middle, up, down = log_returns[:, :, self._probed].swapaxes(0, 1)
            spread = np.maximum(np.abs(up - down), RISKLESS)
            clues += [np.log(spread), (up + down - 2 * middle) / spread]
        return log_returns[:, 0], np.hstack(clues)

    def _regress(self, clues: Floats, described: Floats) -> Floats:
        """Fit changes from today, the first row. Gives each asset's error at pilots left out."""
        self._todays_clues = clues[0]
        moves, changes = clues[1:] - clues[0], described[1:] - described[0]
        scale = np.maximum(np.sqrt(np.mean(moves**2, axis=0)), 1e-9 * (1 + np.abs(clues[0])))
        _, singular, axes = np.linalg.svd(np.nan_to_num(moves / scale), full_matrices=False)
        self._to_features = axes.T / scale[:, None] / np.sqrt(singular**2 + 0.01)
        features = moves @ self._to_features
        self._slopes = features.T @ changes
        leverage = np.sum(features**2, axis=1, keepdims=True)
        self._reach = 8 * float(np.max(leverage / (1 - leverage)))
        left_out = (changes - features @ self._slopes) / (1 - leverage)
        errors = np.sqrt(np.mean(left_out**2, axis=0))
        return np.asarray(errors.reshape(-1, len(self._probed)).max(axis=0))

    def _run(self, states: Floats, points: Floats) -> Floats:
        shocks = np.broadcast_to(points, (len(states), *points.shape))
        log_returns = run_children(self._market, states, shocks, self._steps)[1]
        return log_returns[:, :, self._response.leading]


def _shared_shocks(response: Response) -> Floats:
    """The shocks tried at every pilot. In a mild market, a few in the directions that matter do."""
    directions, stream = response.directions, RESPONSE_STREAM.branch(1)
    count = _FEW_SHOCKS if response.is_mild else _MANY_SHOCKS
    along = balanced_normals(stream, count, directions.shape[1]) @ directions.T
    if response.is_mild:
        return along
    # Shocks in the other directions bend the returns too, and leaving them out biases the means.
    across = RESPONSE_STREAM.branch(3).normals(0, len(along) // 2, len(directions))
    across -= across @ directions @ directions.T
    return along + np.vstack([across, -across])


def _describe(log_returns: Floats, unshocked: Floats) -> Floats:
    """Convexity, log deviation and correlation factor, which are nearly linear in the state."""
    deviation = np.maximum(log_returns.std(axis=1), RISKLESS)
    convexity = (log_returns.mean(axis=1) - unshocked) / deviation
    factor = correlation_factor(log_returns).reshape(len(log_returns), -1)
    return np.hstack([convexity, np.log(deviation), factor])


def _pilot_states(market: Market, start_steps: Sequence[int], count: int) -> Floats:
    """The states of independent paths, spread evenly over the dates at which the stage starts."""
    stops = np.asarray(start_steps)[np.arange(count) * len(start_steps) // count]
    states = np.tile(np.asarray(market.initial_state(), dtype=np.float64), (count, 1))
    for step in range(max(start_steps)):
        shocks = RESPONSE_STREAM.branch(2, step).normals(0, count, market.shock_count)
        states = np.where((step < stops)[:, None], run_stage(market, states, shocks, 1)[0], states)
    return states
