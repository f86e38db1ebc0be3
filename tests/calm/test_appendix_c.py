"""The whole path from a fund to a plan, against the paper's own statement of the model."""

from functools import cache

import numpy as np
import pytest

from calm.errors import InfeasibleError
from calm.fund.fund import Fund
from calm.fund.limits import Limits
from calm.fund.objective import Objective
from calm.planning.solve import solve
from scenario_trees.assets import Asset
from scenario_trees.markets.lognormal import LognormalSettings
from scenario_trees.tree_settings import TreeSettings
from tests.support import appendix_c
from tests.support.appendix_c import inflow, value_for
from tests.support.random_funds import UTILITIES, random_fund

QUICK, ALL = 14, 112


def cases(solver):
    for seed in range(ALL):
        if solver != "highs" or UTILITIES[seed % 7] not in ("exponential", "power", "log"):
            yield pytest.param(solver, seed, marks=[pytest.mark.slow] * (seed >= QUICK))


@cache
def reference(seed):
    return appendix_c.optimum(*random_fund(seed), seed)


def replay(fund, tree, trades):
    """Each node's wealth, and the money left over after its trades, from the trades alone."""
    names = list(tree.assets)
    is_security = np.array([kind != "cash" for kind in tree.assets.values()])
    buying, selling, spread = (
        np.array([value_for(setting, name) for name in names])
        for setting in (fund.buy_cost, fund.sell_cost, fund.borrowing_spread)
    )
    held, date, wealth, left_over = {}, {-1: 0}, [], []
    for node, parent in enumerate(tree.parent):
        t = date[node] = date[parent] + 1
        arrived = np.array([fund.holdings.get(name, 0.0) for name in names])
        if node:
            in_debt = (held[parent] < 0) & ~is_security
            charge = (1 + spread * in_debt) ** (tree.months[t - 2] / 12)
            arrived = held[parent] * (1 + tree.returns[node]) * charge
        wealth.append(arrived.sum() + inflow(fund, tree, node, t))
        if node < len(trades):
            held[node] = arrived + trades[node]
            costs = np.where(trades[node] > 0, buying, -selling) * trades[node] * is_security
            left_over.append(inflow(fund, tree, node, t) - trades[node].sum() - costs.sum())
    return np.array(wealth), np.array(left_over)


@pytest.mark.parametrize(("solver", "seed"), [*cases("tree"), *cases("highs"), *cases("ipopt")])
def test_each_solver_agrees_with_the_paper_and_its_trades_give_its_wealth(solver, seed):
    fund, tree = random_fund(seed)
    if reference(seed) is None:
        with pytest.raises(InfeasibleError):
            solve(fund, tree, solver)
        return
    plan = solve(fund, tree, solver)
    assert plan.solver == solver
    assert plan.objective == pytest.approx(reference(seed), rel=1e-6, abs=1e-7)
    wealth, left_over = replay(fund, tree, plan.trades.to_numpy())
    np.testing.assert_allclose(left_over.clip(max=0), 0, atol=1e-7 * wealth[0])
    if fund.objective.utility != "quadratic":  # beyond its peak, that one pays to waste money
        chance = tree.path_probability
        assert np.max(chance * np.abs(plan.wealth - wealth)) < 1e-6 * wealth[0]
        assert np.max(chance[: len(left_over)] * left_over) < 1e-6 * wealth[0]


def test_the_random_funds_reach_every_limit_and_size():
    funds = [random_fund(seed)[0] for seed in range(ALL)]
    assert {key for fund in funds for key in fund.limits.model_fields_set} == set(
        Limits.model_fields
    )
    sizes = [fund.cash + sum(fund.holdings.values()) for fund in funds]
    assert (min(sizes), max(sizes)) == pytest.approx((1, 1e9))
    assert any(not fund.buy_cost and not fund.sell_cost for fund in funds)


def test_a_one_period_power_fund_approaches_mertons_share():
    aversion, mean, rate, volatility = 4.0, 0.08, 0.02, 0.2
    merton = (np.log1p(mean) - np.log1p(rate)) / (aversion * volatility**2)
    market = LognormalSettings(
        means={"stocks": mean, "cash": rate}, volatilities={"stocks": volatility, "cash": 0.0}
    ).fit(None, {"stocks": Asset(kind="equity"), "cash": Asset(kind="cash")})
    fund = Fund(cash=100.0, objective=Objective(utility="power", aversion=aversion))

    def error(children, sampling):
        settings = TreeSettings(branching=[children], months=1, sampling=sampling)
        trees = (settings.replace(seed=seed).build(market) for seed in range(4))
        return np.mean([abs(solve(fund, tree).weights["stocks"] - merton) for tree in trees])

    assert error(10, "plain") > error(300, "plain") > error(10_000, "plain")
    assert error(2000, "matched") < 5e-4  # what remains is the month between trades
