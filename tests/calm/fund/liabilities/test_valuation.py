from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import calm
from calm.fund.liabilities.settings import Liabilities
from calm.fund.mandate import Start, settle
from scenario_trees.tree import ScenarioTree
from tests.support.indexed_trees import indexed_tree, month_of
from tests.support.small_funds import plain_fund

RATIO = {"utility": "power", "aversion": 4, "measure": "funding-ratio"}
OWED = Liabilities(
    benefits=[
        {"amount": 0.5, "every": 1, "first": 0, "last": 240, "index": "prices"},
        {"amount": [7.0, 9.0, 11.0], "months": [6, 20.5, 100], "increase": 0.02},
    ],
    contributions={"amount": 1.0, "every": 4, "last": 60},
    discount={"long": 20, "short": 1},
    spread=0.005,
    growth={"prices": 0.03},
)
PAYMENTS = [(month, 0.5, True) for month in range(241)]
PAYMENTS += [(m, a * 1.02 ** (m / 12), False) for m, a in ((6, 7), (20.5, 9), (100, 11))]
PAYMENTS += [(month, -1.0, False) for month in range(4, 61, 4)]


def discount(tree, node, years):
    forces = [np.log(1.005 + tree.series[name][node] / 100) for name in ("short", "long")]
    return np.exp(-years * np.interp(years, [1, 20], forces))


def plain_value(tree, node):
    now, prices, total = month_of(tree, node), tree.series["prices"], 0.0
    for month, amount, indexed in PAYMENTS:
        if month > now:
            years = (month - now) / 12
            growth = prices[node] / prices[0] * 1.03**years if indexed else 1
            total += amount * growth * discount(tree, node, years)
    return total


def plain_flow(tree, node):
    if node == 0:
        return -0.5
    parent, prices, total = tree.parent[node], tree.series["prices"], 0.0
    start, end = month_of(tree, parent), month_of(tree, node)
    for month, amount, indexed in PAYMENTS:
        if start < month <= end:
            part = (month - start) / (end - start)
            level = prices[parent] ** (1 - part) * prices[node] ** part / prices[0]
            due, paid = (discount(tree, parent, (m - start) / 12) for m in (month, end))
            total -= amount * (level if indexed else 1) * due / paid
    return total


def test_flows_and_values_match_a_sum_over_every_payment():
    tree = indexed_tree()
    mandate = settle(plain_fund(liabilities=OWED, objective=RATIO), tree)
    nodes = range(tree.node_count)
    assert mandate.cash_flow == pytest.approx([plain_flow(tree, node) for node in nodes])
    values = np.concatenate([mandate.outcome_unit(date) for date in range(4)])
    assert values == pytest.approx([plain_value(tree, node) for node in nodes])


@pytest.mark.parametrize("months", [(1, 1, 1), (7, 30, 5), (120, 119, 1), (100, 100, 100)])
def test_assets_that_earn_the_valuation_rate_pay_for_everything_exactly_once(months):
    tree = indexed_tree((1, 1, 1), months)
    tree = replace(tree, series={"prices": 80 * 1.03 ** (tree.elapsed_months / 12)})
    owed = OWED.replace(discount=0.05, spread=0.0)
    mandate = settle(plain_fund(liabilities=owed), tree)
    wealth = mandate.valuation.value(0)[0]
    for date, length in enumerate(months, 1):
        wealth = wealth * 1.05 ** (length / 12) + mandate.cash_flow[date]
        assert wealth == pytest.approx(mandate.valuation.value(date)[0], abs=1e-9)
    bought_out = settle(plain_fund(liabilities=owed.replace(buy_out=True)), tree)
    assert bought_out.cash_flow[3] == pytest.approx(mandate.cash_flow[3] - wealth)


def test_a_batch_that_starts_late_continues_the_whole_tree():
    tree, fund = indexed_tree(), plain_fund(liabilities=OWED, objective=RATIO)
    late = ScenarioTree(
        tree.parent[1:] - 1,
        np.where(tree.parent[1:] == 0, 1, tree.probability[1:]),
        np.where(tree.parent[1:, None] == 0, 0, tree.returns[1:]),
        tree.assets,
        tree.months[1:],
        series={name: levels[1:] for name, levels in tree.series.items()},
        past_months=tree.months[:1],
        base_levels={name: levels[0] for name, levels in tree.series.items()},
    )
    start = Start(np.zeros((3, 3)), np.full(3, 90.0), 100.0)
    whole, rest = settle(fund, tree), settle(fund, late, start)
    assert not rest.cash_flow[:3].any()
    assert rest.cash_flow[3:] == pytest.approx(whole.cash_flow[4:])
    assert rest.outcome_unit(2) == pytest.approx(whole.outcome_unit(3))
    with pytest.raises(calm.InputError, match="base_levels"):
        settle(fund, replace(late, base_levels={}), start)


