"""What a solvency study found."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from calm.errors import InfeasibleError
from calm.fund.risk import efficient
from calm.office.mixes import MixSpace, to_plot
from calm.office.settings import OfficeSettings
from calm.office.solvency import SolvencyGrid
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.result import Result
from calm.report.text import stated_percent
from scenario_trees.arrays import Bools, Floats

_MOST_POINTS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class SolvencyResult(Result):
    """The mixes of a solvency study, compared on the same paths.

    Risk is the probability of trailing the target fund. Returns are a year.
    """

    _office: OfficeSettings
    _space: MixSpace
    _mixes: Floats
    _grid: SolvencyGrid
    paths: int
    years: int

    def __post_init__(self) -> None:
        cap, least = self._office.max_ruin, self._least_risky(0)
        if cap is not None and self._grid.risk[0, least] > cap:
            raise InfeasibleError(
                f"no mix has a risk of {cap:.2%} or less at a pricing rate of "
                f"{stated_percent(self._grid.rates[0])}. The least is "
                f"{self._grid.risk[0, least]:.2%}, with "
                f"{self._space.describe(self._mixes[least])}. Raise the cap, or price lower.",
                key="max_ruin",
            )

    @property
    def weights(self) -> "pd.Series[float]":
        """At the first pricing rate: the least risky mix, or the best within `max_ruin`."""
        return self._space.weights(self._mixes[self._chosen(0)])

    @cached_property
    def mixes(self) -> pd.DataFrame:
        """The risk and reward of every mix at every pricing rate."""
        rates, mixes = np.indices(self._grid.risk.shape)
        return self._table(rates.ravel(), mixes.ravel())

    @cached_property
    def least_risk(self) -> pd.DataFrame:
        """The least risky mix at each pricing rate, and the paths that its precision needs."""
        rates = np.arange(len(self._grid.rates))
        table = self._table(rates, np.array([self._least_risky(rate) for rate in rates.tolist()]))
        needed = [self._paths_needed(risk) for risk in table["risk"]]
        return table.drop(columns="efficient").assign(paths_needed=pd.array(needed, dtype=float))

    @cached_property
    def premiums(self) -> pd.DataFrame:
        """The net premium for one policy of each contract, by pricing rate."""
        names = [f"{n}: {each.kind}" for n, each in enumerate(self._office.contracts, 1)]
        rates = pd.Index(self._grid.rates, name="pricing_rate")
        return pd.DataFrame(self._grid.premiums, index=rates, columns=names)

    @cached_property
    def _efficient(self) -> Bools:
        return np.array([efficient(risk, self._grid.mean_return) for risk in self._grid.risk])

    def _least_risky(self, rate: int) -> int:
        return int(np.lexsort((-self._grid.mean_return, self._grid.risk[rate]))[0])

    def _chosen(self, rate: int) -> int:
        cap = self._office.max_ruin
        allowed = np.flatnonzero(self._grid.risk[rate] <= (-1 if cap is None else cap))
        if not len(allowed):
            return self._least_risky(rate)
        return int(allowed[np.argmax(self._grid.mean_return[allowed])])

    def _paths_needed(self, risk: float) -> int | None:
        """Equation 4 of Dardis and Huynh (1996)."""
        z = NormalDist().inv_cdf((1 + self._office.confidence) / 2)
        return math.ceil((z / self._office.precision) ** 2 * (1 - risk) / risk) if risk else None

    def _table(self, rate: Any, mix: Any) -> pd.DataFrame:
        grid, risk = self._grid, self._grid.risk[rate, mix]
        measures = {
            "pricing_rate": grid.rates[rate],
            "risk": risk,
            "risk_error": np.sqrt(risk * (1 - risk) / self.paths),
            "mean_return": grid.mean_return[mix],
            "return_error": grid.return_error[mix],
            "efficient": self._efficient[rate, mix],
        }
        return self._space.table(self._mixes[mix], measures)

    def _records(self, mixes: list[tuple[int, int]]) -> list[dict[str, Any]]:
        rate, mix = np.array(mixes).T
        rows = self._table(rate, mix).iloc[:, len(self._space.assets) :].to_dict("records")
        return [
            {"weights": self._space.named(self._mixes[each]), **row}  # type: ignore[dict-item]
            for each, row in zip(mix, rows, strict=True)
        ]

    def report(self) -> Report:
        office, rates = self._office, range(len(self._grid.rates))
        least = self._records([(rate, self._least_risky(rate)) for rate in rates])
        least = [each | {"paths_needed": self._paths_needed(each["risk"])} for each in least]
        values = {
            "kind": "solvency",
            **self._records([(0, self._chosen(0))])[0],
            "paths": self.paths,
            "least_risk": least,
            "mixes": self._records([(r, mix) for r in rates for mix in range(len(self._mixes))]),
        }
        del values["efficient"]
        return Report(
            job="office",
            title="Solvency study",
            answer=self._answer(),
            values=values,
            evidence=self._evidence(),
            warnings=self._warnings([each["paths_needed"] for each in least]),
            assets=self._space.assets,
            assumptions={
                "Contracts": "; ".join(each.describe() for each in office.contracts) + ".",
                "Premiums": "Net premiums at each pricing rate, with claims in mid-year.",
                "Simulation": f"{len(self._mixes):,} mixes, rebalanced yearly, on {self.paths:,} "
                f"paths of {self.years} years.",
            },
        )

    def _answer(self) -> tuple[str, ...]:
        office, grid = self._office, self._grid

        def finding(rate: int, mix: int, claim: str) -> str:
            return (
                f"Priced at {stated_percent(grid.rates[rate])}, {claim} is "
                f"{self._space.describe(self._mixes[mix])}: a risk of {grid.risk[rate, mix]:.1%} "
                f"and a mean return of {grid.mean_return[mix]:.1%} a year."
            )

        ends = sorted({0, len(grid.rates) - 1})
        sentences = [finding(each, self._least_risky(each), "the least risky mix") for each in ends]
        if office.max_ruin is not None:
            claim = f"the best return within a risk of {stated_percent(office.max_ruin)}"
            sentences.insert(0, finding(0, self._chosen(0), f"the mix with {claim}"))
        run = f" for {office.years_running} years running" if office.years_running > 1 else ""
        when = " as the contracts end" if office.when == "horizon" else " at any time"
        return (*sentences, f"Risk is the chance that the fund trails its target{run}{when}.")

    def _warnings(self, needed: list[int | None]) -> tuple[str, ...]:
        office, found = self._office, []
        if (most := max(each or 0 for each in needed)) > self.paths:
            found.append(
                f"To know every least risk to within {stated_percent(office.precision)} of itself "
                f"takes {most:,} paths, and this run had {self.paths:,}."
            )
        loadings = ("premium", "initial_expense", "renewal_expense", "initial_commission")
        if any(getattr(each, key) for each in office.contracts for key in loadings):
            found.append("This study uses net premiums, not expenses or office premiums.")
        return tuple(found)

    def _evidence(self) -> tuple[Table | Chart, ...]:
        grid, space = self._grid, self._space
        units: dict[str, Unit] = dict.fromkeys(self.mixes.columns, "percent")
        units |= {"paths_needed": "count", "efficient": "text"}
        labels = [f"priced at {stated_percent(rate)}" for rate in grid.rates]
        points = [
            (grid.risk[rate, mix], grid.mean_return[mix], space.describe(self._mixes[mix]), label)
            for rate, label in enumerate(labels)
            for mix in to_plot(self._efficient[rate], max(_MOST_POINTS // len(labels), 2))
        ]
        by_rate = pd.Index([stated_percent(rate) for rate in grid.rates], name="pricing_rate")
        return (
            Table(
                "least_risk",
                "The least risky mix at each pricing rate",
                self.least_risk.drop(columns=["pricing_rate", "return_error"]).set_index(by_rate),
                units,
                note=f"Errors are standard errors. The paths needed give the risk to within "
                f"{stated_percent(self._office.precision)} of itself, with "
                f"{stated_percent(self._office.confidence)} confidence.",
            ),
            Chart(
                "risk_and_reward",
                "Risk against reward",
                "scatter",
                pd.DataFrame(points, columns=["x", "y", "label", "series"]),
                Axis("Risk of trailing the target fund", "percent"),
                Axis("Mean return a year", "percent"),
                note="Each point is a mix. Efficient mixes lie on the upper left edge.",
            ),
            Chart(
                "least_risk_mixes",
                "The least risky mix by pricing rate",
                "bars",
                self.least_risk.iloc[:, : len(space.assets)].set_index(by_rate),
                Axis("Pricing rate", "text"),
                Axis("Share of the fund", "percent"),
            ),
            Table(
                "premiums", "Net premiums", self.premiums.set_index(by_rate), "money", "", "page"
            ),
            Table("mixes", "Every mix", self.mixes, units, shown="files"),
        )

    def __repr__(self) -> str:
        return f"SolvencyResult({len(self._mixes):,} mixes, {self.paths:,} paths)"
