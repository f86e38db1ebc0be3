"""Simulated histories, and every strategy's course along a batch of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.evaluation.backtest.knowledge import Fitter, dated, indices_of, placed
from calm.evaluation.backtest.performance import Steps
from calm.evaluation.backtest.realised import riskless_returns
from calm.evaluation.backtest.result import Record
from calm.evaluation.backtest.rules import Rule, weights_by_rule
from calm.evaluation.backtest.strategies import PLAN, StatedMix, Strategy
from calm.evaluation.forests import join_forests, scenario_forest
from calm.evaluation.horizon import Horizon
from calm.evaluation.walk import Account, Fallback, Orders, Position, walk
from scenario_trees.arrays import Floats
from scenario_trees.errors import located
from scenario_trees.growth import grow_tree, grow_trees
from scenario_trees.history.history import History, roles_of
from scenario_trees.history.series import RATE_ROLES, Series
from scenario_trees.markets.base import FittedMarket
from scenario_trees.markets.bootstrap import BootstrapMarket
from scenario_trees.markets.observations import log_returns
from scenario_trees.markets.series import SeriesMarket
from scenario_trees.paths import Paths, simulate_paths
from scenario_trees.sampling.stepping import steps_by_stage
from scenario_trees.tree import ScenarioTree

TRUE_PLAN, TRUE_MIX = "true model's plan", "true model's mix"


@dataclass(frozen=True, eq=False)
class World:
    """The market that makes the paths, and what the strategies may learn of it."""

    truth: FittedMarket
    horizon: Horizon  # with the replanning trees
    seed: int
    today: pd.Period
    fitter: Fitter | None = None  # without one, strategies know the true market
    made_up_months: int = 0  # of each path's own history before today, in place of the real one
    real_levels: pd.DataFrame | None = None  # the truth's series up to today
    real_returns: pd.DataFrame | None = None
    stand_in: SeriesMarket | None = None  # without memory; it grows the truth's trees

    @property
    def for_trees(self) -> FittedMarket:
        return self.stand_in or self.truth


class Histories:
    """One batch of a world's paths. Each method gives what is known at a date, and no more."""

    def __init__(self, world: World, batch: range) -> None:
        self.world, self.batch = world, batch
        truth, months = world.truth, world.horizon.months
        step = truth.step_months
        with located(key="tree"):
            count = sum(steps_by_stage(truth, months))
        self._all = simulate_paths(
            truth, [step] * count, len(batch), world.seed, first=batch.start, keep_states=True
        )
        earned = self._all.returns
        riskless = riskless_returns(truth.declared, earned)
        self.steps = Steps(earned, truth.assets, step, months, riskless)
        self._at = self.steps.dates

    @cached_property
    def paths(self) -> Paths:
        return self.steps.by_period({n: each[:, self._at] for n, each in self._all.series.items()})

    def month(self, date: int) -> pd.Period:
        return self.world.today + self._at[date] * self.steps.step_months

    def returns(self, date: int, path: int) -> pd.DataFrame:
        world, step, count = self.world, self.steps.step_months, self._at[date]
        months = pd.period_range(world.today, self.month(date), name="month")[step::step]
        later = pd.DataFrame(self._all.returns[path, :count], months, list(self.steps.assets))
        before = world.real_returns
        if world.made_up_months:
            levels = self._levels_before(path)
            earned = np.expm1(log_returns(world.truth.definitions, levels))
            before = pd.DataFrame(earned, levels.index[1:], later.columns)
        return later if before is None else pd.concat([before, later])

    def true_trees(self, date: int) -> ScenarioTree:
        horizon, states = self.world.horizon, self._all.states
        assert states is not None
        now = states[:, self._at[date]]
        if stand_in := self.world.stand_in:
            levels = self.world.truth.observe(now)
            now = np.tile(stand_in.initial_state(), (len(now), 1))
            now[:, : len(stand_in.levels)] = levels
        forest = grow_trees(
            self.world.for_trees,
            horizon.tree_at(date),
            now,
            first_root=self.batch.start,
            past_months=horizon.months[:date],
        )
        return self._placed(forest, date)

    def fitted_trees(self, date: int) -> tuple[ScenarioTree, np.ndarray]:
        """Each path's tree from its own fit, and which paths had to borrow another's."""
        fitter, settings = self.world.fitter, self.world.horizon.tree_at(date)
        assert fitter is not None
        trees: dict[int, ScenarioTree] = {}
        for path, number in enumerate(self.batch):
            try:
                with dated(f"date {date} of simulated path {number + 1}"):
                    market = fitter.fit(fitter.known(self._history(path), self.month(date)))
                    trees[path] = grow_tree(market, settings.replace(seed=settings.seed + number))
            except InputError:
                if path == len(self.batch) - 1 and not trees:
                    raise
        spare, paths = next(iter(trees.values())), range(len(self.batch))
        forest = join_forests([trees.get(path, spare) for path in paths])
        return self._placed(forest, date), np.array([path not in trees for path in paths])

    def _placed(self, forest: ScenarioTree, date: int) -> ScenarioTree:
        horizon, series = self.world.horizon, self.paths.series
        risen = {
            name: series[name][:, date] / series[name][:, 0] for name in indices_of(horizon.fund)
        }
        return placed(forest, horizon, date, risen)

    def _history(self, path: int) -> History:
        roles, before = roles_of(self.world.truth.definitions.values()), self._levels_before(path)
        columns = []
        for name, later in self._all.series.items():
            values = np.concatenate([before[name].to_numpy(), later[path, 1:]])
            months = np.arange(len(values)) + (self.world.today.ordinal - len(before) + 1)
            is_rate = roles.get(name) in RATE_ROLES
            columns.append(Series(name, "", months, values, "rate" if is_rate else None))
        return History(columns)

    def _levels_before(self, path: int) -> pd.DataFrame:
        world = self.world
        if world.real_levels is not None:
            return world.real_levels
        months = pd.period_range(end=world.today, periods=world.made_up_months + 1, name="month")
        return pd.DataFrame({name: each[path] for name, each in self._made_up.items()}, months)

    @cached_property
    def _made_up(self) -> dict[str, Floats]:
        """Histories of independent months, which all end at today's levels."""
        world, batch = self.world, self.batch
        months, truth = [1] * world.made_up_months, world.truth
        if isinstance(truth, BootstrapMarket):
            # Rates cannot be rescaled to end at today's, so they are run backwards from today.
            backwards = truth.replace(changes=-truth.changes)
            past = simulate_paths(backwards, months, len(batch), world.seed + 1, first=batch.start)
            return {name: each[:, ::-1] for name, each in past.series.items()}
        past = simulate_paths(truth, months, len(batch), world.seed + 1, first=batch.start)
        return {name: each / each[:, -1:] for name, each in past.series.items()}


