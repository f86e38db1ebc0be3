import numpy as np
import pytest

from calm.errors import InputError
from calm.evaluation.horizon import Horizon, periods_within, smaller_tree
from calm.fund.fund import Fund
from calm.fund.mandate import Start, settle
from scenario_trees.growth import grow_trees
from scenario_trees.tree_settings import TreeSettings
from tests.support.backtests import MARKET

TREE = TreeSettings(branching="4.3.2", months=12)
FUND = Fund(
    cash=100,
    cash_flows=[1, 2, 3],
    objective={
        "utility": "downside-linear",
        "aversion": [0.1, 0.2, 0.3],
        "target_return": 0.1,
        "when": "every-period",
    },
    limits={"solvency": [10, 20, 30], "cvar": [{"min_return": -0.1, "month": 24}]},
)


def settled(horizon, date):
    states, past = MARKET.initial_state()[None], horizon.months[:date]
    tree = grow_trees(MARKET, horizon.tree_at(date), states, past_months=past)
    mandate = settle(horizon.fund_at(date), tree, Start(np.zeros((1, 3)), np.ones(1), 1.0))
    utilities = mandate.utilities.values()
    return {
        "flows": mandate.cash_flow[tree.stage_starts[1:-1]].tolist(),
        "solvency": list(mandate.solvency.values()),
        "aversion": [each.aversion for each in utilities],
        "target": [round(each.target, 6) for each in utilities],
    }


def test_a_telescoping_date_solves_what_is_left_on_as_many_scenarios():
    horizon = Horizon(FUND, TREE, "telescoping")
    assert [horizon.tree_at(date).children for date in range(3)] == [(4, 3, 2), (8, 3), (24,)]
    assert settled(horizon, 1) == {
        "flows": [2, 3],
        "solvency": [20, 30],
        "aversion": [0.2, 0.3],
        "target": [1.21, 1.331],
    }


def test_a_rolling_date_renews_the_objective_and_keeps_the_calendar():
    horizon = Horizon(FUND, TREE, "rolling", (12,) * 5)
    assert settled(horizon, 2) == {
        "flows": [3, 0, 0],
        "solvency": [30, 30, 30],
        "aversion": [0.1, 0.2, 0.3],
        "target": [1.1, 1.21, 1.331],
    }
    (limit,) = horizon.fund_at(2).limits.cvar
    assert (limit.month, limit.min) == (48, pytest.approx(0.81))


def test_a_long_telescoping_run_rolls_until_its_end_is_in_the_tree():
    horizon = Horizon(FUND, TREE, "telescoping", periods_within(60, (12,) * 3, "telescoping"))
    assert [horizon.renewed_at(date) for date in range(5)] == [0, 1, 2, 2, 2]
    assert settled(horizon, 3)["target"] == [1.21, 1.331]


def test_a_short_telescoping_run_plans_to_its_own_end():
    horizon = Horizon(FUND, TREE, "telescoping", periods_within(24, (12,) * 3, "telescoping"))
    assert horizon.tree_at(0).children == (8, 3)
    assert settled(horizon, 0)["flows"] == [1, 2]


def test_periods_fit_the_run_or_it_is_refused():
    assert periods_within(14, (6, 12), "rolling") == (6, 6, 2)
    assert periods_within(24, (6, 12), "telescoping") == (6, 6, 12)
    for months, better in ((20, 24), (10, 18)):
        with pytest.raises(InputError, match=f"Make it {better} months"):
            periods_within(months, (6, 12), "telescoping")


def test_a_myopic_target_is_the_periods_share_of_the_whole():
    fund = Fund(cash=1, objective={"utility": "quadratic", "aversion": 0.5, "target": 1.331})
    assert Horizon(fund, TREE).one_period(1).fund.objective.target == pytest.approx(1.1)


def test_flows_by_date_cannot_roll_over_uneven_stages():
    with pytest.raises(InputError, match="fund.cash_flows"):
        Horizon(FUND, TREE.replace(months=[6, 6, 12]), "rolling")


def test_a_smaller_tree_is_wide_at_the_root_and_never_larger():
    assert smaller_tree(TREE.replace(branching="128.16.2.2"), 12).children == (24, 2, 2, 1)
    assert smaller_tree(TREE, 3) is TREE
