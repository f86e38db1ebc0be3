"""The rows that keep the books, after Appendix C of Dempster et al. (2002)."""

from collections.abc import Iterator

from calm.formulation.date import Date
from calm.program.algebra import total
from calm.program.staged import Row


def cash_balance(date: Date) -> Iterator[Row]:
    """All money is invested: net spending equals the inflow."""
    mandate = date.mandate
    spending = (
        date.buy[asset] * (1 + float(mandate.buy_cost[i]))
        - date.sell[asset] * (1 - float(mandate.sell_cost[i]))
        if asset in date.buy
        else date.hold[asset] - date.arrived[asset]
        for i, asset in enumerate(mandate.assets)
    )
    yield total(spending).equals(date.inflow).named("cash_balance")


def inventory_balances(date: Date) -> Iterator[Row]:
    """A holding is what arrived, plus what was bought, less what was sold."""
    for asset, bought in date.buy.items():
        after_trades = date.arrived[asset] + bought - date.sell[asset]
        yield after_trades.equals(date.hold[asset]).named("inventory_balance", asset)


def lending(date: Date) -> Iterator[Row]:
    """What is lent, the net holding plus what is borrowed, is never negative."""
    for asset, borrowed in date.borrow.items():
        yield (date.hold[asset] + borrowed >= 0).named("lending", asset)
