import numpy as np
import pandas as pd
import pytest

from calm.errors import InputError
from calm.evaluation.backtest import knowledge
from calm.evaluation.backtest.simulation import TRUE_MIX
from calm.fund.liabilities.settings import Liabilities
from calm.study.study import load_study
from scenario_trees.growth import grow_tree
from scenario_trees.history.reading import read_history
from scenario_trees.markets.lognormal import LognormalSettings
from scenario_trees.markets.registry import market_settings
from scenario_trees.paths import simulate_paths
from tests.support.backtests import ASSETS, FUND, TREE, levels, run, study_file

SIMULATED = {"kind": "simulated", "end": None, "paths": 6}


def test_a_mix_and_a_rule_earn_the_markets_own_paths():
    months = []

    def rule(past):
        months.append((past.month, past.returns.index[-1], len(past.returns)))
        return {"equity": 1}

    result = run(**SIMULATED, index="equity", rules={"mine": rule})
    market = LognormalSettings().fit(read_history(levels()[:"2004-12"]), ASSETS)
    growth = (1 + simulate_paths(market, [1] * 24, 6, 1).returns[:, :, 0]).prod(axis=1)
    for name in ("equity index", "mine"):
        assert result.final_wealth[name].to_numpy() == pytest.approx(100 / 1.01 * growth)
    today = pd.Period("2004-12")
    assert set(months) == {(today, today, 179), (today + 12, today + 12, 191)}


def test_with_the_market_known_the_plan_delivers_its_promise_and_beats_a_poor_mix():
    market = LognormalSettings(means={"equity": 0.08, "bonds": 0.05, "cash": 0.03})
    options = SIMULATED | {"paths": 400, "replanning": "8.2", "mixes": {"idle": {"cash": 1}}}
    result = run(market=market, tree=TREE.replace(branching="32.16"), **options)
    assert result.promise["low"] < result.promise["promised"] < result.promise["high"]
    assert result.differences["sure_low"]["idle"] > 0
    assert result.performance["sure_return"]["idle"] == pytest.approx(0.03, abs=0.002)


@pytest.mark.parametrize("model", ["lognormal", "var"])
def test_a_refit_sees_the_real_past_and_its_own_path_so_far(model, monkeypatch):
    windows, fit = [], knowledge.Fitter.fit

    def recorded(fitter, known):
        windows.append((market := fit(fitter, known)).window)
        return market

    monkeypatch.setattr(knowledge.Fitter, "fit", recorded)
    result = run(market=market_settings({"model": model}), refit=True, **SIMULATED)
    assert windows == [("1990-01", "2004-12"), *[("1990-01", "2005-12")] * 6]
    assert result.final_wealth["plan"].nunique() == 6


def test_a_path_whose_fit_fails_keeps_its_mix_and_is_counted(monkeypatch):
    calls, fit = [], knowledge.Fitter.fit

    def fails_once(fitter, known):
        calls.append(known)
        if len(calls) == 3:
            raise InputError("the model is unstable.")
        return fit(fitter, known)

    monkeypatch.setattr(knowledge.Fitter, "fit", fails_once)
    report = run(refit=True, **SIMULATED).report()
    assert report.values["paths_without_a_plan"] == 1
    assert any("On 1 of 6 paths the market could not be fitted" in each for each in report.warnings)


@pytest.mark.parametrize("kind", ["simulated", pytest.param("smith", marks=pytest.mark.slow)])
def test_indexed_benefits_start_from_each_paths_first_date(kind):
    owed = Liabilities(
        benefits=[{"amount": 5, "first": 12, "every": 12, "last": 48, "index": "cpi"}]
    )
    market = market_settings({"model": "var", "series": ["cpi"]})
    options = SIMULATED | {"kind": kind, "paths": 3}
    result = run(fund=FUND.replace(liabilities=owed), market=market, **options)
    assert result._outcomes["plan"].track.cash_flow[:, 1] == pytest.approx(-5.12, abs=0.15)


