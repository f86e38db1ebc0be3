"""How far a mix stays inside each limit, at every node. Below zero is a breach."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calm.design.fixed_mix.kernel import Books
from calm.formulation.cvar import cvar_floors
from calm.fund.mandate import Mandate
from calm.fund.risk import Distribution
from calm.fund.utility import WITH_FLOOR
from scenario_trees.arrays import Floats, Ints

TOLERANCE = 1e-9  # a breach of this share of the fund is rounding
_CUSHION = 2 * TOLERANCE  # keeps utility finite where its floor binds


@dataclass(frozen=True, eq=False)
class Margin:
    """One family of limits, over a run of nodes."""

    key: str  # where a study file sets it
    first: int  # node
    values: Floats  # [node, limit]
    size: float  # divides the values into shares of the fund
    on_weights: bool = field(default=False, kw_only=True)  # alone, and so the same at every node

    @cached_property
    def least(self) -> float:
        return float(self.values.min()) / self.size

    @property
    def tightest_node(self) -> int:
        return self.first + int(self.values.min(axis=1).argmin())

    def tightest(self) -> Iterator[tuple[Ints, Floats]]:
        """For each limit, the positions in `values.flat` that bind first, and their weights."""
        width = self.values.shape[1]
        for position in self.values.argmin(axis=0) * width + np.arange(width):
            yield np.array([position]), np.array([1 / self.size])


@dataclass(frozen=True, eq=False)
class TailMargin(Margin):
    """A CVaR limit, where only the mean of the worst values must be positive."""

    probability: Floats
    confidence: float

    @cached_property
    def least(self) -> float:
        values = Distribution(self.values[:, 0], self.probability)
        return values.tail_mean(self.confidence) / self.size

    def tightest(self) -> Iterator[tuple[Ints, Floats]]:
        order = np.argsort(self.values[:, 0])
        reached = np.minimum(np.cumsum(self.probability[order]) / (1 - self.confidence), 1)
        weights = np.diff(reached, prepend=0) / self.size
        yield order[weights > 0], weights[weights > 0]


class Floor(NamedTuple):
    """A limit on the wealth of one date."""

    key: str
    nodes: slice
    level: float | Floats
    tail: tuple[Floats, float] | None = None  # a CVaR limit's probabilities and confidence

    def margin(self, wealth: Floats, size: float) -> Margin:
        place = self.key, self.nodes.start, (wealth[self.nodes] - self.level)[:, None], size
        return TailMargin(*place, *self.tail) if self.tail else Margin(*place)


def wealth_floors(mandate: Mandate, size: float) -> Iterator[Floor]:
    tree = mandate.tree
    for date, least in mandate.solvency.items():
        yield Floor("limits.solvency", tree.nodes_at(date), least)
    for date, utility in mandate.utilities.items():
        if utility.name in WITH_FLOOR:
            level = utility.floor * mandate.outcome_unit(date) + _CUSHION * size
            yield Floor("objective.floor", tree.nodes_at(date), level)
    for number, limit, date, floor in cvar_floors(mandate):
        tail = tree.path_probability[tree.nodes_at(date)], limit.confidence
        yield Floor(f"limits.cvar[{number}]", tree.nodes_at(date), floor, tail)


def trading_margins(mandate: Mandate, books: Books, size: float) -> Iterator[Margin]:
    yield Margin("fund.cash_flows", 0, books.invested[:, None], size)
    first = 0 if mandate.start.holdings.any() else 1
    if books.turnover_room[first:].size:
        yield Margin("limits.turnover", first, books.turnover_room[first:], size)
    kinds = list(mandate.tree.assets.values())
    for i in np.flatnonzero((mandate.short > 0) & (mandate.short < np.inf)):
        key = "limits.borrowing" if kinds[i] == "cash" else "limits.short"
        yield Margin(key, 0, books.holdings[:, [i]] + mandate.short[i], size)
