import numpy as np
import pytest
from scipy.integrate import solve_ivp

from scenario_trees.markets.yield_curve_pricing import ParBonds, ThreeFactorCurve
from tests.support.yield_curves import CURVE, par_yields

FACTORS = np.array([[0.03, -0.01, 0.05], [-0.008, 0.002, -0.004]])


@pytest.mark.parametrize("speeds", [(1.5, 0.35, 0.04), (0.161, 0.151, 0.001), (12, 4, 0.1)])
def test_zero_prices_solve_the_pricing_equation(speeds):
    k, slope, long = speeds

    def riccati(_, unknown):
        b = unknown[1:]
        constant = 0.003 * b[2] - b @ CURVE.covariance @ b / 2
        return [constant, 1 - k * b[0], k * b[0] - slope * b[1], k * b[0] - long * b[2]]

    years = np.array([1 / 12, 1, 10, 30, 60])
    solved = solve_ivp(riccati, (0, 60), np.zeros(4), "LSODA", years, rtol=1e-11, atol=1e-13).y
    prices = ThreeFactorCurve(np.array(speeds), 0.003, CURVE.covariance).zero_prices(FACTORS, years)
    assert prices == pytest.approx(np.exp(-solved[0] - FACTORS @ solved[1:]), rel=1e-7)


def test_a_zero_price_is_the_mean_discount_factor_of_simulated_short_rates():
    generator, step, half = np.random.default_rng(0), 0.02, 2000
    short, slope, long = (np.full(2 * half, each) for each in FACTORS[0])
    root, interest = np.linalg.cholesky(CURVE.covariance * step), 0
    for _ in range(500):
        noise = root @ generator.standard_normal((3, half))
        noise, before = np.hstack([noise, -noise]), short
        short = short + 1.5 * (long + slope - short) * step + noise[0]
        slope = slope - 0.35 * slope * step + noise[1]
        long = long + (0.003 - 0.04 * long) * step + noise[2]
        interest += (before + short) * step / 2
    price = CURVE.zero_prices(FACTORS[:1], np.array([10.0]))[0, 0]
    assert np.exp(-interest).mean() == pytest.approx(price, rel=1e-3)  # convexity is 1e-2


def test_par_yields_and_their_slopes():
    bonds = ParBonds(CURVE, [(0.25, 2), (2, 2), (30, 2)])
    yields, slopes = bonds.yields_and_slopes(FACTORS)
    bill = 4 * (1 / CURVE.zero_prices(FACTORS, np.array([0.25]))[:, 0] - 1)
    expected = np.column_stack([bill, par_yields(FACTORS, 2), par_yields(FACTORS, 30)])
    assert yields == pytest.approx(expected)
    for factor, move in enumerate(1e-6 * np.eye(3)):
        change = (bonds.yields(FACTORS + move) - bonds.yields(FACTORS - move)) / 2e-6
        assert slopes[:, :, factor] == pytest.approx(change, abs=1e-8)


def test_on_a_flat_curve_a_bond_returns_what_appendix_b_gives():
    flat = ThreeFactorCurve(np.array([1.0, 0.5, 1e-9]), 0.0, np.zeros((3, 3)))
    six, six_and_a_half = (2 * np.log1p(y / 2) * np.array([[1, 0, 1]]) for y in (0.06, 0.065))
    bond = ParBonds(flat, [(30, 2)])
    assert bond.growth(six, six)[0, 0] - 1 == pytest.approx(0.0049386, abs=1e-7)
    assert bond.growth(six, six_and_a_half)[0, 0] - 1 == pytest.approx(-0.0606402, abs=1e-7)
