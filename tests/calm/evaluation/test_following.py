from dataclasses import replace

import numpy as np
import pytest

from calm.evaluation.following import follow_plan
from calm.evaluation.forests import join_forests, select_roots
from calm.evaluation.horizon import Horizon
from calm.evaluation.replanning import replan
from calm.evaluation.walk import Fallback, Position
from calm.execution.checkpoints import Checkpoints
from calm.fund.fund import Fund
from calm.planning.solve import solve
from scenario_trees.growth import grow_trees
from scenario_trees.paths import simulate_paths
from tests.support.backtests import FUND, MARKET, TREE

TARGETED = {"utility": "downside-quadratic", "aversion": 0.9, "target_return": 0.05}


def forest_of(horizon, roots):
    states = np.tile(MARKET.initial_state(), (roots, 1))
    return grow_trees(MARKET, horizon.tree_at(1), states, past_months=(12,))


def position_of(holdings, cash=0.0):
    holdings = np.array(holdings, dtype=float)
    cash = np.full(len(holdings), cash)
    wealth = np.column_stack([np.full(len(cash), 100.0), holdings.sum(axis=1) + cash])
    return Position(1, holdings, cash, holdings, np.zeros_like(wealth), wealth, 100.0)


@pytest.mark.parametrize("cvar", [[], [{"min": 0.97}]])
def test_a_rolling_batch_gives_each_path_the_plan_of_a_new_fund(cvar):
    fund = FUND.replace(objective=TARGETED, limits={"cvar": cvar})
    horizon, held = Horizon(fund, TREE, "rolling"), [[10, 20, 5], [300, 0, 0], [0, 40, 60]]
    forest = forest_of(horizon, 3)
    orders = replan(horizon, position_of(held), forest)
    for path, holdings in enumerate(held):
        tree = replace(select_roots(forest, np.array([path])), past_months=())
        plan = solve(
            fund.replace(cash=0, holdings=dict(zip(MARKET.assets, holdings, strict=True))), tree
        )
        assert orders.weights[path] == pytest.approx(plan.weights.to_numpy(), abs=2e-4)
        assert orders.promised[path] == pytest.approx(plan.objective, abs=1e-7)


def test_infeasible_members_fall_back_and_leave_the_others_alone():
    fund = FUND.replace(objective=TARGETED, limits={"solvency": 60}, cash_flows=-10)
    horizon = Horizon(fund, TREE)
    forest, held = forest_of(horizon, 4), [[50, 50, 20], [10, 10, 20], [1, 1, 1], [90, 0, 30]]
    orders = replan(horizon, position_of(held, -5), forest)
    assert orders.fallback.tolist() == [0, Fallback.FLOORS_DROPPED, Fallback.MIX_KEPT, 0]
    alone = replan(horizon, position_of(held[3:], -5), select_roots(forest, np.array([3])))
    assert orders.amounts[3] == pytest.approx(alone.amounts[0], abs=1e-3)


def test_ruined_paths_stay_in_the_count_with_their_debt():
    fund = Fund(cash=100, cash_flows=[-200, 0], objective={"utility": "linear"})
    track = follow_plan(fund, MARKET, TREE, 6, seed=1)
    assert (track.wealth[:, 1] < 0).all()
    assert track.wealth[:, 2] == pytest.approx(track.wealth[:, 1])
    assert len(track.notes) == 1 and "6 of 6 paths" in track.notes[0]


def test_a_fund_that_wants_only_the_mean_earns_the_best_assets_paths():
    fund = Fund(cash=100, cash_flows=5, buy_cost=0.01, objective={"utility": "linear"})
    track = follow_plan(fund, MARKET, TREE, 10, seed=3)
    growth = 1 + simulate_paths(MARKET, [12, 12], 10, 3).returns[:, :, 0]
    expected = (100 / 1.01 * growth[:, 0] + 5 / 1.01) * growth[:, 1] + 5
    assert track.wealth[:, -1] == pytest.approx(expected, rel=1e-6)
    assert track.utility == pytest.approx(expected / 100, rel=1e-6)


def test_following_earns_about_what_a_large_tree_promises():
    fund = FUND.replace(objective=TARGETED)
    plan = solve(fund, TREE.replace(branching="64.32").build(MARKET))
    opening, small = plan.holdings.iloc[0].to_numpy(), TREE.replace(branching="16.2")
    track = follow_plan(fund, MARKET, small, 512, 1, opening=opening)
    assert abs(track.utility.mean() - plan.objective) < 3 * track.utility.std() / np.sqrt(512)
    assert track.holdings[:, 0] == pytest.approx(np.tile(opening, (512, 1)), abs=1e-5)


def test_saved_batches_give_the_same_track(tmp_path):
    saved = Checkpoints(tmp_path, "a run")
    first, second = (follow_plan(FUND, MARKET, TREE, 5, 1, checkpoints=saved) for _ in range(2))
    assert np.array_equal(first.wealth, second.wealth)
    assert np.array_equal(first.wealth, follow_plan(FUND, MARKET, TREE, 5, 1).wealth)


def test_a_forest_taken_apart_joins_up_again():
    forest = forest_of(Horizon(FUND, TREE, "rolling"), 3)
    again = join_forests([select_roots(forest, np.array(each)) for each in ([0], [1, 2])])
    assert np.array_equal(again.parent, forest.parent)
    assert np.array_equal(again.returns, forest.returns)
