import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from calm.errors import InfeasibleError, InputError
from calm.fund.objective import Objective
from calm.office.asset_fund import normal_optimum
from calm.office.settings import OfficeSettings
from calm.office.simulate import simulate_office
from scenario_trees.paths import simulate_paths
from tests.support.offices import WILKIE


def study(market, tolerance=1.0, objective=None, **changes):
    office = OfficeSettings(kind="asset-fund", **changes)
    objective = objective or Objective(utility="exponential", aversion=1 / tolerance)
    return simulate_office(office, market, objective)


def one_year(returns):
    return pd.DataFrame(returns).add_prefix("asset").assign(path=range(len(returns)), year=1)


def test_the_closed_form_meets_ongs_table_4_3():
    mean = np.array([0.007488, -0.02190])
    covariance = np.array([[0.97708, -0.00955], [-0.00955, 0.95138]])
    found = [100 * normal_optimum(mean, covariance, r)[0] for r in (25.6, 6.4, 0.8, 0.1, 0)]
    assert found == pytest.approx([87.97, 59.00, 50.55, 49.49, 49.34], abs=0.011)


def test_the_search_meets_the_closed_form_for_normal_returns():
    returns = np.random.default_rng(1).normal([0.03, 0.05, 0.08], [0.05, 0.1, 0.2], (5000, 3))
    found = study(one_year(returns), 0.25, years=1, search=True)
    expected = normal_optimum(1 + returns.mean(axis=0), np.cov(returns.T, bias=True), 0.25)
    np.testing.assert_allclose(found.weights, expected, atol=0.003)
    np.testing.assert_allclose(found.tables["normal"].loc["objective"], expected, atol=1e-9)


def test_payouts_rebalanced_held_real_and_floored():
    paths = simulate_paths(WILKIE, [12] * 20, 100, 1)
    mix, growth = np.array([0, 0.3, 0, 0.7]), 1 + paths.returns

    def payouts(**changes):
        mixes = [{"consols": 0.3, "equities": 0.7}]
        return study(WILKIE, paths=100, mixes=mixes, **changes).payouts

    rebalanced = (growth @ mix).prod(axis=1)
    np.testing.assert_allclose(payouts(), rebalanced)
    np.testing.assert_allclose(payouts(rebalance=False), growth.prod(axis=1) @ mix)
    floored = np.maximum(rebalanced / paths.series["prices"][:, -1], 1.03**20)
    np.testing.assert_allclose(payouts(real=True, guaranteed_rate=0.03), floored)


def test_errors_are_those_of_leaving_out_each_path_in_turn():
    returns = np.random.default_rng(2).normal(0.05, [0.1, 0.15, 0.2], (150, 3))

    def best(sample):
        def loss(free):
            return np.log(np.exp(-5 * sample @ np.append(free, 1 - free.sum())).mean())

        free = minimize(loss, [0.5, 0.3], tol=1e-8).x
        return np.append(free, 1 - free.sum())

    replicas = np.array([best(np.delete(returns, row, axis=0)) for row in range(150)])
    found = study(one_year(returns), 0.2, years=1, search=True)
    np.testing.assert_allclose(found.weights, best(returns), atol=1e-3)
    errors = found.weight_errors.loc["objective"].iloc[:3]
    np.testing.assert_allclose(errors, np.sqrt(149) * replicas.std(axis=0), rtol=0.01)


def test_a_warning_when_a_few_paths_dominate():
    def warnings(tolerance):
        return " ".join(study(WILKIE, tolerance, paths=1000, step=0.25).report().warnings)

    assert "A few paths dominate" in warnings(1 / 16)
    assert "A few paths dominate" not in warnings(1)


def test_a_utility_floor_rules_out_the_mixes_that_break_it():
    table = one_year(np.array([[0.02, 0.5], [0.02, -0.2]]))
    power = Objective(utility="power", aversion=2, floor=0.9)
    found = study(table, objective=power, years=1, search=True)
    # Equal marginal utility: (0.12 + 0.48 w) / (0.12 - 0.22 w) = sqrt(0.48 / 0.22).
    ratio = np.sqrt(0.48 / 0.22)
    assert found.weights["asset1"] == pytest.approx(
        0.12 * (ratio - 1) / (0.48 + 0.22 * ratio), 1e-3
    )
    assert found.report().values["mixes"][-1]["certainty_equivalent"] is None
    with pytest.raises(InfeasibleError, match="objective.floor: every mix"):
        study(table, objective=power.replace(floor=1.1), years=1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.assign(asset0=7.0), "median return of 700%"),
        (lambda table: table.assign(asset0=-7.0), "-7 is below -1"),
        (lambda table: table.assign(path=0), "repeats a path and year"),
        (lambda table: table.assign(year=[1, 2]), "path '0' has no year 2"),
        (lambda table: table.assign(year=2030), "2030 is not a number of whole years"),
        (lambda table: table.assign(prices=1.0), "needs a row for year 0"),
        (lambda table: table, "the scenarios end at year 1, .* needs 20"),
    ],
)
def test_bad_scenarios(spoil, message):
    with pytest.raises(InputError, match=message):
        study(spoil(one_year(np.array([[0.02, 0.5], [0.02, -0.2]]))))
