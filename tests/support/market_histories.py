"""Synthetic histories with known laws, and plain simulation, for testing market models."""

import numpy as np
import pandas as pd

from scenario_trees.assets import Asset
from scenario_trees.history.reading import read_history

TWO_AREAS = {
    "equity": Asset(index="s"),
    "bonds": Asset(yield_="l", maturity=10),
    "cash": Asset(rate="r"),
    "far_equity": Asset(index="s2", fx="x"),
    "far_bonds": Asset(yield_="l2", maturity=10, coupons=1, fx="x"),
    "far_cash": Asset(rate="r2", fx="x"),
}


def history_of(columns, start="1900-01"):
    frame = pd.DataFrame(columns)
    return read_history(frame.set_axis(pd.period_range(start, periods=len(frame), freq="M")))


def two_area_levels(months=240, seed=0):
    """The far area's rates pass through zero."""
    noise = np.random.default_rng(seed).standard_normal((months, 9))
    noise[:, 3] = 0.6 * noise[:, 0] + 0.8 * noise[:, 3]
    walk, pulled = noise.cumsum(axis=0), np.zeros_like(noise)
    for month in range(1, months):
        pulled[month] = 0.95 * pulled[month - 1] + noise[month]
    time = np.arange(months)
    return {
        "s": 100 * np.exp(0.006 * time + 0.04 * walk[:, 0]),
        "r": 4 + 0.2 * pulled[:, 1],
        "l": 5.5 + 0.2 * pulled[:, 2],
        "s2": 100 * np.exp(0.005 * time + 0.05 * walk[:, 3]),
        "r2": 0.5 + 0.3 * pulled[:, 4],
        "l2": 1.2 + 0.3 * pulled[:, 5],
        "x": np.exp(0.025 * walk[:, 6]),
        "cpi": 100 * np.exp(0.002 * time + 0.002 * walk[:, 7]),
        "em": 100 * np.exp(0.008 * time + 0.07 * walk[:, 8]),
    }


def simulate(market, months, paths, seed=1):
    """Series as [date, path, series] and log returns as [month, path, asset]."""
    generator = np.random.default_rng(seed)
    state = np.tile(market.initial_state(), (paths, 1))
    levels, returns = [market.observe(state)], []
    for _ in range(months):
        state, step = market.step(state, generator.standard_normal((paths, market.shock_count)))
        levels.append(market.observe(state))
        returns.append(step)
    return np.array(levels), np.array(returns)