def test_a_real_yield_values_indexed_benefits_as_an_annuity():
    tree = indexed_tree(months=(12, 12, 12))
    owed = Liabilities(
        benefits={"amount": 4, "last": 360, "index": "prices"},
        contributions={"amount": 2, "last": 120},
        discount="long",
        real_discount={"prices": "real"},
        net_of_contributions=False,
    )
    nodes = tree.nodes_at(2)
    real, prices = tree.series["real"][nodes] / 100, tree.series["prices"][nodes] / 250
    value = settle(plain_fund(liabilities=owed), tree).valuation.value(2)
    assert value == pytest.approx(4 * prices * (1 - (1 + real) ** -28) / real)


def test_a_funding_ratio_plan_matches_a_direct_search():
    tree = indexed_tree((5, 4), (6, 12), seed=3)
    objective = RATIO | {"when": "every-period"}
    plan = calm.solve(plain_fund(None, objective, liabilities=OWED, buy_cost=0, sell_cost=0), tree)
    flows = [plain_flow(tree, node) for node in range(tree.node_count)]
    values = np.array([plain_value(tree, node) for node in range(tree.node_count)])

    def ratios(shares):
        wealth = [100 + flows[0]]
        for node, parent in list(enumerate(tree.parent))[1:]:
            growth = 1 + shares.reshape(6, 3)[parent] @ tree.returns[node]
            wealth.append(wealth[parent] * growth + flows[node])
        return wealth / values

    best = minimize(
        lambda shares: tree.path_probability[1:] @ ratios(shares)[1:] ** -3 / 3,
        np.full(18, 1 / 3),
        method="SLSQP",
        bounds=[(0, 1)] * 18,
        constraints={"type": "eq", "fun": lambda shares: shares.reshape(6, 3).sum(axis=1) - 1},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert plan.objective == pytest.approx(-best.fun, rel=1e-6)
    assert plan.weights.to_numpy() == pytest.approx(best.x[:3], abs=2e-3)
    means = np.add.reduceat(tree.path_probability * ratios(best.x), [0, 1, 6])
    assert plan.tables["funding"]["mean"].to_numpy() == pytest.approx(means, rel=1e-3)


def test_a_report_says_what_the_objective_does_not_see():
    owed = Liabilities(benefits={"amount": 1.0, "every": 3, "last": 48})
    plan = calm.solve(plain_fund(liabilities=owed), indexed_tree())
    assert plan.nodes.groupby("month")["cash_flow"].mean().tolist() == [0, -2, -4, -8]
    late, between = (each for each in plan.warnings if "arbitrage" not in each)
    assert "Benefits of 2.00 and contributions of 0.00 fall due after the horizon" in late
    assert "without interest" in between


SHORT = {"benefits": {"amount": 5, "last": 24}, "discount": 0.03}
PAID_FOR = {"benefits": {"amount": 5, "last": 120}, "contributions": {"amount": 6, "last": 120}}


def indexed(name):
    return {"benefits": {"amount": 5, "last": 120, "index": name}}


@pytest.mark.parametrize(
    ("owed", "objective", "message"),
    [
        (None, RATIO, r"objective.measure: .*Add \[liabilities\]"),
        (SHORT, RATIO, "worth 0 at month 42.*Shorten the tree"),
        (PAID_FOR | {"discount": 0.03}, RATIO, "net_of_contributions = false"),
        (SHORT | {"buy_out": True}, RATIO, "buy_out: leaves no liabilities"),
        (SHORT, RATIO | {"target": 105}, "1.05 for 105%"),
        (SHORT, RATIO | {"target_return": 0.05}, "target_return: does not apply"),
        (indexed("price"), None, r"benefits\[1\].index: .*Did you mean 'prices'"),
        (indexed("short"), None, "not an index"),
        (indexed("prices") | {"discount": 0.03}, None, "assumed growth or a real rate"),
        (SHORT | {"discount": "prices"}, None, "liabilities.discount: .*not a yield"),
        (SHORT | {"discount": 4}, None, "discount: .*0.04 for 4%"),
        (SHORT | {"discount": "4%"}, None, "liabilities.discount: .*without quotes"),
        (SHORT | {"discount": {"long": 5, "short": 5}}, None, "a term of its own"),
        (SHORT | {"growth": {"prices": 0.02}}, None, "no payment follows"),
        (SHORT | {"bond_terms": {"bond": 5}}, None, "Did you mean 'bonds'"),
        ({"discount": 0.03}, None, "nothing to pay"),
    ],
)
def test_mistakes_are_named(owed, objective, message):
    with pytest.raises(calm.InputError, match=message):
        settle(plain_fund(None, objective, liabilities=owed), indexed_tree())
