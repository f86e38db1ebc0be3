"""The tables and charts of an asset fund or a model office."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calm.fund.risk import Distribution
from calm.office.findings import Findings, OfficeDetail
from calm.office.mixes import to_plot
from calm.report.document import Axis, Chart, Table, Unit
from calm.report.text import show

_MOST_POINTS = 3000
_MONEY = ("mean", "sd", "certainty_equivalent", "assured_payout")
_SHARE = Axis("Share of the fund", "percent")


def payout_evidence(found: Findings) -> Iterator[Table | Chart]:
    office, grid = found.office, found.grid_table()
    units: dict[str, Unit] = dict.fromkeys((*grid.columns, "shortfall_probability"), "percent")
    units |= dict.fromkeys(_MONEY, "money")
    units |= {"efficient": "text", "effective_paths": "count"}
    yield Table("top_ten", "The best mixes of the grid", found.top_ten(), units)
    yield _scatter(found)
    if office.risk_tolerances:
        table = found.tolerance_table()
        note = f"Utility is -exp(-payout / (r × {found.unit_in_words})) at risk tolerance r."
        yield Table("by_tolerance", "The best mix by risk tolerance", table, units, note)
        weights = table.iloc[:, : len(found.space.assets)].sort_index().rename(index="{:g}".format)
        tolerance = Axis("Risk tolerance", "text")
        yield Chart("tolerance", "Mixes by risk tolerance", "bars", weights, tolerance, _SHARE)
    yield Table("safety_first", "Safety first", found.safety_table(), units, _criteria(found))
    yield from _distribution(found)
    if np.isfinite(found.errors).any():
        note = (
            "Jackknife standard errors. A weight at a bound has none. Effective paths say how "
            "many paths carry the utility's downside."
        )
        title = "How far the sample of paths moves the weights"
        yield Table("weight_errors", title, found.error_table(), units, note, "page")
    if found.normal is not None:
        table = found.table(found.normal, {}).set_axis(found.choice_labels).dropna()
        note = "The closed form for a mix that is bought and held, with short sales allowed."
        title = "If the assets' payouts were normal"
        yield Table("normal", title, table.rename_axis("utility"), "percent", note, "page")
    if found.detail:
        yield from _by_year(found, found.detail)
    yield Table("mixes", "Every mix", grid, units, shown="files")


def _scatter(found: Findings) -> Chart:
    measures, best, describe = found.grid_measures(), found.best, found.space.describe
    rows = to_plot(measures["efficient"], _MOST_POINTS)
    points = pd.DataFrame(
        {
            "x": measures["sd"][rows],
            "y": measures["mean"][rows],
            "label": [describe(mix) for mix in found.mixes[rows]],
            "series": np.where(measures["efficient"][rows], "efficient mixes", "other mixes"),
            "colour": measures["ruin"][rows],
        }
    ).sort_values("series", ascending=False, kind="stable", ignore_index=True)
    chosen = [[best.sd, best.mean, describe(best.mix), "the best", best.ruin]]
    points = pd.concat([points, pd.DataFrame(chosen, columns=points.columns)], ignore_index=True)
    return Chart(
        "mean_variance",
        "The mean payout against its deviation",
        "scatter",
        points if found.has_ruin else points.drop(columns="colour"),
        Axis("Standard deviation of the payout", "money"),
        Axis("Mean payout", "money"),
        Axis("Ruin", "percent"),
    )


def _criteria(found: Findings) -> str:
    level, confidence = found.office.safety_payout, found.office.confidence
    below = "a loss" if level is None else f"a payout below {show(level, 'money')}"
    danger = "ruin" if found.shuns_ruin else below
    return (
        f"Roy: the least chance of {danger}. Kataoka: the most payout assured with "
        f"{100 * confidence:g}% confidence. Telser: the best mean with a chance of {danger} of at "
        f"most {100 * (1 - confidence):.6g}%."
    )


def _distribution(found: Findings) -> Iterator[Table | Chart]:
    payout, confidence = Distribution(found.payouts), found.office.confidence
    edges = np.histogram_bin_edges([payout.quantile(0.001), payout.quantile(0.99)], 50)
    yield Chart(
        "payout",
        "The payout of the best mix",
        "histogram",
        payout.histogram(edges).to_frame(),
        Axis("Payout", "money"),
        Axis("Probability", "percent"),
        marks={"mean": payout.mean},
        note="The worst 0.1% and the best 1% of paths are left off.",
    )
    summary = payout.summary(reference=payout.mean, confidence=confidence)
    note = f"VaR and CVaR are losses from the mean, with {100 * confidence:g}% confidence."
    frame = summary.rename({"value_at_risk": "VaR", "cvar": "CVaR"}).to_frame().T
    yield Table("risk", "The risk in that payout", frame, "money", note, "page")


def _by_year(found: Findings, detail: OfficeDetail) -> Iterator[Table | Chart]:
    rules, year = found.office.rules, Axis("Year", "count")
    if rules.duration or rules.follow_solvency:
        title = "The mean mix over time"
        yield Chart("allocation", title, "stack", detail.allocation, year, _SHARE)
    ratios = ["statutory_free_assets", "realistic_free_assets", "ruined"]
    yield Chart(
        "solvency",
        "Free assets and ruin over time",
        "lines",
        detail.projection[ratios].iloc[:-1],
        year,
        Axis("Share of assets, or of paths", "percent"),
        note="Means over the paths on which the office is still in business, after dividends.",
    )
    units: dict[str, Unit] = dict.fromkeys(detail.projection.columns, "money")
    units |= dict.fromkeys(ratios, "percent")
    yield Table("projection", "The office by year", detail.projection, units, shown="files")
    yield Table("schedule", "Net outgo on the contracts", detail.schedule, "money", shown="files")
    for number, contract in enumerate(found.office.contracts, 1):
        policy, title = contract.projection(found.office.basis), f"One policy of contract {number}"
        units = {name: "number" if name == "alive" else "money" for name in policy.columns}
        note = "Amounts are for each policy sold. Divide by alive for each policy in force."
        yield Table(f"contract_{number}", title, policy, units, note, "files")
