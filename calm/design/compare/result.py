"""What a comparison of portfolios found."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calm.design.compare.settings import FOREWARNED, HELD, OPTIMUM
from calm.design.measures import DOMINANCE_NOTE, dominance, outcome_units
from calm.fund.mandate import Mandate
from calm.fund.risk import Distribution
from calm.planning.cautions import cautions
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.result import Result
from calm.report.text import as_text, listed, show
from scenario_trees.arrays import Floats

UNSTRESSED, STRESSED = "unstressed", "stressed"
RATES = ("sure_return", "loss", "stress_loss")
_SUBJECTS = {HELD: "the portfolio now held", OPTIMUM: "the unstressed optimum"}


@dataclass(frozen=True, eq=False)
class Trial:
    market: str
    portfolio: str
    holdings: Floats = field(default_factory=lambda: np.zeros(0))  # after today's trades
    measures: Mapping[str, float] = field(default_factory=dict)  # empty if no plan was possible
    outcome: Distribution | None = None  # at the horizon
    breaches: tuple[str, ...] = ()  # of today's limits
    failure: str = ""  # why no later plan meets every limit

    @property
    def subject(self) -> str:
        return _SUBJECTS.get(self.portfolio, f"the portfolio “{as_text(self.portfolio)}”")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Given portfolios against the optimum. Returns and losses are sure returns, a year."""

    _trials: tuple[Trial, ...]  # each market's best comes first
    _mandate: Mandate  # unstressed

    @cached_property
    def table(self) -> pd.DataFrame:
        """By market and portfolio: `loss` and `dominance` are against that market's best, and
        `stress_loss` against the same portfolio unstressed."""
        rates = {
            (t.market, t.portfolio): t.measures.get("sure_return", np.nan) for t in self._trials
        }
        best = {trial.market: trial.outcome for trial in reversed(self._trials)}
        rows = []
        for trial, rate in zip(self._trials, rates.values(), strict=True):
            is_stressed = trial.market == STRESSED
            row: dict[str, Any] = {"sure_return": rate}
            row["loss"] = rates[trial.market, FOREWARNED if is_stressed else OPTIMUM] - rate
            if self._is_stressed:
                before = rates.get((UNSTRESSED, trial.portfolio), rates[UNSTRESSED, OPTIMUM])
                row["stress_loss"] = before - rate if is_stressed else np.nan
            rival = best[trial.market]
            row["dominance"] = dominance(trial.outcome, rival) if trial.outcome and rival else ""
            rows.append(
                row | {"within_limits": not (trial.breaches or trial.failure), **trial.measures}
            )
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples(rates, names=["market", "portfolio"]))

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Each portfolio's shares of wealth after today's trades."""
        held = pd.DataFrame({t.portfolio: t.holdings for t in self._trials}, list(self._assets))
        return (held / held.sum()).rename_axis(index="asset", columns="portfolio")

    @property
    def _assets(self) -> tuple[str, ...]:
        return self._mandate.assets

    @property
    def _measure(self) -> str:
        return self._mandate.fund.objective.measure

    @property
    def _is_stressed(self) -> bool:
        return self._trials[-1].market == STRESSED

    def records(self) -> list[dict[str, Any]]:
        """The table's rows as plain values, each with its weights."""
        rows = self.table.reset_index().to_dict("records")
        return [
            {str(key): value for key, value in row.items()}
            | {"weights": self.weights[row["portfolio"]].to_dict()}
            for row in rows
        ]

    def report(self) -> Report:
        rows = [
            row | {"breaches": list(trial.breaches)}
            for row, trial in zip(self.records(), self._trials, strict=True)
        ]
        later = "Every later decision is optimal"
        return Report(
            job="compare",
            title="Portfolios against the optimum",
            answer=tuple(self._answer()),
            values={"portfolios": rows},
            evidence=self._evidence(),
            warnings=(*self._warnings(), *cautions(self._mandate)),
            assets=self._assets,
            assumptions={
                "Decisions": f"Each portfolio is held from today to the tree's next date. {later}"
                + (", and knows of the stress." if self._is_stressed else "."),
                "Sure return": "The riskless return a year, on today's wealth and every cash flow, "
                "that the fund would like just as well in the unstressed market.",
            },
        )

    def _answer(self) -> Iterator[str]:
        for trial, (_, row) in zip(self._trials, self.table.iterrows(), strict=True):
            rate, loss = show(row["sure_return"], "percent", 2), row["loss"]
            subject = trial.subject[0].upper() + trial.subject[1:]
            if not trial.measures:
                yield f"{subject} leaves no feasible plan in the {trial.market} market."
            elif np.isnan(row["sure_return"]):
                yield f"{subject} has an objective of {row['objective']:.6g}, {trial.market}."
            elif trial is self._trials[0]:
                yield f"The optimal plan is as good as a sure {rate} a year."
            elif trial.market == UNSTRESSED:
                breaks = f" It breaks {listed(trial.breaches)}." if trial.breaches else ""
                yield f"{subject} {_change(loss)}, and is as good as {rate}.{breaks}"
            elif trial.portfolio == FOREWARNED:
                yield f"A plan that foresaw the stress would be as good as a sure {rate} a year."
            else:
                yield (
                    f"If the stress is not foreseen, {trial.subject} "
                    f"{_change(row['stress_loss'])}, and is as good as {rate}."
                )

    def _warnings(self) -> Iterator[str]:
        for trial in self._trials:
            if trial.breaches and trial.market == UNSTRESSED:
                yield (
                    f"Today, {trial.subject} breaks {listed(trial.breaches)}. It is valued all the "
                    "same, so it may beat the optimum, which keeps the limits."
                )
            if trial.failure:
                dropped = " Its figures are without the solvency and CVaR limits."
                yield (
                    f"With {trial.subject} in the {trial.market} market, {trial.failure}"
                    + dropped * bool(trial.measures)
                )

    def _evidence(self) -> tuple[Table | Chart, ...]:
        units: dict[str, Unit] = outcome_units(self._measure) | dict.fromkeys(RATES, "percent")
        units["dominance"] = "text"
        main = self.table.filter([*RATES, "mean", "5%"])
        note = "Loss is against the best plan for that market"
        note += (
            ", and stress loss against the same portfolio unstressed." if self._is_stressed else "."
        )
        outcome = "wealth" if self._measure == "wealth" else "the funding ratio"
        note += f" Mean and 5% are of {outcome} at the horizon."
        risks = self.table.filter(
            ["sd", "50%", "value_at_risk", "cvar", "shortfall_probability", "dominance"]
        )
        ranks = f"Stochastic dominance is against the best plan for that market. {DOMINANCE_NOTE}"
        returns = self.table["sure_return"].unstack("market", sort=False)
        portfolio, share = Axis("Portfolio"), Axis("Share of wealth", "percent")
        sure = Axis("Sure return a year", "percent")
        return (
            Table("comparison", "What each portfolio is worth", main, units, note),
            Chart("returns", "Certainty-equivalent returns", "bars", returns, portfolio, sure),
            Table("weights", "Today's portfolios", self.weights, "percent"),
            Chart("weights", "Today's portfolios", "stack", self.weights.T, portfolio, share),
            Table("risks", "Risks at the horizon", risks, units, ranks, "page"),
            Table("measures", "Every measure", self.table, units, shown="files"),
        )

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self.weights.columns)})"


def _change(loss: float) -> str:
    return f"{'gains' if loss < -5e-5 else 'loses'} {abs(100 * loss):.2f} points a year"
