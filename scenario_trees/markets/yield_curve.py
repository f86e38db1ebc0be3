"""The `[market]` table of the three-factor yield curve, and its fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets import yield_curve_calibration as calibration
from scenario_trees.markets.base import (
    MarketSettings,
)
from scenario_trees.markets.estimates import Coefficient, Estimates, mean_coefficients, summarise
from scenario_trees.markets.observations import FEWEST_MONTHS, origin_of
from scenario_trees.markets.parameters import (
    covariance_of,
)
from scenario_trees.markets.yield_curve_assets import Maturities, assets_off_curve, check_terms
from scenario_trees.markets.yield_curve_history import read_panel
from scenario_trees.markets.yield_curve_market import Coupons, YieldCurveMarket
from scenario_trees.markets.yield_curve_pricing import FACTORS, MONTH, ThreeFactorCurve
from scenario_trees.settings import Count

if TYPE_CHECKING:
    from scenario_trees.history.history import History


class YieldCurveSettings(MarketSettings):
    """An asset whose yield or rate is one of `maturities` is priced on the curve."""

    model: Literal["yield-curve"] = "yield-curve"
    """The three-factor Gaussian yield curve of Dempster et al., with other assets beside it."""
    maturities: Maturities
    """By column of par yields, its term in years. At least four; they may have gaps."""
    coupons: Coupons = 2
    """How often those yields compound."""
    prices_of_risk: Literal["detrended", "average", "zero"] = "detrended"
    """The history's average without or with its trend in rates, or no reward for rate risk."""
    drift_months: Annotated[Count, Field(le=120)] = 12
    """The moving average from which the fit's report backs out prices of risk month by month."""

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> YieldCurveMarket:
        if not assets:
            column, term = max(self.maturities.items(), key=lambda each: each[1])
            raise InputError(
                "has no assets to model. Add [assets], such as "
                f'bond = {{ yield = "{column}", maturity = {term:g} }}.'
            )
        check_terms(assets, self.maturities)
        others = assets_off_curve(assets, self.maturities)
        months = max(FEWEST_MONTHS, 2 * self.drift_months)
        panel, returns = read_panel(history, self.maturities, others, months)
        terms = [(term, self.coupons) for term in self.maturities.values()]
        curve, factors, errors = calibration.calibrate(panel.to_numpy() / 100, terms)
        excess = returns + np.log(curve.zero_prices(factors[:-1], np.array([MONTH])))
        surprises = np.hstack([calibration.surprises(curve, factors), excess])
        misses = pd.DataFrame(errors, panel.index, panel.columns).where(panel.notna())
        return YieldCurveMarket(
            declared=dict(assets),
            maturities=self.maturities,
            coupons=self.coupons,
            speeds=curve.speeds,
            long_drift=curve.long_drift,
            factor_covariance=curve.covariance,
            prices_of_risk=calibration.steady_prices_of_risk(curve, factors, self.prices_of_risk),
            excess_returns=dict(zip(others, excess.mean(axis=0), strict=True)),
            covariance=covariance_of(surprises),
            factors=factors[-1],
            past_factors=factors,
            yield_errors={
                str(name): miss**0.5 for name, miss in (misses**2).mean().dropna().items()
            },
            drift_months=self.drift_months,
            estimates=_estimates(curve, factors, list(others), returns, surprises),
            **origin_of(panel),
        )


def _estimates(
    curve: ThreeFactorCurve, factors: Floats, others: list[str], returns: Floats, surprises: Floats
) -> Estimates:
    """The curve's coefficients come from the yields of each month, so they have no t values."""
    names = [*(f"{name}_factor" for name in FACTORS), *others]
    coefficients = [
        Coefficient(equation=names[row], term=names[column], value=-speed, sources=(names[column],))
        for (row, column), speed in np.ndenumerate(curve.month_of_drift() @ curve.reversion)
        if abs(speed) > 1e-12
    ]
    means = surprises.mean(axis=0)
    coefficients += [
        each.replace(term="mean over cash") for each in mean_coefficients(others, means[3:])
    ]
    changes = np.hstack([np.diff(factors, axis=0), returns])
    return summarise(names, changes, surprises - means, np.ones(len(names)), coefficients)
