import re
from types import SimpleNamespace

import psutil
import pyomo.environ as pyo
import pytest

import calm
from calm.fund.mandate import settle
from calm.planning.slips import likely_slips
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
        ({"limits": {"cvar": [{"min": 0.1}]}}, "a loss of at most 10%, write 0.9.$"),
        ({"limits": {"cvar": [{"min": -0.05}]}}, "a loss of at most 5%, write 0.95.$"),
        ({"limits": {"cvar": [{"min": 0.9, "confidence": 0.05}]}}, "only 5%.* write 0.95.$"),
        ({"borrowing_spread": 0.01}, "is not used.* Set limits.borrowing"),
    ],
)
def test_a_value_in_the_wrong_unit_is_queried(fields, advice):
    (note,) = likely_slips(settle(plain_fund(**fields), TREE))
    assert re.search(advice, note)


@pytest.mark.parametrize(
    "fields",
    [
        {"limits": {"short": 20, "solvency": 80}},
        {"borrowing_spread": 0.01, "limits": {"borrowing": 20, "cvar": [{"min": 0.9}]}},
        {"cash": 1.0, "limits": {"short": 0.2}},
        {"cash_flows": -45.0, "objective": {**SHORTFALL, "target": 0.1}},
    ],
)
def test_a_plausible_value_is_not(fields):
    assert not list(likely_slips(settle(plain_fund(**fields), TREE)))


@pytest.mark.parametrize(
    ("fields", "key"),
    [
        ({"limits": {"cvar": [{"min": 95}]}}, r"limits.cvar\[1\].min"),
        ({"objective": {"utility": "log", "floor": 85}}, "objective.floor"),
        ({"objective": {**SHORTFALL, "target": 115}}, "objective.target"),
    ],
)
def test_money_in_place_of_a_multiple_is_refused(fields, key):
    with pytest.raises(calm.InputError, match=f"{key}: .* asks for that many times initial"):
        calm.solve(plain_fund(**fields), TREE)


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
