import numpy as np
import pandas as pd
import pytest

from calm.study.study import load_study
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.growth import grow_tree
from scenario_trees.history.history import roles_of
from scenario_trees.history.reading import read_history
from scenario_trees.markets.expectations import stratified_steps
from scenario_trees.markets.garch import fit_garch
from scenario_trees.markets.observations import log_returns
from scenario_trees.markets.registry import market_settings
from scenario_trees.markets.student import likeliest_degrees, to_student
from scenario_trees.markets.system import SystemSettings
from scenario_trees.tree_settings import TreeSettings
from tests.support.market_histories import TWO_AREAS, history_of, simulate, two_area_levels

ONE_AREA = {"equity": Asset(index="s"), "cash": Asset(rate="r"), "bonds": Asset(yield_="l")}


def appendix_a(levels):
    """Each equation's outcome and regressors, written out from the paper, on shifted rates."""
    frame = pd.DataFrame(levels)
    shift = {name: max(0, 2 - frame[name].min()) for name in ("r", "l", "r2", "l2")}
    now, before, after = frame[1:-1], frame.shift(1)[1:-1], frame.shift(-1)[1:-1]
    one = pd.Series(1.0, now.index)
    equations = {}
    for s, r, long, economy in (("s", "r", "l", ["cpi"]), ("s2", "r2", "l2", [])):
        economic = [each[name] for each in (now, before) for name in economy]
        linear = [each[name] for each in (now, before) for name in (s, r, long, "x")]
        equations[s] = equations[long] = [one, *linear, *economic]
        tops = [now[s], one, now[long], now.x, before[s], before[r], before[long], before.x]
        equations[r] = [one, *(top / (now[r] + shift[r]) for top in tops), *economic]
    gaps = [each[a] - each[b] for each in (now, before) for a, b in (("r", "r2"), ("l", "l2"))]
    equations["x"] = [one, *(top / now.x for top in (now.s2, one, before.s2, before.x, *gaps))]
    equations["cpi"] = [one, now.cpi, before.cpi]
    return {
        name: ((after[name] - now[name]) / (now[name] + shift.get(name, 0)), np.column_stack(terms))
        for name, terms in equations.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("significance", [1.0, 0.05])
def test_estimates_agree_with_linearmodels(significance):
    from linearmodels.system import SUR

    levels = two_area_levels()
    settings = SystemSettings(economy=["cpi"], keep_constants=True)
    full, market = (
        settings.replace(significance=each).fit(history_of(levels), TWO_AREAS)
        for each in (1.0, significance)
    )
    all_terms, ours = (each.estimates.coefficient_table() for each in (full, market))
    equations = {}
    for name, (outcome, design) in appendix_a(levels).items():
        kept = all_terms.term[all_terms.equation == name].isin(ours.term[ours.equation == name])
        equations[name] = (outcome.to_numpy(), design[:, kept.to_numpy()])
    reference = SUR({name: equations[name] for name in market.series}).fit(cov_type="unadjusted")
    np.testing.assert_allclose(ours.value, reference.params, rtol=1e-5)
    np.testing.assert_allclose(ours.t, reference.tstats, rtol=1e-5)


def test_the_simulated_drift_is_the_fitted_equation():
    levels = two_area_levels()
    history = history_of(levels)
    market = SystemSettings(economy=["cpi"], significance=1).fit(history, TWO_AREAS)
    table = market.estimates.coefficient_table()
    start = market.conditioned_on(history.until("1919-11"))
    state, _ = start.step(start.initial_state()[None], np.zeros((1, start.shock_count)))
    change = (start.observe(state)[0] - start.levels) / (start.levels - start.lower_bounds)
    for name, (_, design) in appendix_a(levels).items():
        fitted = design[-1] @ table.value[table.equation == name]
        assert change[market.series.index(name)] == pytest.approx(fitted, abs=1e-12)


def test_an_interest_differential_gives_arrows_of_opposite_signs():
    levels = two_area_levels()
    gap = (levels["r"] - levels["r2"] - 3.5)[:-1]
    levels["x"] = 5 + np.append(0, np.cumsum(0.02 * gap)) + 0.02 * np.log(levels["x"])
    graph = SystemSettings().fit(history_of(levels), TWO_AREAS).estimates.influence_diagram()
    for source, effect in (("r", 0.02), ("r2", -0.02)):
        (latest,) = (each for each in graph[source]["x"].values() if each["lag"] == 0)
        assert latest["coefficient"] == pytest.approx(effect, rel=0.02)


def test_every_coefficient_left_is_significant():
    market = SystemSettings(economy=["cpi"]).fit(history_of(two_area_levels()), TWO_AREAS)
    t = market.estimates.coefficient_table()["t"]
    assert 0 < len(t) < 35
    assert t.abs().min() >= 1.96


def known_area(months, feedback=-0.0004, seed=3):
    s, r, long = [100.0], [4.0], [6.0]
    for a, b, c in np.random.default_rng(seed).standard_normal((months, 3)):
        s.append(s[-1] * (1 + 0.08 + feedback * s[-1] - 0.01 * r[-1] + 0.02 * a))
        r.append(r[-1] * (1 - 0.15 + 0.1 * long[-1] / r[-1] + 0.04 * (0.6 * a + 0.8 * b)))
        long.append(long[-1] * (1 + 0.06 - 0.01 * long[-1] + 0.03 * c))
    return {"s": s, "r": r, "l": long}


def test_known_parameters_are_recovered_and_nothing_else():
    market = SystemSettings(significance=0.001).fit(history_of(known_area(1400)), ONE_AREA)
    table = market.estimates.coefficient_table().set_index(["equation", "term"])
    truth = {
        ("s", "constant"): 0.08,
        ("s", "s (t)"): -0.0004,
        ("s", "r (t)"): -0.01,
        ("r", "constant"): -0.15,
        ("r", "l (t) / r"): 0.1,
        ("l", "constant"): 0.06,
        ("l", "l (t)"): -0.01,
    }
    # This month's level and last month's are near substitutes.
    found = table.rename(index=lambda text: text.replace("t-1", "t"))
    assert set(found.index) == set(truth)
    for key, value in truth.items():
        assert abs(found.value[key] - value) < 3 * abs(found.value[key] / found.t[key])
    np.testing.assert_allclose(np.sqrt(np.diag(market.covariance)), [0.02, 0.04, 0.03], rtol=0.05)
    assert market.estimates.residual_correlations().at["s", "r"] == pytest.approx(0.6, abs=0.05)
    assert market.stability().stable
    assert market.warnings(120) == market.notes


def test_explosive_paths_are_reported_and_stay_finite():
    market = SystemSettings(extrapolate=True).fit(history_of(known_area(200)), ONE_AREA)
    direct = np.array(market.direct)
    direct[:, 0] = 0.0
    direct[1, 0] = 0.02 / market.levels[0]  # dS/S = 0.02 S/S0 reaches infinity in month 50
    wild = market.replace(direct=direct)
    stability = wild.stability()
    assert not stability.stable
    assert (stability.exploded[24], stability.exploded[120]) == (0, 1)
    assert "through s." in stability.summary
    assert "explode or collapse within 60 months" in wild.warnings(60)[-1]
    assert np.isfinite(simulate(wild, 600, 4)[1]).all()


def accelerating_index():
    """An index whose return rises with its level, and so reaches infinity if that goes on."""
    s = [100.0]
    for shock in np.random.default_rng(1).standard_normal(120):
        s.append(s[-1] * (1 + 0.00006 * s[-1] + 0.002 * shock))
    return np.array(s)


def unshocked_returns(market, months):
    state, returns = market.initial_state()[None], []
    for _ in range(months):
        state, step = market.step(state, np.zeros((1, market.shock_count)))
        returns.append(np.expm1(step[0, 0]))
    return returns


def test_beyond_the_fitted_levels_an_index_returns_to_its_average_drift():
    s = accelerating_index()
    raw, tame = (
        SystemSettings(extrapolate=each).fit(history_of({"s": s}), {"s": Asset(index="s")})
        for each in (True, False)
    )
    assert raw.stability().exploded[60] == 1
    assert "without extrapolate = true" in raw.warnings(60)[-1]
    with pytest.raises(InputError, match="100% of .* within the tree's 60 months"):
        grow_tree(raw, TreeSettings(branching="4.4", months=30))
    assert tame.stability().stable
    returns = unshocked_returns(tame, 240)
    assert returns[0] == pytest.approx(unshocked_returns(raw, 1)[0], rel=1e-12)
    assert returns[-1] == pytest.approx(np.mean(s[2:] / s[1:-1] - 1), rel=0.02)


def test_every_month_of_the_history_keeps_its_fitted_drift():
    history = history_of(two_area_levels())
    raw, tame = (
        SystemSettings(economy=["cpi"], extrapolate=each).fit(history, TWO_AREAS)
        for each in (True, False)
    )
    levels = history.window(raw.series).to_numpy()
    states = np.hstack([levels[1:], levels[:-1]])
    shocks = np.zeros((len(states), raw.shock_count))
    np.testing.assert_allclose(tame.step(states, shocks)[0], raw.step(states, shocks)[0], 1e-9)


def test_a_rate_shocked_out_of_its_range_is_not_drawn_back():
    market = SystemSettings().fit(history_of(known_area(600)), ONE_AREA).with_rate_shock(0.2)
    state, _ = market.step(market.initial_state()[None], np.zeros((1, market.shock_count)))
    column = market.series.index("l")
    assert state[0, column] == pytest.approx(market.levels[column], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["1996-02", "1999-02", "2008-12", "2020-12"])
def test_four_real_areas_do_not_explode_in_ten_years(shared, models, end):
    history = read_history(shared / "data" / "global_monthly.csv", start="1985-07", end=end)
    market = SystemSettings().fit(history, load_study(models / "global_fund.toml").assets)
    assert market.warnings(120) == market.notes


def test_an_index_that_pruning_leaves_without_drift_is_noted():
    returns = np.random.default_rng(0).normal(0, 0.05, 60)
    history = history_of({"s": np.cumprod(np.append([1, 1], 1.005 + returns - returns.mean()))})
    pruned, kept = (
        SystemSettings(significance=0.001, keep_constants=each).fit(
            history, {"s": Asset(index="s")}
        )
        for each in (False, True)
    )
    assert "no drift, although its returns averaged 6.0% a year" in pruned.notes[-1]
    assert not kept.notes


def test_a_dummy_takes_out_exactly_its_months():
    returns = 0.01 + 0.01 * np.random.default_rng(0).standard_normal(240)
    returns[0], returns[120:132] = 0.0, returns[120:132] - 0.08
    history = history_of({"s": np.cumprod(1 + returns)})
    dummies = [
        {"series": "s", "start": "1910-01", "end": "1910-12"},
        {"series": "s", "start": "1950-01", "end": "1950-12"},
    ]
    settings = SystemSettings(dummies=dummies, significance=0.001)
    market = settings.fit(history, {"s": Asset(index="s")})
    usual = np.delete(returns, [0, 1, *range(120, 132)]).mean()
    values = market.estimates.coefficient_table()["value"]
    np.testing.assert_allclose(values, [usual, returns[120:132].mean() - usual])
    _, step = market.step(market.initial_state()[None], np.zeros((1, 1)))
    assert np.expm1(step[0, 0]) == pytest.approx(usual)


def test_areas_can_hold_series_that_no_asset_uses():
    areas = {
        "home": {"equity": "s", "short": "r", "long": "l"},
        "far": {"equity": "s2", "short": "r2", "long": "l2", "fx": "x"},
    }
    history = history_of(two_area_levels())
    stated = SystemSettings(areas=areas).fit(history, {"equity": Asset(index="s")})
    inferred = SystemSettings().fit(history, TWO_AREAS)
    np.testing.assert_allclose(
        *(each.estimates.coefficient_table().sort_values("t").value for each in (stated, inferred))
    )


def test_a_repeated_series_is_refused():
    levels = two_area_levels() | {"s2": two_area_levels()["s"], "x": np.ones(240)}
    assets = {"a": Asset(index="s"), "b": Asset(index="s2", fx="x")}
    with pytest.raises(InputError, match="follows exactly from the others"):
        SystemSettings().fit(history_of(levels), assets)


def garch_returns(months, seed=0):
    returns, variance = [0.0], 0.0025
    for shock in np.random.default_rng(seed).standard_normal(months):
        error = np.sqrt(variance) * shock
        returns.append(0.002 + 0.2 * returns[-1] + error)
        variance = 0.00025 + 0.15 * error**2 + 0.75 * variance
    return np.array(returns)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_garch_agrees_with_arch(seed):
    from arch import arch_model

    returns = garch_returns(400, seed)
    reference = arch_model(100 * returns, mean="AR", lags=1).fit(disp="off")
    fit = fit_garch(100 * returns)
    ours = list(fit.garch.model_dump().values())
    np.testing.assert_allclose(ours[:5], reference.params, rtol=0.01, atol=0.002)
    assert fit.log_likelihood == pytest.approx(reference.loglikelihood, abs=1e-3)
    assert ours[5] == pytest.approx(reference.forecast().residual_variance.iat[-1, 0], rel=0.01)


def test_known_garch_parameters_are_recovered():
    garch = fit_garch(garch_returns(10_000)).garch
    found = [garch.slope, garch.news, garch.memory]
    np.testing.assert_allclose(found, [0.2, 0.15, 0.75], atol=0.04)


def test_garch_is_simulated_by_its_recursion():
    returns = garch_returns(300)
    history = history_of({"em": np.cumprod(1 + returns)})
    market = SystemSettings(emerging=["em"]).fit(history, {"em": Asset(index="em")})
    garch = market.garch["em"]
    state, last, variance = market.initial_state()[None], returns[-1], garch.variance
    for shock in (2.0, -0.5, 1.0):
        state, step = market.step(state, np.array([[shock]]))
        error = shock * np.sqrt(variance)
        last = garch.constant + garch.slope * last + error
        variance = garch.base + garch.news * error**2 + garch.memory * variance
        assert np.expm1(step[0, 0]) == pytest.approx(last)


def test_student_shocks_have_the_right_quantiles_and_are_recognised():
    from scipy.special import ndtr, stdtr

    normals = np.random.default_rng(0).standard_normal(40_000)
    shocks = to_student(normals, 6.0)
    np.testing.assert_allclose(stdtr(6, shocks * np.sqrt(1.5)), ndtr(normals), atol=1e-6)
    assert likeliest_degrees(shocks) == pytest.approx(6, abs=0.5)
    assert likeliest_degrees(normals) > 40


def test_a_dummy_outside_the_window_is_pointed_out():
    def notes(start, end):
        settings = SystemSettings(dummies=[{"series": "s", "start": start, "end": end}])
        return " ".join(settings.fit(history_of(two_area_levels()), ONE_AREA).notes)

    assert "from 1990-01 to 1991-01 lies outside" in notes("1990-01", "1991-01")
    assert "lies outside" in notes("1890-01", "1900-02")  # the first change fitted is to 1900-03
    assert "lies outside" not in notes("1890-01", "1900-03")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "covered"), [("system", [0.94, 0.78, 0.67]), ("var", [0.97, 0.91, 0.88])]
)
def test_the_documented_coverage_of_later_history(shared, models, model, covered):
    assets = load_study(models / "global_fund.toml").assets
    history = read_history(shared / "data" / "global_monthly.csv", start="1985-07")
    inside = []
    for year in range(1995, 2019, 2):
        market = market_settings({"model": model}).fit(history.until(f"{year}-12"), assets)
        later = history.window(roles_of(assets.values()), start=f"{year}-12", end=f"{year + 5}-12")
        grown = log_returns(assets, later).cumsum(axis=0)
        paths = np.array([each.copy() for _, each in stratified_steps(market, 60, 400)])
        low, high = np.quantile(paths, [0.05, 0.95], axis=1)
        inside.append((low - 1e-9 <= grown) & (grown <= high + 1e-9))
    assert np.mean(inside, axis=(0, 2))[[0, 11, 59]] == pytest.approx(covered, abs=0.015)
