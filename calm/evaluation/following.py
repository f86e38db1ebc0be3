"""A fund's optimal strategy, followed along fresh paths that no tree has seen."""

from dataclasses import dataclass

import numpy as np

from calm.evaluation.horizon import Horizon, HorizonKind
from calm.evaluation.replanning import Extend, orders_for, replan
from calm.evaluation.walk import Orders, Position, Track, walk
from calm.execution.checkpoints import Checkpoints
from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.fund.fund import Fund
from scenario_trees.arrays import Floats
from scenario_trees.growth import grow_trees
from scenario_trees.markets.protocol import Market
from scenario_trees.paths import Paths, PathSampling, simulate_paths
from scenario_trees.tree_settings import TreeSettings

_BATCH_PATHS, _BATCH_SCENARIOS = 256, 2**16


def follow_plan(
    fund: Fund,
    market: Market,
    tree: TreeSettings,
    paths: int,
    seed: int,
    *,
    opening: Floats | None = None,
    horizon: HorizonKind = "telescoping",
    extend: Extend | None = None,
    sampling: PathSampling = "plain",
    first: int = 0,
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
    description: str = "Following the plan",
) -> Track:
    """At each date of each path, plan on a new `tree` from that path's state, and trade.

    `opening` is the money in each asset after the first rebalance, from a plan on a larger tree.
    Without it each path plans the first date too.
    """
    follower = Follower(Horizon(fund, tree, horizon), market, opening, extend)

    def follow(batch: range) -> Track:
        at = first + batch.start
        months = follower.horizon.months
        fresh = simulate_paths(
            market, months, len(batch), seed, sampling=sampling, first=at, keep_states=True
        )
        return follower.follow(fresh, at)

    tracks = run_units(
        follow,
        batches(paths, tree),
        executor,
        description=description,
        checkpoints=checkpoints,
        encode=Track.to_plain,
        decode=Track.from_plain,
    )
    return Track.joined(tracks)


def batches(paths: int, tree: TreeSettings, most: int | None = None) -> list[range]:
    """The paths that are solved together. They are the same for any number of workers."""
    size = int(np.clip(_BATCH_SCENARIOS // tree.scenarios, 1, most or _BATCH_PATHS))
    return [range(first, min(first + size, paths)) for first in range(0, paths, size)]


@dataclass(frozen=True, eq=False)
class Follower:
    """Replans with a market model that is known, and so is never refitted."""

    horizon: Horizon
    market: Market
    opening: Floats | None = None
    extend: Extend | None = None

    def follow(self, paths: Paths, first: int) -> Track:
        states = paths.states
        assert states is not None
        return walk(
            self.horizon.whole_fund,
            paths,
            lambda position: self.decide(position, states[:, position.date], first),
        )

    def decide(self, position: Position, states: Floats, first: int) -> Orders:
        horizon, date = self.horizon, position.date
        if not date and self.opening is not None:
            return orders_for(self.opening, position)
        past = horizon.months[:date]
        tree = horizon.tree_at(date)
        forest = grow_trees(self.market, tree, states, first_root=first, past_months=past)
        return replan(horizon, position, forest, self.extend)
