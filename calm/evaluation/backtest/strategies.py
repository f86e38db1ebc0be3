"""The plan and its rivals. Each maps a position, and the trees of its date, to orders."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, get_args

import numpy as np

from calm.errors import InfeasibleError, InputError
from calm.evaluation.backtest.settings import BacktestSettings, Rival
from calm.evaluation.forests import first_stage
from calm.evaluation.horizon import Horizon
from calm.evaluation.replanning import mandate_at, replan
from calm.evaluation.walk import Fallback, Orders, Position
from calm.formulation.date import Date
from calm.fund.mandate import Mandate, by_asset
from calm.fund.objective import Objective
from calm.program.staged import ExpectationRow
from calm.program.terms import Quadratic
from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.tree import ScenarioTree

Strategy: TypeAlias = Callable[[Horizon, Position, ScenarioTree], Orders]
MixSearch: TypeAlias = Callable[[Mandate], Floats]

PLAN = "plan"


def myopic(horizon: Horizon, position: Position, forest: ScenarioTree) -> Orders:
    """The fund's own utility and limits, over the next period alone."""
    return replan(horizon.one_period(position.date), position, first_stage(forest))


def mean_variance(
    aversion: float, horizon: Horizon, position: Position, forest: ScenarioTree
) -> Orders:
    """Markowitz's portfolio for the next period, after costs and within the fund's limits."""
    period = horizon.one_period(position.date)
    mean = Objective(utility="linear", measure=horizon.fund.objective.measure)
    period = replace(period, fund=period.fund.replace(objective=mean))
    variance = partial(_less_variance, aversion)
    return replan(period, position, first_stage(forest), objective=[variance])


def _less_variance(aversion: float, dates: Sequence[Date]) -> Iterable[ExpectationRow]:
    """The variance is the least mean square about a centre, which the root is free to choose."""
    today, later = dates
    centre, deviation = today.stage.variable("centre"), later.stage.variable("deviation")
    outcome = later.wealth * (later.scale / later.mandate.outcome_unit(1))
    later.stage.rows.append(deviation.equals(outcome - centre.at_parent()).named("deviation"))
    later.stage.terms.append(Quadratic(deviation.variable, square=-aversion / 2))
    return ()


def fixed_mix(
    search: MixSearch, horizon: Horizon, position: Position, forest: ScenarioTree
) -> Orders:
    """The best constant mix on the tree, kept until that tree's horizon and then chosen again."""
    weights, fallback = position.mix, np.zeros(len(position.cash), dtype=np.int64)
    invested = position.last_holdings.sum(axis=1)
    is_due = position.date % len(horizon.tree.children) == 0
    for path in range(len(weights)):
        if not is_due and invested[path] > 0:
            weights[path] = position.last_holdings[path] / invested[path]
            continue
        try:
            weights[path] = search(mandate_at(horizon, position, forest, np.array([path])))
        except InfeasibleError:
            fallback[path] = Fallback.MIX_KEPT
    return Orders(weights, fallback=fallback)


@dataclass(frozen=True, eq=False)
class StatedMix:
    """Rebalances to the same weights at every date, whatever the fund's limits."""

    weights: Floats

    def __call__(self, horizon: Horizon, position: Position, forest: ScenarioTree) -> Orders:
        return Orders(self.weights)


def rivals_of(
    settings: BacktestSettings, assets: Mapping[str, Kind], search: MixSearch
) -> dict[str, Strategy]:
    """The rivals that the settings name, but for an index that is not an asset."""
    built_in: dict[Rival, Strategy] = {
        "myopic": myopic,
        "mean-variance": partial(mean_variance, settings.variance_aversion),
        "fixed-mix": partial(fixed_mix, search),
        "equal-weights": StatedMix(np.full(len(assets), 1 / len(assets))),
    }
    usual = ("equal-weights",) if settings.kind == "smith" else get_args(Rival)
    rivals: dict[str, Strategy] = {
        name: built_in[name] for name in (usual if settings.rivals is None else settings.rivals)
    }
    for key, name, mix in _stated(settings, assets):
        require_new_name(name, rivals, key)
        weights = by_asset(mix, assets, key)
        rivals[name] = StatedMix(weights / weights.sum())
    return rivals


def index_name(index: str) -> str:
    return f"{index} index"


def require_new_name(name: str, taken: Iterable[str], key: str) -> None:
    if name == PLAN or name in taken:
        raise InputError(f"'{name}' is the name of another strategy. Rename it.", key=key)


def _stated(
    settings: BacktestSettings, assets: Mapping[str, Kind]
) -> Iterator[tuple[str, str, Mapping[str, float]]]:
    for name, mix in settings.mixes.items():
        yield f"backtest.mixes.{name}", name, mix
    if settings.index is not None and settings.index in assets:
        yield "backtest.index", index_name(settings.index), {settings.index: 1.0}
