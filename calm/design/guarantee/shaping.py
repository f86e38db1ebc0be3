"""The four ways to make a plan aim at a guaranteed level (Dempster et al. 2002, §6.4).

Each adds to the fund's own objective and limits. The three convex ones never make a plan
infeasible, so a path that has fallen behind can still be replanned.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calm.design.guarantee.sample import ROUNDING
from calm.design.guarantee.settings import Method
from calm.errors import InputError
from calm.formulation.cvar import tail_mean
from calm.formulation.date import Date
from calm.fund.mandate import Mandate
from calm.fund.sure_return import riskless_wealth
from calm.program.algebra import Linear
from calm.program.staged import ExpectationRow, Name
from calm.program.terms import Quadratic
from scenario_trees.arrays import Floats

_TYPICAL_SHORTFALL = 0.1  # of the unit: there the quadratic penalty equals the linear one


@dataclass(frozen=True, eq=False)
class Shaping:
    """An extension of the fund model."""

    method: Method
    aim: float  # the rate a year that sets the level
    confidence: float | None  # None makes the 0-1 model as sure as it can be
    months: tuple[int, ...]
    price: float  # the utility lost per unit of shortfall, both in the fund's unit
    start: Floats | None = None  # the level at each root, if that is not its wealth

    def __call__(self, dates: Sequence[Date]) -> Iterator[ExpectationRow]:
        mandate = dates[0].mandate
        levels = riskless_wealth(mandate, self.aim, self.start)
        due = [
            date for date in dates[1:] if mandate.tree.elapsed_months[date.number] in self.months
        ]
        if self.method == "exact":
            yield from self._count_misses(dates, due, levels)
            return
        for date in due:
            surplus = date.wealth - levels[date.nodes] / date.scale
            if self.method == "cvar":
                yield self._limit_tail(dates, date, surplus)
            else:
                self._penalise(date, surplus)

    def _penalise(self, date: Date, surplus: Linear) -> None:
        size, stage = date.scale / date.mandate.start.unit, date.stage
        if self.method == "penalty":
            shortfall = stage.variable("guarantee_shortfall", lower=0.0)
            term = Quadratic(shortfall.variable, linear=-self.price * size)
        else:
            shortfall = stage.variable("guarantee_shortfall")
            term = Quadratic(shortfall.variable, square=-self.price * size**2 / _TYPICAL_SHORTFALL)
        stage.rows.append((surplus + shortfall >= 0).named("guarantee"))
        stage.terms.append(term)

    def _limit_tail(self, dates: Sequence[Date], date: Date, surplus: Linear) -> ExpectationRow:
        """The worst outcomes average at least the level, or else come as near as they can."""
        assert self.confidence is not None
        root, member = dates[0], f"guarantee {date.number}"
        entries = tail_mean(dates, date, surplus, self.confidence, member)
        excuse = root.stage.variable("guarantee_excuse", member, lower=0.0)
        size = root.scale / root.mandate.start.unit
        root.stage.terms.append(Quadratic(excuse.variable, linear=-self.price * size))
        entries[0] = {**entries[0], **excuse.own}
        return ExpectationRow(Name("guarantee", member), entries, lower=0.0)

    def _count_misses(
        self, dates: Sequence[Date], due: Sequence[Date], levels: Floats
    ) -> Iterator[ExpectationRow]:
        """A scenario that has missed at one date has missed for good."""
        deepest = np.maximum(levels - _least_wealth(dates[0].mandate), 0.0)
        earlier = None
        for date in dates[due[0].number : due[-1].number + 1]:
            stage, is_due = date.stage, date in due
            missed = stage.variable("missed", lower=0.0, upper=1.0, integer=is_due)
            if earlier is not None:
                stage.rows.append((missed >= earlier.at_parent()).named("missed_before"))
            if is_due:
                excused = date.wealth + missed * (deepest[date.nodes] / date.scale)
                stage.rows.append((excused >= levels[date.nodes] / date.scale).named("guarantee"))
            earlier = missed
        if self.confidence is None:
            stage.terms.append(Quadratic(missed.variable, linear=-1.0))
        else:
            allowed = 1 - self.confidence + ROUNDING / 2
            yield ExpectationRow(Name("guarantee"), {date.number: missed.own}, upper=allowed)


def _least_wealth(mandate: Mandate) -> Floats:
    """By node, the wealth of the unluckiest plan. The tighter it is, the faster HiGHS proves."""
    tree = mandate.tree
    if mandate.short.any():
        if not mandate.solvency:
            raise InputError(
                "is off, so losses on short sales and borrowing have no bound, and the 0-1 model "
                "needs one. Set it, if need be below zero, or use another method.",
                key="limits.solvency",
            )
        return np.repeat([0.0, *mandate.solvency.values()], np.diff(tree.stage_starts))
    least, held = mandate.cash_flow.copy(), np.zeros(tree.node_count)
    least[0], held[0] = mandate.initial_wealth[0], np.abs(mandate.start.holdings).sum()
    buy, cost = mandate.buy_cost.max(), max(mandate.buy_cost.max(), mandate.sell_cost.max())
    for date in range(1, tree.stages + 1):
        nodes = tree.nodes_at(date)
        after_selling = (least - cost * held)[tree.parent[nodes]]
        held[nodes] = (
            np.maximum(after_selling, 0) / (1 + buy) * (1 + tree.returns[nodes].min(axis=1))
        )
        least[nodes] += held[nodes]
    return least
