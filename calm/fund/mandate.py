"""A fund checked against a tree, with every value settled by asset and by node."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calm.errors import InputError
from calm.fund.fund import Fund
from calm.fund.liabilities.valuation import Valuation
from calm.fund.objective import by_date
from calm.fund.utility import Utility
from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.errors import check_known
from scenario_trees.tree import ScenarioTree

_SECURITIES: tuple[Kind, ...] = ("equity", "bond")
_CASH: tuple[Kind, ...] = ("cash",)


@dataclass(frozen=True, eq=False)
class Start:
    """What each root of a tree starts with, in money. It replaces the fund's own start."""

    holdings: Floats  # [root, asset]
    cash: Floats  # [root]; the tree's own cash flow at the root comes on top
    unit: float  # the money that utility divides wealth by


@dataclass(frozen=True, eq=False)
class Mandate:
    """Arrays by asset follow the tree's order. Amounts are in money."""

    fund: Fund
    tree: ScenarioTree
    start: Start
    cash_flow: Floats  # by node
    utilities: Mapping[int, Utility]  # by date
    solvency: Mapping[int, float]  # by date
    buy_cost: Floats
    sell_cost: Floats
    borrowing_spread: Floats
    position: Floats  # infinite where there is no limit
    turnover: Floats  # the same
    short: Floats  # how far below zero a holding may go: short sales, or borrowing

    @property
    def assets(self) -> tuple[str, ...]:
        return tuple(self.tree.assets)

    @property
    def initial_wealth(self) -> Floats:
        """Wealth at each root, before trading."""
        roots = self.tree.nodes_at(0)
        return np.asarray(self.start.holdings.sum(axis=1) + self.start.cash + self.cash_flow[roots])

    def borrowing_charge(self, date: int) -> Floats:
        """By asset, the share by which a debt outgrows a deposit on the way to `date`."""
        return np.asarray((1 + self.borrowing_spread) ** (self.tree.months[date - 1] / 12) - 1)

    @cached_property
    def valuation(self) -> Valuation:
        """The fund's liabilities on this tree."""
        if self.fund.liabilities is None:
            raise InputError("is missing, so there is nothing to value. Add it.", key="liabilities")
        return Valuation(self.fund.liabilities, self.tree)

    def outcome_unit(self, date: int) -> float | Floats:
        """What utility divides the wealth of this date's nodes by."""
        if self.fund.objective.measure == "funding-ratio":
            return self.valuation.value(date)
        return self.start.unit

    def expected_utility(self, wealth: Floats) -> float:
        """The objective, given every node's wealth in money. A batch gives its sum."""
        total = 0.0
        for date, utility in self.utilities.items():
            nodes = self.tree.nodes_at(date)
            outcome = wealth[nodes] / self.outcome_unit(date)
            total += float(np.sum(self.tree.path_probability[nodes] * utility(outcome)))
        return total


def settle(fund: Fund, tree: ScenarioTree, start: Start | None = None) -> Mandate:
    """Check that the fund makes sense on this tree, and settle its values."""
    limits, by_assets = fund.limits, settle_by_asset(fund, tree.assets)
    cash_flow = _cash_flows(fund, tree)
    solvency = () if limits.solvency is None else by_date(limits.solvency, tree, "limits.solvency")
    mandate = Mandate(
        fund=fund,
        tree=tree,
        start=start or _own_start(fund, tree, float(cash_flow[0])),
        cash_flow=cash_flow,
        utilities=fund.objective.utilities(tree),
        solvency=dict(enumerate(solvency, 1)),
        **by_assets,
    )
    if fund.objective.measure == "funding-ratio":
        _check_funding_ratio(mandate)
    _check_multiples(mandate)
    return mandate


def settle_by_asset(fund: Fund, assets: Mapping[str, Kind]) -> dict[str, Floats]:
    """The mandate's arrays by asset. Every asset that the fund names is checked, with no tree."""
    limits = fund.limits
    for number, group in enumerate(limits.groups, 1):
        check_known(group.assets, assets, "asset", key=f"limits.groups[{number}].assets")
    if limits.borrowing and "cash" not in assets.values():
        raise InputError("needs a cash asset to borrow in. Add one.", key="limits.borrowing")
    check_known(fund.holdings, assets, "asset", key="fund.holdings")
    return {
        "buy_cost": by_asset(fund.buy_cost, assets, "fund.buy_cost", _SECURITIES),
        "sell_cost": by_asset(fund.sell_cost, assets, "fund.sell_cost", _SECURITIES),
        "borrowing_spread": by_asset(fund.borrowing_spread, assets, "fund.borrowing_spread", _CASH),
        "position": by_asset(limits.position, assets, "limits.position", default=np.inf),
        "turnover": by_asset(limits.turnover, assets, "limits.turnover", _SECURITIES, np.inf),
        "short": by_asset(limits.short, assets, "limits.short", _SECURITIES)
        + by_asset(limits.borrowing, assets, "limits.borrowing", _CASH),
    }


