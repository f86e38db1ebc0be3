import json
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from calm.cli.app import run
from calm.design.guarantee.offer import GuaranteeOutOfReach, guarantee
from calm.design.guarantee.settings import GuaranteeSettings
from calm.errors import InputError
from calm.fund.fund import Fund
from calm.fund.limits import CvarLimit, Limits
from calm.fund.objective import Objective
from calm.planning.solve import solve
from scenario_trees.tree import ScenarioTree

FUND = Fund(cash=100, objective=Objective(utility="linear"))
HEURISTICS = ("target", "penalty", "cvar")


def stocks_and_bills(*children, seed=1):
    """Bills earn 3% for sure."""
    rng, parent, chance, stock, level = np.random.default_rng(seed), [-1], [1.0], [0.0], [0]
    for count in children:
        for node in level:
            shocks = rng.standard_normal(count)
            parent, chance = parent + [node] * count, chance + [1 / count] * count
            stock += list(0.08 + 0.18 * (shocks - shocks.mean()) / shocks.std())
        level = range(len(parent) - count * len(level), len(parent))
    returns = np.column_stack((stock, np.where(np.array(parent) < 0, 0, 0.03)))
    assets = {"stock": "equity", "bill": "cash"}
    return ScenarioTree(np.array(parent), np.array(chance), returns, assets, (12,) * len(children))


def offer(tree, fund=FUND, **settings):
    return guarantee(fund, tree, GuaranteeSettings(**{"rate": 0.0, "confidence": 0.9} | settings))


@pytest.mark.parametrize("method", [*HEURISTICS, "exact"])
def test_in_one_period_every_method_finds_the_share_that_the_third_worst_return_allows(method):
    tree = stocks_and_bills(20)
    found = offer(tree, method=method)
    third_worst = np.sort(tree.returns[1:, 0])[2]
    assert found.weights["stock"] == pytest.approx(0.03 / (0.03 - third_worst), abs=2e-4)
    assert (found.in_tree, found.out_of_sample, found.interval) == (0.9, None, None)
    final = 100 * (1 + tree.returns[1:] @ found.weights)
    assert found.expected_shortfall == pytest.approx(np.maximum(100 - final, 0).mean(), abs=1e-5)
    assert found.return_given_up == pytest.approx(0.08 - (final.mean() / 100 - 1), abs=1e-7)


