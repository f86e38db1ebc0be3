import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenario_trees.assets import Asset, par_bond_growth
from scenario_trees.errors import InputError


def month_return(asset, before, after):
    arrays = ({name: np.array([v]) for name, v in each.items()} for each in (before, after))
    return float(np.expm1(asset.log_return(*arrays))[0])


@pytest.mark.parametrize(("new", "percent"), [(6.0, 0.49386), (6.5, -6.06402)])
def test_a_thirty_year_par_bond_has_the_reference_returns(new, percent):
    bond = Asset(yield_="y", maturity=30, coupons=2)
    assert 100 * month_return(bond, {"y": 6.0}, {"y": new}) == pytest.approx(percent, abs=5e-6)


YIELDS = st.one_of(st.sampled_from([0.0, 1e-15, -1e-13, 1e-9]), st.floats(-0.05, 0.3))


@given(YIELDS, YIELDS, st.integers(1, 50), st.sampled_from([1, 2, 4, 12]))
def test_the_closed_form_is_the_sum_of_discounted_payments(old, new, maturity, coupons):
    periods = np.arange(1, maturity * coupons + 1) - coupons / 12
    discount = (1 + new / coupons) ** -periods
    growth = par_bond_growth(np.array([old]), np.array([new]), maturity, coupons)
    assert growth[0] == pytest.approx(old / coupons * discount.sum() + discount[-1], rel=1e-10)


def test_foreign_cash_earns_the_opening_rate_and_the_currency_move():
    cash = Asset(rate="r", fx="x")
    earned = month_return(cash, {"r": -0.6, "x": 2.0}, {"r": 9.0, "x": 2.2})
    assert earned == pytest.approx((1 - 0.0005) * 1.1 - 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"index": "a", "rate": "b"}, "exactly one"),
        ({"index": "a", "maturity": 5}, "no yield"),
        ({"yeild": "a"}, "Did you mean 'yield'"),
        ({"kind": "equity", "fx": "x"}, "fx"),
    ],
)
def test_bad_assets_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        Asset(**keys)
