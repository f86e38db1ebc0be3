import numpy as np
import pytest

from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.fund.objective import Objective
from calm.fund.sure_return import riskless_wealth, sure_return
from scenario_trees.tree import ScenarioTree
from tests.support.random_funds import random_fund

TWO_YEARS = ScenarioTree(
    np.array([-1, 0, 0]), np.array([1, 0.5, 0.5]), np.zeros((3, 1)), {"a": "equity"}, (24,)
)


def test_log_utility_gives_the_geometric_mean():
    mandate = settle(Fund(cash=100, objective=Objective(utility="log")), TWO_YEARS)
    objective = mandate.expected_utility(np.array([100, 90.0, 160.0]))
    assert sure_return(mandate, objective) == pytest.approx(1.2**0.5 - 1, abs=1e-12)


@pytest.mark.parametrize("seed", range(14))
def test_a_riskless_fund_has_its_own_rate_whatever_its_utility_and_cash_flows(seed):
    mandate = settle(*random_fund(seed))
    objective = mandate.expected_utility(riskless_wealth(mandate, -0.031))
    assert sure_return(mandate, objective) == pytest.approx(-0.031, abs=1e-9)


def test_a_fund_with_nothing_invested_has_no_return():
    fund = Fund(cash_flows=5, objective=Objective(utility="linear", unit=1))
    assert sure_return(settle(fund, TWO_YEARS), 5.0) is None
