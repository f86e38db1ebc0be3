"""What trees and jobs rely on, for the Wilkie, empirical and yield curve markets."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from scenario_trees.assets import Asset
from scenario_trees.growth import grow_tree
from scenario_trees.history.reading import read_history
from scenario_trees.markets.registry import load_market, market_settings, save_market
from scenario_trees.paths import simulate_paths
from scenario_trees.tree_settings import TreeSettings
from tests.support.yield_curves import MATURITIES, simulated_panel

ASSETS = {
    "cash": Asset(rate="y_6m"),
    "bonds": Asset(yield_="y_5y", maturity=5),
    "shares": Asset(index="shares"),
}
TABLES = {
    "wilkie": {"model": "wilkie", "basis": "1995"},
    "empirical": {"model": "empirical", "rank_correlation": True, "bin_width": 0.005},
    "yield_curve": {"model": "yield-curve", "maturities": MATURITIES},
}


def fitted(name, **changes):
    return market_settings(TABLES[name] | changes).fit(read_history(simulated_panel(36)[0]), ASSETS)


def year_of_returns(market, paths=50):
    return simulate_paths(market, [12], paths, 1).returns[:, 0]


@pytest.fixture(scope="module", params=list(TABLES))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def market(name):
    return fitted(name, views={"shares": 0.04})


def test_saved_and_pickled_copies_draw_the_same_paths(market, tmp_path):
    expected = year_of_returns(market)
    save_market(market, tmp_path / "m.json")
    for copy in load_market(tmp_path / "m.json"), pickle.loads(pickle.dumps(market)):
        assert copy == market
        assert np.array_equal(year_of_returns(copy), expected)


def test_version_one_files_keep_opening(market, name):
    old = load_market(Path(__file__).parent / "samples" / f"{name}_v1.json")
    assert old.outlook().to_numpy() == pytest.approx(market.outlook().to_numpy(), rel=0.01)


def test_views_set_the_mean_and_keep_the_risk(market, name):
    with_view, without = year_of_returns(market, 20_000), year_of_returns(fitted(name), 20_000)
    assert with_view[:, 2].mean() == pytest.approx(0.04, abs=0.004)
    assert np.log1p(with_view).std(axis=0) == pytest.approx(np.log1p(without).std(axis=0))


def test_a_path_does_not_depend_on_its_neighbours(market):
    shocks = np.random.default_rng(0).standard_normal((500, market.shock_count))
    state, _ = market.step(np.tile(market.initial_state(), (500, 1)), shocks)
    together = market.step(state, shocks)
    for rows in np.s_[7:8], np.s_[3:200]:
        for part, whole in zip(market.step(state[rows], shocks[rows]), together, strict=True):
            assert np.array_equal(part, whole[rows])


def test_definitions_read_returns_off_the_series(name):
    market = fitted(name)
    paths = simulate_paths(market, [market.step_months] * 2, 5, 1)
    before, after = ({key: s[:, date] for key, s in paths.series.items()} for date in (1, 2))
    read = [asset.log_return(before, after) for asset in market.definitions.values()]
    assert pytest.approx(paths.returns[:, 1]) == np.expm1(read).T


def test_some_of_a_saved_models_assets_can_be_picked(market):
    picked = market.with_assets({"shares": Asset(kind="equity"), "cash": Asset(kind="cash")})
    expected = market.outlook().loc[["shares", "cash"]].to_numpy()
    assert picked.outlook().to_numpy() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("sampling", ["matched", "four-moments", "sobol"])
def test_trees_have_the_markets_expected_returns(market, sampling):
    tree = grow_tree(market, TreeSettings(branching="256", months=12, sampling=sampling))
    expected = market.outlook().expected_return.to_numpy()
    assert tree.returns[1:].mean(axis=0) == pytest.approx(expected, abs=0.004)
