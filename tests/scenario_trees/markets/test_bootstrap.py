import numpy as np
import pytest

from scenario_trees.markets.bootstrap import BootstrapSettings
from tests.support.market_histories import TWO_AREAS, history_of, simulate, two_area_levels

LEVELS = two_area_levels(41)
HOME = np.diff(np.log(LEVELS["s"]))


def drawn_months(returns):
    return np.abs(returns[..., :1] - HOME).argmin(axis=-1)


@pytest.mark.parametrize("block", [1, 5])
def test_whole_months_are_drawn_equally_often_in_runs_of_the_stated_length(block):
    market = BootstrapSettings(block_months=block).fit(history_of(LEVELS), TWO_AREAS)
    returns = simulate(market, 4, 8000)[1]
    months = drawn_months(returns)
    np.testing.assert_allclose(returns[..., 0], HOME[months], atol=1e-13)
    far = np.diff(np.log(LEVELS["s2"] * LEVELS["x"]))
    np.testing.assert_allclose(returns[..., 3], far[months], atol=1e-13)
    for step in (0, 3):
        np.testing.assert_allclose(np.bincount(months[step]), 200, atol=55)
    goes_on = np.mean(months[1:] == (months[:-1] + 1) % 40)
    assert goes_on == pytest.approx(1 - 1 / block + 1 / block / 40, abs=0.01)


def test_replaying_the_months_in_order_retraces_rates_through_zero():
    levels = two_area_levels(120)
    assert levels["r2"].min() < 0 < levels["r2"].max()
    history = history_of(levels)
    market = BootstrapSettings(block_months=2, rate_trend=True).fit(history, TWO_AREAS)
    state = market.conditioned_on(history.until("1900-02")).initial_state()[None]
    state[0, -1] = 0  # as if the first month had just been drawn
    for month in range(2, 120):
        state, _ = market.step(state, np.array([[0.0, 9.0]]))
        expected = [levels[name][month] for name in market.series]
        np.testing.assert_allclose(market.observe(state)[0], expected, atol=1e-9)
