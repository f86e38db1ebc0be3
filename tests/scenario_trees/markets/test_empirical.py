import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.history.reading import read_history
from scenario_trees.markets.empirical import EmpiricalSettings
from scenario_trees.markets.empirical_distribution import from_histogram, through_observations
from scenario_trees.markets.empirical_published import published_distribution
from scenario_trees.paths import simulate_paths

PAIR = {"a": Asset(index="a"), "b": Asset(index="b")}


def drawn(market, *chances):
    return 100 * np.expm1(market.step(market.initial_state()[None], ndtri([chances]))[1][0])


@pytest.fixture(scope="module")
def pair():
    normal = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 245)
    growth = np.exp(np.cumsum(0.03 * normal + 0.005 * normal**2, axis=0))
    return pd.DataFrame(100 * growth, pd.period_range("2000-01", periods=245, freq="M"), list(PAIR))


@pytest.mark.parametrize(
    ("chances", "returns"),
    [
        ((0.920635, 0.244896), (45.74, -1.75)),
        ((0.015310, 0.940730), (-34.65, 29.62)),
        ((0.003005, 0.469435), (-48.95, 3.12)),
        ((0.621061, 0.863839), (17.90, 18.47)),
    ],
)
def test_draws_match_appendix_d_of_the_uk_paper(chances, returns):
    market = EmpiricalSettings(published="dardis-huynh-uk").fit()
    assert drawn(market, *chances) == pytest.approx(returns, abs=0.015)


@pytest.mark.parametrize(
    ("paper", "heading", "assets"),
    [
        ("1995-uk", "B Cumulative distributions", {"equities": 0, "gilts": 2, "gold": 4}),
        ("1996-us", "Empirical Cumulative Distributions", {"stocks": 1, "bonds": 3}),
    ],
)
def test_every_published_point_is_the_papers(shared, paper, heading, assets):
    text = (shared / "papers" / f"dardis-huynh-{paper}.txt").read_text().split(heading)[1]
    for asset, column in assets.items():
        pattern = rf"^(?:[^\t\n]*\t){{{column}}}(-?\d+)\t([\d.]+)%"
        printed = np.array(re.findall(pattern, text[:3000], re.MULTILINE), float) / 100
        ours = published_distribution(asset)
        assert np.column_stack([ours.returns, ours.cumulative]) == pytest.approx(printed, abs=5e-5)


def test_a_histogram_of_the_us_papers_returns_gives_its_distribution(shared):
    text = (shared / "papers" / "dardis-huynh-1996-us.txt").read_text()
    cells = re.findall(r"19\d\d\t(\(?)([\d.]+)\)?\t\(?[\d.]+", text)
    stocks = np.array([-float(size) if bracket else float(size) for bracket, size in cells]) / 100
    fitted, printed = from_histogram(stocks, 0.05), published_distribution("stocks")
    assert fitted.returns == pytest.approx(printed.returns)
    assert fitted.cumulative == pytest.approx(printed.cumulative)


def test_a_uniform_distribution_has_its_closed_form_outlook():
    uniform = {"returns": [-0.1, 0.3], "cumulative": [0, 1]}
    market = EmpiricalSettings(distributions={"a": uniform}, months=6).fit()
    x = np.array([0.9, 1.3])
    first = np.diff(x * np.log(x) - x)[0] / 0.4
    second = np.diff(x * (np.log(x) ** 2 - 2 * np.log(x) + 2))[0] / 0.4
    assert market.outlook().loc["a"].tolist() == pytest.approx(
        [1.1**2 - 1, np.sqrt(2 * (second - first**2))]
    )


def test_extreme_shocks_stay_inside_the_range():
    market = EmpiricalSettings(published="dardis-huynh-us").fit()
    returns = market.step(np.zeros((1, 2)), np.array([[-50.0, 50.0]]))[1]
    assert np.expm1(returns[0]) == pytest.approx([-0.45, 0.45])


@given(st.lists(st.floats(-0.99, 3), min_size=1, max_size=30))
def test_fitted_distributions_keep_the_mean(observed):
    observed = np.array(observed)
    assert through_observations(observed).moments()[0] == pytest.approx(observed.mean(), abs=1e-12)
    assert from_histogram(observed, 0.05).moments()[0] == pytest.approx(observed.mean(), abs=0.026)


