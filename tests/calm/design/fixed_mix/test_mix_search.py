import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from calm.cli.app import run
from calm.design.fixed_mix.benchmark import fixed_mix
from calm.design.fixed_mix.bilinear import bilinear_rounds, solve_bilinear
from calm.design.fixed_mix.outcome import MixRule, follow_mix
from calm.design.fixed_mix.search import best_mix
from calm.design.fixed_mix.settings import FixedMixSettings
from calm.design.measures import measures
from calm.errors import InfeasibleError, InputError, UnboundedError
from calm.fund.fund import Fund
from calm.fund.limits import Limits
from calm.fund.mandate import settle
from calm.fund.objective import Objective
from calm.planning.solve import solve
from calm.study.study import load_study
from scenario_trees.tree import ScenarioTree
from tests.support.browser import check_page
from tests.support.random_funds import random_fund

SMALL = {"tree.branching": "6.4.3"}


def coin_flips(up=0.3, down=-0.2):
    returns = np.column_stack(([0, *[up, down] * 3], np.zeros(7)))
    parent = (np.arange(7) - 1) // 2
    assets = {"stock": "equity", "bill": "cash"}
    return ScenarioTree(parent, np.where(parent < 0, 1, 0.5), returns, assets, (12, 12))


def test_kellys_bet_is_a_fixed_mix_so_the_dynamic_plan_gains_nothing():
    found = fixed_mix(Fund(cash=1, objective=Objective(utility="log")), coin_flips())
    assert found.weights["stock"] == pytest.approx(0.5 / 0.2 - 0.5 / 0.3, abs=1e-5)
    assert found.sure_return == pytest.approx((1.25 * 5 / 6) ** 0.5 - 1)
    assert found.gain == pytest.approx(0, abs=1e-7)


def test_the_report_ranks_by_dominance_and_states_the_cash_flows():
    fund = Fund(cash=100, cash_flows=[5, -2], objective=Objective(utility="log"))
    settings = FixedMixSettings(mixes={"bills": {"bill": 1}})
    found = fixed_mix(fund, coin_flips(0.3, 0.1), settings)
    assert found.tables["dominance"].iloc[:, 0].tolist() == ["worse, first order", "the same"]
    assert "5.00 in and 2.00 out" in found.report().assumptions["Cash flows"]


def test_after_a_buy_out_losses_count_from_todays_surplus():
    """The fund is sure to keep its 100 and to pay 60 for the liabilities, so nothing is lost."""
    owed = {"benefits": {"amount": [60], "months": [36]}, "discount": 0.0, "buy_out": True}
    fund = Fund(cash=100, liabilities=owed, objective=Objective(utility="linear"))
    found = fixed_mix(fund, coin_flips(0.1, -0.2))
    assert found.tables["risk"].loc["Value at risk, 95%", "value"] == pytest.approx(0, abs=1e-6)
    swept = measures(found._mandate, found.wealth.to_numpy())
    assert (swept["mean"], swept["cvar"]) == pytest.approx((40, 0), abs=1e-6)


def test_a_binding_turnover_limit_does_not_trap_the_search_in_a_local_optimum(models):
    """The value is Ipopt's. The polish from DIRECT's best mix alone stops at 0.589818."""
    study = load_study(models / "global_fund.toml", {"tree.branching": "16.4"})
    found = best_mix(settle(study.fund, study.tree))
    assert found.objective == pytest.approx(0.590481, abs=1e-6)


# The later seeds have optima on a kink: a closed short position, or the utility's corner.
@pytest.mark.parametrize(
    "seed",
    [*range(7), 13, 17, 34, 73, *(pytest.param(n, marks=pytest.mark.slow) for n in range(80, 101))],
)
def test_the_search_agrees_with_ipopt_and_never_beats_the_dynamic_plan(seed):
    fund, tree = random_fund(seed)
    mandate = settle(fund, tree)
    peer = solve_bilinear(mandate)
    if not peer.converged:
        with pytest.raises(InfeasibleError):
            best_mix(mandate)
        return
    found = best_mix(mandate)
    assert found.is_feasible
    assert found.objective == pytest.approx(peer.objective, abs=1e-6)
    assert found.objective <= solve(fund, tree).objective + 1e-7


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"limits.turnover": 0.08, "objective.aversion": 2},
        {"limits.cvar": [{"confidence": 0.9, "min": 0.99}]},
        {"objective": {"utility": "downside-linear", "aversion": 0.8, "target_return": 0.03}},
        {"objective.floor": 0.92, "fund.holdings": {"us_bonds": 60.0}, "fund.cash": 0.0},
    ],
)
def test_no_point_of_a_fine_grid_beats_the_search(models, changes):
    study = load_study(models / "us_fund.toml", SMALL | changes)
    mandate = settle(study.fund, study.tree)
    shares = (np.array([a, b, 50 - a - b]) / 50 for a, b in product(range(51), repeat=2))
    grid = map(MixRule(mandate).follow, (each for each in shares if each[2] >= 0))
    best_of_grid = max(each.objective for each in grid if each.is_feasible)
    assert best_of_grid <= best_mix(mandate).objective + 1e-12


def test_ipopt_may_not_waste_money_to_slip_under_a_turnover_limit():
    limits, linear = Limits(turnover=0.1), Objective(utility="linear")
    fund = Fund(cash=1, buy_cost=0.01, sell_cost=0.01, objective=linear, limits=limits)
    tree = replace(coin_flips(up=0.3, down=0.02), probability=np.array([1, *[0.01, 0.99] * 3]))
    mandate = settle(fund, tree)
    wasteful, *_, mended = bilinear_rounds(mandate)
    assert follow_mix(mandate, wasteful.weights).breach > 0.01
    assert wasteful.objective > mended.objective + 1e-3
    assert mended.objective == pytest.approx(best_mix(mandate).objective, abs=1e-6)


