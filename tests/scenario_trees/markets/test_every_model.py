"""What every monthly model promises, whatever its equations."""

import json
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets.protocol import Market
from scenario_trees.markets.registry import load_market, market_settings, save_market
from tests.support.market_histories import TWO_AREAS, history_of, simulate, two_area_levels

TABLES = {
    "lognormal": {"model": "lognormal"},
    "var": {"model": "var", "lags": 2, "estimate": "least-squares", "series": ["cpi"]},
    "bootstrap": {"model": "bootstrap", "block_months": 3, "series": ["cpi"], "rate_half_life": 5},
    "system": {"model": "system", "emerging": ["em"], "economy": ["cpi"], "shocks": "student"},
}
SAMPLES = Path(__file__).parent / "samples"
every_model = pytest.mark.parametrize("model", TABLES)
with_rates = pytest.mark.parametrize("model", ["var", "bootstrap", "system"])


@cache
def history():
    return history_of(two_area_levels())


@cache
def fitted(model):
    return market_settings(TABLES[model]).fit(history(), TWO_AREAS)


@every_model
def test_a_row_does_not_depend_on_its_company(model):
    market = fitted(model)
    assert isinstance(market, Market)
    first, second = np.random.default_rng(0).standard_normal((2, 3500, market.shock_count))
    state, _ = market.step(np.tile(market.initial_state(), (3500, 1)), first)
    together = market.step(state, second)
    for rows in (slice(0, 1), slice(5, 8), slice(3001, 3300)):
        apart = market.step(np.ascontiguousarray(state[rows]), second[rows])
        for whole, part in zip(together, apart, strict=True):
            np.testing.assert_array_equal(whole[rows], part)


@every_model
def test_definitions_read_the_returns_off_the_series(model):
    market = fitted(model)
    levels, returns = simulate(market, 6, 20)
    before, after = (
        dict(zip(market.series, each.T, strict=True)) for each in (levels[:-1], levels[1:])
    )
    for column, asset in enumerate(market.definitions.values()):
        np.testing.assert_allclose(asset.log_return(before, after), returns.T[column], atol=1e-13)


@every_model
def test_views_survive_saving_and_keep_the_risk(model, tmp_path):
    views = {"equity": 0.03, "far_bonds": 0.06, "cash": 0.02}
    save_market(
        market_settings(TABLES[model] | {"views": views}).fit(history(), TWO_AREAS),
        path := tmp_path / "m.json",
    )
    market = load_market(path)
    assert pickle.loads(pickle.dumps(market)) == market != fitted(model)
    viewed, plain = (simulate(each, 12, 20_000)[1].sum(axis=0) for each in (market, fitted(model)))
    growth = np.exp(viewed)
    for name, view in views.items():
        own = growth[:, list(TWO_AREAS).index(name)]
        # Both this sample and the 8,192 paths that set the shift have an error.
        assert abs(own.mean() - 1 - view) < 3 * own.std() * np.sqrt(1 / len(own) + 1 / 8192)
    np.testing.assert_allclose(np.cov(viewed.T), np.cov(plain.T), atol=1e-12)
    np.testing.assert_array_equal(viewed[:, 1], plain[:, 1])


def test_views_can_be_partial_and_returns_shifted():
    market = fitted("lognormal")
    own = market.outlook()["expected_return"]
    halfway = market.with_views({"equity": 0.0, "bonds": 0.01}, weight={"equity": 0.5})
    expected = halfway.with_return_shifts({"bonds": 0.02}).outlook()["expected_return"]
    assert expected["equity"] == pytest.approx(own["equity"] / 2)
    assert expected["bonds"] == pytest.approx(0.03)


def test_bad_views_in_python_are_input_errors():
    with pytest.raises(InputError, match="views.equity: .*0.07 for 7%"):
        fitted("lognormal").with_views(pd.Series({"equity": 7.0}))


