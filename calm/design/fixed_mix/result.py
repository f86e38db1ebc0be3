"""The best constant mix, and how it compares."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calm.design.fixed_mix.outcome import MixOutcome
from calm.design.fixed_mix.settings import FixedMixSettings
from calm.fund.mandate import Mandate
from calm.fund.sure_return import sure_return
from calm.planning.plan import Plan
from calm.report.document import Report
from calm.report.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class FixedMix(Result):
    """The best constant mix, beside the dynamic plan. Amounts are in money, and returns a year."""

    settings: FixedMixSettings
    plan: Plan | None
    """The dynamic `Plan` on the same tree, or None if it has no optimum."""
    _mandate: Mandate
    _best: MixOutcome
    _relaxed: tuple[MixOutcome, ...]
    _own: Mapping[str, MixOutcome]
    _notes: tuple[str, ...]

    @property
    def objective(self) -> float:
        """Expected utility."""
        return self._best.objective

    @cached_property
    def weights(self) -> "pd.Series[float]":
        """Each asset's share of wealth after every rebalance."""
        return pd.Series(self._best.weights, index=self._assets, name="weight")

    @cached_property
    def wealth(self) -> "pd.Series[float]":
        """Wealth at each node, before rebalancing."""
        return pd.Series(self._best.wealth, name="wealth").rename_axis("node")

    @cached_property
    def sure_return(self) -> float | None:
        """The certainty-equivalent return: the riskless one that the fund would like as well."""
        return sure_return(self._mandate, self.objective)

    @cached_property
    def gain(self) -> float | None:
        """What the dynamic plan gains over the mix, in sure return."""
        dynamic = sure_return(self._mandate, self.plan.objective) if self.plan else None
        fixed = self.sure_return
        return None if dynamic is None or fixed is None else dynamic - fixed

    @cached_property
    def relaxed(self) -> pd.DataFrame:
        """For each no-trade band, the weights of its best mix."""
        weights = np.reshape([each.weights for each in self._relaxed], (-1, len(self._assets)))
        bands = pd.Index([each.band for each in self._relaxed], name="band")
        return pd.DataFrame(weights, index=bands, columns=self._assets)

    @property
    def _assets(self) -> pd.Index:
        return pd.Index(self._mandate.assets, name="asset")

    def report(self) -> Report:
        from calm.design.fixed_mix.report import fixed_mix_report

        return fixed_mix_report(self)

    def __repr__(self) -> str:
        return f"FixedMix(objective {self.objective:.6g}, {self.weights.round(4).to_dict()})"
