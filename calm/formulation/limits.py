"""The rows for the fund's limits, one function a family."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calm.formulation.date import Date
from calm.fund.limits import Group
from calm.program.algebra import total
from calm.program.staged import Row


class LimitFamily(NamedTuple):
    key: str  # where a study file sets it
    title: str
    is_share: bool  # of wealth after rebalancing; otherwise an amount of money


LIMIT_FAMILIES = {
    "position_limit": LimitFamily("limits.position", "position", True),
    "group_max": LimitFamily("limits.groups", "group maximum", True),
    "group_min": LimitFamily("limits.groups", "group minimum", True),
    "turnover_up": LimitFamily("limits.turnover", "turnover", True),
    "turnover_down": LimitFamily("limits.turnover", "turnover", True),
    "short_limit": LimitFamily("limits.short", "short sale", False),
    "borrowing_limit": LimitFamily("limits.borrowing", "borrowing", False),
    "solvency": LimitFamily("limits.solvency", "solvency", False),
}


def position_limits(date: Date) -> Iterator[Row]:
    """No asset exceeds its share of wealth after rebalancing."""
    for asset, share in zip(date.hold, date.mandate.position.tolist(), strict=True):
        if share < np.inf:
            yield (date.hold[asset] <= share * date.invested).named("position_limit", asset)


def group_names(groups: tuple[Group, ...]) -> list[str]:
    """A distinct name for each group."""
    names = [group.name or "+".join(group.assets) for group in groups]
    return [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]


def group_limits(date: Date) -> Iterator[Row]:
    """Each group stays within its shares of wealth after rebalancing."""
    groups = date.mandate.fund.limits.groups
    for name, group in zip(group_names(groups), groups, strict=True):
        held = total(date.hold[asset] for asset in group.assets)
        if group.max is not None:
            yield (held <= group.max * date.invested).named("group_max", name)
        if group.min is not None:
            yield (held >= group.min * date.invested).named("group_min", name)


def turnover_limits(date: Date) -> Iterator[Row]:
    """No equity or bond changes by more than its share of wealth after rebalancing."""
    mandate = date.mandate
    binds = np.any(mandate.start.holdings, axis=1) | bool(date.previous)
    if not binds.any():
        return
    on_trades = mandate.fund.limits.turnover_on == "trades"
    for asset, share in zip(date.hold, mandate.turnover.tolist(), strict=True):
        if share == np.inf:
            continue
        if on_trades and asset in date.buy:
            rise, fall = date.buy[asset], date.sell[asset]
        else:
            rise = date.hold[asset] - (date.arrived if on_trades else date.held_before)[asset]
            fall = -rise
        for family, change in (("turnover_up", rise), ("turnover_down", fall)):
            row = (change <= share * date.invested).named(family, asset)
            # In a batch, some roots may start with holdings and others without.
            yield row if binds.all() else replace(row, upper=np.where(binds, row.upper, np.inf))


def short_and_borrowing_limits(date: Date) -> Iterator[Row]:
    """No short position or debt exceeds its amount."""
    for asset, amount in zip(date.hold, date.mandate.short.tolist(), strict=True):
        if 0 < amount < np.inf:
            owed = date.borrow[asset] if asset in date.borrow else -date.hold[asset]
            is_cash = date.mandate.tree.assets[asset] == "cash"
            family = "borrowing_limit" if is_cash else "short_limit"
            yield (owed <= amount / date.scale).named(family, asset)


def solvency(date: Date) -> Iterator[Row]:
    """Wealth stays above its minimum. The row is left out where nothing could breach it."""
    mandate = date.mandate
    least = mandate.solvency.get(date.number)
    if least is not None and (mandate.short.any() or mandate.cash_flow[date.nodes].min() < least):
        yield (date.wealth >= least / date.scale).named("solvency")
