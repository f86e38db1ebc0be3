"""Experimental backtests: the loop of the historical one, over simulated histories."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.evaluation.backtest.experiment import Experiment, Outcome
from calm.evaluation.backtest.knowledge import Fitter
from calm.evaluation.backtest.realised import monthly_returns
from calm.evaluation.backtest.rules import Rule
from calm.evaluation.backtest.simulation import (
    TRUE_MIX,
    TRUE_PLAN,
    Histories,
    World,
    follow_rules,
    follow_strategies,
    promise_of,
)
from calm.evaluation.backtest.strategies import (
    PLAN,
    MixSearch,
    StatedMix,
    Strategy,
    require_new_name,
    rivals_of,
)
from calm.evaluation.following import batches
from calm.evaluation.horizon import Horizon, replanning_tree
from calm.evaluation.replanning import plan_or_fail, replan
from calm.evaluation.walk import Account, Orders, Track
from calm.execution.checkpoints import Checkpoints
from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.fund.fund import Fund
from scenario_trees.errors import located, suggestion
from scenario_trees.growth import grow_tree
from scenario_trees.history.history import History
from scenario_trees.markets.base import FittedMarket
from scenario_trees.markets.bootstrap import BootstrapMarket, BootstrapSettings
from scenario_trees.markets.changes import ChangesMarket
from scenario_trees.markets.observations import read_levels
from scenario_trees.markets.registry import SavedMarketSettings, settings_class
from scenario_trees.markets.series import SeriesMarket
from scenario_trees.markets.var import VarMarket
from scenario_trees.tree_settings import TreeSettings

_REFITTED_TOGETHER = 32
_YARDSTICK_PATHS = 256
_SMITH_MONTHS = 120  # of made-up history, for a market that was fitted to none
_ANY_MONTH = "2000-01"


def experimental_backtest(
    fund: Fund,
    history: History | None,
    tree: TreeSettings,
    fitter: Fitter,
    search: MixSearch,
    rules: Mapping[str, Rule],
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
) -> Experiment:
    settings = fitter.settings
    world = _world(fund, history, tree, fitter)
    strategies = _strategies(world, tree, fitter, search)
    for name in rules:
        require_new_name(name, strategies, "rivals")
    openings = {} if world.made_up_months else _openings(world, tree, strategies)
    most = _REFITTED_TOGETHER if world.fitter else None
    units = batches(settings.path_count, world.horizon.tree, most)
    follow = partial(follow_strategies, world, strategies, openings)
    done = run_units(follow, units, executor, description="Backtesting", checkpoints=checkpoints)
    outcomes = _gathered(done)
    if rules:
        # A change in a rule's code cannot be seen, so its results are never saved.
        follow = partial(follow_rules, world, rules)
        outcomes |= _gathered(run_units(follow, units, executor, description="Following rules"))
    sample = Histories(world, range(min(settings.path_count, _YARDSTICK_PATHS))).paths
    yardstick = Account(world.horizon.whole_fund, sample).mandate
    fitter = replace(fitter, assets=world.truth.declared)
    return Experiment(world, fitter, tree, outcomes, yardstick)


def _strategies(
    world: World, tree: TreeSettings, fitter: Fitter, search: MixSearch
) -> dict[str, Strategy]:
    settings, assets = fitter.settings, world.truth.assets
    if settings.index is not None and settings.index not in assets:
        raise InputError(
            f"'{settings.index}' is not an asset, so it is not simulated. "
            f"{suggestion(settings.index, assets)}",
            key="backtest.index",
        )
    rivals = rivals_of(settings, assets, search)
    if settings.kind != "smith":
        return {PLAN: replan, **rivals}
    for name in (TRUE_PLAN, TRUE_MIX):
        require_new_name(name, rivals, "backtest.mixes")
    best = _openings(world, tree, {})[PLAN].amounts
    if best is None or not best.sum() > 0:
        raise InputError(
            "Smith's test needs a fund with something to invest today. Give it cash.", key="fund"
        )
    return {PLAN: replan, TRUE_PLAN: replan, TRUE_MIX: StatedMix(best[0] / best.sum()), **rivals}


def _openings(
    world: World, tree: TreeSettings, strategies: Mapping[str, Strategy]
) -> dict[str, Orders]:
    """Today is the same on every path, so it is decided once, on the study's own tree."""
    horizon = replace(world.horizon, tree=tree)
    with located(key="tree"):
        grown = grow_tree(world.for_trees, tree)
    position = Account(horizon.whole_fund, Histories(world, range(1)).paths).position
    openings = {}
    for name, strategy in {**strategies, PLAN: plan_or_fail}.items():
        orders = strategy(horizon, position, grown)
        promised = promise_of(name, strategy, orders, horizon, grown)
        openings[name] = replace(orders, promised=promised)
    return openings


