"""The numbers behind a study of payouts, and their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calm.fund.risk import efficient
from calm.office.choice import Choice, ranked, safety_first
from calm.office.mixes import MixSpace
from calm.office.settings import OfficeSettings
from calm.office.simulation import Outcomes
from scenario_trees.arrays import Floats


@dataclass(frozen=True, eq=False)
class OfficeDetail:
    """What only a model office has. The tables by year are for the best strategy."""

    initial_assets: float
    premiums: Sequence[float]
    dividend_asset: str
    projection: pd.DataFrame
    allocation: pd.DataFrame
    schedule: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Findings:
    office: OfficeSettings
    space: MixSpace
    years: int
    unit: float
    mixes: Floats
    outcomes: Outcomes
    choices: Sequence[Choice]  # for the objective, and then for each risk tolerance
    best_static: Choice
    payouts: Floats  # of the best choice, by path
    errors: Floats  # [choice, asset]; NaN where there is none
    normal: Floats | None  # [choice, asset]: an asset fund's closed form
    detail: OfficeDetail | None

    @property
    def best(self) -> Choice:
        return self.choices[0]

    @property
    def has_ruin(self) -> bool:
        return self.detail is not None

    @property
    def shuns_ruin(self) -> bool:
        """Whether Roy and Telser go by ruin, rather than by the payout."""
        return self.has_ruin and self.office.safety_payout is None

    @property
    def choice_labels(self) -> list[str]:
        return ["objective", *(f"r = {each:g}" for each in self.office.risk_tolerances)]

    @property
    def unit_in_words(self) -> str:
        return f"{self.unit:,.0f}" if self.unit >= 1e5 else f"{self.unit:,.6g}"

    def grid_measures(self) -> dict[str, Any]:
        outcomes = self.outcomes
        return {
            "mean": outcomes.mean,
            "sd": outcomes.sd,
            "ruin": outcomes.ruin,
            "certainty_equivalent": outcomes.certainty_equivalent[:, 0],
            "efficient": efficient(outcomes.sd, outcomes.mean),
        }

    def choice_measures(self, choices: Sequence[Choice]) -> dict[str, Any]:
        names = ("mean", "sd", "ruin", "certainty_equivalent")
        return {name: np.array([getattr(each, name) for each in choices]) for name in names}

    def safe_mixes(self) -> tuple[dict[str, int], dict[str, Any]]:
        """Each criterion's mix, and the measures of those mixes."""
        outcomes = self.outcomes
        danger = outcomes.ruin if self.shuns_ruin else outcomes.shortfall
        chosen = safety_first(outcomes, danger, self.office.confidence)
        measures = {"mean": outcomes.mean, "sd": outcomes.sd, "ruin": outcomes.ruin}
        if not self.shuns_ruin:
            measures["shortfall_probability"] = danger
        measures["assured_payout"] = outcomes.assured
        return chosen, {name: each[list(chosen.values())] for name, each in measures.items()}

    def table(self, mixes: Floats, measures: Mapping[str, Any]) -> pd.DataFrame:
        shown = {key: each for key, each in measures.items() if self.has_ruin or key != "ruin"}
        return self.space.table(mixes, shown)

    def grid_table(self) -> pd.DataFrame:
        return self.table(self.mixes, self.grid_measures())

    def top_rows(self) -> list[int]:
        return [int(each) for each in ranked(self.outcomes, 0, self.office.max_ruin)[:10]]

    def top_ten(self) -> pd.DataFrame:
        top = self.grid_table().iloc[self.top_rows(), :-1]
        return top.set_index(pd.RangeIndex(1, len(top) + 1, name="rank"))

    def tolerance_table(self) -> pd.DataFrame:
        choices = self.choices[1:]
        mixes = np.array([each.mix for each in choices]).reshape(-1, len(self.space.assets))
        table = self.table(mixes, self.choice_measures(choices))
        return table.set_index(pd.Index(self.office.risk_tolerances, name="risk_tolerance"))

    def safety_table(self) -> pd.DataFrame:
        chosen, measures = self.safe_mixes()
        table = self.table(self.mixes[list(chosen.values())], measures)
        return table.set_index(pd.Index(chosen, name="criterion"))

    def error_table(self) -> pd.DataFrame:
        counts = [round(each.effective_paths) for each in self.choices]
        table = self.table(self.errors, {"effective_paths": counts})
        return table.set_index(pd.Index(self.choice_labels, name="utility"))
