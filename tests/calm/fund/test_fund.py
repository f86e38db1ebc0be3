import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calm
from calm.fund.mandate import settle
from calm.fund.utility import Utility
from tests.support.random_funds import UTILITIES
from tests.support.small_funds import plain_fund, random_tree

TREE = random_tree((2, 2), months=6)
POWER = {"utility": "power", "aversion": 3}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"buycost": 0.01}, "buycost: unknown key. Did you mean 'buy_cost'?"),
        ({"buy_cost": 1}, "buy_cost: 1 is outside 0 to 0.5. Write fractions, not percent: 0.01"),
        ({"cash": float("nan")}, "cash: is NaN"),
        ({"cash": float("inf")}, "cash: should be a finite number"),
        ({"cash": "100"}, "cash: expected a number, not the text"),
        ({"cash": True}, "cash: expected a number"),
        ({"holdings": {"stock": 1}}, "fund.holdings: unknown asset 'stock'. Did you mean 'stocks'"),
        ({"buy_cost": {"bills": 0.01}}, "fund.buy_cost: applies to equity and bond assets only"),
        ({"cash_flows": [1, 2, 3]}, "fund.cash_flows: has 3 values, but the tree has 2 dates"),
        ({"limits": {"position": {"stocks": 40}}}, "limits.position.stocks: 40 is outside"),
        ({"limits": {"turnover": 2}}, "limits.turnover: 2 is more than all the wealth"),
        ({"limits": {"groups": [{"assets": ["gold"], "max": 0.1}]}}, "groups[1].assets: unknown"),
        ({"limits": {"groups": [{"assets": ["bonds"]}]}}, "limits.groups[1]: limits nothing"),
        ({"limits": {"groups": [{"assets": ["bonds"], "min": 5}]}}, "groups[1].min: 5 is more"),
        ({"holdings": pd.Series([10, 20], ["bonds"] * 2)}, "holdings: has several values for"),
        ({"objective": {"utility": "linear", "target_return": 1.07}}, "is a return of 0.07."),
        ({"limits": {"short": {"bills": 1}}}, "limits.short: applies to equity and bond"),
        ({"objective": {"utility": "powr"}}, "objective.utility: unknown value 'powr'. Did you"),
        ({"objective": {"utility": "power"}}, "objective.aversion: is missing"),
        ({"objective": {**POWER, "aversion": [2, 3]}}, "only the horizon counts"),
        ({"objective": {"utility": "quadratic", "aversion": 0.5}}, "needs a target"),
        ({"objective": {"utility": "quadratic", "aversion": 3, "target": 1}}, "from 0 to 1"),
        ({"objective": {"utility": "quadratic", "aversion": 1, "target_return": 7}}, "0.07 for 7%"),
        ({"objective": {"utility": "quadratic", "aversion": 1, "target": 115}}, "objective.target"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(fields, message):
    with pytest.raises(calm.InputError) as caught:
        settle(plain_fund(**fields), TREE)
    assert message in str(caught.value)


def test_pandas_objects_serve_as_tables_and_lists():
    by_asset = pd.Series({"bonds": 30.0, "stocks": 20.0})
    mandate = settle(plain_fund(holdings=by_asset, cash_flows=pd.Series([5, -2])), TREE)
    assert mandate.start.holdings.tolist() == [[20, 30, 0]]
    assert mandate.cash_flow.tolist() == [0, 5, 5, -2, -2, -2, -2]
    assert mandate.start.unit == 150


def test_a_target_return_compounds_to_each_date():
    objective = calm.Objective(
        utility="downside-linear", aversion=[0.2, 0.4], target_return=0.21, when="every-period"
    )
    utilities = objective.utilities(TREE)
    assert [(u.aversion, round(u.target, 12)) for u in utilities.values()] == [
        (0.2, 1.1),
        (0.4, 1.21),
    ]


@pytest.mark.parametrize(
    ("utility", "expected"),
    [
        (Utility("linear"), [0.5, 2]),
        (Utility("quadratic", 0.25, 1), [0.3125, 1.25]),
        (Utility("downside-quadratic", 0.25, 1), [0.3125, 1.5]),
        (Utility("downside-linear", 0.25, 1), [0.25, 1.5]),
        (Utility("exponential", 2), [-np.exp(-1), -np.exp(-4)]),
        (Utility("power", 3), [-2, -0.125]),
        (Utility("power", 1, floor=1), [-np.inf, 0]),
        (Utility("log", weight=2), [2 * np.log(0.5), 2 * np.log(2)]),
    ],
)
def test_utilities_by_hand(utility, expected):
    assert utility(np.array([0.5, 2.0])) == pytest.approx(expected)


@given(
    st.sampled_from(UTILITIES),
    st.floats(0.01, 0.4),
    st.floats(0.3, 1.7),
)
def test_the_inverse_undoes_the_utility(name, aversion, wealth):
    utility = Utility(name, aversion, target=1.1, floor=0.2, weight=3.0)
    assert utility.inverse(float(utility(np.array(wealth)))) == pytest.approx(wealth, rel=1e-9)
