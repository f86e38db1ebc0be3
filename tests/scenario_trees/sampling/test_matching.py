import numpy as np
import pytest

from scenario_trees.growth import grow_tree, grow_trees
from scenario_trees.markets.registry import load_market
from scenario_trees.paths import simulate_paths
from scenario_trees.quality import moment_errors
from scenario_trees.sampling.streams import Stream
from scenario_trees.tree_settings import TreeSettings
from tests.support.toy_markets import (
    BondMarket,
    LinearMarket,
    ObservedMarket,
    ResampledMarket,
    children_of,
    covariances,
)


def grow(market, branching, months=3, **others):
    return grow_tree(market, TreeSettings(branching=branching, months=months, **others))


def correlation(covariance):
    deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / deviation[..., None] / deviation[..., None, :]


@pytest.mark.parametrize("sampling", ["matched", "four-moments"])
@pytest.mark.parametrize("branching", ["9.5.2.3", "2^4", "3.4.7.2"])
def test_every_node_has_the_exact_conditional_moments(branching, sampling):
    market, months = ObservedMarket(), [6, 1, 3, 2]
    tree = grow(market, branching, months, sampling=sampling)
    last = np.column_stack(list(tree.series.values()))
    for stage, steps in enumerate(months):
        children = children_of(tree, stage)
        mean = market.mean(last[tree.nodes_at(stage)], steps)
        np.testing.assert_allclose(children.mean(axis=1), mean, atol=1e-13)
        errors = covariances(children) - market.covariance(steps)
        if children.shape[1] <= 4:
            errors = np.diagonal(errors, axis1=1, axis2=2)
        assert np.abs(errors).max() < 1e-14


def test_states_agree_with_returns():
    tree = grow(LinearMarket(), "6.2.3")
    levels = np.column_stack(list(tree.series.values()))
    np.testing.assert_allclose(
        levels[1:] / levels[tree.parent[1:]] - 1, tree.returns[1:], atol=1e-14
    )


@pytest.mark.parametrize(("children", "tolerance"), [(2, 0.06), (3, 1e-3), (5, 1e-8)])
def test_few_children_match_correlation_within_each_subtree(children, tolerance):
    market = LinearMarket(assets=8)
    tree = grow(market, f"5.32.{children}")
    pooled = covariances(children_of(tree, 2)).reshape(5, 32, 8, 8).mean(axis=1)
    errors = correlation(pooled) - correlation(market.covariance(3))
    assert np.sqrt(np.mean(errors**2, axis=(1, 2))).max() < tolerance


def test_subtrees_too_small_for_the_correlations_share_them():
    market, settings = LinearMarket(assets=8), TreeSettings(branching="32.4", months=3)
    errors = moment_errors(grow_tree(market, settings), market, settings).loc[2]
    assert errors["stage_correlation"] < 1e-6
    assert errors["subtree_correlation"] > 0.3


def test_more_assets_than_shocks():
    market = LinearMarket(assets=5, shocks=2)
    tree = grow(market, "3.64.2", months=1)
    np.testing.assert_allclose(
        covariances(children_of(tree, 0))[0], market.covariance(1), atol=1e-15
    )
    pairs = children_of(tree, 2)
    pooled = np.diag(covariances(pairs).mean(axis=0))
    np.testing.assert_allclose(pooled, np.diag(market.covariance(1)), rtol=0.1)


def test_riskless_and_duplicate_assets():
    market = LinearMarket()
    market.slopes[:], market.loadings[:, 0] = 0, 0
    market.loadings[:, 3] = market.loadings[:, 2]
    tree = grow(market, "5.2.2")
    np.testing.assert_allclose(np.log1p(tree.returns[1:, 0]), 3 * market.drift[0], atol=1e-15)
    variances = children_of(tree, 2).var(axis=1)
    np.testing.assert_allclose(variances - np.diag(market.covariance(3)), 0, atol=1e-15)


@pytest.mark.parametrize("sampling", ["matched", "four-moments", "plain", "antithetic", "sobol"])
def test_a_market_without_shocks(sampling):
    market = LinearMarket(shocks=0)
    tree = grow(market, "3.2", sampling=sampling)
    np.testing.assert_allclose(
        children_of(tree, 0)[0] - market.mean(np.full(4, 0.01), 3), 0, atol=1e-15
    )


def test_one_child_keeps_the_risk():
    market = LinearMarket()
    market.slopes[:] = 0
    only_children = children_of(grow(market, "2000.1"), 1)[:, 0]
    np.testing.assert_allclose(only_children.var(axis=0), np.diag(market.covariance(3)), rtol=0.12)


@pytest.mark.parametrize("as_batch", [False, True])
def test_bond_moments_against_quadrature(as_batch):
    market = BondMarket()
    settings = TreeSettings(branching="12.4.2.2", months=1)
    states = np.array([[0.045], [0.055]])
    tree = grow_trees(market, settings, states) if as_batch else grow_tree(market, settings)
    for stage in range(4):
        mean, deviation = market.bond_moments(tree.series["yield"][tree.nodes_at(stage)])
        bond = children_of(tree, stage)[:, :, 1]
        assert np.abs((bond.mean(axis=1) - mean) / deviation).max() < 0.005
        assert np.abs(bond.std(axis=1) / deviation - 1).max() < 0.01
    yields = tree.series["yield"]
    below = slice(tree.stage_starts[1], None)
    shocks = np.log(yields[below] / yields[tree.parent[below]]) / market.volatility
    stepped = market.step(yields[tree.parent[below], None], np.column_stack([shocks, shocks]))[1]
    np.testing.assert_allclose(np.log1p(tree.returns[below, 1]), stepped[:, 1], atol=1e-13)


