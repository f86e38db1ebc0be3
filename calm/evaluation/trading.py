"""The ledger's two steps, for many paths at once: trade at exact costs, then earn the returns."""

from dataclasses import dataclass

import numpy as np

from calm.errors import InputError
from scenario_trees.arrays import Floats


@dataclass(frozen=True, eq=False)
class Trade:
    holdings: Floats  # [path, asset], after trading
    costs: Floats  # [path]
    unpaid: Floats  # [path]: what a ruined fund still owes after selling everything


def rebalance(
    held: Floats,
    inflow: Floats | float,
    weights: Floats,
    buy_cost: Floats,
    sell_cost: Floats,
    amounts: Floats | None = None,
) -> Trade:
    """Invest `held` [path, asset] and `inflow` in `weights`, which are shares after costs.

    With `amounts`, those are bought first, and `weights` share out only the rest, of either sign.
    """
    wealth = held.sum(axis=1) + inflow
    weights = np.broadcast_to(weights, held.shape)
    surplus = held if amounts is None else held - amounts
    rest = spare = surplus.sum(axis=1) + inflow
    # Money spent is convex and piecewise linear in the sum invested. So Newton's method, from
    # above, passes a kink at each step until it is exact.
    rates = None
    for _ in range(held.shape[1] + 2):
        earlier, rates = rates, np.where(weights * rest[:, None] > surplus, buy_cost, -sell_cost)
        if earlier is not None and np.array_equal(earlier, rates):
            break
        slope = 1 + (rates * weights).sum(axis=1)
        if (slope <= 0).any():
            raise InputError(
                "trading to these weights would cost more than the fund has. Use less leverage."
            )
        rest = (spare + (rates * surplus).sum(axis=1)) / slope
    holdings = weights * rest[:, None]
    ruined = rest < 0
    if amounts is not None:
        holdings += amounts
        ruined &= ~amounts.any(axis=1)
    holdings[ruined] = 0.0
    bought = holdings - held
    costs = (bought * np.where(bought > 0, buy_cost, -sell_cost)).sum(axis=1)
    return Trade(holdings, costs, np.where(ruined, np.maximum(costs - wealth, 0.0), 0.0))


def drift(holdings: Floats, returns: Floats, borrowing_charge: Floats | float = 0.0) -> Floats:
    """The holdings' value after a period's net returns. Debts also bear the charge."""
    return np.asarray((holdings + np.minimum(holdings, 0) * borrowing_charge) * (1 + returns))
