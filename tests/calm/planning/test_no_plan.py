from dataclasses import replace

import pytest

import calm
from tests.support.small_funds import plain_fund, random_tree

TREE = random_tree((6, 4, 3), seed=2)


@pytest.mark.parametrize("solver", ["auto", "highs", "ipopt"])
@pytest.mark.parametrize(
    ("fields", "named", "unnamed"),
    [
        ({"limits": {"position": 0.2}}, ["limits.position", "60% in all", "Raise a limit"], []),
        (
            {"cash_flows": [0, -500, 0], "limits": {"position": 0.9, "turnover": 1.0}},
            ["month 24", "cash flow", "500.00"],
            ["position", "turnover"],
        ),
        (
            {
                "limits": {
                    "position": {"stocks": 0.3, "bills": 0.9},
                    "turnover": 0.5,
                    "groups": [{"name": "growth", "assets": ["stocks"], "min": 0.5}],
                }
            },
            ["today", "limits.position (stocks)", "limits.groups (growth)"],
            ["bills", "turnover"],
        ),
        (
            {
                "cash": 0,
                "holdings": {"stocks": 100},
                "limits": {"position": 0.5, "turnover": {"stocks": 0.1}},
            },
            ["today", "limits.turnover (stocks)", "starting holdings"],
            [],
        ),
        ({"limits": {"solvency": [0, 0, 400]}}, ["month 36", "limits.solvency"], ["cash flow"]),
        ({"limits": {"cvar": [{"min": 1.5, "month": 12}]}}, ["month 12", "limits.cvar"], []),
    ],
)
def test_an_infeasible_fund_names_the_date_and_only_what_conflicts(fields, named, unnamed, solver):
    with pytest.raises(calm.InfeasibleError) as caught:
        calm.solve(plain_fund(**fields), TREE, solver)
    message = str(caught.value)
    assert [each for each in named if each not in message] == [], message
    assert [each for each in unnamed if each in message] == [], message


def test_a_floor_out_of_reach_is_named():
    with pytest.raises(calm.InfeasibleError, match="month 36.*objective.floor"):
        calm.solve(plain_fund(objective={"utility": "log", "floor": 3.0}), TREE)


@pytest.mark.parametrize(
    "objective",
    [{"utility": "linear"}, {"utility": "log"}, {"utility": "exponential", "aversion": 9}],
)
def test_an_unbounded_fund_names_the_arbitrage_and_its_node(objective):
    tree = random_tree((3, 12), seed=1)
    returns = tree.returns.copy()
    returns[1:4] = [[0.3, 0.0, 0.02], [-0.2, 0.0, 0.02], [0.0, 0.1, 0.02]]
    below = tree.parent == 2
    returns[below, 1] = returns[below, 2] + 0.05
    fund = plain_fund({"borrowing": float("inf")}, objective)
    with pytest.raises(
        calm.UnboundedError, match=r"arbitrage at month 12 \(node 2\).*bonds.*bills"
    ):
        calm.solve(fund, replace(tree, returns=returns))


def test_a_bet_without_solvency_is_not_called_an_arbitrage():
    fund = plain_fund({"borrowing": float("inf"), "solvency": False}, {"utility": "linear"})
    with pytest.raises(calm.UnboundedError, match="a bet today"):
        calm.solve(fund, random_tree((40,)))
