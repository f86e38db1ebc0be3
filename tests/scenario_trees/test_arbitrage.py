import numpy as np
import pytest

from scenario_trees.arbitrage import (
    children_have_arbitrage,
    has_arbitrage,
    repair_arbitrage,
    root_warning,
)
from scenario_trees.growth import grow_tree
from scenario_trees.tree import ScenarioTree
from scenario_trees.tree_settings import TreeSettings
from tests.support.toy_markets import LinearMarket, children_of, covariances


def least_state_price(returns):
    """The largest that the least state price can be, by linear programming."""
    from scipy.optimize import linprog

    children, assets = returns.shape
    found = linprog(
        np.append(np.zeros(children), -1),
        A_ub=np.column_stack([-np.eye(children), np.ones(children)]),
        b_ub=np.zeros(children),
        A_eq=np.column_stack([1 + returns.T, np.zeros(assets)]),
        b_eq=np.ones(assets),
    )
    return -found.fun if found.success else 0.0


def one_stage(returns):
    children, assets = np.shape(returns)
    return ScenarioTree(
        [-1] + [0] * children,
        [1] + [1 / children] * children,
        np.vstack([np.zeros(assets), returns]),
        dict.fromkeys(map(str, range(assets)), "equity"),
        (12,),
    )


@pytest.mark.parametrize(("children", "assets"), [(2, 2), (4, 3), (9, 5), (22, 12)])
@pytest.mark.parametrize("on_a_grid", [False, True])
def test_agrees_with_linear_programming(children, assets, on_a_grid):
    returns = np.random.default_rng(children).normal(0.02, 0.1, (40, children, assets))
    if on_a_grid:  # ties make weak arbitrages and redundant assets
        returns = returns.round(1)
    wanted = [least_state_price(each) < 1e-9 for each in returns]
    assert 0 < sum(wanted) < len(wanted)
    assert children_have_arbitrage(returns).tolist() == wanted


@pytest.mark.parametrize(
    ("returns", "flawed"),
    [
        ([[0.25, 0.14], [0.06, 0.12]], False),
        ([[0.25, 0.14], [0.12, 0.12]], True),  # never loses, and sometimes gains
        ([[0.25, 0.14], [0.119999, 0.12]], False),
        ([[0.2, 0.2, 0.05], [-0.1, -0.1, 0.05]], False),  # a duplicate asset
        ([[0.2, 0.04, 0.05], [-0.1, 0.04, 0.05], [0, 0.04, 0.05]], True),  # two riskless rates
        ([[0.05, 0.05]], False),
        ([[0.05, 0.06]], True),
        ([[0.3], [0.1]], False),
    ],
)
def test_known_cases(returns, flawed):
    tree = one_stage(returns)
    assert has_arbitrage(tree).tolist() == [flawed]
    assert (root_warning(tree) is not None) == flawed
    assert least_state_price(repair_arbitrage(tree).returns[1:]) > 1e-7


def test_redrawing_keeps_the_moments_and_the_sound_nodes():
    market = LinearMarket()
    market.drift[0] += 0.01
    settings = TreeSettings(branching="200.6", months=3)
    drawn, redrawn = (
        grow_tree(market, settings),
        grow_tree(market, settings.replace(arbitrage="redraw")),
    )
    flawed = has_arbitrage(drawn)[1:]
    assert flawed.sum() > 5
    assert not has_arbitrage(redrawn).any()
    np.testing.assert_array_equal(children_of(drawn, 1)[~flawed], children_of(redrawn, 1)[~flawed])
    assert np.abs(covariances(children_of(redrawn, 1)) - market.covariance(3)).max() < 1e-14


def test_repair_moves_only_means_and_says_how_far():
    market = LinearMarket(assets=6)
    market.loadings[:, 0], market.slopes[:, 0] = 0, 0
    drawn = grow_tree(market, TreeSettings(branching="30.3.2", months=3))
    repaired = repair_arbitrage(drawn)
    assert not has_arbitrage(repaired).any()
    assert least_state_price(repaired.returns[repaired.parent == 5]) > 0.01
    shifts = np.log1p(repaired.returns) - np.log1p(drawn.returns)
    assert np.abs(shifts[:, 0]).max() < 1e-9  # the riskless asset
    assert not shifts[drawn.nodes_at(1)].any()
    assert np.ptp(shifts[drawn.nodes_at(2)].reshape(30, 3, 6), axis=1).max() < 1e-14
    assert "repaired at 120 of 121 nodes" in repaired.notes[0]
    assert f"{np.abs(shifts).max():.2%} at most" in repaired.notes[0]
