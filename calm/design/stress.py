"""The `[stress]` table: lower returns, a jump in today's rates, or a crash."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import AfterValidator, Field

from calm.errors import InputError
from calm.fund.fund import Fund
from calm.fund.mandate import by_asset
from calm.report.text import as_text, listed
from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.errors import check_known
from scenario_trees.settings import ByName, Number, Settings, fraction_within
from scenario_trees.tree import ScenarioTree

if TYPE_CHECKING:
    from scenario_trees.markets.base import FittedMarket
    from scenario_trees.markets.crash import CrashingMarket


def _is_a_fall(value: float) -> float:
    if value > 0:
        raise InputError(f"{value:g} would be a gain. Write a fall as negative, such as -0.3.")
    return value


Fall = Annotated[Number, AfterValidator(_is_a_fall), fraction_within(-0.99, 0)]


class Stress(Settings):
    """Every job plans knowing of the stress. `calm compare` shows what it costs unforeseen."""

    returns: dict[str, Annotated[Number, fraction_within(-0.5, 0.5)]] = Field(default_factory=dict)
    """By asset, what is added to its expected return in every year: -0.02 takes off two points."""
    rates: ByName[Annotated[Number, fraction_within(-0.2, 0.2)]] = 0.0
    """The jump in today's rates and yields, all or by series. Bonds already held are repriced."""
    crash: ByName[Fall] = 0.0
    """A fall in the first period, on top of its return: of every equity, or by asset."""

    @property
    def moves_rates(self) -> bool:
        return bool(self.rates)

    def changes(self) -> Iterator[str]:
        """Each part that is not zero, in words."""
        for name, by in self.returns.items():
            if by:
                yield f"{as_text(name)} returns {_points(by, 'more', 'less')} a year"
        rates = self.rates if isinstance(self.rates, dict) else {"every rate": self.rates}
        for name, by in rates.items():
            if by:
                yield f"{as_text(name)} starts {_points(by, 'higher', 'lower')}"
        falls = self.crash if isinstance(self.crash, dict) else {"every equity": self.crash}
        for name, by in falls.items():
            if by:
                yield f"{as_text(name)} falls {-100 * by:g}% in the first period"

    def describe(self) -> str:
        return listed(list(self.changes()) or ["nothing changes"])

    def check(self, assets: Mapping[str, Kind]) -> None:
        check_known(self.returns, assets, "asset", key="stress.returns")
        self._falls(assets)

    def with_rates(self, market: "FittedMarket") -> "FittedMarket":
        """The market after the jump in rates alone."""
        if not self.moves_rates:
            return market
        try:
            return market.with_rate_shock(self.rates)
        except InputError as error:
            raise InputError(error.message, key="stress.rates") from None

    def on_market(self, market: "FittedMarket") -> "FittedMarket | CrashingMarket":
        """The market under the whole stress, for flat paths and for trees grown along them."""
        from scenario_trees.markets.crash import CrashingMarket

        self.check(market.assets)
        market = self.with_rates(market)
        if self.returns:
            market = market.with_return_shifts(self.returns)
        falls = self._falls(market.assets)
        return CrashingMarket(market, np.log1p(falls)) if falls.any() else market

    def on_tree(self, tree: ScenarioTree, market: "FittedMarket | None" = None) -> ScenarioTree:
        """Shift the returns of a tree and crash it, so that every scenario stays comparable.

        `market` is the one that it was grown from, after `with_rates`. Without one, expected
        returns are read off the tree's first stage.
        """
        self.check(tree.assets)
        if self.moves_rates and market is None:
            raise InputError(
                "needs a market, since a ready-made tree has no rates to move. Use stress.crash "
                "for the fall in bonds, and stress.returns for their yield.",
                key="stress.rates",
            )
        if any(self.returns.values()):
            years = np.repeat((0, *tree.months), np.diff(tree.stage_starts))[:, None] / 12
            growth = np.exp(years * self._log_shifts(tree, market))
            tree = replace(tree, returns=tree.returns * growth + (growth - 1))
        return with_opening_returns(tree, self._falls(tree.assets))

    def repricing(self, market: "FittedMarket") -> Floats:
        """By asset, the return that the jump in rates causes at once."""
        return market.returns_on_jump_to(self.with_rates(market))

    def on_fund(self, fund: Fund, market: "FittedMarket") -> Fund:
        """The fund once its bonds are repriced. Its targets stay the same in money."""
        check_known(fund.holdings, market.assets, "asset", key="fund.holdings")
        returns = dict(zip(market.assets, self.repricing(market).tolist(), strict=True))
        holdings = {name: held * (1 + returns[name]) for name, held in fund.holdings.items()}
        objective, wealth = fund.objective, fund.cash + sum(fund.holdings.values())
        if fund.liabilities is not None:
            wealth += float(fund.liabilities.cash_flows()["net"].get(0.0, 0.0))
        keeps_unit = objective.unit is None and objective.measure == "wealth" and wealth > 0
        if keeps_unit and holdings != fund.holdings:
            objective = objective.replace(unit=wealth)
        return fund.replace(holdings=holdings, objective=objective)

    def warnings(self, market: "FittedMarket") -> Iterator[str]:
        if self.moves_rates and (unknown := market.bonds_without_yields()):
            yield (
                f"The jump in rates leaves the price of {listed(map(as_text, unknown))} as it is, "
                "since no yield prices it. Give its fall in stress.crash."
            )

    def _falls(self, assets: Mapping[str, Kind]) -> Floats:
        if isinstance(self.crash, dict):
            return by_asset(self.crash, assets, "stress.crash")
        if self.crash and "equity" not in assets.values():
            raise InputError(
                "is one number, which applies to equities, but there are none. Give a table by "
                "asset.",
                key="stress.crash",
            )
        return by_asset(self.crash, assets, "stress.crash", ("equity",))

    def _log_shifts(self, tree: ScenarioTree, market: "FittedMarket | None") -> Floats:
        if market is not None:
            after, before = (
                market.with_return_shifts(self.returns).return_shifts,
                market.return_shifts,
            )
            return np.array([after.get(name, 0.0) - before.get(name, 0.0) for name in tree.assets])
        first = tree.nodes_at(1)
        growth = (1 + tree.probability[first] @ tree.returns[first]) ** (12 / tree.months[0])
        return np.asarray(np.log1p(by_asset(self.returns, tree.assets, "stress.returns") / growth))


def with_opening_returns(tree: ScenarioTree, by_assets: Floats) -> ScenarioTree:
    """The tree with these returns earned just after the first trades, on top of its own."""
    if not by_assets.any():
        return tree
    returns, first = tree.returns.copy(), tree.nodes_at(1)
    returns[first] = returns[first] * (1 + by_assets) + by_assets
    return replace(tree, returns=returns)


def _points(by: float, up: str, down: str) -> str:
    size = f"{abs(100 * by):g}"
    return f"{size} point{'s' * (size != '1')} {up if by > 0 else down}"
