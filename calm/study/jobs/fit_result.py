"""A fitted market, with the evidence on how far to trust it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.result import Result
from scenario_trees.markets.base import FittedMarket, Stability
from scenario_trees.markets.estimates import SIGNIFICANT_T, Estimates
from scenario_trees.markets.hindsight import Fans

if TYPE_CHECKING:
    import networkx as nx

_STRIKING_RETURN = 0.25  # a year, up or down
_MOST_WEAK_TERMS = 10
_POOR_COVERAGE = 0.75  # of a 90% band


@dataclass(frozen=True, eq=False)
class FitResult(Result):
    """A fitted market, and how far to trust it."""

    market: FittedMarket
    """The `FittedMarket`."""
    outlook: pd.DataFrame
    """By asset, the `expected_return` and `volatility` of the coming year."""
    stability: Stability
    fans: Fans
    basis: str  # what the fans are compared with

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """By variable, the share of later dates at which history lay inside each band."""
        return self.fans.coverage()

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each term of each equation, with its t statistic."""
        return self._estimates.coefficient_table()

    @property
    def raw_correlations(self) -> pd.DataFrame:
        """The correlations of what the equations explain."""
        return self._estimates.raw_correlations()

    @property
    def residual_correlations(self) -> pd.DataFrame:
        """The correlations of what they leave unexplained."""
        return self._estimates.residual_correlations()

    @property
    def influence_diagram(self) -> "nx.MultiDiGraph":
        """A NetworkX graph with an arrow for each term significant at 5%."""
        return self._estimates.influence_diagram()

    @property
    def _estimates(self) -> Estimates:
        if self.market.estimates is None:
            raise AttributeError(f"this {self.market.model} model was not estimated from a history")
        return self.market.estimates

    def report(self) -> Report:
        return Report(
            job="fit",
            title=f"The {self.market.model} market model",
            answer=tuple(self._answer()),
            values=self._values(),
            evidence=tuple(self._evidence()),
            warnings=(*self.market.notes, *self._warnings()),
            assets=tuple(self.market.assets),
        )

    def _answer(self) -> Iterator[str]:
        market, expected = self.market, self.outlook["expected_return"]
        source = f"was fitted to {' to '.join(market.window)}" if market.window else "is as given"
        ends = dict.fromkeys(map(str, (expected.idxmin(), expected.idxmax())))
        returns = " to ".join(f"{expected[name]:.1%} for {name}" for name in ends)
        yield (
            f"The {market.model} model {source}. Over the coming year it expects "
            f"{'returns from ' if len(ends) > 1 else ''}{returns}."
        )
        yield self.stability.summary
        yield self.basis
        claims = {
            "month": "Forecast a month ahead, {:.0%} of returns fell inside its 90% band and "
            "{:.0%} inside its 50% band.",
            "path": "Forecast once for the whole test, history was inside its 90% band {:.0%} of "
            "the time and inside its 50% band {:.0%}.",
        }
        for subject, claim in claims.items():
            if f"{subject} in 90% band" in self.coverage:
                yield claim.format(
                    *(self.coverage[f"{subject} in {n}% band"].mean() for n in (90, 50))
                )

    def _warnings(self) -> Iterator[str]:
        expected = self.outlook["expected_return"]
        if striking := [name for name in expected.index if abs(expected[name]) > _STRIKING_RETURN]:
            yield (
                f"The expected return of {', '.join(striking)} is beyond ±{_STRIKING_RETURN:.0%} "
                "a year, and an optimiser will act on it. Temper it with market.views."
            )
        if not self.stability.stable:
            yield "Some paths explode or collapse. Keep the horizon short of when they begin to."
        covered = self.coverage.get("month in 90% band", pd.Series(dtype=float))
        if poor := list(covered.index[covered < _POOR_COVERAGE]):
            yield (
                f"Under {_POOR_COVERAGE:.0%} of the later monthly returns of {', '.join(poor)} "
                "fell inside the 90% band, so the model misjudged their mean or their risk."
            )

    def _values(self) -> dict[str, Any]:
        market, estimates = self.market, self.market.estimates
        values = {
            "model": market.model,
            "window": list(market.window) if market.window else None,
            "expected_returns": self.outlook["expected_return"].to_dict(),
            "volatilities": self.outlook["volatility"].to_dict(),
            "stability": self.stability.model_dump(mode="json"),
            "coverage": {name: row.dropna().to_dict() for name, row in self.coverage.iterrows()},
        }
        if estimates is None:
            return values
        return values | {
            "observations": estimates.observations,
            "coefficients": [each.model_dump(mode="json") for each in estimates.coefficients],
            "r_squared": dict(zip(estimates.variables, estimates.r_squared.tolist(), strict=True)),
            "raw_correlations": self.raw_correlations.to_dict(),
            "residual_correlations": self.residual_correlations.to_dict(),
        }

    def _evidence(self) -> Iterator[Table | Chart]:
        outlook, note = self.outlook, "In home currency. Volatility is that of the log return."
        if self.market.return_shifts:
            shifts = pd.Series(self.market.return_shifts).reindex(outlook.index, fill_value=0.0)
            before = (1 + outlook["expected_return"]) * np.exp(-shifts) - 1
            outlook = outlook.assign(without_views=before)
        yield Table("outlook", "The coming year", outlook, "percent", note)
        for number, (title, frame) in enumerate(self.market.fit_tables().items(), 1):
            yield Table(f"model_table_{number}", title, frame)
        if self.market.estimates is not None:
            yield from _estimate_evidence(self.market.estimates, self.market.step_months)
        for number, (title, frame) in enumerate(self.market.fit_charts().items(), 1):
            yield Chart(f"model_chart_{number}", title, "lines", frame, x=Axis("Month", "text"))
        if not self.stability.stable:
            shares = pd.Series(self.stability.exploded, name="exploded").rename_axis("months")
            yield Table("explosions", "Paths that explode", shares.to_frame(), "percent")
        if not self.coverage.empty:
            note = (
                "Each month is forecast from the one before, so months are separate trials. The "
                "path is forecast once, so its dates hit or miss together."
            )
            yield Table("coverage", "History inside the bands", self.coverage, "percent", note)
        yield from _fan_evidence(self.fans)


