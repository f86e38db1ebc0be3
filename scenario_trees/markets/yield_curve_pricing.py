"""Bond prices in the three-factor Gaussian model of Dempster et al. (2002), section 3.4.

Under the pricing measure the short rate R reverts to L + Y, so the slope Y is short less long:

    dR = k (L + Y - R) dt + noise
    dY = -lambda_Y Y dt + noise
    dL = (mu_L - lambda_L L) dt + noise

Prices depend on the paper's mu_Y and mu_L only through one sum, so mu_Y is 0. Rates are
fractions and times are years.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.markets.parameters import multiply_rows

FACTORS = ("short_rate", "slope", "long_rate")
MONTH = 1 / 12


def _annuity(speed: Floats, years: Floats) -> Floats:
    """The integral of exp(-speed t) from 0 to `years`."""
    return np.asarray(-np.expm1(-speed * years) / speed)


@dataclass(frozen=True, eq=False)
class ThreeFactorCurve:
    """The factors' law under the pricing measure."""

    speeds: Floats  # k, lambda_Y and lambda_L: positive, and k differs from the other two
    long_drift: float  # mu_L
    covariance: Floats  # of the noise, a year

    @property
    def reversion(self) -> Floats:
        k, slope, long = self.speeds
        return np.array([[k, -k, -k], [0, slope, 0], [0, 0, long]])

    @property
    def volatilities(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def drift(self, factors: Floats) -> Floats:
        """The factors' drift a year, one row a curve."""
        return np.asarray([0, 0, self.long_drift] - factors @ self.reversion.T)

    @property
    def _modes(self) -> Floats:
        """The eigenvectors of `reversion`: column i decays at speed i."""
        k, slope, long = self.speeds
        return np.array([[1, k / (k - slope), k / (k - long)], [0, 1, 0], [0, 0, 1]])

    def month_of_drift(self) -> Floats:
        """The matrix that turns today's drift into the exact expected change over a month."""
        modes = self._modes
        return np.asarray(modes * _annuity(self.speeds, np.array(MONTH)) @ np.linalg.inv(modes))

    def loadings(self, years: Floats) -> tuple[Floats, Floats]:
        """A and B, one row a term, such that a zero-coupon bond costs exp(-A - B . factors)."""
        mixing = self._modes[0][:, None] * np.linalg.inv(self._modes)
        speeds, term = self.speeds, years[:, None]
        decay = _annuity(speeds, term)
        decay_integral = (term - decay) / speeds
        product_integral = (
            term[:, :, None]
            - decay[:, :, None]
            - decay[:, None, :]
            + _annuity(np.add.outer(speeds, speeds), term[:, :, None])
        ) / np.outer(speeds, speeds)
        variance = (product_integral * (mixing @ self.covariance @ mixing.T)).sum(axis=(1, 2))
        return self.long_drift * decay_integral @ mixing[:, 2] - variance / 2, decay @ mixing

    def zero_prices(self, factors: Floats, years: Floats) -> Floats:
        """One row a curve and one column a term."""
        return discount(self.loadings(years), factors)


def discount(loadings: tuple[Floats, Floats], factors: Floats) -> Floats:
    constant, slopes = loadings
    return np.asarray(np.exp(multiply_rows(-slopes.T, factors) - constant))


class ParBonds:
    """New bonds that cost 1. An odd first coupon is short, so a bill earns simple interest."""

    def __init__(self, curve: ThreeFactorCurve, terms: Sequence[tuple[float, int]]) -> None:
        """`terms` holds each bond's maturity and its coupons a year."""
        schedules = [
            np.round(maturity - np.arange(math.ceil(maturity * coupons - 1e-6))[::-1] / coupons, 12)
            for maturity, coupons in terms
        ]
        dates = np.unique(np.concatenate(schedules))
        self._accruals = np.zeros((len(dates), len(terms)))
        for bond, schedule in enumerate(schedules):
            self._accruals[np.searchsorted(dates, schedule), bond] = np.diff(schedule, prepend=0)
        self._redemption = np.searchsorted(dates, [schedule[-1] for schedule in schedules])
        self._today = curve.loadings(dates)
        # A coupon that falls due within the month is held, without interest, to the month's end.
        self._next_month = curve.loadings(np.maximum(dates - MONTH, 0))

    def yields(self, factors: Floats) -> Floats:
        """The coupon rates that price the bonds at par, one row a curve."""
        prices = discount(self._today, factors)
        return np.asarray((1 - prices[:, self._redemption]) / multiply_rows(self._accruals, prices))

    def yields_and_slopes(self, factors: Floats) -> tuple[Floats, Floats]:
        """`yields`, and their derivatives by [curve, bond, factor]."""
        prices, slopes = discount(self._today, factors), self._today[1]
        annuities, redemption = prices @ self._accruals, prices[:, self._redemption]
        yields = (1 - redemption) / annuities
        timed = self._accruals[:, :, None] * slopes[:, None, :]
        change = yields[:, :, None] * np.tensordot(prices, timed, 1)
        change += redemption[:, :, None] * slopes[self._redemption]
        return yields, change / annuities[:, :, None]

    def growth(self, before: Floats, after: Floats) -> Floats:
        """Each bond's value a month after its issue, with the roll down the curve."""
        prices = discount(self._next_month, after)
        coupons = self.yields(before) * multiply_rows(self._accruals, prices)
        return np.asarray(coupons + prices[:, self._redemption])
