import numpy as np
import pytest

from calm.evaluation.backtest.performance import bootstrap_interval
from tests.support.backtests import run


def test_the_interval_of_a_mean_matches_normal_theory():
    values = np.random.default_rng(0).normal(size=900)
    expected = values.mean() + np.array([-1.96, 1.96]) * values.std() / 30
    assert bootstrap_interval(np.mean, values, 1, 0.95, 1) == pytest.approx(expected, abs=0.006)


def test_blocks_widen_the_interval_of_months_that_come_in_runs():
    values = np.random.default_rng(0).normal(size=150).repeat(4)
    naive, blocked = (np.ptp(bootstrap_interval(np.mean, values, b, 0.95, 1)) for b in (1, 12))
    assert blocked / naive == pytest.approx(2, abs=0.35)


@pytest.mark.slow
def test_the_interval_agrees_with_archs():
    from arch.bootstrap import StationaryBootstrap

    values = np.random.default_rng(0).normal(size=100).repeat(3)
    theirs = StationaryBootstrap(7, values, seed=1).conf_int(np.mean, 2000, method="percentile")
    assert bootstrap_interval(np.mean, values, 7, 0.95, 1) == pytest.approx(theirs[:, 0], abs=0.015)


def test_differences_are_paired_month_by_month():
    result = run(rivals=["myopic"], index="equity")
    leads, returns = result.differences, result.performance["annual_return"]
    assert leads["return_lead"].to_numpy() == pytest.approx(returns.iloc[0] - returns.iloc[1:])
    assert (leads["return_low"] <= leads["return_lead"]).all()
    assert (leads["return_lead"] <= leads["return_high"]).all()
    # The myopic fund holds much what the plan does, so most of their luck cancels.
    widths = leads["return_high"] - leads["return_low"]
    assert widths["myopic"] < widths["equity index"] / 2
