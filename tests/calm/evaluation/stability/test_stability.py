from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from calm.errors import InputError
from calm.evaluation.stability.result import stability
from calm.evaluation.stability.seeds import Trial, smallest_stable
from calm.evaluation.stability.settings import StabilitySettings
from calm.planning.solve import solve
from calm.study.jobs import stability as job
from calm.study.study import load_study
from scenario_trees.growth import grow_tree
from tests.support.backtests import FUND, MARKET, TREE

GROWTH = np.array([[1.25, 1.14], [1.06, 1.12]])


def textbook_optimum(wealth, periods):
    """Birge and Louveaux's problem as a plain linear program: reward 1, penalty 4, goal 80."""
    nodes = [each for depth in range(periods + 1) for each in product((0, 1), repeat=depth)]
    rows, cost = np.zeros((len(nodes), len(nodes), 2)), np.zeros((len(nodes), 2))
    bounds = [wealth, *(-80.0 * (len(node) == periods) for node in nodes[1:])]
    for at, node in enumerate(nodes):
        rows[at, at] = (1, -1) if len(node) == periods else 1
        cost[at] = np.array([-1, 4]) / 2**periods * (len(node) == periods)
        if node:
            rows[at, nodes.index(node[:-1])] = -GROWTH[node[-1]]
    return -linprog(cost.ravel(), A_eq=rows.reshape(len(nodes), -1), b_eq=bounds).fun


def test_the_textbooks_values_of_information(models):
    result = job.run(load_study(models / "textbook.toml"))
    final = 55 * np.array([np.prod(each) for each in product(GROWTH.max(axis=1), repeat=3)])
    foresight = np.where(final > 80, final - 80, 4 * (final - 80)).mean()
    all_in_stocks = np.mean([textbook_optimum(55 * each, 2) for each in GROWTH[:, 0]])
    best = textbook_optimum(55, 3)
    assert best == pytest.approx(-1.514, abs=1e-3)
    # The study's utility is the book's, scaled and shifted.
    assert result.vss / result.evpi == pytest.approx(
        (best - all_in_stocks) / (foresight - best), rel=1e-4
    )
    assert result.is_stable is None and result.report().values["recommended"] is None


def test_the_spread_is_that_of_separate_solves():
    settings = StabilitySettings(seeds=4, branchings=["4.2"], paths=0)
    result = stability(FUND, TREE.replace(seed=5), settings, market=MARKET)
    plans = [solve(FUND, TREE.replace(seed=seed).build(MARKET)) for seed in range(5, 9)]
    weights = pd.DataFrame([plan.weights for plan in plans])
    row = result.branchings.loc["8.4"]
    assert result.branchings.index.tolist() == ["4.2", "8.4"]
    assert row["worst_spread"] == pytest.approx(
        (weights.std() / weights.mean())[weights.mean() >= 0.05].max()
    )
    assert row["value_sd"] == pytest.approx(np.std([plan.objective for plan in plans], ddof=1))
    assert result.objective == plans[0].objective
    assert result.evpi > 0 and result.vss > 0 and np.isnan(result.gap)


def test_the_tree_is_widened_until_it_is_stable():
    tree = TREE.replace(branching="8")
    result = stability(
        FUND, tree, StabilitySettings(seeds=5, tolerance=0.05, paths=0), market=MARKET
    )
    stable = result.branchings["stable"]
    assert not result.is_stable and stable.index[0] == "4"
    assert stable.iloc[-1] and not stable.iloc[-2] and result.recommended == stable.index[-1]


def test_a_tree_with_arbitrage_is_shown_to_flatter_the_plan():
    tree = TREE.replace(branching="2.2", sampling="plain", seed=3)
    result = stability(
        FUND, tree, StabilitySettings(seeds=3, branchings=[], paths=200), market=MARKET
    )
    assert result.gap > 4 * result.standard_error


def test_a_small_tree_that_passes_is_not_recommended_over_a_larger_one_that_fails():
    steady, unsteady = np.full((3, 2), 0.5), np.array([[0.2, 0.8], [0.5, 0.5], [0.8, 0.2]])
    trials = [Trial(TREE, np.zeros(3), each) for each in (steady, unsteady, steady, steady)]
    assert smallest_stable(trials, StabilitySettings()) is trials[2]
    assert smallest_stable(trials[:2], StabilitySettings()) is None


def test_seeds_without_a_plan_are_counted_and_fail_the_criterion():
    fund = FUND.replace(
        objective={"utility": "linear"}, limits={"short": np.inf, "borrowing": np.inf}
    )
    settings = StabilitySettings(seeds=3, branchings=["2"], paths=0)
    result = stability(fund, TREE.replace(branching="64"), settings, market=MARKET)
    assert result.branchings.loc["2", ["unsolved", "stable"]].tolist() == [2, False]
    assert "2 of 3 seeds" in result.report().warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"branchings": ["8.4.2"]}, r"stability.branchings\[1\]: has 3 stages"),
        ({"branchings": [8.4]}, r"branchings\[1\]: .*Put it in quotes"),
        ({"branchings": ["999999.999999"]}, r"branchings\[1\]: a tree of .* memory"),
        ({"replanning": "8"}, "stability.replanning: has 1 stages"),
        ({"paths": 101}, "come in pairs"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        stability(FUND, TREE, StabilitySettings(**keys), market=MARKET)


def test_a_grown_tree_with_a_market_is_refused_rather_than_half_used():
    with pytest.raises(InputError, match="tree: is already grown"):
        stability(FUND, grow_tree(MARKET, TREE), market=MARKET)
