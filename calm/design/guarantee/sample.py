"""Wealth along scenarios, measured against what a guaranteed rate would have made of the money."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calm.fund.mandate import Mandate
from scenario_trees.arrays import Bools, Floats, Ints

LOWEST_RATE, HIGHEST_RATE = -0.9, 0.9
ROUNDING = 1e-9  # of a sum of probabilities
_ON_TARGET = 1e-7  # of the unit: plans often land on the level itself, to a solver's tolerance
_BISECTIONS = 36


def accumulated(paid_in: Floats, months: Ints, rate: float) -> Floats:
    """[scenario, date]: the money paid in up to each date, with interest at `rate` a year."""
    growth = (1 + rate) ** (months / 12)
    return np.asarray(np.cumsum(paid_in / growth, axis=1) * growth)


def wilson_bound(share: float, count: int, z: float) -> float:
    """The end of Wilson's interval for a probability, `z` standard errors from a sample's share."""
    spread = z * math.sqrt(max(share * (1 - share), 0) / count + (z / count) ** 2 / 4)
    return min(max((share + z**2 / (2 * count) + spread) / (1 + z**2 / count), 0.0), 1.0)


@dataclass(frozen=True, eq=False)
class Sample:
    """A strategy's scenarios, from a tree or from flat paths. Amounts are in money."""

    wealth: Floats  # [scenario, date]
    paid_in: Floats  # the same shape: initial wealth, and then each net cash flow
    probability: Floats
    months: Ints  # of each date
    dates: tuple[int, ...]  # at which the guarantee applies
    unit: float

    @classmethod
    def on_paths(
        cls, mandate: Mandate, dates: tuple[int, ...], wealth: Floats, cash_flow: Floats
    ) -> Self:
        paid_in = np.column_stack((wealth[:, 0], cash_flow[:, 1:]))
        equal, months = np.full(len(wealth), 1 / len(wealth)), mandate.tree.elapsed_months
        return cls(wealth, paid_in, equal, months - months[0], dates, mandate.start.unit)

    @classmethod
    def on_tree(cls, mandate: Mandate, dates: tuple[int, ...], wealth: Floats) -> Self:
        tree = mandate.tree
        nodes = [np.arange(tree.node_count)[tree.nodes_at(tree.stages)]]
        for _ in tree.months:
            nodes.append(tree.parent[nodes[-1]])
        paths = np.column_stack(nodes[::-1])
        sample = cls.on_paths(mandate, dates, wealth[paths], mandate.cash_flow[paths])
        return replace(sample, probability=tree.path_probability[nodes[0]])

    def surplus(self, rate: float) -> Floats:
        """[scenario, date]: wealth less the guaranteed level."""
        return self.wealth - accumulated(self.paid_in, self.months, rate)

    def shortfall(self, rate: float) -> Floats:
        """[scenario, date of the guarantee]"""
        missing = -self.surplus(rate)[:, self.dates]
        return np.where(missing > _ON_TARGET * self.unit, missing, 0.0)

    def met(self, rate: float) -> Bools:
        return np.asarray(~self.shortfall(rate).any(axis=1))

    def chance(self, rate: float) -> float:
        """The probability of meeting the guarantee at all its dates."""
        return min(round(float(self.probability @ self.met(rate)), 12), 1.0)

    def expected_shortfall(self, rate: float) -> float:
        """The mean, over all scenarios, of each one's largest shortfall."""
        return float(self.probability @ self.shortfall(rate).max(axis=1))

    def assured_rate(self, confidence: float) -> float:
        """The highest rate that is met with this probability."""
        return _highest_rate(lambda rate: self.chance(rate) >= confidence - ROUNDING)

    @property
    def mean_return(self) -> float:
        """The rate a year at which the money paid in would reach the mean final wealth."""
        paid_in, final = self.probability @ self.paid_in, self.probability @ self.wealth[:, -1]
        return _highest_rate(lambda r: accumulated(paid_in[None], self.months, r)[0, -1] <= final)


def _highest_rate(holds: Callable[[float], bool]) -> float:
    low, high = LOWEST_RATE, HIGHEST_RATE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
