"""`calm tree`: the study's scenario tree, with its moment errors and its arbitrage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calm.fund.risk import Distribution
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.result import Result
from calm.study.job import job
from calm.study.study import Study
from scenario_trees.arbitrage import has_arbitrage, root_warning
from scenario_trees.quality import moment_errors
from scenario_trees.tree import ScenarioTree

_MOST_FANS = 12
_IN_PERCENT = ("mean", "volatility", "worst_mean", "worst_volatility")


@job
def run(study: Study) -> "TreeResult":
    tree, settings = study.tree, study.tree_settings
    errors = None if settings.file else moment_errors(tree, study.stressed_market, settings)
    return TreeResult(tree, errors)


@dataclass(frozen=True, eq=False)
class TreeResult(Result):
    """A scenario tree, with its quality."""

    tree: ScenarioTree
    """The `ScenarioTree`."""
    moment_errors: pd.DataFrame | None = None
    """As `moment_errors` gives them, or None for a tree from a file."""

    @cached_property
    def stages(self) -> pd.DataFrame:
        """Each stage's size, and the share of the nodes that start it which offer an arbitrage."""
        tree, flawed = self.tree, has_arbitrage(self.tree)
        counts = np.diff(tree.stage_starts)
        columns = {
            "months": tree.months,
            "nodes": counts[:-1],
            "children_a_node": counts[1:] / counts[:-1],
            "arbitrage": [flawed[tree.nodes_at(date)].mean() for date in range(tree.stages)],
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, tree.stages + 1, name="stage"))

    @cached_property
    def returns(self) -> pd.DataFrame:
        """The distribution of each asset's return over the first stage."""
        nodes = self.tree.nodes_at(1)
        rows = {}
        for asset, returns in zip(self.tree.assets, self.tree.returns[nodes].T, strict=True):
            outcomes = Distribution(returns, self.tree.probability[nodes])
            rows[asset] = [outcomes.mean, outcomes.sd, returns.min(), returns.max()]
        columns = ["mean", "volatility", "worst", "best"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("asset")

    def growth(self, asset: str) -> pd.DataFrame:
        """Quantiles by month of the value of 1 held in an asset from today."""
        tree = self.tree
        returns = tree.returns[:, list(tree.assets).index(asset)]
        value = np.ones(1)
        quantiles = [Distribution(value).quantiles()]
        for date in range(1, tree.stages + 1):
            nodes = tree.nodes_at(date)
            value = value[tree.parents_at(date)] * (1 + returns[nodes])
            weights = tree.path_probability[nodes]
            quantiles.append(Distribution(value, weights / weights.sum()).quantiles())
        return pd.DataFrame(quantiles, index=pd.Index(tree.elapsed_months, name="month"))

    def report(self) -> Report:
        return Report(
            job="tree",
            title="The scenario tree",
            answer=tuple(self._answer()),
            values=self._values(),
            evidence=(*self._tables(), *self._charts()),
            warnings=tuple(self._warnings()),
            assets=tuple(self.tree.assets),
        )

    def _answer(self) -> Iterator[str]:
        tree, stages = self.tree, self.stages
        yield (
            f"The tree has {tree.scenarios:,} scenarios and {tree.node_count:,} nodes, over "
            f"{sum(tree.months)} months."
        )
        if self.moment_errors is not None:
            worst = self.moment_errors.iloc[0]
            yield (
                "Over the first stage, every asset's mean is within "
                f"{max(worst['worst_mean'], 1e-4):.2%} of a standard deviation of the market's, "
                f"and its volatility within {max(worst['worst_volatility'], 1e-4):.2%}."
            )
        if not stages["arbitrage"].any():
            yield "No node offers an arbitrage."
            return
        flawed = round((stages["arbitrage"] * stages["nodes"]).sum())
        yield (
            f"There is an arbitrage at {flawed:,} of the {stages['nodes'].sum():,} nodes where "
            f"the fund trades, {'including' if stages['arbitrage'].iloc[0] else 'but not at'} "
            "the root, so values inside the tree flatter a plan."
        )

    def _warnings(self) -> Iterator[str]:
        if warning := root_warning(self.tree):
            yield warning
        if (self.stages["children_a_node"] == 1).any():
            yield (
                "At a stage with one child, a plan knows the coming returns before it trades. "
                "Give each stage at least 2 children, unless the strategy is fixed in advance."
            )

    def _values(self) -> dict[str, Any]:
        stages = self.stages.reset_index().to_dict("records")
        if self.moment_errors is not None:
            for stage, errors in zip(stages, self.moment_errors.to_dict("records"), strict=True):
                stage |= {"method": errors.pop("method"), "moment_errors": errors}
        return {
            "scenarios": self.tree.scenarios,
            "nodes": self.tree.node_count,
            "assets": dict(self.tree.assets),
            "stages": stages,
        }

    def _tables(self) -> Iterator[Table]:
        yield Table(
            "stages",
            "Stages, and the share of their nodes with an arbitrage",
            self.stages,
            {"months": "count", "nodes": "count", "arbitrage": "percent"},
            note="A node with fewer children than assets nearly always has one.",
        )
        if (errors := self.moment_errors) is not None:
            units: dict[str, Unit] = {"method": "text", **dict.fromkeys(_IN_PERCENT, "percent")}
            errors = errors.round(8)  # an exact match shows as 0, and not as rounding noise
            main = ["method", "mean", "volatility", "subtree_correlation", "stage_correlation"]
            yield Table(
                "moment_errors",
                "Typical errors in the moments of log returns",
                errors[main],
                units,
                note="Against a fresh simulation at up to 32 nodes a stage. Means are in standard "
                "deviations. Correlations pool the nodes of each subtree, or of the whole stage.",
            )
            yield Table(
                "further_errors",
                "Typical errors in each node's other moments, and the worst errors found",
                errors.drop(columns=main),
                units,
                shown="page",
            )
        title = f"Returns over the first {self.tree.months[0]} months"
        yield Table("returns", title, self.returns, "percent")

    def _charts(self) -> Iterator[Chart]:
        yield Chart(
            "first_stage",
            "Mean and volatility of returns over the first stage",
            "bars",
            self.returns[["mean", "volatility"]],
            Axis("Asset", "text"),
            Axis("Return", "percent"),
        )
        for number, asset in enumerate(list(self.tree.assets)[:_MOST_FANS], 1):
            yield Chart(
                f"growth_{number}",
                f"The value of 1 held in {asset}",
                "fan",
                self.growth(asset),
                Axis("Months from today", "count"),
                Axis("Value"),
            )
