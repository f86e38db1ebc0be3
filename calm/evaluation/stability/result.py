"""A stability run, and what it found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calm.errors import InputError, check_kind
from calm.evaluation.following import follow_plan
from calm.evaluation.horizon import replanning_tree
from calm.evaluation.replanning import first_holdings
from calm.evaluation.stability.information import mean_value_result, wait_and_see
from calm.evaluation.stability.seeds import Trial, smallest_stable, stated_trees, try_branchings
from calm.evaluation.stability.settings import StabilitySettings
from calm.evaluation.walk import Track
from calm.execution.checkpoints import Checkpoints
from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.formulation.model import formulate
from calm.fund.arguments import check_tree
from calm.fund.fund import Fund
from calm.fund.mandate import Mandate, settle
from calm.fund.sure_return import sure_return_or_nan
from calm.planning.slips import check_fund
from calm.planning.solve import solve_formulation
from calm.report.document import Report
from calm.report.result import Result, with_seed
from scenario_trees.errors import located
from scenario_trees.growth import grow_tree
from scenario_trees.markets.protocol import Market
from scenario_trees.tree import ScenarioTree
from scenario_trees.tree_settings import TreeSettings

IN_TREE, FORESIGHT = "the plan, in its tree", "with perfect foresight"
ON_MEANS, FRESH = "deciding today on mean returns", "the plan, out of sample"


@dataclass(frozen=True, eq=False, repr=False)
class DecisionStability(Result):
    """Today's decision over many seeds, and the plan's value beside three benchmarks.

    Values are expected utilities, unless they are called sure returns.
    """

    _mandate: Mandate
    _settings: StabilitySettings
    _tree: TreeSettings | None
    _trials: Sequence[Trial]
    _followed: Track | None
    objective: float
    """The plan's value in the study's own tree."""
    wait_and_see: float
    """The value with each scenario known today."""
    mean_value_result: float
    """The value when today's decision is made on mean returns."""

    @property
    def evpi(self) -> float:
        """The expected value of perfect information."""
        return max(self.wait_and_see - self.objective, 0.0)

    @property
    def vss(self) -> float:
        """The value of the stochastic solution."""
        return max(self.objective - self.mean_value_result, 0.0)

    @property
    def out_of_sample(self) -> float:
        """The mean utility of following the plan on fresh paths."""
        return np.nan if self._followed is None else float(self._followed.utility.mean())

    @property
    def standard_error(self) -> float:
        """The standard error of `out_of_sample`."""
        if self._followed is None or not np.isfinite(self.out_of_sample):
            return np.nan
        pairs = self._followed.utility.reshape(-1, 2).mean(axis=1)
        return float(pairs.std(ddof=1) / np.sqrt(len(pairs)))

    @property
    def gap(self) -> float:
        """By how much the tree flatters the plan."""
        return self.objective - self.out_of_sample

    @property
    def is_stable(self) -> bool | None:
        """Whether the study's own branching meets the criterion. None for a tree from a file."""
        return self._own.is_stable(self._settings) if self._own else None

    @property
    def recommended(self) -> str | None:
        """The smallest branching tried that is stable, as are all the larger ones tried."""
        trial = smallest_stable(self._trials, self._settings)
        return trial.tree.branching if trial else None

    @cached_property
    def branchings(self) -> pd.DataFrame:
        """For each branching, the spread over the seeds of the value and of the weights."""
        rows = {}
        for trial in self._trials:
            values = pd.Series(trial.objectives)
            rows[trial.tree.branching] = {
                "scenarios": trial.tree.scenarios,
                "mean_value": values.mean(),
                "value_sd": values.std(),
                "largest_weight_sd": trial.deviation.max(),
                "worst_spread": trial.worst_spread(self._settings.material),
                "unsolved": int((~trial.solved).sum()),
                "stable": trial.is_stable(self._settings),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("branching")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Today's weights with the study's own branching, a row for each seed."""
        assets, own = list(self._mandate.assets), self._own
        if own is None:
            return pd.DataFrame(columns=assets, dtype=float)
        seeds = pd.Index(own.tree.seed + np.arange(len(own.weights)), name="seed")
        return pd.DataFrame(own.weights, seeds, assets)

    @cached_property
    def worth(self) -> pd.DataFrame:
        """Each value, also as the riskless return a year that the fund would like as well."""
        values = {
            FORESIGHT: self.wait_and_see,
            IN_TREE: self.objective,
            ON_MEANS: self.mean_value_result,
        }
        if self._followed is not None:
            values[FRESH] = self.out_of_sample
        rows = {
            name: (value, sure_return_or_nan(self._mandate, value))
            for name, value in values.items()
        }
        frame = pd.DataFrame.from_dict(rows, orient="index", columns=["utility", "sure_return"])
        return frame.rename_axis("case")

    @property
    def _own(self) -> Trial | None:
        return next((each for each in self._trials if each.tree is self._tree), None)

    def report(self) -> Report:
        from calm.evaluation.stability.report import stability_report

        return stability_report(self)

    def __repr__(self) -> str:
        return f"DecisionStability(stable={self.is_stable}, recommended={self.recommended!r})"


def stability(
    fund: Fund,
    tree: TreeSettings | ScenarioTree,
    settings: StabilitySettings | None = None,
    *,
    market: Market | None = None,
    executor: Executor | None = None,
) -> DecisionStability:
    """How far today's decision depends on the tree's seed, and what the plan is worth.

    Give `TreeSettings` and the `market` to grow trees from. A ready-made tree has no other seeds
    and no fresh paths, so it gets only the values within it.
    """
    settings = settings or StabilitySettings()
    check_fund(fund)
    check_kind("settings", settings, StabilitySettings, "Give calm.StabilitySettings(seeds=20).")
    if not isinstance(tree, TreeSettings):
        check_tree(tree, remedy="Give study.tree_settings with the market, or a tree.")
    found = measure_stability(fund, tree, settings, market, executor)
    return with_seed(found, tree)


def measure_stability(
    fund: Fund,
    tree: TreeSettings | ScenarioTree,
    settings: StabilitySettings,
    market: Market | None = None,
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
) -> DecisionStability:
    if isinstance(tree, ScenarioTree):
        if market is not None:
            raise InputError(
                "is already grown, so the market would go unused. Give its TreeSettings.",
                key="tree",
            )
        grown, growing = tree, None
    elif market is None:
        raise InputError("is missing, and trees are grown from it. Add it.", key="market")
    else:
        stated_trees(market, tree, settings)
        with located(key="stability"):
            small = replanning_tree(tree, len(market.assets), settings.replanning)
        with located(key="tree"):
            grown, growing = grow_tree(market, tree), tree
    formulation = formulate(settle(fund, grown))
    solution = solve_formulation(formulation)
    trials, followed = [], None
    if growing and market:
        trials = try_branchings(fund, market, growing, settings, executor, checkpoints)
    if growing and market and settings.paths:
        opening = first_holdings(formulation, solution)[0]
        followed = follow_plan(
            fund,
            market,
            small,
            settings.paths,
            settings.seed,
            opening=opening,
            sampling="antithetic",
            executor=executor,
            checkpoints=checkpoints,
        )
    bounds = run_units(
        lambda value: value(fund, grown),
        [wait_and_see, mean_value_result],
        description="Valuing information",
        checkpoints=checkpoints,
    )
    return DecisionStability(
        formulation.mandate, settings, growing, trials, followed, solution.objective, *bounds
    )
