"""What really happened between the dates of a historical backtest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.evaluation.backtest.knowledge import Fitter, indices_of
from calm.evaluation.backtest.performance import Steps
from calm.evaluation.horizon import Horizon, periods_within
from calm.fund.fund import Fund
from calm.fund.liabilities.discounting import yields_named
from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import located
from scenario_trees.history.history import History, Role, roles_of
from scenario_trees.markets.observations import log_returns
from scenario_trees.tree_settings import TreeSettings


@dataclass(frozen=True, eq=False)
class Realised:
    """The dates of a run, checked against the data. No strategy ever sees this."""

    horizon: Horizon
    dates: pd.PeriodIndex  # each decision, and then the end
    steps: Steps
    series: Mapping[str, Floats]  # [1, date]: what the liabilities depend on
    notes: tuple[str, ...]


def realise(fund: Fund, history: History, tree: TreeSettings, fitter: Fitter) -> Realised:
    assets, settings = fitter.assets, fitter.settings
    if not assets or not all(asset.columns for asset in assets.values()):
        raise InputError(
            "must give each asset's index, yield or rate, from which a historical backtest reads "
            'its real returns. Name those columns, or set backtest.kind = "simulated".',
            key="assets",
        )
    fitter.check_lags(history)
    start, end = _span(history, tree, fitter)
    with located(key="backtest.end"):
        months = periods_within((end - start).n, tree.stage_months, settings.horizon)
    dates = pd.PeriodIndex([start + each for each in np.cumsum((0, *months)).tolist()], name="date")
    returns = monthly_returns(history, assets, start, end)
    for column, values in history.frame(roles_of(assets.values()), start=start, end=end).items():
        if values.isna().any():
            raise InputError(
                f"'{column}' has no value in {values.index[values.isna()][0]}, and returns filled "
                "in from later months would leak them. Use monthly prices.",
                key="assets",
            )
    earned = returns.to_numpy()[None]
    kinds = {name: asset.kind for name, asset in assets.items()}
    steps = Steps(earned, kinds, 1, months, riskless_returns(assets, earned))
    series = _liability_series(fund, history, dates, fitter)
    horizon = Horizon(fund, tree, settings.horizon, months)
    return Realised(horizon, dates, steps, series, returns.attrs["notes"])


def monthly_returns(
    history: History,
    assets: Mapping[str, Asset],
    start: pd.Period | None = None,
    end: pd.Period | None = None,
) -> pd.DataFrame:
    levels = history.window(roles_of(assets.values()), start=start, end=end)
    returns = pd.DataFrame(np.expm1(log_returns(assets, levels)), levels.index[1:], list(assets))
    returns.attrs["notes"] = levels.attrs["notes"]
    return returns


def home_cash(assets: Mapping[str, Asset]) -> str | None:
    return next((name for name, a in assets.items() if a.kind == "cash" and not a.fx), None)


def riskless_returns(assets: Mapping[str, Asset], returns: Floats) -> Floats:
    """The returns of the first cash asset in home currency, or else zero."""
    cash = home_cash(assets)
    return np.zeros(returns.shape[:-1]) if cash is None else returns[..., list(assets).index(cash)]


def _span(history: History, tree: TreeSettings, fitter: Fitter) -> tuple[pd.Period, pd.Period]:
    settings = fitter.settings
    first, last = history.span(roles_of(fitter.assets.values()))
    covered = f"The assets' data run from {first} to {last}."
    start = pd.Period(settings.start, "M") if settings.start else history.end
    if start is None:
        raise InputError(f"is missing. {covered} Name a month between.", key="backtest.start")
    if not first <= start < last:
        raise InputError(
            f"{start} has no data before and after it. {covered} Name a month between.",
            key="backtest.start",
        )
    fitter.check_reach(history.start or first, start)
    usual = last if settings.horizon == "rolling" else start + sum(tree.stage_months)
    end = pd.Period(settings.end, "M") if settings.end else usual
    if not start < end <= last:
        raise InputError(
            f"{end} is outside the data after the start, {start}. {covered} End by {last}.",
            key="backtest.end",
        )
    return start, end


def _liability_series(
    fund: Fund, history: History, dates: pd.PeriodIndex, fitter: Fitter
) -> dict[str, Floats]:
    """Each series as it stood published at each date, which is what payments can follow."""
    owed = fund.liabilities
    if owed is None:
        return {}
    roles: dict[str, Role] = dict.fromkeys(indices_of(fund), "index")
    for discount in (owed.discount, *owed.real_discount.values()):
        roles |= dict.fromkeys(yields_named(discount), "yield")
    own_names = getattr(fitter.market, "columns", None)  # Wilkie's model renames its series
    series = {}
    for name, role in roles.items():
        column = getattr(own_names, name, None) or name
        if column not in history:
            raise InputError(
                f"follow '{name}', which is not a column of the history, so its real course is "
                "unknown. Add that column, or name one that the market simulates.",
                key="liabilities",
            )
        known = (history.until(month, lags=fitter.settings.lags) for month in dates)
        levels = [each.window({column: role}, start=each.end).to_numpy()[0, 0] for each in known]
        series[name] = np.array([levels])
    return series
