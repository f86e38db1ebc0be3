import numpy as np
import pandas as pd
import pytest

from calm.errors import InfeasibleError, InputError
from calm.fund.liabilities.settings import Liabilities
from calm.planning.solve import solve
from scenario_trees.assets import Asset
from scenario_trees.history.reading import read_history
from scenario_trees.markets.registry import MODELS, market_settings, save_market
from tests.support.backtests import ASSETS, FUND, TREE, levels, run

MARKETS = {
    "lognormal": {},
    "var": {"series": ["cpi"]},
    "system": {"economy": ["cpi"]},
    "bootstrap": {"series": ["cpi"], "block_months": 3},
    "wilkie": {"columns": {"prices": "cpi", "consols_yield": "l", "cash_yield": "r"}},
    "empirical": {"months": 12},
    "yield-curve": {"maturities": {"r": 0.25, "y2": 2, "y5": 5, "l": 10}},
}
FREE = FUND.replace(buy_cost=0, sell_cost=0)
ALL_EQUITY = {"all": {"equity": 1}}


def changed_after(frame, month, columns=None):
    changed, later = frame.copy(), frame.index > pd.Period(month)
    for number, name in enumerate(columns or frame):
        steps = np.random.default_rng(number).normal(-0.01, 0.03, later.sum())
        changed.loc[later, name] *= np.exp(steps.cumsum())
    return changed


def momentum(past):
    strength = (1 + past.returns.tail(12)).prod()
    return strength / strength.sum()


SLOW_TO_FIT = ("system", "wilkie", "yield-curve")


@pytest.mark.parametrize(
    "model", [pytest.param(m, marks=pytest.mark.slow) if m in SLOW_TO_FIT else m for m in MODELS]
)
def test_no_decision_depends_on_later_data(model):
    market = market_settings({"model": model, **MARKETS[model]})
    fund = FREE.replace(objective={"utility": "power", "aversion": 12})
    options = {"fund": fund, "market": market, "rules": {"momentum": momentum}, "start": "2005-12"}
    options |= {"end": "2008-01", "rivals": ["mean-variance"], "lags": {"cpi": 2}}
    real, other = (run(each, **options) for each in (levels(), changed_after(levels(), "2006-12")))
    for name in ("plan", "mean-variance", "momentum"):
        pd.testing.assert_frame_equal(
            real.weights_of(name)[:2], other.weights_of(name)[:2], check_exact=True
        )
    assert np.array_equal(real.periods["expected_return"][:2], other.periods["expected_return"][:2])
    assert real.periods["expected_return"].iloc[2] != other.periods["expected_return"].iloc[2]


def test_a_lagged_series_is_unknown_until_it_is_published():
    market = market_settings({"model": "var", "series": ["cpi"], "estimate": "least-squares"})
    frames = levels(), changed_after(levels(), "2004-09", ["cpi"])

    def expected(frame, lag):
        return (
            run(frame, market=market, end="2005-12", lags={"cpi": lag})
            .periods["expected_return"]
            .iloc[0]
        )

    assert expected(frames[0], 3) == expected(frames[1], 3)
    assert expected(frames[0], 2) != expected(frames[1], 2)


def test_a_quarterly_index_of_payments_is_not_filled_from_later_quarters():
    owed = Liabilities(
        benefits=[{"amount": 10, "first": 12, "every": 12, "last": 60, "index": "cpi"}]
    )
    options = {"fund": FUND.replace(liabilities=owed), "start": "2004-11", "end": "2006-11"}
    options["market"] = market_settings({"model": "var", "series": ["cpi"]})
    frame = levels()
    frame.loc[frame.index.month % 3 != 0, "cpi"] = np.nan
    real, other = (run(each, **options) for each in (frame, changed_after(frame, "2005-11")))
    assert real.periods["cash_flow"].equals(other.periods["cash_flow"])
    assert real.weights.equals(other.weights)


