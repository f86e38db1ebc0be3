"""What a backtest on simulated histories found."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
import pandas as pd

from calm.evaluation.backtest.knowledge import Fitter
from calm.evaluation.backtest.performance import MEASURES, bootstrap_interval
from calm.evaluation.backtest.simulation import TRUE_PLAN, World
from calm.evaluation.backtest.strategies import PLAN
from calm.evaluation.walk import Track
from calm.fund.mandate import Mandate
from calm.fund.sure_return import sure_return_or_nan
from calm.report.document import Report
from calm.report.result import Result
from scenario_trees.arrays import Floats
from scenario_trees.tree_settings import TreeSettings


@dataclass(frozen=True, eq=False)
class Outcome:
    track: Track
    measures: Floats  # [path, measure]
    promised: Floats  # [path]: expected utility in the first date's tree, where that is known
    in_true_tree: Floats  # for Smith's test, the same in a tree as small from the true market


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Result):
    """The plan and its rivals, followed on simulated paths.

    A sure return is the riskless rate a year that the fund would like as well.
    """

    _world: World
    _fitter: Fitter
    _tree: TreeSettings
    _outcomes: Mapping[str, Outcome]
    _yardstick: Mandate

    @property
    def annual_return(self) -> float:
        """The mean over the paths of the plan's time-weighted return a year."""
        return float(self.performance["annual_return"].iloc[0])

    @cached_property
    def performance(self) -> pd.DataFrame:
        """Each strategy's expected utility and sure return, and its mean measures."""
        rows = {}
        for name, outcome in self._outcomes.items():
            utility = float(outcome.track.utility.mean())
            means = pd.DataFrame(outcome.measures, columns=list(MEASURES)).mean()
            rows[name] = {"utility": utility, "sure_return": self._sure(utility), **means.to_dict()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    @cached_property
    def wealth(self) -> pd.DataFrame:
        """The plan's wealth, with a row a path and a column for each month that is a date."""
        wealth = pd.DataFrame(self._outcomes[PLAN].track.wealth, columns=self._months)
        return wealth.rename_axis("path")

    @cached_property
    def final_wealth(self) -> pd.DataFrame:
        """Each strategy's wealth at the end of each path."""
        final = {name: each.track.wealth[:, -1] for name, each in self._outcomes.items()}
        return pd.DataFrame(final).rename_axis("path")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """The plan's mean weights at each date."""
        weights = self._outcomes[PLAN].track.weights.mean(axis=0)
        return pd.DataFrame(weights, self._months[:-1], list(self._world.truth.assets))

    @cached_property
    def differences(self) -> pd.DataFrame:
        """The plan's sure return and mean return less each rival's, with bootstrap intervals."""
        plan, *rivals = self._outcomes.values()
        rows = []
        for rival in rivals:
            gain = self._gain(plan.track.utility, rival.track.utility)
            rows.append((*gain, *self._mean(plan.measures[:, 0] - rival.measures[:, 0])))
        columns = [f"{a}_{b}" for a in ("sure", "return") for b in ("lead", "low", "high")]
        return pd.DataFrame(rows, pd.Index(list(self._outcomes)[1:], name="rival"), columns)

    @cached_property
    def promise(self) -> "pd.Series[float]":
        """The plan's sure return in its first tree, and on the paths, with that one's interval."""
        plan = self._outcomes[PLAN]
        comparable = self._world.horizon.months == self._tree.stage_months
        promised = float(pd.Series(plan.promised).mean()) if comparable else np.nan
        values = (promised, *self._mean(plan.track.utility))
        return pd.Series(map(self._sure, values), ["promised", "delivered", "low", "high"])

    @cached_property
    def illusion(self) -> pd.DataFrame:
        """For Smith's test: the gain over each stated mix that was promised, and what came of it.

        `illusion` is the share of the promised gain that did not come. `attainable` is the gain
        of a plan that knows the true market. What that plan promises on trees as small, and does
        not deliver, is `from_tree`. The rest of the missing gain is `from_fit`.
        """
        plan, rows = self._outcomes[PLAN], {}
        for name in self._baselines:
            mix, knowing = self._outcomes[name], self._outcomes[TRUE_PLAN]
            promised = self._promised_gain(plan.promised, mix.promised)
            delivered, low, high = self._gain(plan.track.utility, mix.track.utility)
            attainable = self._gain(knowing.track.utility, mix.track.utility)[0]
            share = 1 - delivered / promised if promised > 0 else np.nan
            from_tree = self._promised_gain(knowing.in_true_tree, mix.in_true_tree) - attainable
            from_fit = promised - delivered - from_tree
            rows[name] = (promised, delivered, low, high, share, attainable, from_fit, from_tree)
        columns = ["promised", "delivered", "low", "high", "illusion", "attainable"]
        columns += ["from_fit", "from_tree"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("over")

    @property
    def _baselines(self) -> list[str]:
        if self._fitter.settings.kind != "smith":
            return []
        valued = (n for n, each in self._outcomes.items() if not np.isnan(each.promised).all())
        return [name for name in valued if name not in (PLAN, TRUE_PLAN)]

    @property
    def _months(self) -> "pd.Index[int]":
        return pd.Index(list(accumulate(self._world.horizon.months, initial=0)), name="month")

    def _sure(self, utility: float) -> float:
        return sure_return_or_nan(self._yardstick, utility * self._yardstick.tree.scenarios)

    def _promised_gain(self, plan: Floats, mix: Floats) -> float:
        planned = ~np.isnan(plan)
        return self._sure(plan[planned].mean()) - self._sure(mix[planned].mean())

    def _gain(self, utility: Floats, base: Floats) -> tuple[float, ...]:
        """The difference in sure return, with an interval from the paired utilities."""
        level = float(base.mean())
        with np.errstate(invalid="ignore"):
            leads = self._mean(utility - base)
        return tuple(self._sure(level + lead) - self._sure(level) for lead in leads)

    def _mean(self, by_path: Floats) -> tuple[float, ...]:
        settings = self._fitter.settings
        ends = bootstrap_interval(np.mean, by_path, 1, settings.confidence, settings.seed)
        return float(by_path.mean()), *ends.tolist()

    def report(self) -> Report:
        from calm.evaluation.backtest.experiment_report import experiment_report

        return experiment_report(self)

    def __repr__(self) -> str:
        return f"Experiment({len(self.wealth):,} paths, {self.annual_return:.2%} a year)"
