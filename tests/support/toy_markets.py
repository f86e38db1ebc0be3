"""Small markets that follow the protocol and nothing more, with moments in closed form."""

import numpy as np

from scenario_trees.assets import par_bond_growth


class LinearMarket:
    """Log returns `x' = drift + x @ slopes + shocks @ loadings`; the series are their indices."""

    step_months = 1

    def __init__(self, assets=4, shocks=None, seed=0):
        random = np.random.default_rng(seed)
        self.shock_count = assets if shocks is None else shocks
        self.assets = {f"asset_{each}": "equity" for each in range(assets)}
        self.series = tuple(self.assets)
        self.drift = random.uniform(0, 0.004, assets)
        self.slopes = random.normal(0, 0.2 / np.sqrt(assets), (assets, assets))
        self.loadings = 0.03 * np.eye(self.shock_count, assets)
        self.loadings += random.normal(0.004, 0.02 / np.sqrt(assets), self.loadings.shape)

    def initial_state(self):
        return np.append(np.full(len(self.assets), 0.01), np.ones(len(self.assets)))

    def step(self, state, shocks):
        last, levels = np.hsplit(state, 2)
        log_returns = self.drift + last @ self.slopes + shocks @ self.loadings
        return np.hstack([log_returns, levels * np.exp(log_returns)]), log_returns

    def observe(self, state):
        return np.hsplit(state, 2)[1]

    def mean(self, last, steps):
        total = 0
        for _ in range(steps):
            last = self.drift + last @ self.slopes
            total = total + last
        return total

    def covariance(self, steps):
        powers = [np.linalg.matrix_power(self.slopes, each) for each in range(steps)]
        responses = self.loadings @ np.cumsum(powers, axis=0)
        return sum(each.T @ each for each in responses)


class ObservedMarket(LinearMarket):
    """Its series are the latest log returns, so that a tree shows each node's state."""

    def observe(self, state):
        return np.hsplit(state, 2)[0]


class BondMarket:
    """An equity and a 10-year bond whose yield is a geometric random walk."""

    step_months, shock_count, series = 1, 2, ("yield",)
    volatility = 0.05

    def __init__(self):
        self.assets = {"equity": "equity", "bond": "bond"}

    def initial_state(self):
        return np.array([0.05])

    def step(self, state, shocks):
        after = state * np.exp(self.volatility * shocks[:, :1])
        bond = np.log(par_bond_growth(state[:, 0], after[:, 0], 10, 2))
        return after, np.column_stack([0.005 + shocks @ [-0.01, 0.04], bond])

    def observe(self, state):
        return state

    def bond_moments(self, start):
        """The mean and deviation of one month's log return, by Gauss-Hermite quadrature."""
        points, weights = np.polynomial.hermite_e.hermegauss(40)
        after = start[:, None] * np.exp(self.volatility * points)
        log_returns = np.log(par_bond_growth(start[:, None], after, 10, 2))
        mean = log_returns @ weights / weights.sum()
        return mean, np.sqrt((log_returns - mean[:, None]) ** 2 @ weights / weights.sum())


class ResampledMarket:
    """One shock picks a month from a skewed history."""

    step_months, shock_count, series = 1, 1, ()

    def __init__(self):
        self.assets = dict.fromkeys("abc", "equity")
        self.months = 0.03 - np.random.default_rng(3).exponential(0.025, (60, 3))

    def initial_state(self):
        return np.zeros(0)

    def step(self, state, shocks):
        from scipy.special import ndtr

        return state, self.months[np.minimum((60 * ndtr(shocks[:, 0])).astype(int), 59)]

    def observe(self, state):
        return state


def children_of(tree, stage):
    """A balanced stage's log returns, as [node, child, asset]."""
    parents = tree.stage_starts[stage + 1] - tree.stage_starts[stage]
    return np.log1p(tree.returns[tree.nodes_at(stage + 1)]).reshape(parents, -1, len(tree.assets))


def covariances(children):
    deviations = children - children.mean(axis=1, keepdims=True)
    return deviations.mT @ deviations / children.shape[1]


def assert_same_tree(found, wanted):
    for name in ("parent", "probability", "returns", "cash_flow"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name), name)
    assert list(found.assets.items()) == list(wanted.assets.items())
    assert (found.months, found.labels) == (wanted.months, wanted.labels)
