import re

import numpy as np
import pytest

from calm.planning.solve import solve
from calm.report.document import Chart
from calm.report.stored import load_report
from calm.study.study import load_study
from tests.support.random_funds import random_fund
from tests.support.small_funds import plain_fund, random_tree
from tests.support.studies import history_study, tree_study


def plan_of(path, overrides=None):
    study = load_study(path, overrides)
    return solve(study.fund, study.tree, "highs")


def charts_of(plan):
    return {each.name: each.frame for each in plan.report().evidence if isinstance(each, Chart)}


def test_the_figures_of_a_plan_that_can_be_worked_by_hand(tmp_path):
    # With no aversion the fund holds the 70% of stocks that it may, and so gains 21.7% or 7.8%.
    plan = plan_of(tree_study(tmp_path), {"objective.aversion": 0})
    report, risk = plan.report(), plan.tables["risk"]["value"]
    assert report.answer[0] == "Today, hold 70.0% in stocks and 30.0% in bonds."
    assert "wealth of 100.00 is expected to become 131.68" in report.answer[1]
    assert "target of 130.00 is 25.0%" in report.answer[2]
    assert "flatter" in report.answer[-1]
    assert risk["Mean, as a return a year"] == pytest.approx(0.1475)
    assert risk["Expected shortfall"] == pytest.approx((130 - 107.8 * 1.078) / 4)
    assert risk["CVaR, 95%"] == pytest.approx(100 - 107.8 * 1.078)
    charts = charts_of(plan)
    assert charts["paths"]["best"].tolist() == pytest.approx([100, 121.7, 121.7 * 1.217])
    assert charts["paths"]["worst"].tolist() == pytest.approx([100, 107.8, 107.8 * 1.078])
    assert charts["allocation_by_wealth"].index.tolist() == ["107.8", "121.7"]
    shares = charts["final_wealth"]["probability"]
    assert (shares[shares.index < 130].sum(), shares.sum()) == pytest.approx((0.25, 1))


def test_the_certainty_equivalent_has_the_plans_utility(tmp_path):
    plan = plan_of(tree_study(tmp_path))
    sure = plan.report().values["certainty_equivalent"] / 100
    assert 0.1 * sure - 0.9 * max(1.3 - sure, 0) ** 2 == pytest.approx(plan.objective)


def test_a_limits_worth_is_the_cash_that_does_as_much_good_as_easing_it(tmp_path):
    path, base = tree_study(tmp_path), {"objective.aversion": 0, "objective.unit": 100}
    plan = plan_of(path, base)
    worth = plan.tables["limits"].loc["position: stocks", "worth"]
    eased = plan_of(path, base | {"limits.position": 0.71}).objective - plan.objective
    richer = plan_of(path, base | {"fund.cash": 100 + worth}).objective - plan.objective
    assert eased > 0
    assert richer == pytest.approx(eased, rel=1e-3)


def test_a_plan_with_no_binding_limit_replaces_an_earlier_list_of_them(tmp_path):
    path = tree_study(tmp_path)
    plan_of(path, {"objective.aversion": 0}).save(tmp_path / "plan.csv")
    assert "position: stocks" in (tmp_path / "plan.limits.csv").read_text()
    plan_of(path, {"limits": None}).save(tmp_path / "plan.csv")
    assert len((tmp_path / "plan.limits.csv").read_text().splitlines()) == 1


def test_allocations_agree_with_the_plans_own_holdings(tmp_path):
    plan = plan_of(history_study(tmp_path), {"tree.branching": "16.4"})
    later = plan.holdings.iloc[1:]
    shares = later.div(later.sum(axis=1), axis=0)
    charts = charts_of(plan)
    assert np.allclose(charts["allocation"].loc[6], shares.mean(), atol=1e-6)
    poorest = plan.wealth[later.index].nsmallest(2).index
    assert np.allclose(
        charts["allocation_by_wealth"].iloc[0], shares.loc[poorest].mean(), atol=1e-6
    )


def test_assets_may_share_names_with_the_reports_own_columns(tmp_path):
    plan = plan_of(tree_study(tmp_path, "wealth", "month"), {"objective.aversion": 0})
    for suffix in ("html", "xlsx", "csv", "json"):
        plan.save(tmp_path / f"plan.{suffix}")
    assert load_report(tmp_path / "plan.json").values["weights"]["wealth"] == pytest.approx(0.7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(21))
def test_any_fund_is_reported_in_every_form(tmp_path, seed):
    plan = solve(*random_fund(seed))
    for suffix in ("html", "xlsx", "csv", "json"):
        plan.save(tmp_path / f"plan.{suffix}")
    report = load_report(tmp_path / "plan.json").report()
    assert report.values["weights"] == plan.weights.to_dict()
    assert "nan" not in " ".join((*report.answer, *report.assumptions.values())).split()
    assert np.allclose(plan.tables["nodes"]["wealth"], plan.wealth)


@pytest.mark.slow
def test_a_large_plans_report_is_bounded(tmp_path):
    study = load_study(history_study(tmp_path), {"tree.branching": "60.50.40"})
    plan = solve(study.fund, study.tree)
    assert max(len(each.frame) for each in plan.report().evidence) <= 20_000
    plan.save(tmp_path / "plan.html")
    assert (tmp_path / "plan.html").stat().st_size < 8e6


@pytest.mark.parametrize(
    ("cash", "label"), [(100, "10\\d.\\d"), (2e7, "2\\d.\\dM"), (2e9, "2.\\d+B")]
)
def test_wealth_under_the_bars_is_short_enough_to_read(cash, label):
    plan = solve(plain_fund({"position": 0.4}, cash=cash), random_tree([8, 2]))
    bars = plan.figures["allocation_by_wealth"].data[0].x
    assert any(re.fullmatch(label, bar) for bar in bars)
    assert max(map(len, bars)) <= 6