def _estimate_evidence(estimates: Estimates, months: int) -> Iterator[Table | Chart]:
    period = {1: "monthly", 12: "yearly"}.get(months, f"{months}-month")
    units: dict[str, Unit] = {"value": "coefficient"}
    coefficients = estimates.coefficient_table()
    weak = coefficients["t"].abs() < SIGNIFICANT_T
    note = f"The equations are {period}."
    if weak.sum() > _MOST_WEAK_TERMS:
        left_out = f"{note} {weak.sum()} more are not significant; saved results list them."
        main = coefficients[~weak].reset_index(drop=True)
        yield Table("main_coefficients", "Main coefficients", main, units, left_out)
        yield Table("coefficients", "Coefficients", coefficients, units, note, shown="files")
    elif len(coefficients):
        yield Table("coefficients", "Coefficients", coefficients, units, note)
    explained = pd.DataFrame(
        {"adjusted R²": estimates.r_squared}, index=pd.Index(estimates.variables, name="equation")
    )
    if estimates.r_squared.any():
        note = f"From {estimates.observations} {period} observations."
        yield Table("fit", "Variance explained", explained, "percent", note)
    arrows = [
        (source, target, arrow["t"], arrow["lag"])
        for source, target, arrow in estimates.influence_diagram().edges(data=True)
    ]
    if arrows:
        yield Chart(
            "influence",
            "What helps to predict what",
            "network",
            pd.DataFrame(arrows, columns=["source", "target", "weight", "lag"]),
            note="Each arrow is a term significant at 5%, weighted by its t statistic.",
        )
    matrices = {"raw": (f"Correlations of the {period} data", estimates.raw_correlations())}
    if estimates.r_squared.any():
        matrices["residual"] = ("Correlations of the shocks", estimates.residual_correlations())
    for name, (title, matrix) in matrices.items():
        yield Chart(f"{name}_correlations", title, "heatmap", matrix, colour=Axis("Correlation"))
        yield Table(f"{name}_correlations", title, matrix, shown="files")


def _fan_evidence(fans: Fans) -> Iterator[Table | Chart]:
    groups = {
        "growth": (fans.growth, "Value of 1 invested"),
        "level": (fans.levels, "Level (a rate is in percent)"),
    }
    stacked = {}
    for measure, (frames, axis) in groups.items():
        for name, frame in frames.items():
            title = f"{name}: simulated {measure}" + (" and history" if "history" in frame else "")
            yield Chart(f"{measure}_{name}", title, "fan", frame, x=Axis("Month"), y=Axis(axis))
            stacked[name, measure] = frame
    quantiles = pd.concat(stacked, names=["variable", "measure"]).reset_index()
    if isinstance(quantiles["month"].dtype, pd.PeriodDtype):
        quantiles["month"] = quantiles["month"].astype(str)
    yield Table("quantiles", "Simulated quantiles", quantiles, shown="files")
