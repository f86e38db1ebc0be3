"""Bonds and cash priced on a three-factor yield curve, with other assets beside them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError, check_known
from scenario_trees.markets import yield_curve_calibration as calibration
from scenario_trees.markets.base import FittedMarket, Stability, check_history
from scenario_trees.markets.parameters import (
    Matrix,
    Vector,
    check_covariance,
    check_shape,
    multiply_rows,
    shock_loadings,
)
from scenario_trees.markets.rate_shock import rate_shocks
from scenario_trees.markets.yield_curve_assets import Maturities, assets_off_curve, check_terms
from scenario_trees.markets.yield_curve_history import read_panel
from scenario_trees.markets.yield_curve_pricing import FACTORS, MONTH, ParBonds, ThreeFactorCurve
from scenario_trees.settings import Count, NonNegative, Number

if TYPE_CHECKING:
    from scenario_trees.history.history import History

_POOR_FIT = 0.0025  # the error in a yield that deserves a warning

Coupons = Annotated[Count, Field(le=12)]


class YieldCurveMarket(FittedMarket):
    """A three-factor yield curve, and the assets that it prices.

    The state is the three factors, then the log of each asset's total return index.
    """

    model: ClassVar[str] = "yield-curve"

    maturities: Maturities
    """By column, the term of its par yield in years."""
    coupons: Coupons
    """How often those yields compound."""
    speeds: Vector
    """The speeds of reversion a year: k, lambda_Y and lambda_L."""
    long_drift: Number
    """mu_L."""
    factor_covariance: Matrix
    """The covariance a year of the factors' noise, which sets the convexity in prices."""
    prices_of_risk: Vector
    """Each factor's real-world drift less its pricing drift, in volatilities."""
    excess_returns: dict[str, Number]
    """For each asset off the curve, its mean log return a month over the one-month rate."""
    covariance: Matrix
    """The covariance of a month's surprises: the factors', then those assets'."""
    factors: Vector
    """Today's factors."""
    past_factors: Matrix
    """The factors in each month of `window`."""
    yield_errors: dict[str, NonNegative]
    """By column, the root mean square of model less market yield."""
    drift_months: Count
    """The length of the moving average from which prices of risk are backed out."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        for key in ("speeds", "prices_of_risk", "factors"):
            check_shape(key, getattr(self, key), 3)
        if not 0 < self.speeds[2] < self.speeds[1] < self.speeds[0]:
            raise InputError("must be positive and falling. Fit the model again.", key="speeds")
        check_covariance("factor_covariance", self.factor_covariance, FACTORS)
        check_covariance("covariance", self.covariance, [*FACTORS, *self.excess_returns])
        check_shape("past_factors", self.past_factors, len(self._months), 3)
        check_known(
            assets_off_curve(self.declared, self.maturities),
            self.excess_returns,
            "asset",
            key="excess_returns",
        )
        return self

    @cached_property
    def curve(self) -> ThreeFactorCurve:
        """Gives zero-coupon prices for any factors."""
        return ThreeFactorCurve(self.speeds, self.long_drift, self.factor_covariance)

    @cached_property
    def _quoted(self) -> ParBonds:
        return ParBonds(self.curve, [(term, self.coupons) for term in self.maturities.values()])

    @cached_property
    def _bond_names(self) -> list[str]:
        priced = (name for name in self.declared if name not in self.excess_returns)
        return [name for name in priced if self.declared[name].yield_]

    @cached_property
    def _held(self) -> ParBonds:
        bonds = (self.declared[name] for name in self._bond_names)
        return ParBonds(self.curve, [(bond.maturity, bond.coupons) for bond in bonds])

    @cached_property
    def _transition(self) -> tuple[Floats, Floats]:
        """The constant and the matrix from factors and shocks to next factors and log returns.

        The returns are those of cash and then of the assets off the curve.
        """
        curve, noise = self.curve, shock_loadings(self.covariance)
        month = curve.month_of_drift()
        drift = curve.drift(np.zeros(3)) + self.prices_of_risk * curve.volatilities
        level, slopes = curve.loadings(np.array([MONTH]))
        excess = np.array([0.0, *self.excess_returns.values()])
        carried = np.vstack(
            [np.eye(3) - month @ curve.reversion, np.tile(slopes, (len(excess), 1))]
        )
        matrix = np.vstack([carried.T, np.insert(noise, 3, 0.0, axis=1)])
        return np.append(month @ drift, level + excess), matrix

    @property
    def definitions(self) -> Mapping[str, Asset]:
        return {name: Asset(index=f"{name}_index", kind=kind) for name, kind in self.assets.items()}

    @property
    def series(self) -> tuple[str, ...]:
        factors = (f"{name}_factor" for name in FACTORS)
        return (*self.maturities, *factors, *(f"{name}_index" for name in self.declared))

    @property
    def shock_count(self) -> int:
        return len(self._transition[1]) - 3

    def initial_state(self) -> Floats:
        return np.append(self.factors, np.zeros(len(self.declared)))

    def observe(self, state: Floats) -> Floats:
        factors = state[:, :3]
        return np.hstack([100 * self._quoted.yields(factors), 100 * factors, np.exp(state[:, 3:])])

    def _step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        constant, matrix = self._transition
        moved = multiply_rows(matrix, state[:, :3], shocks) + constant
        factors, cash = moved[:, :3], moved[:, 3]
        by_name = dict(zip(self.excess_returns, moved.T[4:], strict=True))
        if self._bond_names:
            bonds = np.log(self._held.growth(state[:, :3], factors))
            by_name |= zip(self._bond_names, bonds.T, strict=True)
        returns = np.array([by_name.get(name, cash) for name in self.declared]).T
        return np.hstack([factors, state[:, 3:] + returns]), returns

    @property
    def _months(self) -> pd.PeriodIndex:
        if self.window is None:
            raise InputError("is missing. Fit the model again.", key="window")
        return pd.period_range(*self.window, freq="M", name="month")

    def zero_prices(self, years: Sequence[float]) -> "pd.Series[float]":
        """Today's price of 1 due after each of these terms."""
        terms = np.atleast_1d(np.asarray(years, dtype=np.float64))
        if not (terms >= 0).all():
            raise InputError(f"includes {terms.min():g}. Give terms of 0 or more.", key="years")
        prices = self.curve.zero_prices(self.factors[None], terms)[0]
        return pd.Series(prices, pd.Index(terms, name="years"), name="price")

    def backed_out_prices_of_risk(self) -> pd.DataFrame:
        """Each factor's market price of risk by month, as in Figure 3.4 of Dempster et al."""
        prices = calibration.backed_out_prices_of_risk(
            self.curve, self.past_factors, self.drift_months
        )
        return pd.DataFrame(prices, self._months[self.drift_months :], list(FACTORS))

    def fit_tables(self) -> dict[str, pd.DataFrame]:
        prices = self.backed_out_prices_of_risk()
        factors = {
            "today (%)": 100 * self.factors,
            "reversion a year": self.speeds,
            "pricing drift at zero (%)": 100 * self.curve.drift(np.zeros(3)),
            "volatility (%)": 100 * self.curve.volatilities,
            "price of risk in use": self.prices_of_risk,
            "backed-out mean": prices.mean(),
            "backed-out s.d.": prices.std(),
        }
        yields = {
            "years": list(self.maturities.values()),
            "model yield today (%)": 100 * self._quoted.yields(self.factors[None])[0],
            "r.m.s. error (basis points)": 1e4 * pd.Series(self.yield_errors, dtype=float),
        }
        return {
            "Yield curve factors": pd.DataFrame(factors, pd.Index(FACTORS, name="factor")),
            "Fit of the par yields": pd.DataFrame(
                yields, pd.Index(list(self.maturities), name="column")
            ),
            "Correlations of the market prices of risk": prices.corr(),
        }

    def fit_charts(self) -> dict[str, pd.DataFrame]:
        factors = pd.DataFrame(100 * self.past_factors, self._months, list(FACTORS))
        return {
            "Yield curve factors, in percent": factors,
            "Backed-out market prices of risk, in volatilities": self.backed_out_prices_of_risk(),
        }

    def stability(self) -> Stability:
        slowest = float(self.speeds[2])
        summary = (
            f"Shocks to the curve die away; the slowest halves in {np.log(2) / slowest:.0f} years. "
            "Rates are normal, so they can fall below zero."
        )
        return Stability(stable=True, summary=summary, largest_root=np.exp(-slowest * MONTH))

    def warnings(self, months: int) -> tuple[str, ...]:
        poor = (
            f"The curve misses {name} by {1e4 * error:.0f} basis points. Check its maturity."
            for name, error in self.yield_errors.items()
            if error > _POOR_FIT
        )
        unpriced = (
            f"'{name}' is not priced on the curve, since {asset.columns[0]} is not in maturities. "
            "Its return over cash is drawn as an index's would be."
            for name, asset in assets_off_curve(self.declared, self.maturities).items()
            if not (asset.index or asset.fx)
        )
        return (*self.notes, *poor, *unpriced)

    def with_rate_shock(self, shock: float | Mapping[str, float]) -> Self:
        """Refit today's factors to the moved yields. Three factors smooth any kink."""
        moves = np.array(list(rate_shocks(shock, self.maturities).values()))
        return self._starting_at(self._quoted.yields(self.factors[None]) + moves)

    def conditioned_on(self, history: "History") -> Self:
        check_history(history)
        last = history.frame(dict.fromkeys(self.maturities, "yield")).index[-1]
        panel, _ = read_panel(history.between(last, last), self.maturities, {}, 1)
        return self._starting_at(panel.to_numpy() / 100).replace(as_of=str(last))

    def _starting_at(self, yields: Floats) -> Self:
        with calibration.refusing_misfits():
            factors, _ = calibration.implied_factors(self._quoted, yields, self.factors[None])
        return self.replace(factors=factors[0])

    def with_assets(self, assets: Mapping[str, Asset]) -> Self:
        """Any bond or cash on the curve, and any of the other assets that were fitted."""
        check_terms(assets, self.maturities)
        saved = self._picked(assets_off_curve(assets, self.maturities))
        chosen = {name: saved.get(name, asset) for name, asset in assets.items()}
        others = list(assets_off_curve(chosen, self.maturities))
        kept = [0, 1, 2, *(3 + list(self.excess_returns).index(name) for name in others)]
        return self.replace(
            declared=chosen,
            excess_returns={name: self.excess_returns[name] for name in others},
            covariance=self.covariance[np.ix_(kept, kept)],
            return_shifts={
                name: by
                for name, by in self.return_shifts.items()
                if name in chosen and chosen[name].reads_like(self.declared[name])
            },
        )
