"""Fitting the three-factor curve to a panel of par yields, and backing out the prices of risk."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.markets.yield_curve_pricing import MONTH, ParBonds, ThreeFactorCurve

# The search is over lambda_L, lambda_Y - lambda_L, k - lambda_Y and mu_L. Any order of the speeds
# gives the same prices, and the gaps keep the factors apart.
_LOWEST = (0.001, 0.15, 0.01, -0.05)
_START = (0.02, 0.4, 0.6, 0.002)
_HIGHEST = (0.1, 4.0, 8.0, 0.1)
_CONVEXITY_ROUNDS = 3
_NEWTON_STEPS = 20


@contextmanager
def refusing_misfits() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError):
        raise InputError(
            "no three-factor curve fits these yields. Check each column's maturity, and that "
            "every month has a short, a medium and a long yield in percent."
        ) from None


def implied_factors(bonds: ParBonds, yields: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Each month's least-squares factors, and model less market yield (0 where it is missing)."""
    quoted = ~np.isnan(yields)
    factors = start
    for _ in range(_NEWTON_STEPS):
        model, slopes = bonds.yields_and_slopes(factors)
        errors = np.where(quoted, model - yields, 0)
        slopes *= quoted[:, :, None]
        transposed = slopes.transpose(0, 2, 1)
        step = np.linalg.solve(transposed @ slopes, transposed @ errors[:, :, None])
        factors = factors - step[:, :, 0]
        if np.abs(step).max() < 1e-8:
            return factors, errors - (slopes @ step)[:, :, 0]
    raise np.linalg.LinAlgError("the factors do not settle")


def surprises(curve: ThreeFactorCurve, factors: Floats) -> Floats:
    """Each month's change in the factors, less the change that prices had implied."""
    return np.diff(factors, axis=0) - curve.drift(factors[:-1]) @ curve.month_of_drift().T


def excess_drifts(curve: ThreeFactorCurve, factors: Floats) -> Floats:
    """The drift a year, over the pricing measure's, that would explain each month's surprise."""
    return np.asarray(surprises(curve, factors) @ np.linalg.inv(curve.month_of_drift()).T)


def calibrate(
    yields: Floats, terms: Sequence[tuple[float, int]]
) -> tuple[ThreeFactorCurve, Floats, Floats]:
    """The curve, each month's factors and the yield errors. Missing yields are NaN.

    Yields fix the speeds and the long drift. The factors' changes fix the covariance, which feeds
    back into yields through convexity, so the two estimates take turns.
    """
    from scipy.optimize import least_squares

    if np.nanmax(np.abs(np.diff(yields, axis=0)), initial=0) == 0:
        raise InputError("the yields never change, so their risk is unknown. Widen the window.")
    level = np.nanmean(yields, axis=1)
    flat = factors = np.column_stack([level, np.zeros_like(level), level])
    covariance = np.zeros((3, 3))

    def curve_at(point: Floats) -> ThreeFactorCurve:
        return ThreeFactorCurve(np.cumsum(point[:3])[::-1], float(point[3]), covariance)

    def basis_points(point: Floats) -> Floats:
        return 1e4 * implied_factors(ParBonds(curve_at(point), terms), yields, factors)[1].ravel()

    point = np.array(_START)
    with refusing_misfits():
        for _ in range(_CONVEXITY_ROUNDS):
            curve = curve_at(point)
            factors, _ = implied_factors(ParBonds(curve, terms), yields, flat)
            covariance = np.cov(excess_drifts(curve, factors), rowvar=False) * MONTH
            point = least_squares(
                basis_points, point, bounds=(_LOWEST, _HIGHEST), x_scale=_START, ftol=1e-6
            ).x
        curve = curve_at(point)
        return curve, *implied_factors(ParBonds(curve, terms), yields, flat)


def steady_prices_of_risk(curve: ThreeFactorCurve, factors: Floats, rule: str) -> Floats:
    """The constant prices of risk under which paths are drawn."""
    if rule == "zero":
        return np.zeros(3)
    if rule == "average":
        return np.asarray(excess_drifts(curve, factors).mean(axis=0) / curve.volatilities)
    # Without the trend, the factors' real-world drift vanishes at their average.
    return np.asarray(-curve.drift(factors.mean(axis=0)) / curve.volatilities)


def backed_out_prices_of_risk(curve: ThreeFactorCurve, factors: Floats, months: int) -> Floats:
    """(Real-world drift - pricing drift) / volatility, for each month after the first `months`.

    The real-world drift is the backward moving average of the factors' changes, as in section
    3.4.3, whose formulas for the slope and the long rate misprint the sign of the reversion.
    """
    real_world = (factors[months:] - factors[:-months]) / (months * MONTH)
    return (real_world - curve.drift(factors[months:])) / curve.volatilities
