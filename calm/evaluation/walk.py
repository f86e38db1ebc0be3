"""The one loop of every backtest: decide, trade at cost, earn the period's returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self, TypeAlias

import numpy as np

from calm.evaluation.forests import paths_as_forest
from calm.evaluation.trading import drift, rebalance
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from scenario_trees.arrays import Floats, Ints
from scenario_trees.paths import Paths
from scenario_trees.tree import ScenarioTree


class Fallback(IntEnum):
    """What a path did at a date where no plan met all the fund's limits."""

    NONE = 0
    FLOORS_DROPPED = 1  # planned without the solvency, CVaR and any added limits
    MIX_KEPT = 2  # had no plan even so, and kept its mix
    NO_MODEL = 3  # could not fit its market, and kept its mix


@dataclass(frozen=True, eq=False)
class Position:
    """Where each path stands at a date, before trading. Amounts are in money."""

    date: int
    holdings: Floats  # [path, asset], drifted
    cash: Floats  # [path], uninvested: this date's net inflow, less any debt left unpaid
    last_holdings: Floats  # [path, asset], as they were after the last rebalance
    cash_flows: Floats  # [path, date]: the net inflows so far, with this date's
    wealth_so_far: Floats  # [path, date], with this date's
    unit: float  # what utility divided wealth by at the first date

    @property
    def wealth(self) -> Floats:
        return self.wealth_so_far[:, -1]

    @property
    def mix(self) -> Floats:
        """The drifted weights, or equal weights where nothing is invested."""
        invested = self.holdings.sum(axis=1, keepdims=True)
        equal = np.full_like(self.holdings, 1 / self.holdings.shape[1])
        return np.asarray(np.divide(self.holdings, invested, out=equal, where=invested > 0))


@dataclass(frozen=True, eq=False)
class Orders:
    """What to hold after trading; see `rebalance`."""

    weights: Floats  # [path, asset], or [asset] for all paths
    amounts: Floats | None = None
    fallback: Ints | int = Fallback.NONE
    promised: Floats | float = np.nan  # the expected utility in the tree that was planned on

    def to_plain(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {k: np.asarray(v) for k, v in plain.items() if v is not None}
        return cls(**values)


Policy: TypeAlias = Callable[[Position], Orders]


@dataclass(frozen=True, eq=False)
class Track:
    """What a policy did on each path. Date 0 is the start; the last date has no decision."""

    wealth: Floats  # [path, date], in money, with that date's cash flow and before trading
    outcome: Floats  # [path, date]: wealth in the utility's unit
    cash_flow: Floats  # [path, date]
    utility: Floats  # [path]; its mean estimates the objective
    holdings: Floats  # [path, period, asset], after trading
    traded: Floats  # [path, period]: bought plus sold
    costs: Floats  # [path, period]
    fallback: Ints  # [path, period]

    @property
    def weights(self) -> Floats:
        """[path, period, asset]: shares after trading; all zero where nothing is invested."""
        invested = self.holdings.sum(axis=2, keepdims=True)
        shares = np.zeros_like(self.holdings)
        return np.asarray(np.divide(self.holdings, invested, out=shares, where=invested != 0))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a report must say of the paths that found no plan. None is ever left out."""
        did = {
            Fallback.FLOORS_DROPPED: "no plan met the solvency, CVaR or guarantee limits at some "
            "date, so the fund planned without them there",
            Fallback.MIX_KEPT: "no plan was possible at some date, so the fund kept its mix there "
            "or, if it was ruined, sold everything and carried the debt",
            Fallback.NO_MODEL: "the market could not be fitted at some date, so the fund kept its "
            "mix there",
        }
        paths = len(self.wealth)
        return tuple(
            f"On {count:,} of {paths:,} paths {what}. Those paths are counted."
            if paths > 1
            else f"{what[0].upper()}{what[1:]}."
            for kind, what in did.items()
            if (count := int((self.fallback == kind).any(axis=1).sum()))
        )

    def to_plain(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(**{name: np.asarray(values) for name, values in plain.items()})

    @classmethod
    def joined(cls, tracks: Sequence[Self]) -> Self:
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(each, name) for each in tracks]) for name in names))


class Account:
    """A fund's books on flat paths. A policy sees `position`, and never the returns to come."""

    def __init__(self, fund: Fund, paths: Paths | ScenarioTree) -> None:
        forest = paths_as_forest(paths) if isinstance(paths, Paths) else paths
        self.mandate = mandate = settle(fund, forest)
        count, periods = forest.scenarios, forest.stages
        self._returns = forest.returns[count:].reshape(periods, count, -1).transpose(1, 0, 2)
        self._flows = mandate.cash_flow.reshape(periods + 1, count).T
        self._wealth = np.zeros((count, periods + 1))
        self._holdings = np.zeros(self._returns.shape)
        self._traded, self._costs = np.zeros((2, count, periods))
        self._fallback = np.zeros((count, periods), dtype=np.int64)
        start = mandate.start
        self._arrive(0, start.holdings, start.cash, start.holdings)

    def _arrive(self, date: int, held: Floats, cash: Floats, last: Floats) -> None:
        cash = cash + self._flows[:, date]
        self._wealth[:, date] = held.sum(axis=1) + cash
        flows, wealth = (each[:, : date + 1].copy() for each in (self._flows, self._wealth))
        self.position = Position(date, held, cash, last, flows, wealth, self.mandate.start.unit)

    def step(self, orders: Orders) -> None:
        """Trade, and move to the next date."""
        mandate, now = self.mandate, self.position
        date, costs = now.date, (mandate.buy_cost, mandate.sell_cost)
        trade = rebalance(now.holdings, now.cash, orders.weights, *costs, orders.amounts)
        self._holdings[:, date], self._costs[:, date] = trade.holdings, trade.costs
        self._traded[:, date] = np.abs(trade.holdings - now.holdings).sum(axis=1)
        self._fallback[:, date] = orders.fallback
        held = drift(trade.holdings, self._returns[:, date], mandate.borrowing_charge(date + 1))
        self._arrive(date + 1, held, -trade.unpaid, trade.holdings)

    def track(self) -> Track:
        """The record up to the date reached."""
        mandate, done = self.mandate, self.position.date
        wealth = self._wealth[:, : done + 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            outcomes = [wealth[:, date] / mandate.outcome_unit(date) for date in range(done + 1)]
        utility = np.zeros(len(wealth))
        for date in mandate.utilities.keys() & range(done + 1):
            utility += mandate.utilities[date](outcomes[date])
        by_period = (self._holdings, self._traded, self._costs)
        holdings, traded, costs = (each[:, :done] for each in by_period)
        flows, fallback = self._flows[:, : done + 1], self._fallback[:, :done]
        outcome = np.column_stack(outcomes)
        return Track(wealth, outcome, flows, utility, holdings, traded, costs, fallback)


def walk(fund: Fund, paths: Paths | ScenarioTree, policy: Policy) -> Track:
    """Follow a policy to the end of every path, or of every tree in a forest of only children."""
    account = Account(fund, paths)
    for _ in paths.months:
        account.step(policy(account.position))
    return account.track()
