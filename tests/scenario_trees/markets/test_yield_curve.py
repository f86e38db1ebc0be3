import numpy as np
import pytest

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.history.reading import read_history
from scenario_trees.markets.yield_curve import YieldCurveSettings
from scenario_trees.markets.yield_curve_calibration import backed_out_prices_of_risk
from scenario_trees.paths import simulate_paths
from tests.support.yield_curves import (
    CURVE,
    MATURITIES,
    PRICES_OF_RISK,
    VOLATILITIES,
    simulated_panel,
)

ASSETS = {
    "cash": Asset(rate="y_6m"),
    "two": Asset(yield_="y_2y", maturity=2),
    "thirty": Asset(yield_="y_30y", maturity=30),
    "shares": Asset(index="shares"),
}
SETTINGS = YieldCurveSettings(maturities=MATURITIES)
PANEL, FACTORS = simulated_panel(600)


def yields_today(market):
    return market.observe(market.initial_state()[None])[0, : len(market.maturities)]


@pytest.fixture(scope="module")
def market():
    gappy = PANEL.copy()
    gappy.iloc[100:300, 5] = gappy.iloc[:50, 0] = gappy.iloc[-1, 3] = np.nan
    return SETTINGS.replace(prices_of_risk="average").fit(read_history(gappy), ASSETS)


def test_recovers_a_known_curve_through_gaps(market):
    assert market.speeds == pytest.approx(CURVE.speeds, rel=0.03)
    assert market.long_drift == pytest.approx(CURVE.long_drift, rel=0.05)
    assert market.curve.volatilities == pytest.approx(VOLATILITIES, rel=0.08)
    assert market.prices_of_risk == pytest.approx(PRICES_OF_RISK, abs=3 / np.sqrt(50))
    assert np.abs(market.past_factors - FACTORS).max() < 5e-4
    assert yields_today(market) == pytest.approx(PANEL.iloc[-1, :6].to_numpy(), abs=0.005)
    assert "y_6m in 50, y_5y in 1, y_30y in 200" in " ".join(market.warnings(12))


def test_backed_out_prices_of_risk_are_those_that_hold_the_factors_still():
    short, slope, long = 0.03, -0.01, 0.05
    pricing = np.array([1.5 * (long + slope - short), -0.35 * slope, 0.003 - 0.04 * long])
    still = np.tile([short, slope, long], (13, 1))
    assert backed_out_prices_of_risk(CURVE, still, 12)[0] == pytest.approx(-pricing / VOLATILITIES)
    still[0] -= 0.01
    found = backed_out_prices_of_risk(CURVE, still, 12)[0]
    assert found == pytest.approx((0.01 - pricing) / VOLATILITIES)


def test_without_a_price_of_risk_every_bond_earns_what_cash_does(market):
    neutral = market.replace(prices_of_risk=np.zeros(3))
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    grid = np.stack(np.meshgrid(*[range(5)] * 4), axis=-1).reshape(-1, 4)
    returns = neutral.step(np.tile(neutral.initial_state(), (625, 1)), nodes[grid])[1]
    growth = np.average(np.exp(returns), axis=0, weights=weights[grid].prod(axis=1))
    assert growth[1:3] == pytest.approx(growth[0], abs=1e-5)
    assert np.ptp(returns[:, 0]) == 0


def test_detrended_factors_rest_at_their_average():
    market = SETTINGS.fit(read_history(PANEL.iloc[-120:]), ASSETS)
    average = np.append(market.past_factors.mean(axis=0), np.zeros(4))[None]
    assert market.step(average, np.zeros((1, 4)))[0][0, :3] == pytest.approx(average[0, :3])


def test_an_index_keeps_its_risk_and_its_link_to_the_curve(market):
    paths = simulate_paths(market, [1], 20_000, 1)
    logs, past = np.log1p(paths.returns[:, 0, 3]), np.diff(np.log(PANEL.shares))
    assert logs.std() == pytest.approx(past.std(), rel=0.03)
    assert np.corrcoef(logs, paths.series["y_30y"][:, 1])[0, 1] == pytest.approx(
        np.corrcoef(past, np.diff(PANEL.y_30y))[0, 1], abs=0.03
    )


def test_a_rate_shock_shifts_todays_curve(market):
    moved = yields_today(market.with_rate_shock(0.01)) - yields_today(market)
    assert moved == pytest.approx(1, abs=0.08)