@every_model
def test_conditioning_on_the_fitted_window_changes_nothing(model):
    market = fitted(model)
    earlier = market.conditioned_on(history().until("1915-06"))
    np.testing.assert_allclose(
        earlier.conditioned_on(history()).initial_state(), market.initial_state(), rtol=1e-9
    )
    if model != "lognormal":
        assert (earlier.as_of, earlier.window) == ("1915-06", market.window)
        assert earlier.levels[0] == two_area_levels()["s"][185]


@with_rates
def test_a_rate_shock_moves_todays_rates_even_below_the_floor(model):
    market = fitted(model)
    moved = market.with_rate_shock(-0.05)
    is_rate = np.isin(market.series, ["r", "l", "r2", "l2"])
    np.testing.assert_allclose(moved.levels - market.levels, -5.0 * is_rate, atol=1e-12)
    interest = simulate(moved, 1, 2)[1][0, 0, 2]
    assert interest == pytest.approx(np.log1p((two_area_levels()["r"][-1] - 5) / 1200))
    with pytest.raises(InputError, match="fractions, not percent"):
        market.with_rate_shock({"r": 1})


@with_rates
def test_a_century_of_paths_stays_finite_and_above_the_floors(model):
    levels, returns = simulate(fitted(model), 1200, 10)
    assert np.isfinite(returns).all()
    assert (levels > fitted(model).lower_bounds).all()


@every_model
def test_a_saved_model_serves_a_subset_of_its_assets(model, tmp_path):
    market = fitted(model).with_views({"equity": 0.01, "bonds": 0.02})
    save_market(market, tmp_path / "m.json")
    subset = {"far_cash": Asset(kind="cash"), "equity": Asset(index="s")}
    part = market_settings({"fitted": str(tmp_path / "m.json")}).fit(None, subset)
    assert part.assets == {"far_cash": "cash", "equity": "equity"}
    np.testing.assert_allclose(part.outlook(), market.outlook().loc[list(subset)])


def test_a_saved_model_prices_other_bonds_on_its_series_only():
    market = fitted("var")
    longer = market.with_assets({"long": Asset(yield_="l", maturity=30)})
    assert (
        longer.outlook().at["long", "volatility"] > 1.5 * market.outlook().at["bonds", "volatility"]
    )
    with pytest.raises(InputError, match="needs the rate 'll'.*Did you mean 'l'"):
        market.with_assets({"long": Asset(yield_="ll")})
    with pytest.raises(InputError, match="differs from the asset"):
        fitted("lognormal").with_assets({"bonds": Asset(yield_="l", maturity=30)})


@every_model
def test_pegged_and_repeated_series_fit_or_are_explained(model):
    levels = two_area_levels(120) | {"x": np.full(120, 7.8), "r": np.full(120, 3.0)}
    market = market_settings({"model": model}).fit(history_of(levels), TWO_AREAS)
    np.testing.assert_allclose(simulate(market, 3, 5)[1][..., 2], np.log1p(0.0025))
    twins = history_of({"a": levels["s"], "b": 2 * levels["s"]})
    assets = {"a": Asset(index="a"), "b": Asset(index="b")}
    if model != "system":
        returns = simulate(market_settings({"model": model}).fit(twins, assets), 3, 5)[1]
        np.testing.assert_allclose(returns[..., 0], returns[..., 1], atol=1e-9)


@every_model
def test_version_1_files_keep_opening(model):
    market = load_market(SAMPLES / f"{model}_v1.json")
    _, returns = market.step(market.initial_state()[None], np.full((1, market.shock_count), 0.5))
    recorded = json.loads((SAMPLES / "first_returns_v1.json").read_text())[model]
    np.testing.assert_allclose(returns[0], recorded, rtol=1e-9)


