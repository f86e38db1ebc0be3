"""The ledger of one mix over a whole tree, compiled because a search runs it thousands of times.

It repeats the steps of `calm.evaluation.trading`, against which it is tested.
"""

from typing import NamedTuple

from calm.solvers.tree.compiled import inlined, kernel
from scenario_trees.arrays import Floats, Ints


class Terms(NamedTuple):
    """All that stays the same from mix to mix. Amounts are in money."""

    stage_starts: Ints
    parent: Ints
    growth: Floats  # [node, asset]
    charge: Floats  # [date, asset], on debts
    inflow: Floats  # by node, with today's uninvested cash
    held: Floats  # today, before trading
    buy_cost: Floats
    sell_cost: Floats
    band: float
    rows: Floats  # drifted weights are kept only while rows @ weights <= bounds
    bounds: Floats
    limited: Ints  # the assets with a turnover limit
    turnover: Floats  # their limits
    on_trades: bool


class Books(NamedTuple):
    """Filled in by `keep_books`. All but wealth are by node before the horizon."""

    wealth: Floats
    holdings: Floats  # [node, asset]
    invested: Floats  # negative by what a ruined fund still owes
    costs: Floats
    turnover_room: Floats  # [node, 2 * limited asset]: for rises, then for falls
    scratch: Floats  # [3, asset], since a kernel cannot allocate


@kernel
def keep_books(terms: Terms, weights: Floats, books: Books) -> bool:
    """False if the mix is so leveraged that it cannot pay for its own trades."""
    starts, parent, growth, charge, inflow, held, buy, sell, band = terms[:9]
    rows, bounds, limited, turnover, on_trades = terms[9:]
    wealth, holdings, invested, costs, room, scratch = books
    assets, stages = len(weights), len(starts) - 2
    arrived, before, aims = scratch[0], scratch[1], scratch[2]
    for i in range(assets):
        arrived[i], before[i], aims[i] = held[i], held[i], weights[i]
    for date in range(stages + 1):
        for node in range(starts[date], starts[date + 1]):
            value, up = 0.0, parent[node]
            for i in range(assets):
                if date:
                    before[i] = amount = holdings[up, i]
                    arrived[i] = (amount + min(amount, 0.0) * charge[date, i]) * growth[node, i]
                value += arrived[i]
            wealth[node] = money = value + inflow[node] + (min(invested[up], 0.0) if date else 0.0)
            if date == stages:
                continue
            if date and band:
                _choose_aims(arrived, value, weights, band, rows, bounds, aims)
                # Holdings change in value without a trade, so drift alone can break this limit.
                breaks = False
                for k in range(0 if on_trades else len(limited)):
                    i = limited[k]
                    breaks |= abs(aims[i] * money - before[i]) > turnover[k] * money
                for i in range(assets if breaks else 0):
                    aims[i] = weights[i]
            # Money spent is convex in the sum invested, so Newton's method from above is exact.
            rest = money
            for _ in range(assets + 2):
                slope, spare = 1.0, money
                for i in range(assets):
                    rate = buy[i] if aims[i] * rest > arrived[i] else -sell[i]
                    slope += rate * aims[i]
                    spare += rate * arrived[i]
                if slope <= 0:
                    return False
                earlier, rest = rest, spare / slope
                if rest == earlier:
                    break
            kept, cost = max(rest, 0.0), 0.0
            for i in range(assets):
                holdings[node, i] = aims[i] * kept
                bought = aims[i] * kept - arrived[i]
                cost += bought * (buy[i] if bought > 0 else -sell[i])
            costs[node], invested[node] = cost, rest if rest >= 0 else min(money - cost, 0.0)
            for k in range(len(limited)):
                i = limited[k]
                change = holdings[node, i] - (arrived[i] if on_trades else before[i])
                room[node, k] = turnover[k] * kept - change
                room[node, len(limited) + k] = turnover[k] * kept + change
    return True


@inlined
def _choose_aims(
    arrived: Floats,
    value: float,
    weights: Floats,
    band: float,
    rows: Floats,
    bounds: Floats,
    aims: Floats,
) -> None:
    """The drifted weights, if they are within the band and the limits; otherwise the mix."""
    stays = value > 0
    for i in range(len(aims)):
        aims[i] = arrived[i] / value
        stays &= abs(aims[i] - weights[i]) <= band
    for row in range(len(bounds) if stays else 0):
        share = 0.0
        for i in range(len(aims)):
            share += rows[row, i] * aims[i]
        stays &= share <= bounds[row]
    for i in range(0 if stays else len(aims)):
        aims[i] = weights[i]
