"""What a plan's report says of the fund's liabilities."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.fund.liabilities.redington import Redington, redington
from calm.fund.liabilities.settings import Liabilities
from calm.fund.risk import Distribution
from calm.planning.plan_outlook import Outlook
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.text import as_text, listed, show

_MONTHS = Axis("Months from today")
_FULLY_FUNDED = 1 - 1e-6  # a plan that aims at 100% lands on it only to a tolerance


def with_liabilities(report: Report, outlook: Outlook) -> Report:
    """The report, with payments, funding ratios and Redington's check if the fund has any."""
    liabilities, tree = outlook.mandate.fund.liabilities, outlook.mandate.tree
    if liabilities is None:
        return report
    sentences, evidence = [], _payments(liabilities)
    values: dict[str, Any] = {}
    warnings = []
    if liabilities.discount is not None:
        values["liability_value"] = float(outlook.mandate.valuation.value(0)[0])
        if len(funding := _funding(outlook)):
            sentences.append(_funding_sentence(funding))
            evidence = _funding_evidence(funding) + evidence
            values["funding_ratio"] = funding.reset_index().to_dict("records")
    if values.get("liability_value", 0) > 0:
        # The weights are free of the solver's dust, which would ask for an unheld bond's term.
        held = outlook.weights[0] * outlook.ledger.holdings[0].sum()
        try:
            check = redington(liabilities, tree, dict(zip(tree.assets, held, strict=True)))
        except InputError as error:
            warnings.append(str(error))
        else:
            sentences.append(_redington_sentence(check))
            evidence.append(_redington_table(check))
            values["redington"] = {
                "immunised": check.is_immunised,
                "hedge_ratio": check.hedge_ratio,
                **check.table.to_dict("index"),
            }
    # The liabilities follow the range of wealth.
    at = 1 + max(n for n, each in enumerate(report.evidence) if each.name == "wealth")
    return replace(
        report,
        answer=(*report.answer[:2], *sentences, *report.answer[2:]),
        values={**report.values, **values},
        evidence=(*report.evidence[:at], *evidence, *report.evidence[at:]),
        warnings=(*report.warnings, *warnings),
        assumptions={**report.assumptions, "Liabilities": _assumptions(liabilities)},
    )


def _funding(outlook: Outlook) -> pd.DataFrame:
    """The dates at which something is still owed at every node."""
    mandate, rows = outlook.mandate, {}
    tree, valuation = mandate.tree, mandate.valuation
    for date in range(tree.stages + (not valuation.liabilities.buy_out)):
        nodes, owed = tree.nodes_at(date), valuation.value(date)
        if owed.min() > 0:
            chance = tree.path_probability[nodes]
            ratio = Distribution(outlook.ledger.wealth[nodes] / owed, chance)
            rows[int(tree.elapsed_months[date])] = {
                "liabilities": float(chance @ owed),
                **ratio.quantiles().to_dict(),
                "mean": ratio.mean,
                "underfunded": ratio.shortfall_probability(_FULLY_FUNDED),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("month")


def _funding_sentence(funding: pd.DataFrame) -> str:
    first, last, parts = funding.iloc[0], funding.iloc[-1], []
    if funding.index[0] == 0:
        parts.append(
            f"The liabilities are worth {show(first['liabilities'], 'money')} today, a funding "
            f"ratio of {first['mean']:.1%}."
        )
    if funding.index[-1] > 0:
        parts.append(
            f"At month {funding.index[-1]} the median funding ratio is {last['50%']:.1%}, and the "
            f"chance of being underfunded is {last['underfunded']:.1%}."
        )
    return " ".join(parts)


def _funding_evidence(funding: pd.DataFrame) -> list[Table | Chart]:
    units: dict[str, Unit] = dict.fromkeys(funding.columns, "percent")
    units["liabilities"] = "money"
    note = (
        "Wealth after each date's payments, over the value of those still to come. Liabilities "
        "is that value's mean, and underfunded is the chance of a ratio below 100%."
    )
    fan, ratio = funding.filter(like="%"), Axis("Funding ratio", "percent")
    title, marks = "How the funding ratio may move", {"fully funded": 1.0}
    return [
        Chart("funding_fan", title, "fan", fan, _MONTHS, ratio, marks=marks),
        Table("funding", "The funding ratio by date", funding, units, note),
    ]


def _payments(liabilities: Liabilities) -> list[Table | Chart]:
    flows = liabilities.cash_flows()
    years = np.ceil(flows.index.to_numpy() / 12).astype(int)
    yearly = flows.drop(columns="net").groupby(years).sum()
    yearly = yearly.reindex(range(years.min(initial=1), years.max(initial=1) + 1), fill_value=0.0)
    note = "Indexed payments are shown at today's level of their index."
    chart = Chart(
        "payments",
        "Contributions and benefits by year",
        "lines" if len(yearly) > 12 else "bars",
        yearly.rename_axis("year"),
        Axis("Years from today"),
        Axis("Amount a year", "money"),
        note=note,
    )
    tables = [Table("payments", "Payments by month", flows, "money", note, "files")]
    if liabilities.scheme:
        members = liabilities.scheme.projection.members
        tables.append(Table("members", "Expected members by year", members, shown="files"))
    return [chart, *tables]


def _redington_sentence(check: Redington) -> str:
    if check.is_immunised:
        return (
            "Today's portfolio meets Redington's conditions, so small moves in rates cost nothing."
        )
    failed = listed(name for name, holds in check.conditions.items() if not holds)
    return (
        f"Today's portfolio hedges {check.hedge_ratio:.0%} of the liabilities' sensitivity to "
        f"rates. It is not immunised: it fails Redington's test of {failed}."
    )


def _redington_table(check: Redington) -> Table:
    units: dict[str, Unit] = dict.fromkeys(("value", "if_rates_fall", "if_rates_rise"), "money")
    note = (
        "After today's trades. Duration is in years and convexity in years squared, and the tests "
        "compare each times the value. The last columns move all rates by one point, and leave "
        "inflation as it is. Equities, cash and foreign bonds count as unmoved."
    )
    return Table("redington", "Redington's check", check.table, units, note)


def _assumptions(liabilities: Liabilities) -> str:
    text = "A payment between two dates of the tree is settled at the later one"
    if liabilities.discount is None:
        return f"{text}, without interest."
    spread = f", plus {liabilities.spread:.2%}" * bool(liabilities.spread)
    bases = [f"{as_text(name)} growing {by:.2%} a year" for name, by in liabilities.growth.items()]
    bases += [
        f"a real rate for {as_text(name)} of {_rate(real)}"
        for name, real in liabilities.real_discount.items()
    ]
    counted = "less" if liabilities.net_of_contributions else "without"
    return (
        f"{text}, with interest. Future benefits, {counted} future contributions, are valued at "
        f"{_rate(liabilities.discount)}{spread}{f', with {listed(bases)}' if bases else ''}."
        + " They are bought out at the horizon."
        * liabilities.buy_out
    )


def _rate(discount: float | str | dict[str, float]) -> str:
    if isinstance(discount, float):
        return f"{discount:.2%}"
    names = [discount] if isinstance(discount, str) else discount
    return f"each node's {listed(map(as_text, names))}"
