"""A guarantee's strategy, how sure it is, and what it costs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import pandas as pd

from calm.design.guarantee.sample import Sample, wilson_bound
from calm.design.guarantee.settings import GuaranteeSettings
from calm.design.guarantee.strategies import TreePlan
from calm.design.guarantee.tuning import Trial
from calm.evaluation.walk import Track
from calm.report.document import Report
from calm.report.result import Result
from scenario_trees.tree_settings import TreeSettings

_Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, eq=False)
class OutOfSample:
    guaranteed: Sample
    free: Sample  # the fund's own strategy, on the same paths
    track: Track
    replanning: TreeSettings
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Guarantee(Result):
    """A strategy that meets a guarantee, and what that costs.

    Amounts are in money. Figures are out of sample, unless there was no market to simulate.
    """

    settings: GuaranteeSettings
    aim: float | None
    """The tuned rate that plans aim at, or None if the fund's own plan suffices."""
    _plan: TreePlan
    _free_plan: TreePlan
    _trials: Mapping[float, Trial]
    _tested: OutOfSample | None = None

    @cached_property
    def weights(self) -> "pd.Series[float]":
        """Each asset's share of wealth after today's rebalance."""
        assets = pd.Index(self._plan.formulation.mandate.assets, name="asset")
        return pd.Series(self._plan.ledger.weights(slice(1))[0], index=assets, name="weight")

    @property
    def objective(self) -> float:
        """The fund's own expected utility in the tree, without any penalty."""
        return self._plan.formulation.mandate.expected_utility(self._plan.ledger.wealth)

    @property
    def gap(self) -> float | None:
        """For the 0-1 model, how far its objective may be below the best, as a share of it."""
        return self._plan.gap

    @property
    def in_tree(self) -> float:
        """The probability of meeting the guarantee in the tree."""
        return self._plan.sample.chance(self.settings.rate)

    @property
    def out_of_sample(self) -> float | None:
        """The same probability, on paths that neither the tree nor the tuning has seen."""
        return self._tested.guaranteed.chance(self.settings.rate) if self._tested else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """Wilson's 95% confidence interval for `out_of_sample`."""
        if (chance := self.out_of_sample) is None:
            return None
        paths = self.settings.paths
        return wilson_bound(chance, paths, -_Z), wilson_bound(chance, paths, _Z)

    @property
    def expected_shortfall(self) -> float:
        """The mean shortfall over all scenarios. With several dates, each counts its largest."""
        return self._samples[0].expected_shortfall(self.settings.rate)

    @property
    def return_given_up(self) -> float:
        """The fall in expected return a year, from that of the fund with no guarantee."""
        guaranteed, free = self._samples
        return free.mean_return - guaranteed.mean_return

    @cached_property
    def wealth(self) -> pd.DataFrame:
        """Each scenario's wealth at each month."""
        sample = self._samples[0]
        frame = pd.DataFrame(sample.wealth, columns=pd.Index(sample.months, name="month"))
        return frame.rename_axis("scenario")

    @cached_property
    def probability(self) -> "pd.Series[float]":
        """The probability of each row of `wealth`."""
        return pd.Series(self._samples[0].probability, index=self.wealth.index, name="probability")

    @property
    def _samples(self) -> tuple[Sample, Sample]:
        if self._tested:
            return self._tested.guaranteed, self._tested.free
        return self._plan.sample, self._free_plan.sample

    def report(self) -> Report:
        from calm.design.guarantee.report import guarantee_report

        return guarantee_report(self)

    def __repr__(self) -> str:
        tested = "" if self.out_of_sample is None else f", {self.out_of_sample:.1%} out of sample"
        return f"Guarantee({self.settings.rate:.2%} a year, {self.in_tree:.1%} in the tree{tested})"
