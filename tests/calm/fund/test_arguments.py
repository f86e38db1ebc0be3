import numpy as np
import pandas as pd
import pytest

import calm
from calm.study.overrides import overridden
from tests.support.small_funds import plain_fund, random_tree

FUND, TREE = plain_fund(), random_tree([8])
MIX = pd.Series({"bills": 0.2, "stocks": 0.5, "bonds": 0.3})
TWICE = pd.Series([0.5, 0.5], ["bonds", "bonds"])
OWED = calm.Liabilities(benefits={"amount": 5, "last": 60}, discount=0.04)
PROMISE = calm.GuaranteeSettings(rate=0, confidence=0.8)
CALLS = {
    "solve": calm.solve,
    "to_pyomo": calm.to_pyomo,
    "fixed_mix": calm.fixed_mix,
    "compare": lambda fund, tree: calm.compare(fund, tree, {"mine": MIX}),
    "guarantee": lambda fund, tree: calm.guarantee(fund, tree, PROMISE),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_fund_and_a_tree_of_the_wrong_kind(call):
    with pytest.raises(calm.InputError, match="fund: is a ScenarioTree, not a Fund"):
        CALLS[call](TREE, FUND)
    with pytest.raises(calm.InputError, match="tree: is a str, not a ScenarioTree"):
        CALLS[call](FUND, "tree.csv")
    with pytest.raises(calm.InputError, match="tree: has 2 roots"):
        CALLS[call](FUND, random_tree([8], roots=2))


REFUSED = {
    "warm_start: is a Series, not a Plan": lambda: calm.solve(FUND, TREE, warm_start=MIX),
    "settings: is a dict, not a FixedMix": lambda: calm.fixed_mix(FUND, TREE, {"bands": [0.1]}),
    "settings: is an int, not a Guarantee": lambda: calm.guarantee(FUND, TREE, 0),
    "market: is not a market": lambda: calm.guarantee(FUND, TREE, PROMISE, market="var"),
    "stressed: is a Stress": lambda: calm.compare(FUND, TREE, stressed=calm.Stress(crash=-0.3)),
    "stressed: has other months": lambda: calm.compare(
        FUND, TREE, stressed=random_tree([8], months=6)
    ),
    "portfolios: should name each": lambda: calm.compare(FUND, TREE, MIX),
    "portfolios.mine: has several values": lambda: calm.compare(FUND, TREE, {"mine": TWICE}),
    "mixes: has several values for 'a'": lambda: calm.FixedMixSettings(
        mixes=pd.concat([MIX, MIX], axis="columns", keys=["a", "a"])
    ),
    "liabilities: is a Fund": lambda: calm.redington(FUND, TREE, MIX),
    "holdings: has several values": lambda: calm.redington(OWED, TREE, TWICE),
    "holdings.bills: is NaN": lambda: calm.redington(OWED, TREE, {"bills": np.nan}),
    "other: is a Series": lambda: calm.Distribution(MIX).dominates(MIX),
    "fund.holdings: has several values": lambda: overridden({}, {"fund": {"holdings": TWICE}}),
    "limits: takes values as a study file": lambda: overridden({}, {"limits": calm.Limits()}),
    "volatility: 20 .* 0.2 for 20%": lambda: calm.merton_share(
        drift=0.08, risk_free_rate=0.03, volatility=20, aversion=2
    ),
    "volatility: 15 .* 0.15 for 15%": lambda: calm.risky_asset_cap(
        guaranteed_rate=0.02, risk_free_rate=0.03, volatility=15
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_other_arguments_that_would_be_misread(message):
    with pytest.raises(calm.InputError, match=message):
        REFUSED[message]()


DATED = {
    "cash_flows": lambda values: plain_fund(cash_flows=values).cash_flows,
    "solvency": lambda values: calm.Limits(solvency=values).solvency,
    "weight": lambda values: (
        plain_fund(
            None, {"utility": "log", "when": "every-period", "weight": values}
        ).objective.weight
    ),
    "fund.cash_flows": lambda values: overridden({}, {"fund.cash_flows": values})["fund"][
        "cash_flows"
    ],
}


@pytest.mark.parametrize("key", DATED)
def test_values_by_date_must_be_in_order(key):
    by_month = pd.Series({24: 5.0, 12: 1.0})
    with pytest.raises(calm.InputError, match=f"{key}: is read row by row"):
        DATED[key](by_month)
    assert list(DATED[key](by_month.sort_index())) == [1, 5]


@pytest.mark.parametrize("form", [dict, pd.DataFrame])
def test_portfolios_may_be_pandas_objects(form):
    mixes = form({"mine": MIX})
    held = calm.compare(FUND, TREE, mixes).weights["mine"]
    assert held.to_dict() == pytest.approx(MIX.to_dict())
    assert calm.FixedMixSettings(mixes=mixes).mixes == {"mine": MIX.to_dict()}


def test_a_mix_may_be_rounded_like_a_portfolio():
    thirds = calm.FixedMixSettings(mixes={"even": dict.fromkeys(MIX.index, 0.333)})
    found = calm.fixed_mix(FUND, TREE, thirds).report().values["mixes"]["even"]
    assert list(found["weights"].values()) == pytest.approx([1 / 3] * 3)


def test_transitions_may_be_a_matrix():
    states = ["retired", "dead"]
    matrix = pd.DataFrame([[0.9, 0.1], [0, 1]], index=states, columns=states)
    members = [{"state": "retired", "age": 70, "count": 5, "pension": 30}]
    owed = calm.Liabilities(scheme={"members": members, "transitions": matrix})
    assert owed.cash_flows()["benefits"].iloc[:3].tolist() == pytest.approx([150, 135, 121.5])
    with pytest.raises(calm.InputError, match="sum to 0.9, not 1"):
        calm.Liabilities(scheme={"members": members, "transitions": matrix.T})


def test_a_series_by_year_is_a_schedule():
    owed = calm.Liabilities(benefits=pd.Series([5.0, 9.0], pd.Index([2, 7], name="year")))
    assert owed.cash_flows()["benefits"].to_dict() == {24: 5, 84: 9}
