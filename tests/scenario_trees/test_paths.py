import numpy as np
import pytest

from scenario_trees.errors import InputError
from scenario_trees.growth import grow_tree
from scenario_trees.paths import simulate_paths
from scenario_trees.tree_settings import TreeSettings
from tests.support.toy_markets import LinearMarket

SAMPLINGS = ["plain", "antithetic", "sobol"]


@pytest.mark.parametrize(
    ("sampling", "most"), [("plain", 0.04), ("antithetic", 1e-12), ("sobol", 2e-3)]
)
def test_moments_over_several_periods(sampling, most):
    market = LinearMarket()
    total = np.log1p(simulate_paths(market, [2, 3], 8192, 1, sampling=sampling).returns).sum(axis=1)
    scale = market.covariance(5).max()
    assert np.abs(total.mean(axis=0) - market.mean(np.full(4, 0.01), 5)).max() < most * scale**0.5
    np.testing.assert_allclose(np.cov(total.T), market.covariance(5), atol=0.06 * scale)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_any_chunk_can_be_drawn_alone(sampling):
    options = {"seed": 4, "sampling": sampling, "keep_states": True}
    whole = simulate_paths(LinearMarket(), [1, 2], 5000, **options)
    part = simulate_paths(LinearMarket(), [1, 2], 2101, first=2047, **options)
    np.testing.assert_array_equal(part.returns, whole.returns[2047:4148])
    np.testing.assert_array_equal(part.states, whole.states[2047:4148])


def test_series_and_states_agree_with_returns():
    market = LinearMarket()
    paths = simulate_paths(market, [3, 1, 2], 5, 1, keep_states=True)
    levels = paths.series["asset_2"]
    np.testing.assert_allclose(levels[:, 1:] / levels[:, :-1] - 1, paths.returns[:, :, 2])
    np.testing.assert_array_equal(paths.states[:, :, 6], levels)
    assert simulate_paths(market, 3, 5, 1).states is None


def test_paths_are_independent_of_a_tree_with_the_same_seed():
    market = LinearMarket()
    tree = grow_tree(market, TreeSettings(branching="2000", months=1, seed=7, sampling="plain"))
    paths = simulate_paths(market, [1], 2000, 7)
    assert np.abs(np.corrcoef(tree.returns[1:].T, paths.returns[:, 0].T)[:4, 4:]).max() < 0.08


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paths": 0}, "paths: should be greater"),
        ({"paths": 10**12}, "would need about .* TB"),
        ({"months": []}, "months: should give each stage"),
        ({"months": [1.5]}, "months: should hold whole numbers"),
        ({"sampling": "antithetical"}, "Did you mean 'antithetic'"),
        ({"months": [1000] * 6, "sampling": "sobol"}, "at most 21,201 dimensions"),
        ({"market": "var"}, "a str is not a market"),
    ],
)
def test_bad_requests(changes, message):
    with pytest.raises(InputError, match=message):
        simulate_paths(**{"market": LinearMarket(), "months": [1], "paths": 4, "seed": 1} | changes)
