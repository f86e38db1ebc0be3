"""What is known at a date: the market fitted to the past, and the trees grown from it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.evaluation.backtest.settings import BacktestSettings
from calm.evaluation.forests import root_of_each_node
from calm.evaluation.horizon import Horizon
from calm.fund.fund import Fund
from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import PlacedError, located, suggestion
from scenario_trees.history.history import History, roles_of
from scenario_trees.history.table import name_key
from scenario_trees.markets.base import FittedMarket, MarketSettings
from scenario_trees.markets.registry import SavedMarketSettings
from scenario_trees.tree import ScenarioTree


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits the market to what had been published by a month, and to nothing else."""

    market: MarketSettings
    assets: Mapping[str, Asset]
    settings: BacktestSettings

    @property
    def economic_series(self) -> list[str]:
        """The columns that the market reads beside the assets' own."""
        named = (*getattr(self.market, "series", ()), *getattr(self.market, "economy", ()))
        return [name for name in dict.fromkeys(named) if name not in roles_of(self.assets.values())]

    def check_lags(self, history: History) -> None:
        prices = {name_key(column) for column in roles_of(self.assets.values())}
        for column in self.settings.lags:
            key = f"backtest.lags.{column}"
            if column not in history:
                raise InputError(f"unknown column. {suggestion(column, history.columns)}", key=key)
            if name_key(column) in prices:
                raise InputError(
                    "prices an asset, and trades are made at today's prices. Lag only economic "
                    "series, such as prices or output.",
                    key=key,
                )

    def check_reach(self, earliest: pd.Period, start: pd.Period) -> None:
        """The first fit must find its whole window in a history that begins at `earliest`."""
        months, window = (start - earliest).n, self.settings.window
        if months <= 0:
            raise InputError(
                f"{start} leaves nothing to fit to, since the history starts in {earliest}. Start "
                "some years after that, or move history.start back.",
                key="backtest.start",
            )
        if window and window > months:
            raise InputError(
                f"is {window} months, but the history has only {months} from {earliest} to the "
                f"first decision, {start}. Shorten it, or start {window - months} months later.",
                key="backtest.window",
            )

    def known(self, history: History, month: pd.Period) -> History:
        return history.until(month, months=self.settings.window, lags=self.settings.lags)

    def fit(self, known: History) -> FittedMarket:
        with located(key="market"):
            if not isinstance(self.market, SavedMarketSettings):
                return self.market.fit(known, self.assets)
            saved = self.market.replace(state="saved").fit(None, self.assets)
            seen = saved.window[1] if saved.window else None
            if seen and seen > str(known.end):
                raise InputError(
                    f"was fitted to data up to {seen}, so it has seen the future. Start the "
                    f'backtest at {seen} or later, or set model = "{saved.model}" to refit it.',
                    key="fitted",
                )
            if saved.as_of is None:
                return saved
            return self.market.replace(state="history").fit(known, self.assets)


@contextmanager
def dated(when: object) -> Iterator[None]:
    """Add the date to errors raised inside."""
    try:
        yield
    except PlacedError as error:
        error.message = f"at {when}: {error.message}"
        raise


def indices_of(fund: Fund) -> list[str]:
    """The series that the fund's payments follow."""
    owed = fund.liabilities
    return list(dict.fromkeys(index for _, index in owed.indexed())) if owed else []


def placed(
    forest: ScenarioTree, horizon: Horizon, date: int, risen: Mapping[str, Floats]
) -> ScenarioTree:
    """Trees as they stand at a date of the run, when each root's indices have `risen` so far."""
    series, roots = dict(forest.series), root_of_each_node(forest)
    for name in risen.keys() & series.keys():
        factor = np.asarray(risen[name]) / series[name][forest.nodes_at(0)]
        series[name] = series[name] * factor[roots]
    return replace(
        forest,
        series=series,
        past_months=horizon.months[:date],
        base_levels=dict.fromkeys(risen, 1.0),
    )