def _gathered(done: list[dict[str, Any]]) -> dict[str, Outcome]:
    return {
        name: Outcome(
            Track.joined([Track.from_plain(batch[name]["track"]) for batch in done]),
            np.concatenate([batch[name]["measures"] for batch in done]),
            np.concatenate([batch[name]["promised"] for batch in done]),
            np.concatenate([batch[name]["in_true_tree"] for batch in done]),
        )
        for name in done[0]
    }


def _world(fund: Fund, history: History | None, tree: TreeSettings, fitter: Fitter) -> World:
    settings = fitter.settings
    market, known = _market_today(history, fitter)
    with located(key="backtest"):
        small = replanning_tree(tree, len(market.assets), settings.replanning)
    horizon = Horizon(fund, small, settings.horizon)
    today = pd.Period(market.as_of or settings.start or _ANY_MONTH, "M")
    world = World(market, horizon, settings.seed, today)
    if settings.refits:
        _require_refittable(market, fitter)
    if settings.kind == "smith":
        return _without_predictability(world, known, fitter)
    is_priced = all(asset.columns for asset in market.declared.values())
    if known is not None and market.window and market.step_months == 1 and is_priced:
        world = replace(world, real_returns=monthly_returns(known, market.declared, end=today))
    if not settings.refit:
        return world
    if known is None or world.real_returns is None:
        raise InputError(
            "has nothing to refit, since this market is stated and not fitted. Remove it.",
            key="backtest.refit",
        )
    if isinstance(market, SeriesMarket):
        # The paths continue the series as published, so they are not lagged a second time.
        levels = read_levels(known, market.declared, market.indices, market.floors, 1)
    else:
        growth = (1 + world.real_returns).cumprod()
        levels = pd.concat([growth.iloc[:1] * 0 + 1, growth]) / growth.iloc[-1]
    return replace(world, fitter=_on_paths(fitter, market), real_levels=levels)


def _market_today(history: History | None, fitter: Fitter) -> tuple[FittedMarket, History | None]:
    settings = fitter.settings
    if history is None or not (settings.start or settings.window or settings.lags):
        with located(key="market"):
            return fitter.market.fit(history, fitter.assets), history
    fitter.check_lags(history)
    start = pd.Period(settings.start or history.end or _market_as_of(history, fitter), "M")
    if history.start:
        fitter.check_reach(history.start, start)
    known = fitter.known(history, start)
    return fitter.fit(known), known


def _market_as_of(history: History, fitter: Fitter) -> str:
    with located(key="market"):
        return fitter.market.fit(history, fitter.assets).as_of or _ANY_MONTH


def _on_paths(fitter: Fitter, market: FittedMarket) -> Fitter:
    return Fitter(fitter.market, market.definitions, fitter.settings.replace(lags={}))


def _require_refittable(market: FittedMarket, fitter: Fitter) -> None:
    key = "backtest.kind" if fitter.settings.kind == "smith" else "backtest.refit"
    if isinstance(fitter.market, SavedMarketSettings):
        raise InputError(
            "fits the market again, and a saved one does not record how it was fitted. Set "
            f'market.model = "{market.model}", with a [history].',
            key=key,
        )
    if market.step_months > 1 or market.model in ("wilkie", "yield-curve"):
        raise InputError(
            "fits the market again to its own monthly paths, which this one does not allow. Use "
            'lognormal, var, system or bootstrap, or kind = "simulated" without refit.',
            key=key,
        )


def _without_predictability(world: World, known: History | None, fitter: Fitter) -> World:
    """Smith's world: each month's changes are drawn afresh, whatever came before."""
    market, horizon, truth = world.truth, world.horizon, world.truth
    if horizon.months != horizon.tree.stage_months:
        raise InputError(
            "Smith's test compares a tree with a path over the same dates. Set it to "
            '"telescoping", or give tree.months one value.',
            key="backtest.horizon",
        )
    if isinstance(market, SeriesMarket):
        views = {key: getattr(fitter.market, key) for key in ("views", "view_weight", "view_years")}
        with located(key="market"):
            truth = BootstrapSettings(series=market.indices, **views).fit(known, market.declared)
        if isinstance(truth, BootstrapMarket) and market.model != truth.model:
            world = replace(world, stand_in=_normal_twin(truth))
    months = _SMITH_MONTHS
    if market.window:
        months = (pd.Period(market.window[1], "M") - pd.Period(market.window[0], "M")).n
    else:
        fitter = replace(fitter, market=settings_class(market.model)())
    months = fitter.settings.window or months
    fitter = _on_paths(fitter, truth)
    return replace(world, truth=truth, fitter=fitter, made_up_months=months)


def _normal_twin(truth: BootstrapMarket) -> VarMarket:
    """A random walk with the same means and covariances.

    Its trees can be matched, as the study's are. Resampled trees would flatter far more.
    """
    mean = truth.changes.mean(axis=0)
    return VarMarket(
        **{name: getattr(truth, name) for name in ChangesMarket.model_fields},
        mean=mean,
        slopes=np.zeros((len(mean), len(mean))),
        covariance=np.atleast_2d(np.cov(truth.changes, rowvar=False, ddof=0)),
        recent=mean,
    )