def test_each_decision_is_a_fresh_solve_on_the_window_from_the_drifted_holdings():
    result = run(window=150, end="2006-12")
    market = market_settings({"model": "lognormal"})
    fund = FUND
    for month in result.weights.index:
        past = read_history(levels().loc[month - 150 : month])
        plan = solve(fund, TREE.build(market.fit(past, ASSETS)))
        assert result.weights.loc[month].to_numpy() == pytest.approx(plan.weights, abs=1e-5)
        assert 0.05 < plan.weights["equity"] < 0.95
        drifted = plan.holdings.iloc[0] * (1 + result.asset_returns.loc[month])
        assert result.wealth["plan"][month + 12] == pytest.approx(drifted.sum(), rel=1e-6)
        fund = FUND.replace(cash=0, holdings=drifted)


def test_an_index_earns_its_own_growth_less_one_purchase():
    frame = levels()
    for index, column in (("equity", "s"), ("em", "em")):
        result = run(index=index, end="2007-06")
        prices = frame[column]["2004-12":"2007-06"]
        row, monthly = result.performance.loc[f"{index} index"], prices.pct_change().iloc[1:]
        growth = prices.iloc[-1] / prices.iloc[0] / 1.01
        assert row["annual_return"] == pytest.approx(growth ** (12 / 30) - 1)
        monthly.iloc[0] = (1 + monthly.iloc[0]) / 1.01 - 1
        excess = monthly - frame["r"].shift()[monthly.index] / 1200
        value = pd.concat([pd.Series([1.0]), (1 + monthly).cumprod()], ignore_index=True)
        assert row["volatility"] == pytest.approx(monthly.std() * 12**0.5)
        assert row["sharpe_ratio"] == pytest.approx(excess.mean() / excess.std() * 12**0.5)
        assert row["max_drawdown"] == pytest.approx((1 - value / value.cummax()).max())
        assert row["costs"] == pytest.approx(0.01 / 1.01 / 2.5)
        assert row["turnover"] == pytest.approx(1 / 1.01 / 2 / 2.5)


def test_an_index_column_of_a_foreign_asset_earns_its_currency_too():
    frame = levels().assign(fx=1.01 ** np.arange(240))
    assets = ASSETS | {"abroad": Asset(index="em", fx="fx")}
    growth = (frame["em"] * frame["fx"]).pct_change(12)["2005-12"]
    result = run(frame, fund=FREE, assets=assets, index="em", end="2005-12")
    assert result.performance["annual_return"]["em index"] == pytest.approx(growth)


def test_wealth_can_be_rebuilt_from_the_weights_and_the_raw_data():
    frame = levels().assign(fx=np.exp(0.1 * np.sin(np.arange(240))))
    assets = ASSETS | {"abroad": Asset(rate="y2", fx="fx")}
    assets["bonds"] = Asset(yield_="l", maturity=10, coupons=1)
    coupon, now = frame["l"].shift() / 100, frame["l"] / 100
    discounts = [(1 + now) ** (1 / 12 - year) for year in range(1, 11)]
    growth = {
        "equity": frame["s"] / frame["s"].shift(),
        "bonds": coupon * sum(discounts) + discounts[-1],
        "cash": 1 + frame["r"].shift() / 1200,
        "abroad": (1 + frame["y2"].shift() / 1200) * frame["fx"] / frame["fx"].shift(),
    }
    result = run(frame, assets=assets, rivals=["equal-weights"])
    for name in ("plan", "equal-weights"):
        held, wealth = pd.Series(0.0, list(assets)), 100.0
        for month, weights in result.weights_of(name).iterrows():
            invested = wealth
            for _ in range(8):
                bought = (weights * invested - held)[["equity", "bonds"]]
                invested = wealth - np.maximum(0.01 * bought, -0.005 * bought).sum()
            held = weights * invested * pd.DataFrame(growth)[month + 1 : month + 12].prod()
            wealth = held.sum()
        annual = result.performance["annual_return"][name]
        assert annual == pytest.approx((wealth / 100) ** (1 / 3) - 1, abs=1e-9)


