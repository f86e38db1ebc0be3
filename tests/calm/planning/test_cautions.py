from dataclasses import replace

import pytest

import calm
from scenario_trees.tree import ScenarioTree
from tests.support.small_funds import ASSETS, plain_fund

LINEAR = {"utility": "linear"}
CALLS = {
    "solve": calm.solve,
    "benders": lambda fund, tree: calm.solve(fund, tree, "benders"),
    "pyomo": lambda fund, tree: calm.solve_pyomo(calm.to_pyomo(fund, tree)),
    "fixed_mix": calm.fixed_mix,
    "compare": lambda fund, tree: calm.compare(fund, tree, {"mine": {"bills": 1}}),
    "guarantee": lambda fund, tree: calm.guarantee(
        fund, tree, calm.GuaranteeSettings(rate=0, confidence=0.75)
    ),
}


def one_year(worst_bond_return):
    returns = [[0, 0, 0], [0.3, 0.05, 0.02], [0.1, 0.06, 0.02], [-0.2, 0.04, 0.02]]
    returns.append([0.05, worst_bond_return, 0.02])
    return ScenarioTree([-1, 0, 0, 0, 0], [1, *[0.25] * 4], returns, ASSETS, (12,))


FAIR, FREE_LUNCH = one_year(-0.05), one_year(0.03)


@pytest.mark.parametrize("call", CALLS)
def test_every_call_gives_each_warning_once(call):
    owed = {"benefits": {"amount": 1, "last": 36}}
    fund = plain_fund({"short": 0.2}, LINEAR, liabilities=owed)
    warnings = CALLS[call](fund, replace(FREE_LUNCH, notes=("Made by hand.",))).warnings
    for said in ("offer an arbitrage", "limits.short is an amount", "by hand", "after the horizon"):
        assert sum(said in each for each in warnings) == 1


@pytest.mark.parametrize("call", CALLS)
def test_no_call_warns_without_cause(call):
    assert CALLS[call](plain_fund(None, LINEAR), FAIR).warnings == ()


def test_a_printed_plan_points_to_its_warnings():
    assert repr(calm.solve(plain_fund(), FREE_LUNCH)).endswith("; see its warnings)")
    assert "warnings" not in repr(calm.solve(plain_fund(), FAIR))


def test_a_cvar_limit_finer_than_the_tree_is_said_to_be_on_the_worst_outcome():
    def plan(confidence):
        limits = {"cvar": [{"min": 0.95, "confidence": confidence}]}
        return calm.solve(plain_fund(limits, LINEAR), FAIR)

    assert plan(0.75).warnings == ()
    assert plan(0.99).wealth[1:].min() == pytest.approx(95)
    (warning,) = plan(0.99).warnings
    assert "finer than the tree can resolve, so the limit is on the worst of 4" in warning


def test_a_guarantee_queries_a_tail_given_as_its_confidence():
    found = calm.guarantee(plain_fund(), FAIR, calm.GuaranteeSettings(rate=0, confidence=0.05))
    assert found.warnings == (
        "guarantee.confidence is only 5%. If that is the share of outcomes that may be bad, "
        "write 0.95.",
    )