def by_asset(
    value: float | Mapping[str, float] | None,
    assets: Mapping[str, Kind],
    key: str,
    kinds: tuple[Kind, ...] = _SECURITIES + _CASH,
    default: float = 0.0,
) -> Floats:
    """One number for all assets of some kinds, or a table by name, as an array."""
    if not isinstance(value, Mapping):
        value = {name: value for name in assets if value is not None and assets[name] in kinds}
    check_known(value, assets, "asset", key=key)
    for name, given in value.items():
        if assets[name] not in kinds and given != default:
            raise InputError(
                f"applies to {' and '.join(kinds)} assets only, and '{name}' is {assets[name]}. "
                "Remove that entry.",
                key=key,
            )
    return np.array([value.get(name, default) for name in assets], dtype=float)


def _cash_flows(fund: Fund, tree: ScenarioTree) -> Floats:
    scheduled = (0.0, *by_date(fund.cash_flows, tree, "fund.cash_flows"))
    flows = np.repeat(scheduled, np.diff(tree.stage_starts))
    if fund.liabilities is not None:
        flows = flows + Valuation(fund.liabilities, tree).cash_flow()
    return flows if tree.cash_flow is None else flows + tree.cash_flow


def _own_start(fund: Fund, tree: ScenarioTree, root_flow: float) -> Start:
    holdings = by_asset(fund.holdings, tree.assets, "fund.holdings")
    wealth = fund.cash + float(holdings.sum()) + root_flow
    unit = fund.objective.unit or wealth
    if unit <= 0 and fund.objective.measure == "funding-ratio" and fund.liabilities is not None:
        unit = float(Valuation(fund.liabilities, tree).value(0)[0])
    if unit <= 0:
        raise InputError(
            f"starts with wealth of {wealth:g}, so utility has nothing to measure against. Give "
            "fund.cash or fund.holdings, or set objective.unit for a fund that starts empty.",
            key="fund",
        )
    roots = int(tree.stage_starts[1])
    return Start(np.tile(holdings, (roots, 1)), np.full(roots, fund.cash), unit)


def _check_funding_ratio(mandate: Mandate) -> None:
    liabilities = mandate.fund.liabilities
    if liabilities is None or liabilities.discount is None:
        raise InputError(
            "a funding ratio needs liabilities with a value. Add [liabilities], with discount.",
            key="objective.measure",
        )
    if liabilities.buy_out:
        raise InputError(
            "leaves no liabilities at the horizon, and so no funding ratio. Remove it, or set "
            'objective.measure = "wealth" to judge the surplus.',
            key="liabilities.buy_out",
        )
    for date in mandate.utilities:
        if not (least := float(mandate.valuation.value(date).min())) > 0:
            month = mandate.tree.elapsed_months[date]
            remedy = (
                "Set net_of_contributions = false."
                if any(each.within(month).amounts.sum() > 0 for each in liabilities.outgo)
                else "Shorten the tree, or add the benefits due after it."
            )
            raise InputError(
                f"are worth {least:g} at month {month}, so there is no funding ratio. {remedy}",
                key="liabilities",
            )


def _check_multiples(mandate: Mandate) -> None:
    """Catch a level of wealth written in money or percent: one that no market could reach."""
    tree, fund = mandate.tree, mandate.fund
    if fund.objective.unit is not None or tree.past_months:
        return
    paid_in = 1 + tree.stages * max(float(mandate.cash_flow.max()), 0) / mandate.start.unit

    def check(key: str, level: float, month: int, example: str) -> None:
        if level > paid_in * max(5, 1.9 ** (month / 12)):
            raise InputError(
                f"{level:g} asks for that many times initial wealth. Write a multiple such as "
                f"{example}.",
                key=key,
            )

    for number, limit in enumerate(fund.limits.cvar, 1):
        month = limit.month or sum(tree.months)
        check(f"limits.cvar[{number}].min", limit.min or 0, month, "0.9, or use min_return")
    for date, utility in mandate.utilities.items() if fund.objective.measure == "wealth" else ():
        month = int(tree.elapsed_months[date])
        check("objective.floor", utility.floor, month, "0.85")
        if fund.objective.target is not None:
            check("objective.target", utility.target, month, "1.15, or use target_return")
