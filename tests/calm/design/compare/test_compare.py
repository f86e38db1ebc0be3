import numpy as np
import pytest

import calm
from calm.design.compare.trials import compare
from calm.design.stress import Stress
from scenario_trees.tree import ScenarioTree
from tests.support.small_funds import plain_fund, random_tree

LOG = {"utility": "log"}
MIX = {"stocks": 0.5, "bonds": 0.3, "bills": 0.2}


def test_one_period_losses_are_differences_in_expected_log_growth():
    tree = random_tree([12])
    fund = plain_fund(None, LOG, buy_cost=0, sell_cost=0)
    found = compare(fund, tree, {"mine": MIX}, stressed=Stress(crash=-0.4).on_tree(tree))

    def sure(weights, crash=1.0):
        growth = (1 + tree.returns[1:]) * [crash, 1, 1] @ weights
        return np.exp(tree.probability[1:] @ np.log(growth)) - 1

    best, mine = calm.solve(fund, tree).weights.to_numpy(), np.array([*MIX.values()])
    table = found.table
    assert table.loc[("unstressed", "mine"), "loss"] == pytest.approx(
        sure(best) - sure(mine), abs=1e-6
    )
    for name, weights in (("optimum", best), ("mine", mine)):
        loss = sure(weights) - sure(weights, 0.6)
        assert table.loc[("stressed", name), "stress_loss"] == pytest.approx(loss, abs=1e-6)
    assert found.weights.loc["stocks", "forewarned"] == 0


def test_a_portfolio_that_is_worse_for_everyone_is_called_dominated():
    returns = [[0, 0, 0], [0.25, 0.06, 0.02], [-0.15, 0.06, 0.02]]
    assets = {"stocks": "equity", "bonds": "bond", "bills": "cash"}
    tree = ScenarioTree([-1, 0, 0], [1, 0.5, 0.5], returns, assets, (12,))
    fund = plain_fund(None, LOG, buy_cost=0, sell_cost=0)
    table = compare(fund, tree, {name: {name: 1} for name in assets}).table.loc["unstressed"]
    assert table["dominance"].to_dict() == {
        "optimum": "the same",
        "stocks": "worse, second order",
        "bonds": "the same",
        "bills": "worse, first order",
    }


def test_later_decisions_are_optimal_from_each_node():
    tree = random_tree([3, 6], seed=2)
    fund = plain_fund(None, LOG, cash=0, holdings={name: 100 * w for name, w in MIX.items()})
    expected = 0.0
    for node in (1, 2, 3):
        children = np.flatnonzero(tree.parent == node)
        below = type(tree)(
            [-1] + [0] * 6,
            [1, *tree.probability[children]],
            tree.returns[[0, *children]],
            tree.assets,
            (12,),
        )
        held = dict(
            zip(MIX, 100 * np.array([*MIX.values()]) * (1 + tree.returns[node]), strict=True)
        )
        later = fund.replace(holdings=held, objective=LOG | {"unit": 100})
        expected += tree.probability[node] * calm.solve(later, below).objective
    table = compare(fund, tree).table
    assert table.loc[("unstressed", "held"), "objective"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "limits",
    [
        {"position": 0.6, "turnover": 0.2},
        {"short": 20, "borrowing": 30},
        {"cvar": [{"confidence": 0.8, "min": 0.9}]},
    ],
)
def test_the_optimum_loses_nothing_against_itself(limits):
    tree = random_tree([6, 5], seed=4)
    holdings = {"stocks": 30, "bonds": 30, "bills": 30}
    fund = plain_fund(limits, holdings=holdings, cash=10, borrowing_spread=0.01)
    found = compare(fund, tree, {"same": calm.solve(fund, tree).weights})
    assert found.table.loc[("unstressed", "same"), "loss"] == pytest.approx(0, abs=1e-6)
    assert found.table.loc[("unstressed", "same"), "within_limits"]
    assert found.table.loc[("unstressed", "held"), "loss"] > 0


def test_breaches_are_named_and_still_priced():
    limits = {"position": {"stocks": 0.4}, "groups": [{"assets": ["bonds", "bills"], "min": 0.55}]}
    portfolios = {"mine": MIX, "geared": {"bonds": 1.2, "bills": -0.2}}
    found = compare(plain_fund(limits), random_tree([5, 4]), portfolios)
    _, mine, geared = found.report().values["portfolios"]
    assert mine["breaches"] == [
        "the position limit on stocks by 10 points (limits.position)",
        "the group minimum limit on bonds+bills by 5 points (limits.groups)",
    ]
    assert geared["breaches"] == ["the rule against any borrowing in bills (limits.borrowing)"]
    assert not mine["within_limits"]
    assert np.isfinite(mine["loss"])


def test_a_floor_that_the_crash_breaks_is_reported_beside_the_loss():
    tree = random_tree([5, 4])
    stressed = Stress(crash=-0.6).on_tree(tree)
    found = compare(plain_fund({"solvency": 80}), tree, {"mine": MIX}, stressed=stressed)
    assert found.table.loc[("stressed", "mine"), "stress_loss"] > 0.1
    assert not found.table.loc[("stressed", "mine"), "within_limits"]
    assert any("“mine”" in each and "limits.solvency" in each for each in found.report().warnings)


def test_a_portfolio_with_no_way_back_inside_the_limits_says_so():
    fund = plain_fund({"position": {"stocks": 0.2}, "turnover": 0.05})
    found = compare(fund, random_tree([3, 3]), {"mine": {"stocks": 0.9, "bills": 0.1}})
    assert "leaves no feasible plan" in found.report().answer[1]
    assert np.isnan(found.table.loc[("unstressed", "mine"), "loss"])


@pytest.mark.parametrize(
    ("portfolios", "message"),
    [
        (None, "nothing to compare"),
        ({"a": {"stocks": 60, "bonds": 40}}, "not percent"),
        ({"a": {"stocks": 0.6}}, "sum to 0.6"),
        ({"a": {"stock": 1}}, "Did you mean 'stocks'"),
        ({"optimum": MIX}, "Choose another"),
    ],
)
def test_mistakes_are_named(portfolios, message):
    with pytest.raises(calm.InputError, match=message):
        compare(plain_fund(), random_tree([3]), portfolios)