@pytest.mark.parametrize("months", [1, 3, 12])
def test_periods_end_at_the_decision_date_and_do_not_overlap(pair, months):
    market = EmpiricalSettings(months=months).fit(read_history(pair), PAIR)
    expected = pair.a.iloc[::-months].iloc[::-1].pct_change().dropna()
    assert market.distributions["a"].returns[1:-1] == pytest.approx(sorted(expected))
    assert (market.step_months, market.as_of) == (months, "2020-05")


@pytest.mark.parametrize("keep", [True, False])
def test_rank_correlation_is_kept_or_its_loss_is_reported(pair, keep):
    market = EmpiricalSettings(rank_correlation=keep).fit(read_history(pair), PAIR)
    returns = pd.DataFrame(simulate_paths(market, [1], 40_000, 1).returns[:, 0])
    seen = pair.pct_change().corr("spearman").iloc[0, 1]
    assert returns.corr("spearman").iloc[0, 1] == pytest.approx(seen if keep else 0, abs=0.01)
    assert any("rank_correlation" in note for note in market.warnings(12)) != keep


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("return,a,b\n-0.2,0,\n0,0.25,0\n0.4,1,1\n", {}),
        ("Return;A;B\n40;100;100\n-20;0;\n0;25,00;0\n", {}),
        ("\ufeffOur distributions\n\nreturn\ta\tb\n-20%\t0%\t\n0%\t25%\t0%\n40%\t100%\t100%\n", {}),
        ("return,a,b\n-20,0.00%,\n0,25.00%,0.00%\n40,100.00%,100.00%\n", {}),
        ("return,a,b\n-20,0,\n0,0.25,0\n40,1,1\n", {"file_returns": "percent"}),
    ],
)
def test_files_as_people_save_them_agree(tmp_path, text, table):
    (tmp_path / "f.csv").write_text(text, encoding="utf-8")
    market = EmpiricalSettings(file=str(tmp_path / "f.csv"), **table).fit(None, PAIR)
    assert drawn(market, 0.125, 0.5) == pytest.approx([-10, 20])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("return,a\n-20,0\n0,60\n10,50\n40,100\n", "f.csv: line 4, column 'a': falls from 60.00%"),
        ("return,a\n-0.2,0\n0.4,100\n", "column 'return': .*unit is in doubt"),
        ("return,a\n-20,0\n40,1\n", "column 'return': .*unit is in doubt"),
        ("return,a\n-20,0\n40,90\n", "column 'a': runs from 0.00% to 90.00%"),
        ("return,a\n-20,0\n40,\n", "column 'a': has fewer than two"),
        ("gain,a\n-20,0\n40,100\n", "no column 'return'"),
    ],
)
def test_bad_files_are_explained(tmp_path, text, message):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        EmpiricalSettings(file=str(tmp_path / "f.csv")).fit()


@pytest.mark.parametrize(
    ("returns", "cumulative", "message"),
    [
        ([0, 0.1, 0.2, 0.3], [0, 0.6, 0.5, 1], "a.cumulative: falls from 60.00% at a return of 10"),
        ([0, 0.1], [0, 100], "1 for 100%"),
        ([-20, 30], [0, 1], "a.returns: -20 would lose everything"),
        ([0.1, 0], [0, 1], "a.returns: 0 comes after 0.1"),
        ([0, 0.1], [0.2, 1], "runs from 20.00%"),
        ([0, 0.1, 0.2], [0, 1], "3 returns but 2"),
    ],
)
def test_bad_distributions_are_explained(returns, cumulative, message):
    with pytest.raises(InputError, match=message):
        EmpiricalSettings(distributions={"a": {"returns": returns, "cumulative": cumulative}})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "has no distributions"),
        ({"published": "dardis-huynh-us"}, "no distribution for 'a' .*only for stocks, bonds"),
        ({"published": "dardis-huynh-us", "months": 1}, "months: must be 12"),
        (
            {"published": "dardis-huynh-us", "rank_correlation": True},
            "only to distributions fitted",
        ),
    ],
)
def test_keys_that_disagree_are_explained(table, message):
    with pytest.raises(InputError, match=message):
        EmpiricalSettings(**table).fit(None, PAIR)
