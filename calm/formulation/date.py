"""One date of the fund model: its variables, under the names that the equations use."""

from functools import cached_property

import numpy as np

from calm.fund.mandate import Mandate
from calm.program.algebra import Linear, StageBuilder, total


class Date:
    """All the nodes of one date. Amounts are money divided by `scale`."""

    def __init__(self, mandate: Mandate, scale: float, previous: "Date | None") -> None:
        tree = mandate.tree
        self.mandate = mandate
        self.scale = scale
        self.previous = previous
        self.number: int = previous.number + 1 if previous else 0
        self.nodes = tree.nodes_at(self.number)
        self.stage = StageBuilder(tree.parents_at(self.number), tree.path_probability[self.nodes])
        self.hold: dict[str, Linear] = {}  # after rebalancing; negative when short or in debt
        self.buy: dict[str, Linear] = {}
        self.sell: dict[str, Linear] = {}
        self.borrow: dict[str, Linear] = {}
        if self.number < tree.stages:
            self._add_decisions()

    def _add_decisions(self) -> None:
        # Without a cost or a spread, opposite trades would form a ray along which interior
        # points drift. Those assets get their net holding alone.
        mandate, variable = self.mandate, self.stage.variable
        for i, asset in enumerate(mandate.assets):
            self.hold[asset] = variable("hold", asset, lower=-np.inf if mandate.short[i] else 0.0)
            if mandate.buy_cost[i] or mandate.sell_cost[i]:
                self.buy[asset] = variable("buy", asset, lower=0.0)
                self.sell[asset] = variable("sell", asset, lower=0.0)
            if mandate.short[i] and mandate.borrowing_spread[i]:
                self.borrow[asset] = variable("borrow", asset, lower=0.0)

    @cached_property
    def invested(self) -> Linear:
        """W: the value of the holdings after rebalancing."""
        invested = self.stage.variable("invested")
        self.stage.rows.append(invested.equals(total(self.hold.values())).named("invested_balance"))
        return invested

    @cached_property
    def wealth(self) -> Linear:
        """w: the value of the parent's holdings after returns, plus the net cash flow."""
        wealth = self.stage.variable("wealth")
        brought = total(self.arrived.values()) + self.inflow
        self.stage.rows.append(brought.equals(wealth).named("wealth_balance"))
        return wealth

    @cached_property
    def held_before(self) -> dict[str, Linear]:
        """The parent's holdings, or at a root the fund's starting holdings."""
        if self.previous:
            return {asset: held.at_parent() for asset, held in self.previous.hold.items()}
        starting = self.mandate.start.holdings.T / self.scale
        return {asset: Linear(constant=starting[i]) for i, asset in enumerate(self.mandate.assets)}

    @cached_property
    def arrived(self) -> dict[str, Linear]:
        """Each holding's value on arrival at this date, before trading."""
        if not self.previous:
            return self.held_before
        growth = np.add(1, self.mandate.tree.returns[self.nodes].T, order="C")
        charge = self.mandate.borrowing_charge(self.number)
        arrived = {}
        for i, (asset, held) in enumerate(self.held_before.items()):
            if asset in self.previous.borrow:
                held = held - float(charge[i]) * self.previous.borrow[asset].at_parent()
            arrived[asset] = held * growth[i]
        return arrived

    @cached_property
    def inflow(self) -> Linear:
        """Money that comes in from outside, with uninvested cash at a root."""
        flow = self.mandate.cash_flow[self.nodes]
        if not self.previous:
            flow = flow + self.mandate.start.cash
        same_everywhere = bool(np.all(flow == flow[0]))
        return Linear(constant=(float(flow[0]) if same_everywhere else flow) / self.scale)
