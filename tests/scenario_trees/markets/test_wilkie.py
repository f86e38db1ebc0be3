import numpy as np
import pytest

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets.wilkie import WilkieSettings
from scenario_trees.markets.wilkie_assets import index_linked_price
from scenario_trees.paths import simulate_paths
from tests.support.ong_tables import compare


def today(market):
    return dict(zip(market.series, market.observe(market.initial_state()[None])[0], strict=True))


@pytest.fixture(scope="module")
def standard_tables():
    return compare(WilkieSettings().fit())


@pytest.mark.parametrize("table", ["3.7", "3.8", "3.9", "3.10", "3.11"])
def test_meets_ongs_table_within_his_sampling_error(standard_tables, table):
    assert standard_tables[table].distance.max() < 3, standard_tables[table]


def test_the_1995_basis_meets_table_6_7_and_the_standard_one_does_not(standard_tables):
    assert compare(WilkieSettings(basis=1995).fit())["6.7"].distance.max() < 3
    assert standard_tables["6.7"].distance.max() > 10


def test_log_prices_have_the_moments_of_ongs_footnote():
    market = WilkieSettings().fit()
    state = np.tile(market.initial_state(), (21, 1))
    for year in range(20):  # path i gets one unit shock, in year i
        shocks = np.zeros((21, 5))
        shocks[year, 0] = 1
        state, _ = market.step(state, shocks)
    logs = np.log(market.observe(state)[:, 0])
    assert logs[20] == pytest.approx(1.0)
    assert np.sum((logs[:20] - logs[20]) ** 2) == pytest.approx(0.274416, abs=1e-6)


def test_without_shocks_the_neutral_start_stays_and_assets_earn_their_yields():
    market = WilkieSettings().fit()
    state, returns = market.step(market.initial_state()[None], np.zeros((1, 5)))
    dividend_yield = 0.04 * np.exp(1.35 * 0.05)
    assert market.observe(state)[0, 1:6] == pytest.approx(
        [100 * np.expm1(0.05), 8.5, 8.5, 3.5, 100 * dividend_yield]
    )
    assert np.exp(returns[0]) == pytest.approx(
        [1.085, 1.085, 1.035 * np.exp(0.05), (1 + dividend_yield) * np.exp(0.05)]
    )


def test_index_linked_price_is_the_sum_of_its_payments():
    by_hand = sum(0.025 / 1.04**year for year in range(1, 10)) + 1.04**-9
    assert index_linked_price(np.array(0.04), 9) == pytest.approx(by_hand)


@pytest.mark.parametrize(("timing", "dates"), [("year-end", np.s_[1:]), ("year-start", np.s_[:-1])])
def test_cash_earns_the_chosen_yield(timing, dates):
    paths = simulate_paths(WilkieSettings(cash_return=timing).fit(), [12] * 3, 20, 1)
    assert 100 * paths.returns[:, :, 0] == pytest.approx(paths.series["cash_yield"][:, dates])


def test_the_consols_yield_keeps_its_minimum():
    market = WilkieSettings(parameters={"QMU": -0.04}).fit()
    assert simulate_paths(market, [12] * 5, 100, 1).series["consols_yield"].min() == 0.5


def test_overrides_apply_on_top_of_the_basis():
    found = WilkieSettings(basis="1995", parameters={"QSD": 0.05}).fit().parameters
    assert (found.QSD, found.YW, found.QA) == (0.05, 1.95, 0.6)


def test_starts_from_the_initial_conditions():
    given = {
        "inflation": 0.02,
        "dividend_yield": 0.03,
        "consols_yield": 0.045,
        "real_yield": 0.01,
        "cash_yield": 0.005,
    }
    seen = today(WilkieSettings(basis="1995", initial=given | {"consols_inflation": 0.02}).fit())
    assert {name: seen[name] / 100 for name in given} == pytest.approx(given)
    assert seen["share_price"] == pytest.approx(1)


def test_a_rate_shock_moves_only_the_rates_named():
    market = WilkieSettings().fit()
    before = today(market)
    rates = {name: before[name] + 1 for name in ("cash_yield", "consols_yield", "real_yield")}
    assert today(market.with_rate_shock(0.01)) == pytest.approx(before | rates)
    moved = today(market.with_rate_shock({"consols_yield": -0.02}))
    assert moved == pytest.approx(before | {"consols_yield": 6.5})
    with pytest.raises(InputError, match="real_yield to -0.50%"):
        market.with_rate_shock(-0.04)


def test_assets_take_their_class_from_the_table_their_name_or_their_kind():
    assets = {"shares": Asset(index="ftse"), "linkers": Asset(kind="bond"), "cash": Asset(rate="r")}
    mine = WilkieSettings(classes={"linkers": "index_linked"}).fit(None, assets)
    whole = WilkieSettings().fit()
    assert np.array_equal(
        simulate_paths(mine, [12], 5, 1).returns,
        simulate_paths(whole, [12], 5, 1).returns[:, :, [3, 2, 0]],
    )


def test_a_unit_root_is_reported():
    assert WilkieSettings().fit().stability().stable
    assert "wander" in WilkieSettings(parameters={"QA": 1}).fit().warnings(240)[0]


@pytest.mark.parametrize(
    ("table", "assets", "message"),
    [
        ({"parameters": {"qa": 0.5}}, {}, "parameters.qa: unknown key. Did you mean 'QA'"),
        ({"parameters": {"QMU": 5}}, {}, "parameters.QMU: .*0.05 for 5%"),
        ({"parameters": {"QA": 1.2}}, {}, "parameters.QA: .*explode"),
        ({"parameters": {"CA2": 0}}, {}, "parameters: CA1, CA2 and CA3 .*explode"),
        ({"initial": {"cash_yield": 9}}, {}, "initial.cash_yield: .*0.09 for 9%"),
        ({"initial": {"consols_yield": 0.04}}, {}, "initial.consols_yield: .*consols_inflation"),
        ({"basis": "fitted"}, {}, "columns: is missing"),
        ({"columns": {"prices": "p"}}, {}, r"Add \[history\]"),
        ({"columns": {"prices": "p", "cash_yield": "k"}}, {}, "columns.consols_yield: is missing"),
        ({}, {"a": {"index": "a"}, "b": {"index": "b"}}, "the same returns as 'b'"),
        ({}, {"a": {"index": "a", "fx": "x"}}, "no exchange rate"),
        ({"classes": {"b": "cash"}}, {"a": {"kind": "cash"}}, "classes: unknown asset 'b'"),
    ],
)
def test_bad_input_is_explained(table, assets, message):
    with pytest.raises(InputError, match=message):
        WilkieSettings(**table).fit(None, assets)
