import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

from calm.errors import InputError
from calm.fund.objective import Objective
from calm.fund.risk import Distribution, efficient
from calm.fund.utility import Utility

Z = np.linspace(-12, 12, 240_001)
DENSITY = np.exp(-(Z**2) / 2) / np.sqrt(2 * np.pi)


def normal(mean, sd):
    return Distribution(mean + sd * Z, DENSITY)


def test_normal_quantiles_and_tails():
    wealth, z = normal(110, 20), ndtri(0.95)
    assert (wealth.mean, wealth.sd) == pytest.approx((110, 20))
    assert wealth.quantiles([0.025])["2.5%"] == pytest.approx(110 - 20 * 1.959964, abs=2e-3)
    assert wealth.value_at_risk(0.95, reference=100) == pytest.approx(20 * z - 10, abs=2e-3)
    tail = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / 0.05
    assert wealth.cvar(0.95, reference=100) == pytest.approx(20 * tail - 10)


def test_normal_lower_partial_moments():
    wealth, d = normal(110, 20), -0.5
    below, density = ndtr(d), np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)
    summary = wealth.summary(reference=100, target=100)
    assert summary["shortfall_probability"] == pytest.approx(below, abs=1e-4)
    assert wealth.lower_partial_moment(100, 0) == pytest.approx(below, abs=1e-4)
    assert summary["expected_shortfall"] == pytest.approx(20 * (d * below + density))
    second = 400 * ((d**2 + 1) * below + d * density)
    assert summary["downside_deviation"] == pytest.approx(np.sqrt(second))


def test_outcomes_at_the_edge_of_the_tail():
    wealth = Distribution([100, 50, 80, 0], [0.9, 0.02, 0.08, 0])
    assert [wealth.quantile(p) for p in (0, 0.02, 0.05, 0.1, 1)] == [50, 50, 80, 80, 100]
    assert wealth.assured_wealth(0.9) == 100
    assert wealth.assured_wealth(0.91) == 80
    assert wealth.tail_mean(0.95) == pytest.approx((0.02 * 50 + 0.03 * 80) / 0.05)
    assert wealth.shortfall_probability(80) == pytest.approx(0.02)
    assert wealth.shortfall_probability(80 + 1e-9, tolerance=1e-6) == pytest.approx(0.02)
    assert wealth.histogram([40, 90, 110]).to_dict() == pytest.approx({65: 0.1, 100: 0.9})


def test_certainty_equivalents():
    exponential = Utility("exponential", 4)
    assert normal(110, 20).certainty_equivalent(exponential, 100) == pytest.approx(102)
    assert normal(1000, 0.1).certainty_equivalent(exponential, 1) == pytest.approx(999.98)
    lognormal = Distribution(3 + np.exp(0.1 + 0.2 * Z), DENSITY)
    for aversion in (0.5, 1, 5):
        found = lognormal.certainty_equivalent(Utility("power", aversion, floor=3), 1)
        assert found == pytest.approx(3 + np.exp(0.1 + (1 - aversion) * 0.02))
    steep = Distribution([1e6, 2e6]).certainty_equivalent(Utility("power", 101), 1)
    assert steep == pytest.approx(1e6 * 2**0.01)
    assert Distribution([0, 1]).certainty_equivalent(Utility("log"), 1) == 0
    assert Distribution([-1, 1]).certainty_equivalent(Utility("log"), 1) == -np.inf


def test_dominance_among_normals():
    base, higher, narrower, bolder = normal(0, 1), normal(0.1, 1), normal(0, 0.9), normal(1, 2)
    assert higher.dominates(base, 1) and higher.dominates(base, 2)
    assert narrower.dominates(base, 2) and not narrower.dominates(base, 1)
    for order in (1, 2):
        assert not any(base.dominates(each, order) for each in (base, higher, narrower, bolder))
        assert not bolder.dominates(base, order)


def test_series_are_matched_by_label():
    wealth, probability = pd.Series({"up": 2, "down": 1}), pd.Series({"down": 0.25, "up": 0.75})
    assert Distribution(wealth, probability).mean == 1.75


@pytest.mark.parametrize(
    ("call", "place"),
    [
        (lambda: Distribution([]), "wealth"),
        (lambda: Distribution([1, np.nan]), "wealth"),
        (lambda: Distribution([1, 2], [1]), "probability"),
        (lambda: Distribution([1, 2], [2, -1]), "probability"),
        (lambda: Distribution([1]).tail_mean(95), "confidence"),
        (lambda: Distribution([1]).quantile(5), "level"),
    ],
)
def test_bad_input(call, place):
    with pytest.raises(InputError, match=place):
        call()


def test_an_efficient_choice_is_one_that_no_other_betters():
    random = np.random.default_rng(1)
    risk, reward = random.integers(0, 20, 200) / 20, random.random(200)
    reward += risk
    bettered = (risk[:, None] >= risk) & (reward[:, None] < reward)
    assert np.array_equal(efficient(risk, reward), ~bettered.any(axis=1))


@pytest.mark.parametrize(
    ("objective", "sure"),
    [
        ({"utility": "log"}, 100),  # the geometric mean
        ({"utility": "log", "floor": 0.4}, 80),
        ({"utility": "power", "aversion": 2}, 80),  # the harmonic mean
        ({"utility": "downside-linear", "aversion": 0.9, "target": 1}, 80),
    ],
)
def test_the_certainty_equivalent_under_a_funds_objective(objective, sure):
    found = Distribution([50, 200]).certainty_equivalent(Objective(**objective), unit=100)
    assert found == pytest.approx(sure)


def test_a_certainty_equivalent_has_no_dates():
    wealth, shortfall = Distribution([50, 200]), {"utility": "downside-linear", "aversion": 0.9}
    with pytest.raises(InputError, match="target_return: needs a horizon"):
        wealth.certainty_equivalent(Objective(**shortfall, target_return=0.05), 100)
    with pytest.raises(InputError, match="target: is a list"):
        wealth.certainty_equivalent(Objective(**shortfall, target=[1, 2], when="every-period"), 100)
