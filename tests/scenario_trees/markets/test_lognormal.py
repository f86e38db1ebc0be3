import numpy as np
import pandas as pd
import pytest

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets.lognormal import LognormalSettings
from tests.support.market_histories import history_of, simulate, two_area_levels

GIVEN = {"means": {"a": 0.08, "b": 0.04, "c": 0.02}, "volatilities": {"a": 0.2, "b": 0.1, "c": 0}}
MATRIX = [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 1]]
SHUFFLED = pd.DataFrame(MATRIX, index=list("abc"), columns=list("abc")).loc[
    list("cab"), list("bca")
]


def test_the_users_figures_are_what_is_simulated():
    market = LognormalSettings(**GIVEN, correlations=0.3).fit()
    year = simulate(market, 12, 40_000)[1].sum(axis=0)
    np.testing.assert_allclose(np.expm1(year).mean(axis=0), [0.08, 0.04, 0.02], atol=0.003)
    np.testing.assert_allclose(year.std(axis=0), [0.2, 0.1, 0], rtol=0.015, atol=1e-12)
    assert np.corrcoef(year[:, :2].T)[0, 1] == pytest.approx(0.3, abs=0.015)
    assert market.shock_count == 2


@pytest.mark.parametrize("form", [MATRIX, np.array(MATRIX), {"b": {"a": 0.3}}, SHUFFLED])
def test_every_form_of_correlation_gives_one_model(form):
    market = LognormalSettings(**GIVEN, correlations=form).fit()
    expected = [[0.04, 0.006, 0], [0.006, 0.01, 0], [0, 0, 0]]
    np.testing.assert_allclose(12 * market.covariance, expected)


def test_a_fit_has_the_sample_moments_and_given_figures_replace_them():
    levels = pd.DataFrame(two_area_levels())
    assets = {"home": Asset(index="s"), "far": Asset(index="s2", fx="x")}
    returns = np.log(pd.concat([levels.s, levels.s2 * levels.x], axis=1)).diff()
    market = LognormalSettings().fit(history_of(levels), assets)
    np.testing.assert_allclose(market.mean, returns.mean())
    np.testing.assert_allclose(market.covariance, returns.cov())
    riskier = LognormalSettings(volatilities={"far": 0.4}).fit(history_of(levels), assets).outlook()
    np.testing.assert_allclose(riskier["expected_return"], market.outlook()["expected_return"])
    assert riskier.at["far", "volatility"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlations": -0.9}, "correlations: is not positive semidefinite"),
        ({"correlations": {"a": {"b": 0.1}, "b": {"a": 0.2}}}, "not symmetric"),
        ({"correlations": [[1, 0.3], [0.3, 1]]}, "needs 3 rows of 3"),
        ({"correlations": (np.array(MATRIX) / 2).tolist()}, "with itself"),
        ({"correlations": {"a": {"b": 30}}}, "correlations.a.b: .*0.3 for 30%"),
        ({"correlations": {"a": {"z": 0.3}}}, "unknown asset 'z'"),
        ({"means": {"a": 7}}, "means.a: .*0.07 for 7%"),
        ({"volatilities": {"a": float("nan")}}, "volatilities.a: is NaN"),
        ({"volatilities": {"a": 0.2}}, "volatilities: has no value for 'b'"),
    ],
)
def test_bad_figures_are_explained(change, message):
    with pytest.raises(InputError, match=message):
        LognormalSettings(**GIVEN | change).fit()
