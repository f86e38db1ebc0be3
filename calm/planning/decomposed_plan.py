"""What Benders decomposition found, and the bounds that prove it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from calm.fund.risk import Distribution
from calm.planning import plan_charts, plan_tables
from calm.planning.plan import Plan
from calm.planning.plan_assumptions import assumptions
from calm.planning.plan_outlook import Outlook
from calm.planning.plan_report import what_to_expect, what_to_hold
from calm.program.solution import Accuracy
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.result import Result
from calm.solvers.benders.cuts import Bounds
from calm.solvers.benders.solver import BendersSolution
from scenario_trees.branching import nodes_by_date
from scenario_trees.tree_settings import TreeSettings


@dataclass(frozen=True, eq=False)
class PooledOutlook(Outlook):
    """The mandate and ledger are one piece's, and so good for today alone. Wealth is everyone's."""

    pooled_wealth: list[Distribution]
    pooled_outcome: Distribution

    @cached_property
    def wealth(self) -> list[Distribution]:
        return self.pooled_wealth

    @cached_property
    def outcome(self) -> Distribution:
        return self.pooled_outcome


@dataclass(frozen=True, eq=False, repr=False)
class BendersPlan(Plan):
    """A whole plan, with the bounds that led to it."""

    @property
    def bounds(self) -> pd.DataFrame:
        """The bounds on the optimum after each pass, and the cuts made so far."""
        return _bounds_frame(cast(BendersSolution, self._solution).history)

    def report(self) -> Report:
        return _with_bounds(super().report(), self.bounds)


@dataclass(frozen=True, eq=False, repr=False)
class DecomposedPlan(Result):
    """Today's decision and the range of wealth, from a tree that was never held whole."""

    _outlook: PooledOutlook
    _solution: BendersSolution
    _settings: TreeSettings
    _depth: int
    _pieces: int

    @property
    def objective(self) -> float:
        """Expected utility."""
        return self._solution.objective

    @property
    def weights(self) -> "pd.Series[float]":
        """Each asset's share of wealth after today's rebalance."""
        return plan_tables.portfolio(self._outlook).frame["weight"]

    @property
    def trades(self) -> "pd.Series[float]":
        """The value bought today, less the value sold."""
        return plan_tables.portfolio(self._outlook).frame["trade"]

    @property
    def wealth_by_date(self) -> pd.DataFrame:
        """Quantiles and the mean, before each date's trades."""
        return self._outlook.wealth_by_date

    @property
    def bounds(self) -> pd.DataFrame:
        """The bounds on the optimum after each pass, and the cuts made so far."""
        return _bounds_frame(self._solution.history)

    def report(self) -> Report:
        outlook, solution = self._outlook, self._solution
        report = Report(
            job="solve",
            title="The investment plan",
            answer=(
                what_to_hold(outlook),
                *what_to_expect(outlook),
                f"These figures come from the {self._settings.scenarios:,} scenarios that the plan "
                "was optimised on, so they flatter it. Benders decomposition solved them in "
                f"{solution.iterations:,} passes, and kept only today's decision.",
            ),
            values=self._values(),
            evidence=(
                plan_tables.portfolio(outlook),
                plan_charts.weights(outlook),
                plan_charts.fan(outlook),
                plan_tables.wealth_range(outlook),
                plan_charts.final_distribution(outlook),
                plan_tables.risk(outlook),
            ),
            warnings=solution.notes,
            assets=outlook.mandate.assets,
            assumptions=assumptions(outlook, solution) | self._assumptions(),
        )
        return _with_bounds(report, self.bounds)

    def _values(self) -> dict[str, Any]:
        outlook, solution = self._outlook, self._solution
        accuracy = cast(Accuracy, solution.accuracy)
        return {
            "status": solution.status,
            "solver": solution.solver,
            "objective": solution.objective,
            "scenarios": self._settings.scenarios,
            "weights": self.weights.to_dict(),
            "trades": self.trades.to_dict(),
            "expected_wealth": outlook.wealth[-1].mean,
            "certainty_equivalent": outlook.certainty_equivalent,
            "shortfall_probability": outlook.shortfall_probability,
            "iterations": solution.iterations,
            "accuracy": {
                "primal_residual": accuracy.primal_residual,
                "dual_residual": None,  # the prices of the whole tree are never at hand
                "gap": accuracy.gap,
            },
        }

    def _assumptions(self) -> dict[str, str]:
        settings, accuracy = self._settings, cast(Accuracy, self._solution.accuracy)
        kept = len(self._outlook.outcome.wealth)
        sample = f" Wealth is summarised from {kept:,} of them, spread evenly by rank."
        return {
            "Scenarios": f"{settings.scenarios:,}, on a tree of "
            f"{sum(nodes_by_date(settings.children)):,} nodes ({settings.branching})."
            + sample
            * (kept < settings.scenarios),
            "Solver": f"benders: optimal after {self._solution.iterations:,} passes over "
            f"{self._pieces:,} piece{'s' * (self._pieces > 1)}, with subtrees solved whole from "
            f"stage {self._depth}. Measured on every node, the primal residual is "
            f"{accuracy.primal_residual:.0e}. The gap to the upper bound is {accuracy.gap:.0e}.",
        }

    def __repr__(self) -> str:
        return f"DecomposedPlan(objective {self.objective:.6g}, {len(self.bounds)} passes)"


def _bounds_frame(history: Sequence[Bounds]) -> pd.DataFrame:
    """A bound is NaN until there is one."""
    frame = pd.DataFrame(history, index=pd.Index(np.arange(len(history)) + 1, name="pass"))
    return frame.replace([-np.inf, np.inf], np.nan)


def _with_bounds(report: Report, bounds: pd.DataFrame) -> Report:
    title = "The bounds on expected utility, pass by pass"
    note = "The lower bound is the best plan so far, and the upper bound is proved by the cuts."
    units: dict[str, Unit] = {"optimality_cuts": "count", "feasibility_cuts": "count"}
    ends = bounds[["lower", "upper"]]
    table = bounds.assign(gap=bounds["upper"] - bounds["lower"])
    return replace(
        report,
        values={**report.values, "bounds": ends.to_dict("records")},
        evidence=(
            *report.evidence,
            Chart("bounds", title, "lines", ends, Axis("Pass", "count"), Axis("Expected utility")),
            Table("bounds", title, table, units, note, "page"),
        ),
    )
