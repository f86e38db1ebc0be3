"""What a historical backtest found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from calm.evaluation.backtest.knowledge import Fitter
from calm.evaluation.backtest.performance import (
    MEASURES,
    Steps,
    annual_return,
    bootstrap_interval,
    sharpe_ratio,
)
from calm.evaluation.backtest.strategies import PLAN
from calm.evaluation.horizon import Horizon
from calm.evaluation.walk import Account, Track
from calm.report.document import Report
from calm.report.result import Result
from scenario_trees.arrays import Floats
from scenario_trees.errors import PlacedError

MONTHS_FOR_INTERVALS = 12


@dataclass(frozen=True, eq=False)
class Record:
    """One strategy's run, on one path or many."""

    track: Track
    steps: Steps
    earned: Floats  # [path, step]

    @classmethod
    def of(cls, account: Account, steps: Steps) -> Self:
        track = account.track()
        return cls(track, steps, steps.earned(track, account.mandate.borrowing_spread))

    @property
    def measures(self) -> Floats:
        return self.steps.measures(self.track, self.earned)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """The plan and its rivals, followed through history. Tables by strategy start with the plan."""

    _horizon: Horizon
    _fitter: Fitter
    _model: str
    _dates: pd.PeriodIndex
    _records: Mapping[str, Record]
    _expected: Floats  # [period, asset]: each date's tree's mean return to the next date
    _notes: Mapping[str, Sequence[pd.Period]]  # with the dates that each applies to
    stopped: PlacedError | None = None
    """Why the run ended early, if it did."""

    @property
    def annual_return(self) -> float:
        """The plan's time-weighted return a year, after costs."""
        return float(self.performance["annual_return"].iloc[0])

    @cached_property
    def performance(self) -> pd.DataFrame:
        """Each strategy's return, volatility, Sharpe ratio, drawdown, turnover and costs."""
        rows = [record.measures[0] for record in self._records.values()]
        return pd.DataFrame(rows, pd.Index(list(self._records), name="strategy"), list(MEASURES))

    @property
    def weights(self) -> pd.DataFrame:
        """The plan's shares of wealth after each date's trades."""
        return self.weights_of(PLAN)

    def weights_of(self, strategy: str) -> pd.DataFrame:
        """One strategy's shares of wealth after each date's trades."""
        record = self._records[strategy]
        return pd.DataFrame(record.track.weights[0], self._dates[:-1], list(record.steps.assets))

    @cached_property
    def wealth(self) -> pd.DataFrame:
        """Each strategy's wealth at each date, with its cash flow and before trading."""
        wealth = {name: record.track.wealth[0] for name, record in self._records.items()}
        return pd.DataFrame(wealth, self._dates)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Each strategy's return in each month, after costs."""
        months = pd.period_range(self._dates[0] + 1, self._dates[-1], name="month")
        return pd.DataFrame({name: each.earned[0] for name, each in self._records.items()}, months)

    @cached_property
    def asset_returns(self) -> pd.DataFrame:
        """What each asset returned from each decision to the next."""
        paths = self._records[PLAN].steps.by_period({})
        dates = self._dates[:-1]
        return pd.DataFrame(paths.returns[0, : len(dates)], dates, list(paths.assets))

    @cached_property
    def periods(self) -> pd.DataFrame:
        """From each of the plan's decisions: the return that the tree expected, and what came."""
        track, weights = self._records[PLAN].track, self.weights.to_numpy()
        columns = {
            "wealth": track.wealth[0, :-1],
            "cash_flow": track.cash_flow[0, :-1],
            "traded": track.traded[0],
            "costs": track.costs[0],
            "expected_return": (weights * self._expected).sum(axis=1),
            "realised_return": (weights * self.asset_returns.to_numpy()).sum(axis=1),
        }
        return pd.DataFrame(columns, self._dates[:-1])

    @cached_property
    def differences(self) -> pd.DataFrame:
        """The plan's annual return and Sharpe ratio less each rival's, with bootstrap intervals."""
        settings, months = self._fitter.settings, len(self.returns)
        riskless = self._records[PLAN].steps.riskless[0, :months]

        def leads(rows: Floats) -> Floats:
            earned, cash = rows.T[:-1], rows.T[-1]
            both = np.array([annual_return(earned, 12), sharpe_ratio(earned - cash, 12)])
            return np.asarray(both[:, :1] - both[:, 1:])

        rows = np.column_stack([self.returns, riskless])
        lead = leads(rows)
        low = high = np.full_like(lead, np.nan)
        if lead.size and months >= MONTHS_FOR_INTERVALS:
            low, high = bootstrap_interval(
                leads, rows, block_months(months), settings.confidence, settings.seed
            )
        columns: dict[str, Floats] = {}
        for row, name in enumerate(("return", "sharpe")):
            columns |= {
                f"{name}_lead": lead[row],
                f"{name}_low": low[row],
                f"{name}_high": high[row],
            }
        return pd.DataFrame(columns, pd.Index(list(self._records)[1:], name="rival"))

    def report(self) -> Report:
        from calm.evaluation.backtest.historical_report import historical_report

        return historical_report(self)

    def __repr__(self) -> str:
        return f"Backtest({self._dates[0]} to {self._dates[-1]}, {self.annual_return:.2%} a year)"


def block_months(months: int) -> int:
    """The cube root is the usual rate at which a bootstrap's blocks grow with the sample."""
    return int(np.ceil(months ** (1 / 3)))