def test_the_answer_tells_of_a_sharpe_ratio_that_is_clearly_worse():
    def foresight(past):
        ahead = levels()["s"].pct_change()[past.month + 1]
        return {"equity" if ahead > 0 else "cash": 1}

    tree = TREE.replace(branching="8", months=1)
    result = run(fund=FREE, tree=tree, end="2006-06", rules={"seer": foresight})
    assert "Its Sharpe ratio was below that of seer" in result.report().answer[-1]


def test_cash_flows_change_wealth_but_not_time_weighted_returns():
    plain = run(fund=FREE, mixes=ALL_EQUITY)
    funded = run(fund=FREE.replace(cash_flows=[500, -300]), mixes=ALL_EQUITY)
    assert funded.returns["all"].to_numpy() == pytest.approx(plain.returns["all"].to_numpy())
    assert funded.periods["cash_flow"].tolist() == [0, 500, -300]


def test_a_fund_that_starts_empty_holds_nothing_until_it_is_paid():
    objective = {"utility": "exponential", "aversion": 2, "unit": 20}
    result = run(fund=FUND.replace(cash=0, cash_flows=10, objective=objective), rivals=None)
    assert result.weights.sum(axis=1).tolist() == pytest.approx([0, 1, 1])
    assert np.isfinite(result.performance.to_numpy()).all()
    assert "no wealth" in " ".join(result.report().warnings)


def test_indexed_benefits_follow_the_real_index_from_the_first_date():
    owed = Liabilities(
        benefits=[{"amount": 5, "first": 12, "every": 12, "last": 120, "index": "cpi"}]
    )
    fund, prices = FUND.replace(liabilities=owed), levels()["cpi"]
    result = run(fund=fund, market=market_settings({"model": "var", "series": ["cpi"]}))
    expected = [-5 * prices[month] / prices["2004-12"] for month in ("2005-12", "2006-12")]
    assert result.periods["cash_flow"].tolist()[1:] == pytest.approx(expected)


def test_mean_variance_matches_its_closed_form():
    result = run(
        fund=FREE.replace(limits={"short": np.inf, "borrowing": np.inf}),
        tree=TREE.replace(branching="64"),
        end="2005-12",
        rivals=["mean-variance"],
        variance_aversion=6,
    )
    market = market_settings({"model": "lognormal"}).fit(read_history(levels()[:"2004-12"]), ASSETS)
    returns = TREE.replace(branching="64").build(market).returns[1:]
    system = np.block([[6 * np.cov(returns.T, ddof=0), np.ones((3, 1))], [np.ones(3), 0]])
    expected = np.linalg.solve(system, [*returns.mean(axis=0), 1])[:3]
    assert result.weights_of("mean-variance").iloc[0].to_numpy() == pytest.approx(
        expected, abs=1e-4
    )


def test_on_one_stage_the_plan_is_myopic_and_a_fixed_mix():
    result = run(tree=TREE.replace(branching="16"), end="2006-12", rivals=["myopic", "fixed-mix"])
    for name in ("myopic", "fixed-mix"):
        assert result.weights_of(name).to_numpy() == pytest.approx(
            result.weights.to_numpy(), abs=2e-3
        )


def test_the_fixed_mix_is_kept_for_a_whole_horizon():
    mixes = run(fund=FREE, rivals=["fixed-mix"]).weights_of("fixed-mix").to_numpy()
    assert mixes[1] == pytest.approx(mixes[0])
    assert mixes[2] != pytest.approx(mixes[0])