def follow_strategies(
    world: World,
    strategies: Mapping[str, Strategy],
    openings: Mapping[str, Orders],
    batch: range,
) -> dict[str, Any]:
    """Each strategy's outcome. Without `openings`, every path makes its own first decision."""
    histories, horizon = Histories(world, batch), world.horizon
    accounts = {name: Account(horizon.whole_fund, histories.paths) for name in strategies}
    promised = {name: orders.promised for name, orders in openings.items()}
    in_true_tree: dict[str, Floats | float] = {}
    for date in range(len(horizon.months)):
        if not date and openings:
            for name, account in accounts.items():
                account.step(openings[name])
            continue
        forest, blind = histories.fitted_trees(date) if world.fitter else (None, None)
        true = histories.true_trees(date) if forest is None or TRUE_PLAN in strategies else None
        for name, account in accounts.items():
            strategy, position = strategies[name], account.position
            trees = true if forest is None or name == TRUE_PLAN else forest
            assert trees is not None
            orders = strategy(horizon, position, trees)
            if blind is not None and trees is forest and not isinstance(strategy, StatedMix):
                orders = _keeping_the_mix(orders, position, blind)
            if not date:
                promised[name] = promise_of(name, strategy, orders, horizon, trees)
                if true is not None and name != PLAN:
                    in_true_tree[name] = promise_of(name, strategy, orders, horizon, true)
            account.step(orders)
    return {
        name: _outcome(each, histories, promised[name], in_true_tree.get(name, np.nan))
        for name, each in accounts.items()
    }


def follow_rules(world: World, rules: Mapping[str, Rule], batch: range) -> dict[str, Any]:
    histories, outcomes = Histories(world, batch), {}
    for name, rule in rules.items():
        account = Account(world.horizon.whole_fund, histories.paths)
        for date in range(len(world.horizon.months)):
            position, month = account.position, histories.month(date)
            weights = [
                weights_by_rule(name, rule, position, path, histories.returns(date, path), month)
                for path in range(len(batch))
            ]
            account.step(Orders(np.array(weights)))
        outcomes[name] = _outcome(account, histories)
    return outcomes


def promise_of(
    name: str, strategy: Strategy, orders: Orders, horizon: Horizon, forest: ScenarioTree
) -> Floats | float:
    """The fund's expected utility in the first date's trees, for plans and for stated mixes."""
    if not isinstance(strategy, StatedMix):
        return orders.promised if name in (PLAN, TRUE_PLAN) else np.nan
    track = walk(horizon.fund_at(0), scenario_forest(forest), lambda _: orders)
    expected = track.utility * forest.path_probability[forest.nodes_at(forest.stages)]
    return np.asarray(expected.reshape(forest.stage_starts[1], -1).sum(axis=1))


def _keeping_the_mix(orders: Orders, position: Position, blind: np.ndarray) -> Orders:
    amounts = orders.amounts
    return Orders(
        np.where(blind[:, None], position.mix, orders.weights),
        None if amounts is None else np.where(blind[:, None], 0.0, amounts),
        np.where(blind, Fallback.NO_MODEL, orders.fallback),
        np.where(blind, np.nan, orders.promised),
    )


def _outcome(
    account: Account,
    histories: Histories,
    promised: Floats | float = np.nan,
    in_true_tree: Floats | float = np.nan,
) -> dict[str, Any]:
    record = Record.of(account, histories.steps)
    return {
        "track": record.track.to_plain(),
        "measures": record.measures,
        "promised": np.broadcast_to(promised, len(histories.batch)),
        "in_true_tree": np.broadcast_to(in_true_tree, len(histories.batch)),
    }