@every_model
def test_a_damaged_file_is_refused_by_name_or_still_runs(model, tmp_path):
    whole = json.loads((SAMPLES / f"{model}_v1.json").read_text())
    path, refused = tmp_path / "damaged.json", 0
    for key, value in whole.items():
        shorter = value[:-1] if isinstance(value, list) else []
        for damage in (None, "text", shorter, [[1.0, float("nan")]], {"a": 1}, -1e3):
            path.write_text(json.dumps(whole | {key: damage}))
            try:
                market = load_market(path)
            except InputError as error:
                assert error.file == str(path)
                refused += 1
            else:
                assert np.isfinite(simulate(market, 2, 2)[1]).all(), (key, damage)
    assert refused > 5 * len(whole)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": "lognormel"}, "model: unknown model 'lognormel'. Did you mean 'lognormal'"),
        ({}, "model: is missing"),
        ({"modle": "var"}, "modle: unknown key. Did you mean 'model'"),
        ({"model": "var", "fitted": "a.json"}, "both model and fitted"),
        ({"model": "var", "lag": 2}, "lag: unknown key. Did you mean 'lags'"),
        ({"model": "var", "views": {"equity": 7}}, "views.equity: .*0.07 for 7%"),
        ({"model": "var", "views": {"equty": 0.07}}, "views: .*Did you mean 'equity'"),
        ({"model": "var", "view_weight": {"equity": 0.5}}, "view_weight: unknown view"),
        ({"model": "var", "series": ["cpj"]}, "no column 'cpj'"),
        ({"model": "var", "rate_floor": 0}, "rate_floor: is 0%, but '.2' was -"),
        ({"model": "var", "normal_rates": {"r": 3}}, "without rate_half_life"),
        ({"model": "bootstrap", "block_months": 200}, "Shorten the blocks"),
        ({"model": "system", "emerging": ["r"]}, "'r' two roles"),
        ({"model": "system", "degrees_of_freedom": 5}, 'needs shocks = "student"'),
        ({"fitted": "absent.json"}, "absent.json: cannot be read"),
    ],
)
def test_bad_tables_are_explained(table, message):
    with pytest.raises(InputError, match=message):
        market_settings(table).fit(history(), TWO_AREAS)


@every_model
def test_missing_or_short_history_is_explained(model):
    settings = market_settings({"model": model})
    with pytest.raises(InputError, match=r"Add \[history\]"):
        settings.fit(None, TWO_AREAS)
    with pytest.raises(InputError, match="too little data"):
        settings.fit(history().until("1901-06"), TWO_AREAS)


@pytest.mark.slow
def test_fitting_imports_none_of_the_reference_libraries():
    script = (
        "import sys; from tests.scenario_trees.markets.test_every_model import TABLES, fitted\n"
        "for model in TABLES: fitted(model)\n"
        "assert not {'statsmodels', 'linearmodels', 'arch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[3])


@pytest.mark.parametrize(
    "table", [{"model": "wilkie"}, {"model": "empirical", "published": "dardis-huynh-uk"}]
)
def test_a_model_that_reads_nothing_of_its_history_says_so(table):
    settings = market_settings(table)
    assert "reads nothing from the history" in settings.fit(history(), {}).warnings(12)[0]
    assert not settings.fit(None, {}).warnings(12)


@pytest.mark.parametrize("model", ["var", "bootstrap"])
def test_a_normal_rate_that_looks_like_a_fraction_is_pointed_out(model):
    def notes(level):
        table = {"model": model, "rate_half_life": 5, "normal_rates": {"l": level}}
        return " ".join(market_settings(table).fit(history(), TWO_AREAS).notes)

    assert "If you meant 4%" in notes(0.04)
    assert "If you meant" not in notes(4)


@with_rates
def test_a_raw_frame_and_an_empty_horizon_get_a_remedy(model):
    frame = pd.DataFrame(two_area_levels())
    with pytest.raises(InputError, match="history: is a DataFrame. Pass it through read_history"):
        market_settings(TABLES[model]).fit(frame, TWO_AREAS)
    with pytest.raises(InputError, match="read_history"):
        fitted(model).conditioned_on(frame)
    with pytest.raises(InputError, match="years: is 0"):
        fitted(model).outlook(0)
