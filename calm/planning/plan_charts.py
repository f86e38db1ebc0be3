"""The charts of a plan's report. Their size is bounded, however large the tree."""

import numpy as np
import pandas as pd

from calm.planning.plan_outlook import Outlook
from calm.report.document import Axis, Chart
from calm.report.text import decimals_for, show
from calm.report.thinning import explorable_nodes, thinned

_MONTHS = Axis("Months from today")
_WEALTH = Axis("Wealth, in home currency", "money")
_SHARE = Axis("Share of wealth", "percent")
_BANDS = 8
_MOST_BINS = 48


def weights(outlook: Outlook) -> Chart:
    frame = pd.DataFrame({"weight": outlook.weights[0]}, index=[*outlook.mandate.assets])
    return Chart("weights", "Today's weights", "bars", frame, Axis("Asset"), _SHARE)


def fan(outlook: Outlook) -> Chart:
    frame = outlook.wealth_by_date.drop(columns="mean")
    in_money = outlook.target is not None and outlook.measure.unit == "money"
    marks = {"target at the horizon": outlook.target or 0.0} if in_money else {}
    return Chart("fan", "How wealth may grow", "fan", frame, _MONTHS, _WEALTH, marks=marks)


def final_distribution(outlook: Outlook) -> Chart:
    outcome, target, measure = outlook.outcome, outlook.target, outlook.measure
    low, high = outcome.quantile(0.001), outcome.quantile(0.999)
    bins = np.clip(1.2 * len(outcome.wealth) ** 0.5, 16, _MOST_BINS)
    width = max(high - low, 0.01 * abs(high)) / bins or 1.0
    # A bin starts at the target, so that no bar holds both shortfalls and successes.
    anchor = (low if target is None else target) - width * 1e-3
    first, last = np.floor((np.array([low, high]) - anchor) / width)
    shares = outcome.histogram(anchor + width * np.arange(first, last + 2))
    beyond = 1 - shares.sum()
    return Chart(
        "final_wealth",
        f"{measure.title} at the horizon" + (", against the target" if target is not None else ""),
        "histogram",
        shares.rename_axis(measure.title.lower()).to_frame(),
        _WEALTH if measure.unit == "money" else measure,
        Axis("Probability", "percent"),
        marks={} if target is None else {"target": target},
        note=f"The most extreme {beyond:.2%} of outcomes lie off the chart." * bool(beyond > 5e-5),
    )


def allocation_over_time(outlook: Outlook) -> Chart:
    tree = outlook.mandate.tree
    dates = map(tree.nodes_at, range(tree.stages))
    frame = pd.DataFrame(
        [tree.path_probability[nodes] @ outlook.weights[nodes] for nodes in dates],
        index=pd.Index(tree.elapsed_months[:-1], name="month"),
        columns=[*tree.assets],
    )
    note = "The mean over all outcomes. Only today's weights are a recommendation."
    return Chart("allocation", "Allocation over time", "stack", frame, _MONTHS, _SHARE, note=note)


def allocation_against_wealth(outlook: Outlook) -> Chart:
    """At the first rebalance that has enough outcomes to show a pattern."""
    tree = outlook.mandate.tree
    counts = np.diff(tree.stage_starts)
    date = next((d for d in range(1, tree.stages) if counts[d] >= 2 * _BANDS), tree.stages - 1)
    nodes = tree.nodes_at(date).start + np.argsort(outlook.ledger.wealth[tree.nodes_at(date)])
    chance, wealth = tree.path_probability[nodes], outlook.ledger.wealth[nodes]
    band = ((np.cumsum(chance) - chance / 2) * _BANDS).astype(int).clip(max=_BANDS - 1)
    starts = np.flatnonzero(np.diff(band, prepend=-1))
    levels = np.add.reduceat(chance * wealth, starts) / np.add.reduceat(chance, starts)
    labels = np.array(_short_amounts(levels.tolist()))
    distinct = np.concatenate(([True], labels[1:] != labels[:-1]))  # equal labels share a bar
    starts = starts[distinct]
    shares = np.add.reduceat(chance[:, None] * outlook.weights[nodes], starts)
    frame = pd.DataFrame(
        shares / np.add.reduceat(chance, starts)[:, None],
        index=pd.Index(labels[distinct], name="wealth"),
        columns=[*tree.assets],
    )
    return Chart(
        "allocation_by_wealth",
        f"Allocation against wealth, at month {tree.elapsed_months[date]}",
        "stack",
        frame,
        Axis("Wealth then, in home currency", "text"),
        _SHARE,
        note="Outcomes are grouped from the poorest to the richest. Each bar is a group's mean.",
    )


def _short_amounts(amounts: list[float]) -> list[str]:
    """Short enough to stand side by side, in the millions and billions of the other charts."""
    largest = max(map(abs, amounts))
    size, letter = (1e9, "B") if largest >= 1e9 else (1e6, "M") if largest >= 1e6 else (1.0, "")
    scaled = [amount / size for amount in amounts]
    decimals = max(decimals_for(scaled, "money") - 1, 0)
    return [show(amount, "money", decimals) + letter for amount in scaled]


def paths(outlook: Outlook) -> Chart:
    frame = pd.DataFrame(
        {name: outlook.ledger.wealth[path] for name, path in outlook.paths.items()},
        index=outlook.wealth_by_date.index,
    )
    note = "Single scenarios, ranked by final wealth."
    title = "The best, median and worst paths"
    return Chart("paths", title, "lines", frame, _MONTHS, _WEALTH, note=note)


def explorer(outlook: Outlook) -> Chart:
    tree, wealth = outlook.mandate.tree, outlook.ledger.wealth
    kept = thinned(tree.parent, wealth, explorable_nodes(len(tree.assets)))
    names, parents = pd.Index(kept), pd.Index(tree.parent[kept])
    if tree.labels:
        names = pd.Index([tree.labels[node] for node in kept])
        parents = pd.Index([tree.labels[node] if node >= 0 else None for node in parents])
    facts = {
        "parent": parents,
        "month": outlook.months_of(kept),
        "probability": tree.path_probability[kept],
        "wealth": wealth[kept],
    }
    held = pd.DataFrame(outlook.weights_of(kept), columns=[*tree.assets])
    frame = pd.concat([pd.DataFrame(facts), held], axis="columns").set_axis(names.rename("node"))
    note = "Click an outcome, or choose it from the list, to see what the plan then holds."
    if len(kept) < tree.node_count:
        note += f" {len(kept):,} of {tree.node_count:,} nodes are here, spread evenly by wealth."
    return Chart("tree", "The plan, node by node", "tree", frame, _MONTHS, note=note)
