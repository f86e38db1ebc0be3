"""What any market expects of its assets, measured on one fixed, stratified sample of paths."""

from collections.abc import Iterator
from functools import cache
from statistics import NormalDist

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.markets.protocol import Market

_PATHS = 8192


@cache
def normal_quantiles(count: int) -> Floats:
    """The points that cut the standard normal into `count` equally likely parts."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile(cut / count) for cut in range(1, count)])


def stratified_steps(market: Market, steps: int, paths: int) -> Iterator[tuple[Floats, Floats]]:
    """The state and the log growth so far after each step. Shocks are antithetic Latin squares."""
    generator = np.random.default_rng(0)
    half = paths // 2
    sizes = np.tile(normal_quantiles(2 * paths)[paths::2], (market.shock_count, 1))
    state = np.tile(market.initial_state(), (2 * half, 1))
    growth = np.zeros((2 * half, len(market.assets)))
    for _ in range(steps):
        shocks = generator.permuted(sizes, axis=1) * generator.choice([-1.0, 1.0], sizes.shape)
        state, returns = market.step(state, np.hstack([shocks, -shocks]).T)
        growth = growth + returns
        yield state, growth


def simulated_outlook(market: Market, years: int) -> tuple[Floats, Floats]:
    """Each asset's expected return a year, and the volatility a year of its log return."""
    steps = max(1, round(12 * years / market.step_months))
    elapsed = steps * market.step_months / 12
    for _, growth in stratified_steps(market, steps, _PATHS):  # noqa: B007 (only the last counts)
        pass
    expected = np.exp(growth).mean(axis=0) ** (1 / elapsed) - 1
    return expected, growth.std(axis=0) / np.sqrt(elapsed)
