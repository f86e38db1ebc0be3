"""An office's contract cash flows as a schedule, and as the liabilities of a fund."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from calm.fund.liabilities.schedule import Schedule
from calm.fund.liabilities.settings import Liabilities
from calm.office.book import Business, horizon
from calm.office.settings import OfficeSettings


def cash_flow_schedule(office: OfficeSettings) -> pd.DataFrame:
    """Benefits, commission and expenses less premiums, each year until the last policy ends.

    `fixed` is in money and `indexed` at today's prices. An open office sells until its horizon.
    A schedule cannot follow prices only up to a sale, so policies grow by `basis.inflation`.
    """
    business = Business(office)
    selling = horizon(office) if office.new_business else 0
    prices = (1 + office.basis.inflation) ** np.arange(selling + business.term, dtype=float)
    in_force = business.on(prices[:, None], selling)
    flows = {
        "fixed": in_force.fixed(business.fixed_outgo)[:, 0],
        "indexed": in_force.linked(business.linked_outgo)[:, 0] / prices,
    }
    return pd.DataFrame(flows).rename_axis("year")


def office_liabilities(office: OfficeSettings, **terms: Any) -> Liabilities:
    """The office's contracts as a fund's liabilities. `terms` are other keys of `Liabilities`.

    By default they are valued at the yields of `office.series`, and bought out at the horizon.
    """
    return Liabilities(**_with_contracts(office, terms))


def with_office_business(office: OfficeSettings, tables: Mapping[str, Any]) -> dict[str, Any]:
    """A study's tables, with `[office]` turned into the fund's liabilities and default cash."""
    fund = tables.get("fund", {})
    if not {"cash", "holdings"} & set(fund):
        fund = {**fund, "cash": Business(office).initial_assets()}
    liabilities = _with_contracts(office, tables.get("liabilities", {}))
    others = {name: table for name, table in tables.items() if name != "office"}
    return others | {"fund": fund, "liabilities": liabilities}


def _with_contracts(office: OfficeSettings, terms: Mapping[str, Any]) -> dict[str, Any]:
    schedule, prices, joined = cash_flow_schedule(office), office.series.prices, dict(terms)
    indexing = {"index": prices} if isinstance(prices, str) else {"increase": prices}
    for key, amounts, growth in (
        ("benefits", schedule["fixed"], {}),
        ("contributions", -schedule["fixed"], {}),
        ("benefits", schedule["indexed"], indexing),
    ):
        due = amounts[amounts > 0]
        if len(due):
            own = joined.get(key, ())
            ours = Schedule(months=(12 * due.index).tolist(), amount=due.tolist(), **growth)
            joined[key] = [*(own if isinstance(own, list | tuple) else [own]), ours]
    valuation: dict[str, Any] = {"discount": office.series.nominal_yield, "buy_out": True}
    if isinstance(prices, str) and schedule["indexed"].any() and "growth" not in terms:
        valuation["real_discount"] = {prices: office.series.real_yield}
    return valuation | joined
