import re
from types import SimpleNamespace

import psutil
import pyomo.environ as pyo
import pytest

import calm
from tests.support.small_funds import plain_fund, random_tree
from tests.support.studies import history_study, tree_study

TREE = random_tree((4, 3))
SHORTFALL = {"utility": "downside-linear", "aversion": 0.5}


@pytest.mark.parametrize(
    ("fields", "advice"),
    [
        ({"limits": {"short": 0.2}}, "limits.short is an amount of money.* write 20.$"),
        ({"limits": {"borrowing": {"bills": 0.1}}}, "limits.borrowing .* write 10.$"),
        ({"limits": {"solvency": [0.8, 0.9]}}, "limits.solvency .* write 90.$"),
        ({"objective": {**SHORTFALL, "target": 0.07}}, "a loss of 93%.* write target_return"),
    ],
)
def test_a_value_in_the_wrong_unit_is_queried(fields, advice):
    (note,) = calm.solve(plain_fund(**fields), TREE, "highs").notes
    assert re.search(advice, note)


@pytest.mark.parametrize(
    "fields",
    [
        {"limits": {"short": 20, "solvency": 80}},
        {"cash": 1.0, "limits": {"short": 0.2}},
        {"cash_flows": -45.0, "objective": {**SHORTFALL, "target": 0.1}},
    ],
)
def test_a_plausible_value_is_not(fields):
    assert calm.solve(plain_fund(**fields), TREE, "highs").notes == ()


@pytest.mark.parametrize("function", [calm.solve, calm.to_pyomo])
def test_arguments_of_the_wrong_kind(function):
    with pytest.raises(calm.InputError, match="fund: is a ScenarioTree, not a Fund"):
        function(TREE, plain_fund())
    with pytest.raises(calm.InputError, match="tree: is a str, not a ScenarioTree"):
        function(plain_fund(), "tree.csv")


def test_a_utility_that_underflows_has_no_optimum_to_report():
    fund = calm.Fund(cash=1e4, objective={"utility": "exponential", "aversion": 1, "unit": 1})
    with pytest.raises(calm.SolverError, match="too flat .* less extreme parameters"):
        calm.solve(fund, TREE, "ipopt")
    with pytest.raises(calm.SolverError, match="gap=nan"):
        calm.solve_pyomo(calm.to_pyomo(fund, TREE))


def test_an_edit_that_leaves_money_nowhere_to_go_is_reported():
    model = calm.to_pyomo(plain_fund(objective={"utility": "linear"}), TREE)
    model.cap = pyo.Constraint(model.assets, rule=lambda m, asset: m.hold[asset, 0] <= 0.1)
    # Of 100, 30 is held, and buying the 20 of it that is not cash costs 0.2.
    assert "At month 0 the plan throws away 69.8 " in calm.solve_pyomo(model).notes[0]


def test_a_tree_too_large_to_solve_is_refused_before_it_is_grown(tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8e9))
    study = calm.load_study(history_study(tmp_path), {"tree.branching": "100.100.1000"})
    with pytest.raises(calm.InputError, match=r"fund.toml: tree.branching: .* 4\.8 GB .*benders"):
        study.run("solve")
    assert not study.has_made("tree")


def test_a_job_reports_rescaled_probabilities_once(tmp_path, recwarn):
    path, tree = tree_study(tmp_path), tmp_path / "tree.csv"
    tree.write_text(tree.read_text().replace(",0.5,", ",0.49999999,", 1))
    warnings = calm.load_study(path).run("solve", solver="highs").full_report().warnings
    assert (sum("rescaled" in each for each in warnings), len(recwarn)) == (1, 0)
