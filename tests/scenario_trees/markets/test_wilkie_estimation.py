import numpy as np
import pandas as pd
import pytest

from scenario_trees.errors import InputError
from scenario_trees.history.reading import read_history
from scenario_trees.markets.wilkie import WilkieSettings
from scenario_trees.markets.wilkie_estimation import Observed, estimate
from scenario_trees.markets.wilkie_parameters import WilkieParameters
from scenario_trees.paths import simulate_paths

YIELDS = ["dividend_yield", "consols_yield", "real_yield", "cash_yield"]
COLUMNS = {name: name for name in ["prices", "dividends", *YIELDS]}
# Unlike the standard basis, where the search starts, in every estimated parameter.
TRUE = {
    **{"QMU": 0.035, "QA": 0.4, "QSD": 0.03, "YMU": 0.05, "YA": 0.75, "YW": 2.2, "YSD": 0.12},
    **{"DMU": 0.01, "DW": 0.55, "DX": 0.45, "DD": 0.35, "DY": -0.1, "DB": 0.55, "DSD": 0.02},
    **{"CMU": 0.045, "CA1": 0.9, "CA2": -0.25, "CA3": 0.1, "CY": 0.3, "CSD": 0.1},
    **{"ILMU": 0.02, "ILSD": 0.11, "KMU": 0.2, "KA": 0.7, "KSD": 0.15},
}


def simulated(years, **table):
    market = WilkieSettings(**table).fit()
    states = [market.initial_state()[None]]
    for shocks in np.random.default_rng(3).standard_normal((years, 1, 5)):
        states.append(market.step(states[-1], shocks)[0])
    frame = pd.DataFrame(market.observe(np.vstack(states)), columns=market.series)
    return market, frame, states[-1]


def dated(frame):
    return frame.set_axis([f"{2020 - ago}-12" for ago in range(len(frame))][::-1]).rename_axis(
        "date"
    )


@pytest.fixture(scope="module")
def century():
    return dated(simulated(100, parameters=TRUE)[1])


def test_recovers_known_parameters():
    _, frame, _ = simulated(3000, parameters=TRUE)
    yearly = {name: frame[name].to_numpy() / (100 if name in YIELDS else 1) for name in COLUMNS}
    _, estimates = estimate(Observed(yearly, list(frame.index)), WilkieParameters(), {})
    found = estimates.coefficient_table().set_index("term")
    error = (found.value / found.t).abs()
    assert set(found.index) == set(TRUE)
    assert ((found.value - pd.Series(TRUE)).abs() / error).max() < 3.5
    start = pd.Series(WilkieParameters().model_dump())[found.index]
    assert ((found.value - start).abs() / error).min() > 3.5


def test_inflation_agrees_with_statsmodels(century):
    from statsmodels.regression.linear_model import OLS

    force = np.diff(np.log(century.prices))
    peer = OLS(force[1:], np.column_stack([np.ones(99), force[:-1]])).fit()
    market = WilkieSettings(basis="fitted", columns={"prices": "prices"}).fit(read_history(century))
    found = market.estimates.coefficient_table().set_index("term")
    assert found.value.tolist() == pytest.approx(
        [peer.params[0] / (1 - peer.params[1]), peer.params[1], np.sqrt(peer.scale)], rel=1e-5
    )
    assert found.t["QA"] == pytest.approx(peer.tvalues[1], rel=1e-4)
    assert "no column: dividend_yield" in market.warnings(12)[0]


def test_any_of_the_three_share_indices_gives_the_same_fit(century):
    history, others = read_history(century), {name: name for name in ["prices", *YIELDS]}
    sources = {"dividends": "dividends", "share_price": "share_price"}
    fits = [
        WilkieSettings(basis="fitted", columns=others | {key: column}).fit(history).parameters
        for key, column in (sources | {"total_return": "equities_index"}).items()
    ]
    for other in fits[1:]:
        assert other.model_dump() == pytest.approx(fits[0].model_dump(), rel=1e-4)


def test_stated_parameters_are_held_fixed(century):
    settings = WilkieSettings(basis="fitted", columns=COLUMNS, parameters={"CA3": 0, "QSD": 0.01})
    market = settings.fit(read_history(century))
    assert (market.parameters.CA3, market.parameters.QSD) == (0, 0.01)
    assert not {"CA3", "QSD"} & set(market.estimates.coefficient_table().term)
    assert market.window == ("1920-12", "2020-12")


def test_a_first_order_consols_model_can_be_fitted(century):
    settings = WilkieSettings(basis="fitted", columns=COLUMNS, parameters={"CA2": 0, "CA3": 0})
    found = settings.fit(read_history(century)).parameters
    assert 0.5 < found.CA1 < 1
    assert found.CA2 == found.CA3 == 0


def test_a_history_gives_back_the_hidden_state():
    source, frame, state = simulated(60, basis="1995")
    history = read_history(dated(frame))
    settings = WilkieSettings(basis="1995", columns=COLUMNS)
    shocks = np.random.default_rng(0).standard_normal((1, 5))
    for market in (
        settings.fit(history),
        settings.fit(history.until("1990-12")).conditioned_on(history),
    ):
        returns = market.step(market.initial_state()[None], shocks)[1]
        assert returns == pytest.approx(source.step(state, shocks)[1], abs=1e-9)
        assert market.as_of == "2020-12"


def test_a_monthly_history_is_read_every_twelfth_month_back_from_its_end():
    months = pd.period_range("2000-01", "2009-06", freq="M")
    prices = pd.DataFrame({"p": 100 * np.exp(1e-5 * np.arange(len(months)) ** 2)}, months)
    market = WilkieSettings(columns={"prices": "p"}).fit(read_history(prices, end="2008-03"))
    paths = simulate_paths(market, [12], 2, 0)
    expected = prices.p["2008-03"] / prices.p["2007-03"] - 1
    assert paths.series["inflation"][0, 0] == pytest.approx(100 * expected)
    assert market.window == ("2000-03", "2008-03")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("real_yield", np.nan, "no value of 'real_yield' in 1980-12"),
        ("real_yield", -0.5, "columns.real_yield: .*-0.5% in 1980-12"),
        ("consols_yield", 1.0, "columns.consols_yield: in 1980-12 .*parameters.CW to 0.[23]"),
    ],
)
def test_unusable_data_is_placed(century, column, value, message):
    spoilt = century.copy()
    spoilt.loc["1980-12", column] = value
    with pytest.raises(InputError, match=message):
        WilkieSettings(basis="fitted", columns=COLUMNS).fit(read_history(spoilt))


def test_too_few_years_or_a_stale_history_is_refused(century):
    settings = WilkieSettings(basis="fitted", columns=COLUMNS)
    with pytest.raises(InputError, match="spans 19 years, too little data for the 20"):
        settings.fit(read_history(century.iloc[-20:]))
    with pytest.raises(InputError, match="no value of 'prices' in 2021-12"):
        settings.fit(read_history(century).between(None, "2021-12"))
