"""Simulated quantiles against the history that followed: §4.1.2 of Dempster et al. (2002)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scenario_trees.arrays import Floats
from scenario_trees.history.history import History, Role, roles_of
from scenario_trees.markets.base import FittedMarket
from scenario_trees.markets.expectations import stratified_steps
from scenario_trees.markets.observations import log_returns
from scenario_trees.markets.series import SeriesMarket
from scenario_trees.markets.yield_curve_market import YieldCurveMarket

QUANTILES = {"5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95}
BANDS = {"50%": ("25%", "75%"), "90%": ("5%", "95%")}
_PATHS = 2000


@dataclass(frozen=True, eq=False)
class Fans:
    """Each frame has a row a date, a column a quantile, and `history` where that is known."""

    growth: Mapping[str, pd.DataFrame]  # by asset: the value of 1 invested at the start
    levels: Mapping[str, pd.DataFrame]  # by series: rates in percent, and indices such as prices
    monthly: Mapping[str, pd.DataFrame]  # by asset: each month's return, seen from the one before

    def coverage(self) -> pd.DataFrame:
        """For each variable, the share of dates at which history lay inside each band."""
        rows = {("asset", name): _inside(fan, "path") for name, fan in self.growth.items()}
        rows |= {("series", name): _inside(fan, "path") for name, fan in self.levels.items()}
        for name, fan in self.monthly.items():
            rows["asset", name] |= _inside(fan, "month")
        known = {key: row for key, row in rows.items() if row}
        table = pd.DataFrame(list(known.values()), index=[name for _, name in known])
        return table.rename_axis("variable")


def _inside(fan: pd.DataFrame, subject: str) -> dict[str, float]:
    if "history" not in fan:
        return {}
    later = (fan.iloc[1:] if subject == "path" else fan).dropna()
    # A month's interest on home cash is known in advance, so its band has no width.
    if later.empty or (later["95%"] - later["5%"]).max() < 1e-12:
        return {}
    return {
        f"{subject} in {band} band": float(
            later["history"].between(later[low] - 1e-12, later[high] + 1e-12).mean()
        )
        for band, (low, high) in BANDS.items()
    }


def months_after(market: FittedMarket, history: History) -> int | None:
    """How long the data go on after the market's date, or None if they cannot price its assets."""
    roles = _compared(market)
    priced = all(asset.columns for asset in market.declared.values())
    if market.as_of is None or not priced or not all(name in history for name in roles):
        return None
    first, last = history.span(roles)
    today = pd.Period(market.as_of, "M")
    return last.ordinal - today.ordinal if first <= today <= last else None


def simulate_fans(market: FittedMarket, months: int, history: History | None = None) -> Fans:
    """Quantiles over the coming months, beside what `history` says came of them."""
    shown = _shown_series(market)
    columns = [market.series.index(name) for name in shown]
    steps = months // market.step_months
    growth = [np.ones((len(QUANTILES), len(market.declared)))]
    levels = [_quantiles(market.observe(market.initial_state()[None])[:, columns])]
    for state, log_growth in stratified_steps(market, steps, _PATHS):
        growth.append(np.exp(_quantiles(log_growth)))
        levels.append(_quantiles(market.observe(state)[:, columns]))
    elapsed = np.arange(steps + 1) * market.step_months
    dates: pd.Index[Any] = pd.Index(elapsed, name="month")
    if market.as_of:
        dates = pd.period_range(market.as_of, periods=elapsed[-1] + 1, freq="M", name="month")
        dates = dates[:: market.step_months]
    if history is None:
        return Fans(_frames(market.declared, growth, dates), _frames(shown, levels, dates), {})
    later = history.window(_compared(market), start=dates[0], end=dates[-1])
    returns = log_returns(market.declared, later)
    if isinstance(market, YieldCurveMarket):
        quoted = {name: role for name, role in shown.items() if name in history}
        later = history.frame(quoted, start=dates[0], end=dates[-1]).reindex(columns=list(shown))
    grown = np.exp(np.vstack([np.zeros(returns.shape[1]), returns.cumsum(axis=0)]))
    return Fans(
        _frames(market.declared, growth, dates, grown[elapsed]),
        _frames(shown, levels, dates, later[list(shown)].to_numpy()[elapsed]),
        _monthly_fans(market, history, dates, returns) if market.step_months == 1 else {},
    )


def _monthly_fans(
    market: FittedMarket, history: History, dates: pd.Index, returns: Floats
) -> dict[str, pd.DataFrame]:
    """The state follows history and the parameters stay, so each month is a fresh trial."""
    quantiles = []
    for month in dates[:-1]:
        informed = market if month == dates[0] else market.conditioned_on(history.until(month))
        _, log_growth = next(stratified_steps(informed, 1, _PATHS))
        quantiles.append(np.expm1(_quantiles(log_growth)))
    return _frames(market.declared, quantiles, dates[1:], np.expm1(returns))


def _shown_series(market: FittedMarket) -> dict[str, Role]:
    """The series that no asset's growth already shows."""
    if isinstance(market, YieldCurveMarket):
        return dict.fromkeys(market.maturities, "yield")
    if not isinstance(market, SeriesMarket):
        return {}
    held = {asset.index for asset in market.declared.values()}
    return {
        name: "rate" if name in market.floors else "index"
        for name in market.series
        if name not in held
    }


def _compared(market: FittedMarket) -> dict[str, Role]:
    """The columns that must have no gap. A curve's yields may."""
    shown = _shown_series(market) if isinstance(market, SeriesMarket) else {}
    return shown | roles_of(market.declared.values())


def _quantiles(paths: Floats) -> Floats:
    positions = np.array(list(QUANTILES.values())) * len(paths)
    return np.asarray(np.sort(paths, axis=0)[positions.astype(int)])


def _frames(
    names: Mapping[str, object], by_date: list[Floats], dates: pd.Index, real: Floats | None = None
) -> dict[str, pd.DataFrame]:
    quantiles = np.array(by_date)
    frames = {}
    for column, name in enumerate(names):
        frames[name] = pd.DataFrame(quantiles[:, :, column], index=dates, columns=list(QUANTILES))
        if real is not None:
            frames[name]["history"] = real[:, column]
    return frames
