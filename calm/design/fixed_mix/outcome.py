"""One mix, followed through a tree at exact trading costs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calm.design.fixed_mix.margins import (
    TOLERANCE,
    Margin,
    fund_size,
    trading_margins,
    wealth_margins,
)
from calm.design.fixed_mix.region import share_limits
from calm.errors import InputError
from calm.evaluation.trading import drift, rebalance
from calm.fund.mandate import Mandate
from scenario_trees.arrays import Floats


@dataclass(frozen=True, eq=False)
class MixOutcome:
    weights: Floats
    band: float
    objective: float  # expected utility
    wealth: Floats  # by node, in money, before rebalancing
    costs: Floats  # by node before the horizon
    margins: tuple[Margin, ...]

    @cached_property
    def tightest(self) -> Margin:
        return min(self.margins, key=lambda margin: margin.least)

    @cached_property
    def breach(self) -> float:
        """The worst breach of a limit, as a share of the fund; 0 if there is none."""
        least = self.tightest.least
        return -least if least < -TOLERANCE else 0.0

    @property
    def is_feasible(self) -> bool:
        return not self.breach

    def beats(self, other: "MixOutcome") -> bool:
        return (-self.breach, self.objective) > (-other.breach, other.objective)


def follow_mix(mandate: Mandate, weights: Floats, band: float = 0.0) -> MixOutcome:
    """Trade to `weights` today and at every later date; see `MixRule` for the band."""
    return MixRule(mandate, band).follow(np.asarray(weights, dtype=float))


class MixRule:
    """Follows any mix on one tree.

    With a band, a later date trades back to the mix only if some weight has drifted from it by
    more than the band, or past a position or group limit. If not, any cash flow goes pro rata.
    """

    def __init__(self, mandate: Mandate, band: float = 0.0) -> None:
        tree = mandate.tree
        if tree.stage_starts[1] != 1:
            raise InputError("has several roots, but a fixed mix needs one.", key="tree")
        self.mandate, self.band, self.size = mandate, band, fund_size(mandate)
        self.rows, self.bounds, keys = share_limits(mandate)
        self._keys = np.array(keys)
        # With each asset's column in one piece, sums over the few assets run along the nodes.
        self._returns = [
            np.asfortranarray(tree.returns[tree.nodes_at(date)]) for date in range(tree.stages + 1)
        ]
        self._parents = [tree.parents_at(date) for date in range(tree.stages + 1)]

    def follow(self, weights: Floats) -> MixOutcome:
        mandate, tree = self.mandate, self.mandate.tree
        room = (self.bounds - self.rows @ weights)[None]
        margins = [Margin(str(key), 0, room[:, self._keys == key]) for key in np.unique(self._keys)]
        wealth, costs = np.empty(tree.node_count), np.empty(tree.node_count - tree.scenarios)
        before = arrived = mandate.start.holdings
        inflow = mandate.start.cash + mandate.cash_flow[:1]
        wealth[0] = mandate.initial_wealth[0]
        for date in range(tree.stages):
            aims = self._aims(weights, arrived) if date and self.band else weights
            trade = rebalance(arrived, inflow, aims, mandate.buy_cost, mandate.sell_cost)
            costs[tree.nodes_at(date)] = trade.costs
            margins += trading_margins(mandate, date, before, arrived, trade, self.size)
            nodes, parents = tree.nodes_at(date + 1), self._parents[date + 1]
            before = trade.holdings.T.take(parents, axis=1).T
            arrived = drift(before, self._returns[date + 1], mandate.borrowing_charge(date + 1))
            inflow = mandate.cash_flow[nodes] - trade.unpaid[parents]
            wealth[nodes] = arrived.sum(axis=1) + inflow
        margins += wealth_margins(mandate, wealth, self.size)
        with np.errstate(over="ignore"):
            objective = mandate.expected_utility(wealth)
        return MixOutcome(weights, self.band, objective, wealth, costs, tuple(margins))

    def _aims(self, weights: Floats, arrived: Floats) -> Floats:
        held = arrived.sum(axis=1, keepdims=True)
        drifted = arrived / np.where(held > 0, held, np.nan)
        stays = (np.abs(drifted - weights) <= self.band).all(axis=1)
        stays &= (drifted @ self.rows.T <= self.bounds + TOLERANCE / 2).all(axis=1)
        return np.where(stays[:, None], drifted, weights)
