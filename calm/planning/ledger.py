"""A solution read back as money: holdings, trades, costs and wealth."""

from dataclasses import dataclass

import numpy as np

from calm.formulation.model import Formulation
from calm.program.solution import Solution
from scenario_trees.arrays import Floats

# An interior point leaves dust of about this share in assets that it does not want.
_DUST = 1e-7
# A node holds nothing if all that it holds is below this share of the greatest wealth.
_EMPTY = 1e-8


@dataclass(frozen=True, eq=False)
class Ledger:
    holdings: Floats  # [node before the horizon, asset], after rebalancing
    trades: Floats  # the same shape: bought less sold
    costs: Floats  # by node before the horizon
    wealth: Floats  # by node, before rebalancing

    def weights(self, nodes: slice = slice(None)) -> Floats:
        """Shares of wealth after rebalancing. A node with nothing invested has all zero."""
        held = self.holdings[nodes]
        gross = np.abs(held).sum(axis=1, keepdims=True)
        floor = _EMPTY * np.abs(self.wealth).max()
        held = np.where((np.abs(held) > _DUST * gross) & (gross > floor), held, 0.0)
        invested = held.sum(axis=1, keepdims=True)
        return np.asarray(np.divide(held, invested, out=np.zeros_like(held), where=invested != 0))


def read_ledger(formulation: Formulation, solution: Solution) -> Ledger:
    mandate = formulation.mandate
    tree = mandate.tree
    holdings, bought, sold, borrowed = (
        _amounts(formulation, solution, family) for family in ("hold", "buy", "sell", "borrow")
    )
    trades = holdings.copy()
    trades[tree.nodes_at(0)] -= mandate.start.holdings
    wealth = mandate.cash_flow.copy()
    wealth[tree.nodes_at(0)] = mandate.initial_wealth
    for date in range(1, tree.stages + 1):
        nodes, before = tree.nodes_at(date), tree.nodes_at(date - 1)
        carried = holdings[before] - borrowed[before] * mandate.borrowing_charge(date)
        arrived = carried[tree.parents_at(date)]
        arrived *= 1 + tree.returns[nodes]
        wealth[nodes] += arrived.sum(axis=1)
        if date < tree.stages:
            trades[nodes] -= arrived
    costs = (bought * mandate.buy_cost + sold * mandate.sell_cost).sum(axis=1)
    return Ledger(holdings, trades, costs, wealth)


def _amounts(formulation: Formulation, solution: Solution, family: str) -> Floats:
    tree = formulation.mandate.tree
    column = {asset: i for i, asset in enumerate(tree.assets)}
    amounts = np.zeros((tree.node_count - tree.scenarios, len(column)))
    for date, stage in enumerate(formulation.program.stages[:-1]):
        for variable, values in zip(stage.variables, solution.values[date], strict=True):
            if variable.name.family == family:
                amounts[tree.nodes_at(date), column[variable.name.member]] = values
    return amounts * formulation.scale