def test_the_0_1_model_matches_trying_every_set_of_misses():
    tree = stocks_and_bills(3, 4)
    growth = 1 + tree.returns
    finals, budgets = np.zeros((12, 8)), np.kron(np.eye(4), np.ones(2))
    for leaf in range(12):
        finals[leaf, 2 * (1 + leaf // 4) :][:2] = growth[4 + leaf]
    budgets[1:, :2] = -growth[1:4]
    best = min(
        linprog(-finals.mean(axis=0), -finals[[*kept]], -np.ones(10), budgets, [1, 0, 0, 0]).fun
        for kept in combinations(range(12), 10)
    )
    found = offer(tree, method="exact", confidence=0.8)
    assert (found.objective, found.gap) == pytest.approx((-best, 0), abs=1e-7)


@pytest.mark.parametrize(
    ("seed", "changes", "months"),
    [
        (1, {}, None),
        (2, {"buy_cost": 0.01, "sell_cost": 0.01, "cash_flows": 10.0}, [12, 24]),
        (3, {"limits": Limits(borrowing=50), "cash_flows": -10.0}, [12]),
    ],
)
def test_no_heuristic_beats_the_0_1_model(seed, changes, months):
    tree, fund = stocks_and_bills(10, 4, seed=seed), FUND.replace(**changes)
    exact = offer(tree, fund, method="exact", months=months)
    levels = {12: 100 + fund.cash_flows, 24: 100 + 2 * fund.cash_flows}
    for found in (exact, *(offer(tree, fund, method=each, months=months) for each in HEURISTICS)):
        met = np.all([found.wealth[m] >= levels[m] - 1e-5 for m in months or [24]], axis=0)
        assert found.in_tree == pytest.approx(found.probability[met].sum())
        assert found.in_tree >= 0.9
        assert found.objective <= exact.objective + 1e-6 < solve(fund, tree).objective


@pytest.mark.slow
def test_a_time_limit_gives_the_plan_so_far_and_its_gap():
    found = offer(stocks_and_bills(12, 8, 8), method="exact", time_limit=1)
    assert found.in_tree >= 0.9
    assert found.gap > 0
    assert "ran out of time, with a gap of" in " ".join(found.report().warnings)


def test_a_guarantee_that_the_fund_meets_anyway_is_free():
    found = offer(stocks_and_bills(20), rate=-0.5)
    assert (found.aim, found.return_given_up, found.weights["stock"]) == (None, 0, 1)


def test_a_guarantee_keeps_the_funds_own_utility():
    fund = FUND.replace(objective=Objective(utility="power", aversion=2))
    tree = stocks_and_bills(10, 4)
    found = offer(tree, fund)
    assert found.in_tree >= 0.9
    final = found.wealth[24] / 100
    assert found.objective == pytest.approx(found.probability @ (-1 / final))
    assert -1 / 1.03**2 < found.objective < solve(fund, tree).objective


@pytest.mark.parametrize("method", HEURISTICS)
def test_a_guarantee_just_under_the_riskless_rate_can_be_met(method):
    found = offer(stocks_and_bills(10, 4), rate=0.0299, confidence=0.975, method=method, severity=1)
    assert found.in_tree >= 0.975


@pytest.mark.parametrize("method", ["penalty", "exact"])
def test_an_unreachable_guarantee_gives_figures_that_can_be_met(method):
    tree = stocks_and_bills(20)
    with pytest.raises(GuaranteeOutOfReach, match="6% a year cannot be met with 90%") as caught:
        offer(tree, rate=0.06, method=method)
    best = caught.value
    assert best.best_rate == pytest.approx(0.03, abs=2e-4)
    assert best.best_confidence == np.mean(tree.returns[1:, 0] >= 0.06)
    assert offer(tree, rate=best.best_rate, method=method).in_tree >= 0.9
    assert offer(tree, rate=0.06, confidence=best.best_confidence, method=method).in_tree >= 0.5


def test_the_0_1_model_gives_the_highest_rate_that_any_plan_meets():
    tree = stocks_and_bills(3, 3)
    growth = 1 + tree.returns
    # The variables are each decision node's two holdings, and then the level that is reached.
    short, budgets = np.zeros((9, 9)), np.pad(np.kron(np.eye(4), np.ones(2)), ((0, 0), (0, 1)))
    for leaf in range(9):
        short[leaf, 2 * (1 + leaf // 3) :][:2] = -growth[4 + leaf]
    short[:, 8], budgets[1:, :2] = 1, -growth[1:4]
    level = max(
        -linprog(-np.eye(9)[8], short[[*kept]], np.zeros(6), budgets, [1, 0, 0, 0]).fun
        for kept in combinations(range(9), 6)
    )
    with pytest.raises(GuaranteeOutOfReach) as caught:
        offer(tree, rate=0.3, confidence=0.66, method="exact")
    assert caught.value.best_rate == np.floor(1e4 * (level**0.5 - 1)) / 1e4


@pytest.mark.parametrize("confidence", [0.8, 0.93])
def test_a_plan_meets_its_cvar_limit_with_nothing_to_spare(confidence):
    limits = Limits(cvar=[CvarLimit(confidence=confidence, min_return=-0.02)])
    wealth = np.sort(solve(FUND.replace(limits=limits), stocks_and_bills(10, 10)).wealth[11:])
    assert wealth[: round(100 * (1 - confidence))].mean() == pytest.approx(100 * 0.98**2, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"confidence": 1}, "confidence: 1 is not strictly between 0 and 1"),
        ({"confidence": 0}, "not strictly between 0 and 1"),
        ({"confidence": -0.1}, "outside 0 to 1"),
        ({"confidence": 95}, "0.95 for 95%"),
        ({"confidence": 0.99}, "0.99 is finer than the tree can resolve.*at least 100 outcomes"),
        ({"confidence": 0.95, "months": [12]}, "its 10 outcomes at month 12"),
        ({"months": [18]}, r"guarantee.months: 18 is not a date of the tree.*\[12, 24\]"),
        ({"months": [12, 12]}, "twice"),
        ({"rate": 3}, "not percent"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        offer(stocks_and_bills(10, 4), **settings)


def test_the_0_1_model_says_what_it_cannot_do():
    tree = stocks_and_bills(20)
    with pytest.raises(InputError, match="needs linear or downside-linear utility"):
        offer(tree, FUND.replace(objective=Objective(utility="log")), method="exact")
    with pytest.raises(InputError, match="limits.solvency: is off"):
        offer(tree, FUND.replace(limits=Limits(borrowing=10, solvency=False)), method="exact")
    with pytest.raises(InputError, match="up to 5,000 nodes"):
        offer(stocks_and_bills(6000), method="exact")


def test_a_tree_from_a_file_is_judged_in_the_tree_and_says_so(models, capsys):
    command = ["guarantee", str(models / "textbook.toml"), "--workers", "1"]
    command += ["--set", "guarantee.confidence=0.875", "--set"]
    assert run([*command, "guarantee.rate=0.023"]) == 0
    assert "not tested out of sample" in " ".join(capsys.readouterr().out.split())
    assert run([*command, "guarantee.rate=0.023", "--json"]) == 0
    probability = json.loads(capsys.readouterr().out)["probability"]
    assert probability["in_tree"] >= 0.875
    assert probability["out_of_sample"] is None
    assert run([*command, "guarantee.rate=0.1"]) == 3
    assert "the best rate is 2." in capsys.readouterr().err
