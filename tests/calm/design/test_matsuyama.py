import math

import numpy as np
import pytest
from scipy.stats import norm

from calm.design.matsuyama import merton_share, risky_asset_cap
from calm.errors import InfeasibleError, InputError
from calm.fund.fund import Fund
from calm.fund.objective import Objective
from calm.planning.solve import solve
from scenario_trees.tree import ScenarioTree

MARKET = {"drift": 0.08, "risk_free_rate": 0.03, "volatility": 0.2}


def cap(risk_free_rate, **others):
    values = {"guaranteed_rate": 0.0275, "volatility": 0.2} | others
    return risky_asset_cap(risk_free_rate=risk_free_rate, **values)


def test_the_published_caps_on_risky_assets():
    forward_rates = (0.02885, 0.03180, 0.03215, 0.03453, 0.03407)
    assert [round(100 * cap(rate), 2) for rate in forward_rates] == [1.06, 3.38, 3.66, 5.53, 5.16]


def test_at_the_cap_retained_profit_just_pays_for_the_guarantee():
    spread = cap(0.05, retained=0.5, years=4) * 0.2 * 2
    fund, strike = np.exp(0.2 + spread * np.linspace(-9, 9, 200_001) - spread**2 / 2), np.exp(0.11)
    density = norm.pdf(np.linspace(-9, 9, 200_001))
    put, call = (density @ np.maximum(sign * (fund - strike), 0) for sign in (-1, 1))
    assert put == pytest.approx(0.5 * call, rel=1e-6)


def test_no_mix_works_above_the_risk_free_rate():
    with pytest.raises(InfeasibleError, match="2.75% exceeds the risk-free rate of 0.72%.*no mix"):
        cap(0.0072)
    assert cap(0.0275) == cap(0.05, retained=0) == 0
    assert cap(0.05, retained=1) == math.inf


def test_bad_parameters_are_named():
    with pytest.raises(InputError, match="risk_free_rate.*fractions, not percent"):
        cap(2.885)
    with pytest.raises(InputError, match="volatility"):
        cap(0.03, volatility=0)
    with pytest.raises(InfeasibleError, match="floor: costs 1.067 times"):
        merton_share(**MARKET, aversion=3, floor=1.1, years=1)


def test_mertons_rule():
    assert merton_share(**MARKET, aversion=2.5) == pytest.approx(0.5)
    assert merton_share(**MARKET, aversion=2.5, floor=0.8) == pytest.approx(0.1)


def binomial_year(stages):
    step, nodes = 1 / stages, 2 ** (stages + 1) - 1
    moves = np.where(np.arange(nodes) % 2, 1, -1) * MARKET["volatility"] * step**0.5
    stock = np.exp(MARKET["drift"] * step + moves) / np.cosh(moves) - 1
    returns = np.column_stack((stock, np.full(nodes, np.expm1(MARKET["risk_free_rate"] * step))))
    returns[0] = 0
    parent = (np.arange(nodes) - 1) // 2
    assets = {"stock": "equity", "bill": "cash"}
    return ScenarioTree(
        parent, np.where(parent < 0, 1, 0.5), returns, assets, (12 // stages,) * stages
    )


@pytest.mark.parametrize("floor", [0.0, 0.85])
def test_the_fund_model_approaches_mertons_cushion_rule_at_every_node(floor):
    fund = Fund(cash=1, objective=Objective(utility="power", aversion=3, floor=floor))
    errors = []
    for stages in (1, 3, 6):
        plan = solve(fund, binomial_year(stages))
        nodes = plan.nodes.loc[plan.holdings.index]
        rule = [
            wealth * merton_share(**MARKET, aversion=3, floor=floor / wealth, years=1 - month / 12)
            for wealth, month in zip(nodes["wealth"], nodes["month"], strict=True)
        ]
        errors.append(np.abs(plan.holdings["stock"] / rule - 1).max())
    assert errors[2] < errors[1] / 1.8 < errors[0] / 4.5
    assert errors[2] < 0.005
