import numpy as np
import pytest
from scipy.optimize import brentq

from calm.errors import InputError
from calm.evaluation.trading import drift, rebalance
from calm.evaluation.walk import Orders, walk
from calm.fund.fund import Fund
from scenario_trees.paths import Paths

# Table 7.2 of Dempster et al. (2002): stocks, cash and bonds of the US, the UK, Europe and Japan.
WEIGHTS = [
    [0.19, 0.25, 0, 0.03, 0, 0.52, 0, 0, 0, 0, 0, 0],
    [0.23, 0.25, 0, 0, 0, 0.40, 0, 0, 0, 0.12, 0, 0],
    [0.40, 0.06, 0.06, 0, 0, 0.28, 0.15, 0, 0, 0.04, 0, 0],
    [0.40, 0, 0.06, 0, 0, 0.15, 0.29, 0, 0, 0.09, 0, 0],
    [0.41, 0, 0, 0, 0, 0, 0.45, 0, 0, 0.14, 0, 0],
]
GROWTH = [
    [1.23, 1.05, 1.00, 1.22, 1.13, 1.24, 1.21, 0.92, 1.01, 0.78, 0.88, 0.98],
    [1.33, 1.05, 1.19, 1.28, 1.08, 1.26, 1.36, 0.96, 0.99, 0.87, 0.96, 1.04],
    [1.18, 1.05, 1.13, 1.03, 1.04, 1.24, 1.11, 1.06, 1.15, 0.93, 1.06, 1.04],
    [1.10, 1.05, 0.94, 1.04, 1.04, 1.00, 1.17, 0.90, 0.80, 1.66, 1.08, 1.12],
    [0.91, 1.06, 1.19, 0.88, 0.97, 0.98, 0.86, 1.01, 1.06, 0.68, 0.94, 1.00],
]
PUBLISHED = [1.18, 1.17, 1.16, 1.15, 0.85]


def test_table_7_2_replays_to_its_published_returns():
    kinds = {f"{area} {k}": k for area in "ABCD" for k in ("equity", "cash", "bond")}
    paths = Paths(np.array([GROWTH]) - 1, {}, None, kinds, (12,) * 5)
    weights = np.array(WEIGHTS) / np.sum(WEIGHTS, axis=1, keepdims=True)
    fund = Fund(cash=1, buy_cost=0.01, sell_cost=0.01, objective={"utility": "linear"})
    wealth = walk(fund, paths, lambda position: Orders(weights[position.date])).wealth[0]
    assert wealth[1:] / wealth[:-1] == pytest.approx(PUBLISHED, abs=0.015)
    assert 0.09 <= wealth[-1] ** 0.2 - 1 <= 0.095


@pytest.mark.parametrize("leverage", [0, 0.4])
def test_costs_agree_with_a_root_finder(leverage):
    rng = np.random.default_rng(0)
    held, inflow = rng.uniform(-leverage, 3, (50, 6)), rng.uniform(-1, 3, 50)
    weights = rng.dirichlet(np.ones(6), 50) * (1 + 6 * leverage) - leverage
    buy, sell = rng.uniform(0, 0.1, (2, 6))
    trade = rebalance(held, inflow, weights, buy, sell)
    for path in range(50):

        def overspent(invested, path=path):
            change = invested * weights[path] - held[path]
            paid = np.maximum(change, 0) @ (1 + buy) - np.maximum(-change, 0) @ (1 - sell)
            return paid - inflow[path]

        expected = brentq(overspent, 0, 100, xtol=1e-14) * weights[path]
        assert trade.holdings[path] == pytest.approx(expected, abs=1e-11)
    assert trade.holdings.sum(axis=1) + trade.costs == pytest.approx(held.sum(axis=1) + inflow)


def test_a_ruined_fund_sells_everything_and_owes_the_rest():
    costs = np.full(2, 0.1)
    trade = rebalance(np.array([[6.0, 4.0]]), -12.0, np.full(2, 0.5), costs, costs)
    assert not trade.holdings.any()
    assert (trade.costs[0], trade.unpaid[0]) == pytest.approx((1, 3))


def test_amounts_let_an_empty_fund_borrow_to_invest():
    amounts, free = np.array([[5.0, -5.0]]), np.zeros(2)
    trade = rebalance(np.zeros((1, 2)), 0.0, np.full(2, 0.5), free, free, amounts)
    assert trade.holdings == pytest.approx(amounts)
    charge = np.array([0, 0.02])
    assert drift(amounts, np.array([0.1, 0.0]), charge)[0] == pytest.approx([5.5, -5.1])


def test_weights_that_no_trade_can_reach_are_refused():
    costs = np.full(2, 0.5)
    with pytest.raises(InputError, match="less leverage"):
        rebalance(np.array([[100.0, -99.0]]), 0.0, np.array([5.0, -4.0]), costs, costs)
