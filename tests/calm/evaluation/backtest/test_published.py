"""The protocol of Table 7.1 in Dempster et al. (2002), on real data."""

import numpy as np
import pytest

from benchmarks.dempster_backtests import study_of


@pytest.mark.parametrize(("run", "published"), [("1996–2001", 0.1412), ("1999–2001", -0.0230)])
def test_the_index_returns_about_what_the_papers_benchmark_did(run, published, shared):
    """The paper's is the S&P 500 without costs; this is the whole US market, bought at 1%."""
    study = study_of(shared / "data" / "global_monthly.csv", run, "var", "T3")
    small = {"tree.branching": "16.1.1.1.1", "backtest.rivals": []}
    result = study.with_overrides(small).run("backtest")
    returns = result.performance["annual_return"]
    assert returns["us_equity index"] == pytest.approx(published, abs=0.005)
    assert result.weights["us_equity"].max() <= 0.4 + 1e-6


def test_cash_earns_in_dollars_what_table_7_2_says(shared):
    published = {
        "us_cash": [1.05, 1.05, 1.05, 1.05, 1.06],
        "uk_cash": [1.13, 1.08, 1.04, 1.04, 0.97],
        "eu_cash": [0.92, 0.96, 1.06, 0.90, 1.01],
        "jp_cash": [0.88, 0.96, 1.06, 1.08, 0.94],
    }
    study = study_of(shared / "data" / "global_monthly.csv", "1996–2001", "bootstrap", "T1")
    small = {"tree.branching": "2.1.1.1.1", "backtest.rivals": []}
    growth = 1 + study.with_overrides(small).run("backtest").asset_returns[list(published)]
    assert growth.T.to_numpy() == pytest.approx(np.array([*published.values()]), abs=0.025)