def test_a_yearly_market_is_simulated_but_not_refitted():
    wilkie = market_settings({"model": "wilkie"})
    assert np.isfinite(run(market=wilkie, **SIMULATED).annual_return)
    with pytest.raises(InputError, match="backtest.refit: .*monthly paths"):
        run(market=wilkie, refit=True, **SIMULATED)


@pytest.mark.slow
def test_smiths_histories_differ_and_only_mixes_are_baselines():
    pasts = []

    def rule(past):
        pasts.append(past.returns)
        return {"cash": 1}

    options = SIMULATED | {"kind": "smith", "paths": 2, "rivals": ["myopic", "equal-weights"]}
    result = run(market=market_settings({"model": "var"}), rules={"mine": rule}, **options)
    assert result.illusion.index.tolist() == ["true model's mix", "equal-weights"]
    first, second = pasts[:2]
    assert len(first) == 179 and not first.equals(second)
    # Each month of a made-up history is one of the real months.
    real = levels()["s"].pct_change()["1990-02":"2004-12"].to_numpy()
    assert np.abs(first["equity"].to_numpy()[:, None] - real).min(axis=1).max() < 1e-9
    # The plan that knows the truth has matched trees, as the study's plan has, with those moments.
    world = result._world
    tree = grow_tree(world.for_trees, TREE.replace(branching="8", months=12))
    yearly = np.log1p(tree.returns[1:, list(tree.assets).index("equity")])
    assert yearly.mean() == pytest.approx(12 * np.log1p(real).mean(), rel=1e-4)
    assert yearly.var() == pytest.approx(12 * np.log1p(real).var(), rel=1e-4)


def smith_on_two_assets(sampling):
    """Theory gives a promised gain and a real loss of 1 / (2 aversion years), for a sample mean."""
    assets = {name: ASSETS[name] for name in ("equity", "cash")}
    market = LognormalSettings(
        means={"equity": 0.07, "cash": 0.03},
        volatilities={"equity": 0.15, "cash": 0.0001},
        correlations=0,
    )
    fund = FUND.replace(
        buy_cost=0,
        sell_cost=0,
        limits={"short": np.inf, "borrowing": np.inf},
        objective={"utility": "exponential", "aversion": 8},
    )
    options = {"kind": "smith", "end": None, "paths": 200, "window": 120, "replanning": "32"}
    tree = TREE.replace(branching="256", months=1, sampling=sampling)
    return run(
        fund=fund, market=market, assets=assets, tree=tree, rivals=["equal-weights"], **options
    )


@pytest.mark.slow
def test_smiths_illusion_is_the_error_of_the_fit():
    result = smith_on_two_assets("matched")
    gain = result.illusion.iloc[0]
    theory = 1 / (2 * 8 * 10)
    assert gain["promised"] == pytest.approx(theory, rel=0.3)
    # One month's outcomes are mostly luck, so the loss is read from the errors in the weights.
    plan, truth = (result._outcomes[name].track.weights[:, 0, 0] for name in ("plan", TRUE_MIX))
    assert 8 / 2 * 0.15**2 * np.mean((plan - truth) ** 2) == pytest.approx(theory, rel=0.3)
    assert abs(gain["attainable"]) < 0.001
    assert abs(gain["from_tree"]) < 0.001
    assert gain["from_fit"] == pytest.approx(gain["promised"] - gain["delivered"], abs=0.001)


@pytest.mark.slow
def test_an_unmatched_tree_flatters_as_a_history_of_as_many_months_would():
    result = smith_on_two_assets("plain")
    gain, theory = result.illusion.loc["equal-weights"], 1 / (2 * 8 * 32 / 12)
    # What came is mostly luck, so it is added back. Equal weights lose this much in any market.
    off_the_best = 8 / 2 * 0.15**2 * (0.5 - 0.04 / (8 * 0.15**2)) ** 2
    assert gain["from_tree"] + gain["attainable"] == pytest.approx(theory + off_the_best, rel=0.3)


def test_a_window_cannot_reach_back_past_the_start_of_the_history(tmp_path):
    keys = {"history.start": "2000-01", "backtest.window": 120, "backtest.kind": "simulated"}
    with pytest.raises(InputError, match="backtest.window: .*only 59"):
        load_study(study_file(tmp_path), keys).run("backtest")
