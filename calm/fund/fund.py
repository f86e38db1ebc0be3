"""The fund: what it holds, what trading costs, what it wants and what it may not do."""

from typing import Annotated

from pydantic import Field

from calm.fund.liabilities.settings import Liabilities
from calm.fund.limits import Limits
from calm.fund.objective import Objective
from scenario_trees.settings import ByName, ByPeriod, DatedSettings, Number, fraction_within

Cost = Annotated[Number, fraction_within(0, 0.5)]


class Fund(DatedSettings):
    """The `[fund]` table, with the tables that belong to it. Amounts are in home currency."""

    cash: Number = 0.0
    """Uninvested money at the start."""
    holdings: dict[str, Number] = Field(default_factory=dict)
    """The value held in each asset at the start."""
    buy_cost: ByName[Cost] = 0.0
    """The cost of buying 1 of an equity or bond."""
    sell_cost: ByName[Cost] = 0.0
    """The cost of selling 1 of an equity or bond."""
    borrowing_spread: ByName[Cost] = 0.0
    """What borrowing a cash asset costs over lending it, a year."""
    cash_flows: ByPeriod[Number] = 0.0
    """The net inflow at each date after the first, beside any in the tree."""
    objective: Objective
    """What the fund wants."""
    limits: Limits = Field(default_factory=Limits)
    """What the fund may not do."""
    liabilities: Liabilities | None = None
    """What the fund must pay, and will receive."""