def test_a_later_history_moves_the_state_and_keeps_the_parameters(market):
    then = market.conditioned_on(read_history(PANEL).until("2000-06"))
    assert yields_today(then) == pytest.approx(PANEL.loc["2000-06"].iloc[:6].to_numpy(), abs=0.005)
    assert then.as_of == "2000-06"
    assert np.array_equal(then.speeds, market.speeds)


def test_a_saved_curve_prices_bonds_that_it_was_not_fitted_with(market):
    wanted = {"shares": Asset(kind="equity"), "seven": Asset(yield_="Y_5y", maturity=7)}
    risk = market.with_assets(wanted).outlook().volatility
    known = market.outlook().volatility
    assert known["two"] < risk["seven"] < known["thirty"]
    assert risk["shares"] == pytest.approx(known["shares"], rel=0.02)


@pytest.mark.parametrize(
    ("assets", "message"),
    [
        ({}, "has no assets"),
        ({"a": {"yield": "y_2y"}}, "default maturity of 10 years.*Add maturity = 2"),
        ({"a": {"rate": "y_10y"}}, "is cash, but y_10y is a 10-year yield"),
        ({"a": {"kind": "bond"}}, "names only a kind"),
    ],
)
def test_doubtful_assets_are_refused(assets, message):
    with pytest.raises(InputError, match=message):
        SETTINGS.fit(read_history(PANEL), assets)


def test_too_little_data_is_refused():
    with pytest.raises(InputError, match="maturities: has 3 columns"):
        YieldCurveSettings(maturities={"a": 1, "b": 2, "c": 3})
    with pytest.raises(InputError, match="same term"):
        YieldCurveSettings(maturities=MATURITIES | {"other": 1})
    with pytest.raises(InputError, match="23 months of yields, too little"):
        SETTINGS.fit(read_history(PANEL.iloc[:23]), {"two": ASSETS["two"]})
    sparse = PANEL.copy()
    sparse.loc["1999-02", ["y_6m", "y_1y", "y_2y", "y_5y"]] = np.nan
    with pytest.raises(InputError, match="2 of these yields in 1999-02"):
        SETTINGS.fit(read_history(sparse), ASSETS)


def test_swapped_maturities_are_noticed():
    swapped = SETTINGS.replace(maturities=MATURITIES | {"y_1y": 10, "y_10y": 1})
    notes = swapped.fit(read_history(PANEL.iloc[:120]), ASSETS).warnings(12)
    assert any("Check its maturity" in note for note in notes)


@pytest.mark.parametrize(
    ("start", "end"), [("1962-01", "2025-11"), ("1977-07", "2001-02"), ("2009-01", "2020-12")]
)
def test_fits_treasury_yields_within_ten_basis_points(shared, start, end):
    terms = {"y_1m": 1 / 12, "y_3m": 0.25, "y_3y": 3, "y_7y": 7, "y_20y": 20} | MATURITIES
    if end < "2001-07":
        del terms["y_1m"]
    history = read_history(shared / "data" / "us_yield_curve_monthly.csv", start=start, end=end)
    market = YieldCurveSettings(maturities=terms).fit(history, {"two": ASSETS["two"]})
    assert np.sqrt(np.mean(np.square(list(market.yield_errors.values())))) < 0.001
    assert np.isfinite(market.backed_out_prices_of_risk()).all(axis=None)


@pytest.mark.slow
def test_the_documented_correlations_of_the_prices_of_risk(shared):
    terms = {"y_3m": 0.25, "y_3y": 3, "y_7y": 7, "y_20y": 20} | MATURITIES
    file = shared / "data" / "us_yield_curve_monthly.csv"
    history = read_history(file, start="1977-07", end="2001-02")
    market = YieldCurveSettings(maturities=terms).fit(history, {"two": ASSETS["two"]})
    short, long = history.window({"y_3m": "rate", "y_30y": "yield"}).to_numpy().T / 100
    quoted = np.column_stack([short, short - long, long])
    for factors, wanted in (
        (market.past_factors, [0.13, 0.11, 0.21]),
        (quoted, [0.77, 0.66, 0.11]),
    ):
        prices = backed_out_prices_of_risk(market.curve, factors, 12)
        assert np.corrcoef(prices.T)[np.triu_indices(3, 1)] == pytest.approx(wanted, abs=0.01)


def test_a_term_in_the_past_has_no_price(market):
    with pytest.raises(InputError, match="years: includes -1"):
        market.zero_prices([-1, 1])