def test_a_discrete_market_keeps_its_outcomes_and_their_odds():
    market = ResampledMarket()
    tree = grow(market, "40.50.2", months=1)
    distance = np.abs(np.log1p(tree.returns[1:, None]) - market.months).max(axis=2)
    assert distance.min(axis=1).max() < 1e-15
    counts = np.bincount(distance.argmin(axis=1)[-4000:], minlength=60)
    assert np.sum((counts - 4000 / 60) ** 2 / (4000 / 60)) < 100  # chi-squared, 59 degrees


def test_a_discrete_markets_root_is_matched_by_selection():
    market = ResampledMarket()
    root = children_of(grow(market, "64", months=6), 0)[0]
    deviation = np.sqrt(6) * market.months.std(axis=0)
    # Plain sampling would miss by about 0.125 and 0.1.
    assert np.abs((root.mean(axis=0) - 6 * market.months.mean(axis=0)) / deviation).max() < 0.01
    assert np.abs(root.std(axis=0) / deviation - 1).max() < 0.03


def test_four_moments_of_a_normal_market():
    children = children_of(grow(LinearMarket(), "40.30", sampling="four-moments"), 1)
    scores = (children - children.mean(axis=1, keepdims=True)) / children.std(axis=1, keepdims=True)
    assert np.abs(np.mean(scores**3, axis=1)).max() < 1e-3
    assert np.abs(np.mean(scores**4, axis=1) - 3).max() < 1e-3


def test_four_moments_of_a_skewed_market():
    market = BondMarket()
    market.volatility = 0.2
    bond = children_of(grow(market, "50", months=1, sampling="four-moments"), 0)[0, :, 1]
    points, weights = np.polynomial.hermite_e.hermegauss(20)
    true = market.step(np.full((20, 1), 0.05), np.column_stack([points, points]))[1][:, 1]
    mean, deviation = market.bond_moments(np.array([0.05]))
    for order, tolerance in ((3, 0.04), (4, 0.15)):
        wanted = ((true - mean) / deviation) ** order @ weights / weights.sum()
        assert np.mean(((bond - mean) / deviation) ** order) == pytest.approx(wanted, abs=tolerance)


@pytest.mark.parametrize(
    ("sampling", "most"), [("plain", 0.2), ("antithetic", 1e-12), ("sobol", 0.01)]
)
def test_unmatched_sampling(sampling, most):
    market = LinearMarket()
    root = children_of(grow(market, "512", sampling=sampling), 0)[0]
    deviation = np.sqrt(np.diag(market.covariance(3)))
    assert np.abs((root.mean(axis=0) - market.mean(np.full(4, 0.01), 3)) / deviation).max() < most
    np.testing.assert_allclose(root.std(axis=0), deviation, rtol=0.15)


def test_reported_errors_are_the_errors_against_the_closed_form():
    market = ObservedMarket()
    settings = TreeSettings(branching="20.6", months=3, sampling="plain")
    tree = grow_tree(market, settings)
    errors = moment_errors(tree, market, settings).loc[2]
    children, covariance = children_of(tree, 1), market.covariance(3)
    last = np.column_stack(list(tree.series.values()))[tree.nodes_at(1)]
    deviation = np.sqrt(np.diag(covariance))
    mean = (children.mean(axis=1) - market.mean(last, 3)) / deviation
    pairs = (correlation(covariances(children)) - correlation(covariance))[
        :, *np.triu_indices(4, 1)
    ]
    assert errors["mean"] == pytest.approx(np.sqrt(np.mean(mean**2)))
    assert errors["worst_volatility"] == pytest.approx(
        np.abs(children.std(1) / deviation - 1).max()
    )
    assert errors["correlation"] == pytest.approx(np.sqrt(np.mean(pairs**2)))


def test_normals_are_normal_and_independent():
    from scipy.stats import kstest

    normals = Stream(5, (1,)).normals(0, 40_000, 5)
    assert kstest(normals.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(np.hstack([normals, normals**2]).T) - np.eye(10)).max() < 0.03


def test_sobol_points_spread_a_long_stages_returns_and_not_its_months():
    market = LinearMarket()
    market.slopes[:] = 0
    children = children_of(grow(market, "20.64", months=12, sampling="sobol"), 1)
    errors = children.std(axis=1) / np.sqrt(np.diag(market.covariance(12))) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.03  # plain sampling misses by 1 / sqrt(2 * 64) = 0.088


@pytest.mark.slow
def test_pairs_are_matched_in_a_market_whose_moments_are_known_only_roughly(models):
    market = load_market(models / "emerging_system.json")
    settings = TreeSettings(branching="16.16.2", months=6)
    tree = grow_tree(market, settings)
    errors = moment_errors(tree, market, settings).loc[3]
    assert errors["volatility"] < 0.04  # mirrored draws miss by 0.6
    assert errors["mean"] < 0.05


def test_rough_targets_do_not_bias_the_means(models):
    market = load_market(models / "emerging_system.json")
    paths = simulate_paths(market, [6], 128, seed=1, keep_states=True)
    states = paths.states[:, 1]
    pairs = grow_trees(market, TreeSettings(branching="2", months=6), states, past_months=[6])
    mirrored = TreeSettings(branching="128", months=6, sampling="antithetic")
    truth = children_of(grow_trees(market, mirrored, states, past_months=[6]), 0)
    errors = (children_of(pairs, 0).mean(axis=1) - truth.mean(axis=1)) / truth.std(axis=1)
    assert np.abs(errors.mean(axis=0)).max() < 0.015
