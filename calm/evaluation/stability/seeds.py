"""The same fund on many trees that differ only in their seed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from calm.errors import InfeasibleError, UnboundedError
from calm.evaluation.horizon import rebranched
from calm.evaluation.stability.settings import StabilitySettings
from calm.execution.checkpoints import Checkpoints
from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.fund.fund import Fund
from calm.planning.solve import solve
from scenario_trees.arrays import Floats
from scenario_trees.branching import require_memory
from scenario_trees.errors import located
from scenario_trees.growth import grow_tree
from scenario_trees.markets.protocol import Market
from scenario_trees.tree_settings import TreeSettings

_HALVINGS, _DOUBLINGS = 4, 3
_MOST_SCENARIOS = 100_000  # in a tree that the user did not ask for


@dataclass(frozen=True, eq=False)
class Trial:
    """One branching. A seed whose tree has no optimum has a row of NaN."""

    tree: TreeSettings
    objectives: Floats  # by seed
    weights: Floats  # [seed, asset]

    @property
    def solved(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.objectives))

    @property
    def mean(self) -> Floats:
        return pd.DataFrame(self.weights).mean().to_numpy()

    @property
    def deviation(self) -> Floats:
        return pd.DataFrame(self.weights).std().to_numpy()

    def spreads(self, material: float) -> Floats:
        """Each material weight's standard deviation over its mean; NaN for the others.

        In a fund so diversified that no weight is material, the largest counts.
        """
        size = np.abs(self.mean)
        counts = (size >= min(material, size.max())) & (size > 0)
        return np.asarray(
            np.divide(self.deviation, size, out=np.full(len(size), np.nan), where=counts)
        )

    def worst_spread(self, material: float) -> float:
        return float(np.fmax.reduce(self.spreads(material)))

    def is_stable(self, settings: StabilitySettings) -> bool:
        """The criterion of Dempster et al. (2002, section 7.2.1), met with no seed failing."""
        return (
            bool(self.solved.all())
            and not self.worst_spread(settings.material) >= settings.tolerance
        )


def try_branchings(
    fund: Fund,
    market: Market,
    tree: TreeSettings,
    settings: StabilitySettings,
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
) -> list[Trial]:
    """Trials from the smallest tree up. Larger trees are added by default until one is stable."""

    def trial(each: TreeSettings) -> Trial:
        seeded = [each.replace(seed=each.seed + n) for n in range(settings.seeds)]
        solving, name = partial(_solved, fund, market), f"Solving {each.branching}"
        rows = np.array(
            run_units(solving, seeded, executor, description=name, checkpoints=checkpoints)
        )
        return Trial(each, rows[:, 0], rows[:, 1:])

    first, *later = tree.children
    if settings.branchings is not None:
        return [trial(each) for each in _in_order([tree, *stated_trees(market, tree, settings)])]
    # With no more children than assets, the root always offers an arbitrage.
    fewer = [first >> n for n in range(1, _HALVINGS + 1) if first >> n > len(market.assets)]
    smaller = [tree.replace(branching=(count, *later)) for count in fewer]
    trials = [trial(each) for each in _in_order([tree, *smaller])]
    for n in range(1, _DOUBLINGS + 1):
        larger = tree.replace(branching=(first << n, *later))
        if trials[-1].is_stable(settings) or larger.scenarios > _MOST_SCENARIOS:
            break
        trials.append(trial(larger))
    return trials


def stated_trees(
    market: Market, tree: TreeSettings, settings: StabilitySettings
) -> list[TreeSettings]:
    trees = []
    for number, branching in enumerate(settings.branchings or (), 1):
        key = f"stability.branchings[{number}]"
        with located(key=key):
            trees.append(rebranched(tree, branching))
        # The largest tree is solved last, so one whose returns alone cannot fit is refused now.
        leaves = trees[-1].scenarios
        what = f"a tree of {leaves:,} scenarios"
        require_memory(8 * leaves * len(market.assets), what, "Use fewer children.", key)
    return trees


def smallest_stable(trials: Sequence[Trial], settings: StabilitySettings) -> Trial | None:
    """A small tree can be steadily wrong, or pass by luck, so every larger one must pass too."""
    best = None
    for trial in reversed(trials):
        if not trial.is_stable(settings):
            break
        best = trial
    return best


def _in_order(trees: Iterable[TreeSettings]) -> list[TreeSettings]:
    distinct: dict[tuple[int, ...], TreeSettings] = {}
    for tree in trees:
        distinct.setdefault(tree.children, tree)
    return sorted(distinct.values(), key=lambda tree: (tree.scenarios, tree.children))


def _solved(fund: Fund, market: Market, tree: TreeSettings) -> list[float]:
    """The objective, and then today's weights."""
    with located(key="tree"):
        grown = grow_tree(market, tree)
    try:
        plan = solve(fund, grown)
    except (InfeasibleError, UnboundedError):
        return [np.nan] * (1 + len(market.assets))
    return [plan.objective, *plan.weights.tolist()]
