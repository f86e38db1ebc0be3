import numpy as np
import pytest

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets.var import VarSettings
from tests.support.market_histories import TWO_AREAS, history_of, simulate, two_area_levels

SLOPES = np.array([[0.4, 0.25, 0.0], [0.0, -0.3, 0.0], [0.0, 0.0, 0.0]])  # [source, equation]
INDICES = {name: Asset(index=name) for name in "abc"}


def known_changes(months, slopes=SLOPES, seed=0):
    changes = 0.02 * np.random.default_rng(seed).standard_normal((months, len(slopes)))
    for month in range(1, months):
        changes[month] += changes[month - 1] @ slopes
    return changes + 0.001


def history_with(changes, names="abc"):
    levels = np.exp(np.vstack([np.zeros(len(names)), changes.cumsum(axis=0)]))
    return history_of(dict(zip(names, levels.T, strict=True)), start="1901-01")


@pytest.mark.slow
def test_least_squares_agrees_with_statsmodels():
    from statsmodels.tsa.api import VAR

    changes = known_changes(300)
    market = VarSettings(estimate="least-squares", lags=2).fit(history_with(changes), INDICES)
    reference = VAR(changes).fit(2)
    np.testing.assert_allclose(market.slopes, reference.params[1:], atol=1e-10)
    np.testing.assert_allclose(market.covariance, reference.sigma_u, rtol=1e-9)
    assert market.largest_root == pytest.approx(1 / np.abs(reference.roots).min())
    t = market.estimates.coefficient_table()["t"].dropna()
    np.testing.assert_allclose(t, reference.tvalues[1:].T.ravel(), rtol=1e-8)


@pytest.mark.parametrize("estimate", ["shrunk", "pruned", "least-squares"])
def test_known_slopes_are_recovered(estimate):
    market = VarSettings(estimate=estimate).fit(history_with(known_changes(1400)), INDICES)
    np.testing.assert_allclose(market.slopes, SLOPES, atol=0.07)
    np.testing.assert_allclose(np.sqrt(np.diag(market.covariance)), 0.02, rtol=0.05)
    arrows = set(market.estimates.influence_diagram().edges())
    assert {("a", "a"), ("a", "b"), ("b", "b")} <= arrows
    assert len(arrows) <= 4


def test_the_path_without_shocks_follows_the_recursion():
    changes = known_changes(200)
    market = VarSettings(estimate="least-squares", lags=3).fit(history_with(changes), INDICES)
    state, past = market.initial_state()[None], list(changes - changes.mean(axis=0))
    for _ in range(5):
        state, returns = market.step(state, np.zeros((1, 3)))
        past.append(np.concatenate(past[:-4:-1]) @ market.slopes)
        np.testing.assert_allclose(returns[0], past[-1] + changes.mean(axis=0), atol=1e-13)


def test_six_years_of_noise_give_almost_no_predictability():
    names = [f"i{each}" for each in range(15)]
    history = history_with(known_changes(72, np.zeros((15, 15))), names)
    assets = {name: Asset(index=name) for name in names}
    spurious = {
        estimate: np.sum(VarSettings(estimate=estimate).fit(history, assets).slopes ** 2) / 15
        for estimate in ("shrunk", "least-squares")
    }
    assert spurious["shrunk"] < 0.01
    assert spurious["least-squares"] > 0.15
    with pytest.raises(InputError, match="too many for 72"):
        VarSettings(estimate="pruned", lags=4).fit(history, assets)


def test_an_unstable_fit_is_refused():
    changes = 1e-4 * 1.06 ** np.arange(80) + known_changes(80)[:, 2] / 1e3
    with pytest.raises(InputError, match="unstable: its largest root is 1.0"):
        VarSettings().fit(history_with(changes[:, None], "a"), {"a": Asset(index="a")})


def test_rates_keep_their_trend_only_on_request():
    levels = two_area_levels(120)
    levels["l"] = levels["l"] + np.linspace(12, 0, 120)
    fall = (levels["l"][-1] - levels["l"][0]) / 119
    for trend in (False, True):
        market = VarSettings(rate_trend=trend).fit(history_of(levels), TWO_AREAS)
        later = simulate(market, 12, 2000)[0][-1, :, market.series.index("l")]
        assert later.mean() - levels["l"][-1] == pytest.approx(12 * fall * trend, abs=0.15)


def test_a_rate_closes_half_its_gap_in_its_half_life():
    levels = {"r": two_area_levels()["r"] + 4}
    settings = VarSettings(rate_half_life=2, normal_rates={"r": 12})
    market = settings.fit(history_of(levels), {"cash": Asset(rate="r")})
    assert simulate(market, 24, 4000)[0][-1].mean() == pytest.approx(
        (levels["r"][-1] + 12) / 2, abs=0.06
    )
