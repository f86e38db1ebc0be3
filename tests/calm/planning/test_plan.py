from contextlib import nullcontext

import numpy as np
import pytest

import calm
from scenario_trees.progress import shown_by
from tests.support.small_funds import plain_fund, random_tree

TREE = random_tree((7, 4, 3), seed=3)
BOLD = {"utility": "downside-quadratic", "aversion": 0.5, "target": 1.15}


@pytest.mark.parametrize("solver", ["tree", "highs", "ipopt"])
def test_birge_and_louveaux(models, solver):
    study = calm.load_study(models / "textbook.toml")
    plan = calm.solve(study.fund, study.tree, solver)
    assert plan.objective == pytest.approx(-1.514, abs=5e-4)
    assert plan.holdings.loc[0].tolist() == pytest.approx([41.48, 13.52], abs=5e-3)


@pytest.mark.parametrize(
    ("title", "limits", "value", "easing"),
    [
        ("position: stocks", lambda x: {"position": {"stocks": x}}, 0.5, 1),
        ("turnover: stocks", lambda x: {"turnover": {"stocks": x}}, 0.1, 1),
        ("group minimum: bills", lambda x: {"groups": [{"assets": ["bills"], "min": x}]}, 0.2, -1),
        ("borrowing: bills", lambda x: {"borrowing": x}, 10.0, 1),
        ("short sale: bonds", lambda x: {"short": {"bonds": x}}, 10.0, 1),
        ("solvency", lambda x: {"solvency": x}, 90.0, -1),
        ("CVaR: 1", lambda x: {"cvar": [{"confidence": 0.9, "min": x}]}, 1.03, -1),
    ],
)
def test_a_limits_price_is_the_slope_of_the_objective(title, limits, value, easing):
    def plan(x):
        return calm.solve(plain_fund(limits(x), BOLD, borrowing_spread=0.005), TREE)

    step = 1e-4 * value
    slope = (plan(value + step).objective - plan(value - step).objective) / (2 * step)
    found = plan(value)
    assert found.binding_limits.loc[title, "price"] == pytest.approx(easing * slope, rel=5e-3)
    assert found.shadow_prices[title].sum() == pytest.approx(easing * slope, rel=5e-3)


def test_a_slack_limit_does_not_bind():
    plan = calm.solve(plain_fund({"borrowing": 1e4, "position": 5}, {"utility": "log"}), TREE)
    assert "borrowing: bills" not in plan.binding_limits.index


def test_the_books_balance_at_every_node():
    plan = calm.solve(plain_fund({"position": 0.7}, BOLD, cash_flows=[5, -8, 2]), TREE)
    decisions = plan.nodes.loc[plan.holdings.index]
    assert plan.holdings.sum(axis=1).to_numpy() == pytest.approx(
        decisions["wealth"] - decisions["costs"], abs=1e-7
    )
    leaves = plan.nodes[plan.nodes["month"] == 36]
    w = leaves["wealth"] / 100
    utility = 0.5 * w - 0.5 * np.maximum(1.15 - w, 0) ** 2
    assert utility @ leaves["probability"] == pytest.approx(plan.objective, abs=1e-8)
    assert plan.weights.sum() == pytest.approx(1, abs=1e-12)


def test_money_with_nowhere_to_go_is_reported():
    limits = {"turnover": 0.1, "position": {"bills": 0.0}}
    plan = calm.solve(plain_fund(limits, cash_flows=[500, 0, 0]), TREE)
    assert "At month 12 the plan throws away" in plan.notes[0]
    assert calm.solve(plain_fund({"turnover": 0.1}, cash_flows=[500, 0, 0]), TREE).notes == ()


def test_a_fund_that_starts_empty_needs_a_unit():
    with pytest.raises(calm.InputError, match="objective.unit"):
        calm.solve(plain_fund(cash=0, cash_flows=10), TREE)
    plan = calm.solve(plain_fund(cash=0, cash_flows=10, objective={**BOLD, "unit": 30}), TREE)
    assert plan.weights.tolist() == [0, 0, 0]
    assert plan.wealth[1] == pytest.approx(10)


@pytest.mark.parametrize("solver", ["tree", "highs", "ipopt"])
def test_every_solver_announces_its_work(solver):
    announced = []

    def display(description, total):
        announced.append(description.lower())
        return nullcontext(lambda *steps, **note: None)

    with shown_by(display):
        calm.solve(plain_fund(), TREE, solver)
    assert ("solving" if solver == "tree" else f"solving with {solver}") in announced