def test_a_rule_sees_only_copies_of_the_past():
    seen = []

    def vandal(past):
        seen.append((past.month, past.returns.index[-1], past.history.span(["s"])[1]))
        past.returns.iloc[:] = 9.0
        past.weights.iloc[:] = 9.0
        return {"equity": 1.0}

    result = run(rules={"vandal": vandal, "momentum": momentum}, mixes=ALL_EQUITY)
    assert seen == [(month,) * 3 for month in result.weights.index]
    assert result.returns["vandal"].equals(result.returns["all"])
    assert result.weights_of("momentum").equals(run(rules={"m": momentum}).weights_of("m"))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"equity": 60, "bonds": 40}, "sum to 100"),
        ({"equty": 1}, "Did you mean 'equity'"),
        ({"equity": np.nan}, "sum to nan"),
        ({"equity": "all"}, "Return numbers"),
        ([1, 0, 0], "gave a list"),
    ],
)
def test_a_rules_bad_answer_names_the_rule_and_the_date(answer, message):
    with pytest.raises(InputError, match=f"at 2004-12, the rival 'mine' .*{message}"):
        run(rules={"mine": lambda past: answer})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": "2010-01"}, "backtest.end: 2010-01 is outside the data"),
        ({"start": "1980-01"}, "backtest.start: 1980-01 has no data"),
        ({"start": None}, "backtest.start: is missing"),
        ({"start": "1990-06"}, "at 1990-06: .*too little data"),
        ({"window": 200}, "backtest.window: .*only 179 .*start 21 months later"),
        ({"start": "1990-01"}, "backtest.start: 1990-01 leaves nothing to fit to"),
        ({"index": "r"}, "backtest.index: 'r' is the rate column of 'cash'"),
        ({"index": "l"}, "backtest.index: 'l' is the yield column of 'bonds'"),
        ({"horizon": "telescoping", "end": "2006-06"}, "Make it 24 months"),
        ({"lags": {"s": 1}}, "backtest.lags.s: prices an asset"),
        ({"lags": {"cpy": 1}}, "Did you mean 'cpi'"),
        ({"mixes": {"x": {"equity": 0.6}}}, "mixes.x: has weights that sum to 0.6"),
        ({"mixes": {"x": {"equity": 60, "cash": -59}}}, "mixes.x: has 60 times the fund"),
        ({"mixes": {"x": {"gold": 1}}}, "backtest.mixes.x: unknown asset"),
        ({"mixes": {"plan": {"equity": 1}}}, "another strategy"),
        ({"index": "gold"}, "neither an asset nor a column"),
        ({"paths": 100}, "applies to simulated paths"),
        ({"assets": {"equity": Asset(kind="equity")}}, "reads its real returns"),
        (
            {
                "frame": levels().assign(cpi=levels()["cpi"][:"2006-06"]),
                "market": market_settings({"model": "var", "series": ["cpi"]}),
            },
            "has no value after 2006-06",
        ),
        ({"frame": levels().iloc[2::3]}, "has no value in 2005-01"),
    ],
)
def test_bad_input_is_refused_before_any_solve(options, message, monkeypatch):
    monkeypatch.setattr("calm.evaluation.backtest.historical._decide", None)
    with pytest.raises(InputError, match=message):
        run(**options)


def test_a_saved_market_serves_only_after_the_data_that_it_saw(tmp_path):
    fitted = market_settings({"model": "var"}).fit(read_history(levels()[:"2004-12"]), ASSETS)
    save_market(fitted, tmp_path / "market.json")
    saved = market_settings({"fitted": str(tmp_path / "market.json")})
    refitted = run(market=market_settings({"model": "var"}), end="2005-12")
    assert run(market=saved).weights.iloc[0].to_numpy() == pytest.approx(refitted.weights.iloc[0])
    with pytest.raises(InputError, match="has seen the future"):
        run(market=saved, start="2003-12")


def test_stated_figures_and_unlagged_series_are_flagged():
    market = market_settings({"model": "var", "series": ["cpi"], "views": {"equity": 0.06}})
    warnings = " ".join(run(market=market, end="2005-06").report().warnings)
    assert "market.views" in warnings and "cpi in the month described" in warnings


def test_an_infeasible_date_stops_the_run_and_keeps_what_came_before():
    fund = FUND.replace(cash_flows=[0, 0, 0, -1000], objective={"utility": "linear"})
    with pytest.raises(InfeasibleError, match="at 2006-12: .*first decision, 2004-12") as caught:
        run(fund=fund)
    earlier = caught.value.earlier
    assert earlier.weights.equals(run(fund=fund, end="2006-12").weights)
    assert earlier.report().values["status"] == "stopped"
