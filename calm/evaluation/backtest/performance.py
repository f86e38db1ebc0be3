"""Time-weighted performance, valued at every step between decisions, and its sampling error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from calm.evaluation.trading import drift
from calm.evaluation.walk import Track
from calm.report.document import Unit
from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.paths import Paths

MEASURES: dict[str, Unit] = {
    "annual_return": "percent",
    "volatility": "percent",
    "sharpe_ratio": "number",
    "max_drawdown": "percent",
    "turnover": "percent",
    "costs": "percent",
    "final_wealth": "money",
}
MEASURES_NOTE = (
    "Returns are time-weighted and after costs. Turnover (half of purchases plus sales) and costs "
    "are shares of wealth, a year, and include the first purchase."
)
_RESAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Steps:
    """What the assets returned at every step, and how the steps make up the periods."""

    returns: Floats  # [path, step, asset]
    assets: Mapping[str, Kind]
    step_months: int
    months: tuple[int, ...]  # by period
    riskless: Floats  # [path, step]: what Sharpe ratios are measured over

    @property
    def dates(self) -> list[int]:
        """The steps before each date."""
        return [each // self.step_months for each in accumulate(self.months, initial=0)]

    def by_period(self, series: Mapping[str, Floats]) -> Paths:
        growth = np.multiply.reduceat(1 + self.returns, self.dates[:-1], axis=1)
        return Paths(growth - 1, series, None, self.assets, self.months)

    def earned(self, track: Track, borrowing_spread: Floats) -> Floats:
        """[path, step]: the fund's return, with each rebalance's costs in the step after it.

        It is zero while the fund has no wealth, and never below a total loss.
        """
        charge = (1 + borrowing_spread) ** (self.step_months / 12) - 1
        dates = self.dates[: track.costs.shape[1] + 1]
        earned = np.zeros((len(track.wealth), dates[-1]))
        for period in range(len(dates) - 1):
            held, before = track.holdings[:, period], track.wealth[:, period]
            for step in range(dates[period], dates[period + 1]):
                held = drift(held, self.returns[:, step], charge)
                after = held.sum(axis=1)
                np.divide(after - before, before, out=earned[:, step], where=before > 0)
                before = after
        return np.maximum(earned, -1.0)

    def measures(self, track: Track, earned: Floats) -> Floats:
        """[path, measure], in the order of `MEASURES`."""
        steps, a_year = earned.shape[1], 12 / self.step_months
        wealth = np.where(track.wealth[:, :-1] > 0, track.wealth[:, :-1], np.inf)
        columns = (
            annual_return(earned, a_year),
            _deviation(earned) * np.sqrt(a_year),
            sharpe_ratio(earned - self.riskless[:, :steps], a_year),
            drawdowns(earned).max(axis=-1),
            (track.traded / wealth).sum(axis=1) / 2 * a_year / steps,
            (track.costs / wealth).sum(axis=1) * a_year / steps,
            track.wealth[:, -1],
        )
        return np.column_stack(columns)


def annual_return(earned: Floats, steps_a_year: float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.expm1(np.log1p(earned).mean(axis=-1) * steps_a_year))


def sharpe_ratio(excess: Floats, steps_a_year: float) -> Floats:
    """It is undefined for a fund that does not stray from the riskless return."""
    deviation = _deviation(excess)
    risk = np.where(deviation > 1e-9, deviation, np.nan)
    return np.asarray(excess.mean(axis=-1) / risk * np.sqrt(steps_a_year))


def drawdowns(earned: Floats) -> Floats:
    """At each step, the fall from the highest value so far, the start included."""
    growth = np.cumprod(1 + earned, axis=-1)
    return np.asarray(1 - growth / np.maximum(np.maximum.accumulate(growth, axis=-1), 1))


def _deviation(values: Floats) -> Floats:
    if values.shape[-1] < 2:
        return np.full(values.shape[:-1], np.nan)
    return np.asarray(values.std(axis=-1, ddof=1))


def bootstrap_interval(
    statistic: Callable[[Floats], Floats], rows: Floats, block: int, confidence: float, seed: int
) -> Floats:
    """[lower and upper, value]: percentiles of Politis and Romano's stationary bootstrap.

    Whole rows are drawn, in runs that are `block` long on average. The tests compare this with
    arch's, which takes longer to import than a small backtest takes to run.
    """
    generator, places, draws = np.random.default_rng(seed), np.arange(len(rows)), []
    with np.errstate(invalid="ignore"):
        for _ in range(_RESAMPLES):
            drawn = generator.integers(len(rows), size=len(rows))
            if block > 1:
                starts_a_run = generator.random(len(rows)) < 1 / block
                start = np.maximum.accumulate(places * starts_a_run)
                drawn = (drawn[start] + places - start) % len(rows)
            draws.append(statistic(rows[drawn]))
        tail = (1 - confidence) / 2
        return np.asarray(np.quantile(draws, [tail, 1 - tail], axis=0))
