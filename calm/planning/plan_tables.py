"""The tables of a plan's report."""

from itertools import compress

import numpy as np
import pandas as pd

from calm.formulation.model import Formulation
from calm.planning.plan_outlook import Outlook, owed_to_buy_out
from calm.planning.shadow_prices import binding_limits, price_of_money
from calm.program.solution import Solution
from calm.report.document import Table, Unit

_MOST_NODES = 50_000  # in a saved result; the plan itself has them all
_DUST = 1e-7  # of the fund's size


def portfolio(outlook: Outlook) -> Table:
    mandate, ledger = outlook.mandate, outlook.ledger
    before, weights = mandate.start.holdings[0], outlook.weights[0]
    size = max(np.abs(before).sum(), np.abs(ledger.holdings[0]).sum())
    trade = np.where(np.abs(ledger.trades[0]) > _DUST * size, ledger.trades[0], 0.0)
    columns = {"weight": weights, "held_before": before, "trade": trade}
    columns["held_after"] = np.where(weights == 0, 0.0, ledger.holdings[0])
    frame = pd.DataFrame(columns, index=pd.Index(mandate.assets, name="asset"))
    units: dict[str, Unit] = dict.fromkeys(columns, "money")
    units["weight"] = "percent"
    note = "A positive trade is a purchase, and a negative one a sale."
    return Table("weights", "Today's portfolio and trades", frame, units, note)


def wealth_range(outlook: Outlook) -> Table:
    note = "Before each date's trades. 5% of outcomes lie at or below the column marked 5%."
    return Table("wealth", "The range of wealth by date", outlook.wealth_by_date, "money", note)


def limits(formulation: Formulation, solution: Solution) -> Table:
    """Prices are turned from utility into the cash today that would do as much good."""
    binding = binding_limits(formulation, solution)
    is_share = binding["per"].to_numpy() == "share"
    money = price_of_money(formulation, solution)
    price = binding["price"].to_numpy(float)
    columns = {
        "binds_today": binding["today"].to_numpy(bool),
        "chance": binding["chance"].to_numpy(float),
        "eased_by": np.where(is_share, "1 point", "1 in money"),
        "worth": price * np.where(is_share, 0.01, 1) / (money if money > 0 else np.nan),
    }
    frame = pd.DataFrame(columns, index=binding.index)
    note = (
        "Chance is the highest probability, at any date, that the limit binds. Worth is the extra "
        "cash today that would do as much good as easing the limit at every date, at the margin."
    )
    units: dict[str, Unit] = {"chance": "percent", "worth": "money"}
    ordered = frame.sort_values("worth", ascending=False, kind="stable")
    return Table("limits", "The limits that bind, and their cost", ordered, units, note)


def risk(outlook: Outlook) -> Table:
    outcome, target, unit = outlook.outcome, outlook.target, outlook.measure.unit
    rows: dict[str, tuple[float | None, Unit]] = {
        "Mean": (outcome.mean, unit),
        "Mean, as a return a year": (outlook.yearly_return(outcome.mean), "percent"),
        "Standard deviation": (outcome.sd, unit),
        "Certainty equivalent": (outlook.certainty_equivalent, unit),
        "Reached in 95% of outcomes": (outcome.assured_wealth(0.95), unit),
        "Mean of the worst 5%": (outcome.tail_mean(0.95), unit),
    }
    owed = owed_to_buy_out(outlook.mandate)
    if unit == "money":
        start = float(outlook.ledger.wealth[0]) - owed
        rows["Value at risk, 95%"] = (outcome.value_at_risk(0.95, reference=start), unit)
        rows["CVaR, 95%"] = (outcome.cvar(0.95, reference=start), unit)
    if target is not None:
        rows["Target"] = (target, unit)
        rows["Chance of falling short"] = (outlook.shortfall_probability, "percent")
        rows["Expected shortfall"] = (outcome.lower_partial_moment(target, 1), unit)
    known = {name: row for name, row in rows.items() if row[0] is not None}
    frame = pd.DataFrame(
        {"value": [value for value, _ in known.values()]}, index=pd.Index([*known], name="measure")
    )
    note = "The certainty equivalent is the sure outcome that the fund would like just as well."
    if unit == "money":
        level = "surplus over the liabilities" if owed else "wealth"
        note += f" Value at risk and CVaR are losses from today's {level}, so a gain is negative."
    units = {name: each for name, (_, each) in known.items()}
    return Table("risk", f"{outlook.measure.title} at the horizon", frame, units, note, "page")


def paths(outlook: Outlook) -> Table:
    nodes = [node for path in outlook.paths.values() for node in path]
    names = [name for name, path in outlook.paths.items() for _ in path]
    weights = outlook.weights_of(nodes)
    is_held = np.any(np.abs(weights) >= 5e-4, axis=0)
    frame = pd.DataFrame(
        np.column_stack((outlook.ledger.wealth[nodes], weights[:, is_held])),
        index=pd.MultiIndex.from_arrays([names, outlook.months_of(nodes)], names=["path", "month"]),
        columns=["wealth", *compress(outlook.mandate.assets, is_held)],
    )
    units: dict[str, Unit] = dict.fromkeys(outlook.mandate.assets, "percent")
    title = "Wealth and weights along the best, median and worst paths"
    return Table("paths", title, frame, units | {"wealth": "money"}, shown="page")


def nodes(outlook: Outlook) -> Table:
    """As many whole dates as fit."""
    tree, ledger = outlook.mandate.tree, outlook.ledger
    count = int(tree.stage_starts[tree.stage_starts <= _MOST_NODES][-1])
    held = np.full((count, len(tree.assets)), np.nan)
    held[: len(ledger.holdings)] = ledger.holdings[:count]
    facts = {
        **({"label": tree.labels[:count]} if tree.labels else {}),
        "parent": tree.parent[:count],
        "month": outlook.months_of(np.arange(count)),
        "probability": tree.path_probability[:count],
        "cash_flow": outlook.mandate.cash_flow[:count],
        "wealth": ledger.wealth[:count],
    }
    holdings = pd.DataFrame(held, columns=[*tree.assets])
    frame = pd.concat([pd.DataFrame(facts), holdings], axis="columns").rename_axis("node")
    units: dict[str, Unit] = dict.fromkeys(("cash_flow", "wealth", *tree.assets), "money")
    note = "Wealth is before rebalancing, and holdings are after it."
    if count < tree.node_count:
        note += f" These are the first {count:,} of {tree.node_count:,} nodes; Python has them all."
    return Table("nodes", "Wealth and holdings at each node", frame, units, note, "files")
