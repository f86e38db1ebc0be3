"""A known three-factor curve, and par yields simulated from it by plain Euler steps."""

import numpy as np
import pandas as pd

from scenario_trees.markets.yield_curve_pricing import ThreeFactorCurve

VOLATILITIES = np.array([0.008, 0.015, 0.009])
CORRELATIONS = np.array([[1, 0.3, 0.2], [0.3, 1, -0.2], [0.2, -0.2, 1]])
CURVE = ThreeFactorCurve(
    np.array([1.5, 0.35, 0.04]), 0.003, CORRELATIONS * np.outer(VOLATILITIES, VOLATILITIES)
)
MATURITIES = {"y_6m": 0.5, "y_1y": 1, "y_2y": 2, "y_5y": 5, "y_10y": 10, "y_30y": 30}
PRICES_OF_RISK = np.array([-0.4, -0.1, -0.1])


def par_yields(factors, maturity):
    prices = CURVE.zero_prices(factors, np.arange(0.5, maturity + 0.25, 0.5))
    return 2 * (1 - prices[:, -1]) / prices.sum(axis=1)


def simulated_panel(months):
    """Yields in percent with an equity index that falls as the long rate rises, and the factors."""
    generator, step = np.random.default_rng(5), 1 / 120
    noise = generator.multivariate_normal(np.zeros(3), CURVE.covariance * step, 10 * months)
    path = [np.array([0.03, -0.01, 0.05])]
    for shock in noise:
        short, slope, long = path[-1]
        drift = np.array([1.5 * (long + slope - short), -0.35 * slope, 0.003 - 0.04 * long])
        path.append(path[-1] + (drift + PRICES_OF_RISK * VOLATILITIES) * step + shock)
    factors = np.array(path[10::10])
    panel = pd.DataFrame(
        {name: 100 * par_yields(factors, term) for name, term in MATURITIES.items()},
        pd.period_range(end="2020-12", periods=months, freq="M"),
    )
    walk = np.cumsum(generator.normal(0.007, 0.03, months))
    return panel.assign(shares=100 * np.exp(walk - 8 * factors[:, 2])), factors