def test_bands_save_costs_and_stay_below_the_dynamic_plan(models):
    costly = {"fund.buy_cost": 0.02, "fund.sell_cost": 0.02, "limits.position": 1.0}
    study = load_study(models / "us_fund.toml", SMALL | costly)
    found = fixed_mix(study.fund, study.tree, FixedMixSettings(bands=[0.05]))
    rule = MixRule(settle(study.fund, study.tree), 0.05)
    relaxed = rule.follow(found.relaxed.loc[0.05].to_numpy())
    assert found.objective < relaxed.objective < found.plan.objective
    shares = (np.array([a, b, 40 - a - b]) / 40 for a, b in product(range(41), repeat=2))
    assert relaxed.objective >= max(rule.follow(each).objective for each in shares if each[2] >= 0)


def test_a_mix_follows_indexed_liabilities_and_the_funding_ratio(models):
    benefits = [{"amount": 9.0, "first": 12, "every": 12, "last": 144, "index": "us_cpi"}]
    liabilities = {"benefits": benefits, "discount": "us_long", "growth": {"us_cpi": 0.02}}
    changes = {"liabilities": liabilities, "objective.measure": "funding-ratio"}
    study = load_study(models / "us_fund.toml", SMALL | changes)
    found = fixed_mix(study.fund, study.tree)
    peer = fixed_mix(study.fund, study.tree, FixedMixSettings(method="ipopt"))
    np.testing.assert_allclose(found.weights, peer.weights, atol=1e-3)
    assert found.gain > 0
    assert found.report().evidence[3].title == "Funding ratio at the horizon"


def test_limits_that_only_a_dynamic_plan_can_meet_are_named():
    limits = Limits(groups=[{"assets": ["stock"], "min": 0.2}], turnover=0.0, turnover_on="trades")
    fund = Fund(cash=1, objective=Objective(utility="linear"), limits=limits.replace(position=0.9))
    with pytest.raises(InfeasibleError, match="limits.turnover: no fixed mix.*at month 12"):
        fixed_mix(fund, coin_flips())


def test_a_band_that_breaks_a_limit_is_left_out_with_a_warning():
    limits = Limits(
        groups=[{"assets": ["stock"], "min": 0.4}], position={"stock": 0.9}, solvency=0.86
    )
    fund = Fund(cash=1, objective=Objective(utility="linear"), limits=limits)
    returns = np.column_stack(([0, 0.3, -0.55], np.zeros(3)))
    tree = ScenarioTree(np.arange(3) - 1, np.ones(3), returns, coin_flips().assets, (12, 12))
    found = fixed_mix(fund, tree, FixedMixSettings(bands=[0.2]))
    assert found.weights["stock"] == pytest.approx(0.4)
    assert found.relaxed.empty
    assert "band of 20 points is left out: limits.solvency" in " ".join(found.report().warnings)


def test_an_arbitrage_has_no_best_mix():
    fund = Fund(cash=1, objective=Objective(utility="linear"), limits=Limits(borrowing=np.inf))
    with pytest.raises(UnboundedError, match="more leverage"):
        fixed_mix(fund, coin_flips(down=0.01))
    with pytest.raises(UnboundedError):  # here SLSQP ends a hair outside a limit on the way
        best_mix(settle(*random_fund(44, hard=True)))


def test_limits_may_leave_one_mix_only():
    fund = Fund(cash=1, objective=Objective(utility="log"), limits=Limits(position=0.5))
    np.testing.assert_allclose(best_mix(settle(fund, coin_flips())).weights, 0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bands": [5]}, r"bands\[1\].*not percent"),
        ({"bands": [0.0]}, "above 0"),
        ({"mixes": {"mine": {"stock": 60, "bill": 40}}}, "mixes.mine: has weights that sum to 100"),
        ({"mixes": {"mine": {"stok": 1}}}, "fixed_mix.mixes.mine: unknown asset.*'stock'"),
    ],
)
def test_bad_settings(settings, message):
    fund = Fund(cash=1, objective=Objective(utility="log"))
    with pytest.raises(InputError, match=message):
        fixed_mix(fund, coin_flips(), FixedMixSettings(**settings))


def command(models, *options):
    small = ["--set", "tree.branching=5.4.2.2.2", "--set", "fixed_mix.bands=[0.05]"]
    return run(["fixed-mix", str(models / "benchmark_mix.toml"), *small, *options])


def test_the_command_reports_a_mix_of_the_users_that_breaks_a_limit(models, capsys, tmp_path):
    own = 'fixed_mix.mixes={ "Fixed mix" = { us_equity = 1 } }'
    assert command(models, "--json", "--set", own, "--out", str(tmp_path / "mix.json")) == 0
    values = json.loads(capsys.readouterr().out)
    study = load_study(models / "benchmark_mix.toml", {"tree.branching": "5.4.2.2.2"})
    followed = follow_mix(settle(study.fund, study.tree), list(values["weights"].values()))
    assert values["objective"] == pytest.approx(followed.objective, abs=1e-12)
    dynamic = values["dynamic"]["sure_return"]
    assert values["gain"] == pytest.approx(dynamic - values["sure_return"])
    assert not values["mixes"]["Fixed mix"]["feasible"]
    assert "breaks limits.position" in (tmp_path / "mix.json").read_text()


@pytest.mark.slow
def test_the_page_draws(models, tmp_path):
    assert command(models, "--out", str(tmp_path / "mix.html")) == 0
    check_page(tmp_path / "mix.html")
