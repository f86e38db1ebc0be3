"""A market that opens with a crash."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset, Kind
from scenario_trees.markets.base import FittedMarket


@dataclass(frozen=True, eq=False)
class CrashingMarket:
    """The first step's log returns gain `jumps`. The market's series do not move with them.

    The state's last entry is 1 until that step, so a tree grown from a later state has no crash.
    """

    market: FittedMarket
    jumps: Floats  # by asset

    @property
    def assets(self) -> Mapping[str, Kind]:
        return self.market.assets

    @property
    def declared(self) -> Mapping[str, Asset]:
        return self.market.declared

    @property
    def series(self) -> tuple[str, ...]:
        return self.market.series

    @property
    def step_months(self) -> int:
        return self.market.step_months

    @property
    def shock_count(self) -> int:
        return self.market.shock_count

    def initial_state(self) -> Floats:
        return np.append(self.market.initial_state(), 1.0)

    def step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        following, returns = self.market.step(state[:, :-1], shocks)
        after = np.zeros(state.shape, order="F")
        after[:, :-1] = following
        returns += state[:, -1:] * self.jumps
        return after, returns

    def observe(self, state: Floats) -> Floats:
        return self.market.observe(state[..., :-1])

    def warnings(self, months: int) -> tuple[str, ...]:
        return self.market.warnings(months)

    def check_horizon(self, months: int) -> None:
        self.market.check_horizon(months)
