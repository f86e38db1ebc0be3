"""A plan, described for a reader."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from calm.formulation.model import Formulation
from calm.planning import plan_charts, plan_tables
from calm.planning.cautions import cautions
from calm.planning.ledger import Ledger
from calm.planning.plan_assumptions import assumptions
from calm.planning.plan_liabilities import with_liabilities
from calm.planning.plan_outlook import Outlook
from calm.program.solution import Solution
from calm.report.document import Chart, Report, Table
from calm.report.text import as_text, decimals_for, listed, show

_MOST_NAMED = 4  # assets in the opening sentence


def plan_report(formulation: Formulation, solution: Solution, ledger: Ledger) -> Report:
    outlook = Outlook(formulation.mandate, ledger)
    portfolio, limits = plan_tables.portfolio(outlook), plan_tables.limits(formulation, solution)
    report = Report(
        job="solve",
        title="The investment plan",
        answer=(
            what_to_hold(outlook),
            *what_to_expect(outlook),
            *_dearest_limit(limits),
            f"These figures come from the {outlook.mandate.tree.scenarios:,} scenarios that the "
            "plan was optimised on, so they flatter it. A backtest or a stability run tests it on "
            "others.",
        ),
        values=_values(outlook, solution, portfolio),
        evidence=tuple(_evidence(outlook, portfolio, limits)),
        warnings=(*solution.notes, *cautions(outlook.mandate)),
        assets=outlook.mandate.assets,
        assumptions=assumptions(outlook, solution),
    )
    return with_liabilities(report, outlook)


def _evidence(outlook: Outlook, portfolio: Table, limits: Table) -> Iterator[Table | Chart]:
    yield portfolio
    yield plan_charts.weights(outlook)
    yield plan_charts.fan(outlook)
    yield plan_tables.wealth_range(outlook)
    yield plan_charts.final_distribution(outlook)
    yield plan_tables.risk(outlook)
    if outlook.mandate.tree.stages > 1:
        yield plan_charts.allocation_over_time(outlook)
        yield plan_charts.allocation_against_wealth(outlook)
    yield limits if len(limits.frame) else replace(limits, shown="files")
    yield plan_charts.paths(outlook)
    yield plan_tables.paths(outlook)
    yield plan_charts.explorer(outlook)
    yield plan_tables.nodes(outlook)


def _values(outlook: Outlook, solution: Solution, portfolio: Table) -> dict[str, Any]:
    return {
        "status": solution.status,
        "solver": solution.solver,
        "objective": solution.objective,
        "scenarios": outlook.mandate.tree.scenarios,
        "weights": portfolio.frame["weight"].to_dict(),
        "trades": portfolio.frame["trade"].to_dict(),
        "expected_wealth": outlook.wealth[-1].mean,
        "certainty_equivalent": outlook.certainty_equivalent,
        "shortfall_probability": outlook.shortfall_probability,
        "iterations": solution.iterations,
        "accuracy": asdict(solution.accuracy) if solution.accuracy else None,
    }


def what_to_hold(outlook: Outlook) -> str:
    weights, assets = outlook.weights[0], outlook.mandate.assets
    held = [i for i in np.argsort(-np.abs(weights), kind="stable") if abs(weights[i]) >= 5e-4]
    if not held:
        return "There is nothing to invest today."
    named = held if len(held) <= _MOST_NAMED + 1 else held[:_MOST_NAMED]
    parts = [f"{show(weights[i], 'percent', 1)} in {as_text(assets[i])}" for i in named]
    if len(named) < len(held):
        rest = show(1 - weights[named].sum(), "percent", 1)
        parts.append(f"{rest} across {len(held) - len(named)} other assets")
    return f"Today, hold {listed(parts)}."


def what_to_expect(outlook: Outlook) -> Iterator[str]:
    final, unit = outlook.wealth[-1], outlook.measure.unit
    amounts = (float(outlook.ledger.wealth[0]), *map(final.quantile, (0.05, 0.95)), final.mean)
    decimals = decimals_for(amounts, "money")
    start, low, high, mean = (show(each, "money", decimals) for each in amounts)
    flows = ", cash flows included" if outlook.mandate.cash_flow[1:].any() else ""
    yield (
        f"Over {_duration(sum(outlook.mandate.tree.months))}, wealth of {start} is expected to "
        f"become {mean}{_a_year(outlook, final.mean)}{flows}, with at least nine in ten outcomes "
        f"from {low} to {high}."
    )
    sentences, places = [], decimals if unit == "money" else 1
    if outlook.shortfall_probability is not None:
        sentences.append(
            f"The chance of ending below the target of {show(outlook.target, unit, places)} is "
            f"{show(outlook.shortfall_probability, 'percent', 1)}."
        )
    if (sure := outlook.certainty_equivalent) is not None and np.isfinite(sure):
        sentences.append(
            f"Allowing for risk, the outcome is worth a sure {show(sure, unit, places)}"
            f"{_a_year(outlook, sure)}."
        )
    if sentences:
        yield " ".join(sentences)


def _a_year(outlook: Outlook, final: float) -> str:
    rate = outlook.yearly_return(final)
    return "" if rate is None else f" ({show(rate, 'percent', 1)} a year)"


def _duration(months: int) -> str:
    count, unit = (months // 12, "year") if months % 12 == 0 else (months, "month")
    return f"{count} {unit}{'s' * (count != 1)}"


def _dearest_limit(limits: Table) -> Iterator[str]:
    # A point of wealth and one of money cannot be ranked against each other.
    if limits.frame["eased_by"].nunique() == 1 and np.isfinite(limits.frame["worth"].iloc[0]):
        name, dearest = limits.frame.index[0], limits.frame.iloc[0]
        yield (
            f"The limit that costs most is '{as_text(name)}': easing it by {dearest['eased_by']} "
            f"is worth {show(dearest['worth'], 'money')} of cash today."
        )
