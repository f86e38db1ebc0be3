import numpy as np
import pytest

from calm.design.fixed_mix.outcome import follow_mix
from calm.design.fixed_mix.region import allowed_region, share_limits
from calm.errors import InputError
from calm.evaluation.trading import drift, rebalance
from calm.fund.fund import Fund
from calm.fund.limits import Group, Limits
from calm.fund.mandate import settle
from calm.fund.objective import Objective
from scenario_trees.tree import ScenarioTree
from tests.support.random_funds import random_fund

LINEAR = Objective(utility="linear")


def one_path(*stock_returns, **fund):
    count = len(stock_returns) + 1
    returns = np.column_stack(([0, *stock_returns], np.zeros(count)))
    assets = {"stock": "equity", "bill": "cash"}
    tree = ScenarioTree(np.arange(count) - 1, np.ones(count), returns, assets, (12,) * (count - 1))
    return settle(Fund(**{"cash": 100, "objective": LINEAR} | fund), tree)


def test_costs_by_hand():
    outcome = follow_mix(one_path(0.2, 0.0, buy_cost=0.01, sell_cost=0.02), [0.5, 0.5])
    first = 100 / 1.005
    second = (1.1 * first - 0.02 * 0.6 * first) / (1 - 0.02 * 0.5)
    np.testing.assert_allclose(outcome.wealth, [100, 1.1 * first, second])
    np.testing.assert_allclose(outcome.costs, [100 - first, 1.1 * first - second])


@pytest.mark.parametrize("seed", range(30))
def test_the_compiled_ledger_matches_the_backtests_ledger(seed):
    """With short positions, and for some seeds ruin."""
    fund, tree = random_fund(seed)
    mandate = settle(fund.replace(cash_flows=-0.6 * fund.cash) if seed % 3 == 0 else fund, tree)
    weights = np.random.default_rng(seed).normal(size=len(tree.assets))
    weights += (1 - weights.sum()) / len(weights)
    held, inflow = mandate.start.holdings, mandate.start.cash + mandate.cash_flow[0]
    wealth = [mandate.initial_wealth]
    for date in range(1, tree.stages + 1):
        nodes, parents = tree.nodes_at(date), tree.parents_at(date)
        trade = rebalance(held, inflow, weights, mandate.buy_cost, mandate.sell_cost)
        held = drift(trade.holdings[parents], tree.returns[nodes], mandate.borrowing_charge(date))
        inflow = mandate.cash_flow[nodes] - trade.unpaid[parents]
        wealth.append(held.sum(axis=1) + inflow)
    expected = np.concatenate(wealth)
    np.testing.assert_allclose(
        follow_mix(mandate, weights).wealth, expected, atol=1e-12 * expected[0]
    )


def test_a_band_trades_only_when_a_weight_leaves_it():
    outcome = follow_mix(one_path(0.1, 0.2, 0.0, sell_cost=0.01), [0.5, 0.5], band=0.05)
    np.testing.assert_allclose(outcome.holdings[1], [55, 50])
    np.testing.assert_allclose(outcome.holdings[2], [(116 - 0.66) / 0.995 / 2] * 2)


def test_inside_the_band_cash_flows_go_pro_rata():
    outcome = follow_mix(one_path(0.1, 0.0, cash_flows=21), [0.5, 0.5], band=0.05)
    np.testing.assert_allclose(outcome.holdings[1], [66, 60])


def test_a_band_never_lets_a_weight_drift_past_its_limit():
    mandate = one_path(0.1, 0.0, limits=Limits(position={"stock": 0.51}))
    np.testing.assert_allclose(follow_mix(mandate, [0.5, 0.5], band=0.2).holdings[1], [52.5, 52.5])


def test_a_band_trades_back_when_drift_alone_would_break_a_turnover_limit():
    # The stock rises from 50 to 62, which is more than a tenth of 112. The mix holds 56.
    outcome = follow_mix(one_path(0.24, 0.0, limits=Limits(turnover=0.1)), [0.5, 0.5], band=0.2)
    np.testing.assert_allclose(outcome.holdings[1], [56, 56])
    assert outcome.is_feasible
    for limits in (Limits(turnover=0.11), Limits(turnover=0.1, turnover_on="trades")):
        outcome = follow_mix(one_path(0.24, 0.0, limits=limits), [0.5, 0.5], band=0.2)
        np.testing.assert_allclose(outcome.holdings[1], [62, 50])


@pytest.mark.parametrize(
    ("limits", "weights", "key", "breach"),
    [
        ({"position": 0.6}, [0.7, 0.3], "limits.position", 0.1),
        ({"groups": [{"assets": ["bill"], "min": 0.5}]}, [0.7, 0.3], "limits.groups", 0.2),
        ({}, [-0.1, 1.1], "limits.short", 0.1),
        ({"short": 20}, [-0.2, 1.2], "limits.short", 0.02),
        ({"borrowing": 10}, [1.3, -0.3], "limits.borrowing", 0.2),
        ({"turnover": 0.1}, [0.5, 0.5], "limits.turnover", 0.125 - 0.075),
        ({"turnover": 0.1, "turnover_on": "trades"}, [0.4, 0.6], "limits.turnover", 0.12 - 0.08),
        ({"solvency": 80}, [0.5, 0.5], "limits.solvency", 0.05),
        ({"cvar": [{"min": 0.9}]}, [0.5, 0.5], "limits.cvar[1]", 0.15),
    ],
)
def test_every_limit_is_measured(limits, weights, key, breach):
    outcome = follow_mix(one_path(-0.5, 0.0, limits=Limits(**limits)), weights)
    assert (outcome.tightest.key, outcome.breach) == (key, pytest.approx(breach))


def test_weights_must_suit_the_assets():
    with pytest.raises(InputError, match="weights: must be 2 numbers"):
        follow_mix(one_path(0.1), [1.0])


def test_the_cube_maps_onto_the_allowed_mixes_and_its_surface_onto_their_edge():
    assets = dict.fromkeys("abcde", "equity")
    tree = ScenarioTree(np.array([-1, 0]), np.ones(2), np.zeros((2, 5)), assets, (12,))
    groups = (
        Group(assets=("a", "b"), max=0.4),
        Group(assets=("b", "c"), min=0.3),
        Group(assets=("e",), min=0.1, max=0.1),
    )
    limits = Limits(position=0.45, groups=groups)
    mandate = settle(Fund(cash=1, objective=LINEAR, limits=limits), tree)
    region, (rows, bounds, _) = allowed_region(mandate), share_limits(mandate)
    assert region.dimensions == 3
    for point in np.random.default_rng(1).uniform(-1, 1, (50, 3)):
        inner, edge = region.mix(point), region.mix(point / np.abs(point).max())
        assert inner.sum() == pytest.approx(1)
        assert (bounds - rows @ inner)[:-2].min() > 0
        assert (bounds - rows @ edge)[:-2].min() == pytest.approx(0, abs=1e-12)
