"""How far a mix stays inside each limit, at every node. Below zero is a breach."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calm.evaluation.trading import Trade
from calm.formulation.cvar import cvar_floors
from calm.fund.mandate import Mandate
from calm.fund.risk import Distribution
from calm.fund.utility import WITH_FLOOR
from scenario_trees.arrays import Floats, Ints

TOLERANCE = 1e-9  # a breach of this share of the fund is rounding
_CUSHION = 2 * TOLERANCE  # keeps utility finite where a floor binds


@dataclass(frozen=True, eq=False)
class Margin:
    """One family of limits at one date, as shares of the fund's size."""

    key: str  # where a study file sets it
    date: int
    values: Floats  # [node, limit]

    @property
    def least(self) -> float:
        return float(self.values.min())

    def tightest(self) -> Iterator[tuple[Ints, Floats]]:
        """For each limit, the positions in `values.flat` that bind first, and their weights."""
        width = self.values.shape[1]
        for position in self.values.argmin(axis=0) * width + np.arange(width):
            yield np.array([position]), np.ones(1)


@dataclass(frozen=True, eq=False)
class TailMargin(Margin):
    """A CVaR limit, where only the mean of the worst margins must be positive."""

    probability: Floats
    confidence: float

    @property
    def least(self) -> float:
        return Distribution(self.values[:, 0], self.probability).tail_mean(self.confidence)

    def tightest(self) -> Iterator[tuple[Ints, Floats]]:
        order = np.argsort(self.values[:, 0])
        reached = np.minimum(np.cumsum(self.probability[order]) / (1 - self.confidence), 1)
        weights = np.diff(reached, prepend=0)
        yield order[weights > 0], weights[weights > 0]


def fund_size(mandate: Mandate) -> float:
    return float(max(abs(mandate.initial_wealth[0]), np.abs(mandate.cash_flow).max())) or 1.0


def trading_margins(
    mandate: Mandate, date: int, before: Floats, arrived: Floats, trade: Trade, size: float
) -> Iterator[Margin]:
    """`before` is what each node's parent held, and `arrived` what that has become."""
    holdings = trade.holdings
    invested = holdings.sum(axis=1, keepdims=True)
    yield Margin("fund.cash_flows", date, (invested - trade.unpaid[:, None]) / size)
    limited = mandate.turnover < np.inf
    if limited.any() and (date or before.any()):
        since = arrived if mandate.fund.limits.turnover_on == "trades" else before
        change = (holdings - since)[:, limited] / size
        allowed = (mandate.turnover[limited, None] / size * invested.T).T
        yield Margin("limits.turnover", date, allowed - change)
        yield Margin("limits.turnover", date, allowed + change)
    is_cash = np.array([kind == "cash" for kind in mandate.tree.assets.values()])
    for key, of_kind in (("limits.short", ~is_cash), ("limits.borrowing", is_cash)):
        limited = of_kind & (mandate.short > 0) & (mandate.short < np.inf)
        if limited.any():
            yield Margin(key, date, (holdings[:, limited] + mandate.short[limited]) / size)


def wealth_margins(mandate: Mandate, wealth: Floats, size: float) -> Iterator[Margin]:
    tree = mandate.tree

    def above(date: int, floor: float | Floats) -> Floats:
        return ((wealth[tree.nodes_at(date)] - floor) / size)[:, None]

    for date, least in mandate.solvency.items():
        yield Margin("limits.solvency", date, above(date, least))
    for date, utility in mandate.utilities.items():
        if utility.name in WITH_FLOOR:
            floor = utility.floor * mandate.outcome_unit(date) + _CUSHION * size
            yield Margin("objective.floor", date, above(date, floor))
    for number, limit, date, floor in cvar_floors(mandate):
        probability, key = tree.path_probability[tree.nodes_at(date)], f"limits.cvar[{number}]"
        yield TailMargin(key, date, above(date, floor), probability, limit.confidence)
