"""Drawing the children of one stage's nodes, by the best method that the market allows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.markets.protocol import Market
from scenario_trees.sampling import draws
from scenario_trees.sampling.linear_matching import match_shocks, pool_size
from scenario_trees.sampling.response import Response, measure_response, rows_times
from scenario_trees.sampling.selection import select_children
from scenario_trees.sampling.steering import Steering
from scenario_trees.sampling.stepping import Children, run_children, run_stage
from scenario_trees.sampling.streams import Stream
from scenario_trees.sampling.targets import TargetModel, todays_targets

Draw: TypeAlias = Callable[[Stream, int, int, int, int], Floats]

_DRAWS: dict[str, Draw] = {
    "plain": draws.plain,
    "antithetic": draws.antithetic,
    "sobol": draws.sobol,
    "stratified": draws.stratified,
}
# Levels of linearity: matching is sound once corrected; mirroring helps.
_STEERABLE, _TO_MIRROR = 0.9, 0.5
# Errors in the targets that are worth steering to: in place of linear matching, or of none.
_CLOSE_TARGETS, _ROUGH_TARGETS = 0.08, 0.3
_CANDIDATES, _LEAST_TO_SELECT = 16384, 16
_HARD_ROUNDS, _ROOT_ROUNDS = 3, 40


class StageModel:
    """What is learnt of a market once, for all the stages of one length."""

    def __init__(self, market: Market, steps: int, start_steps: list[int]) -> None:
        self.market, self.steps, self._start_steps = market, steps, start_steps
        self.width = steps * market.shock_count

    @cached_property
    def response(self) -> Response:
        return measure_response(self.market, self.steps)

    @cached_property
    def sobol_axes(self) -> Floats | None:
        """A rotation that spends the first and most even Sobol dimensions on the stage's returns.

        Any rotation of normal shocks is a true draw. A discrete market is better off without.
        """
        if not self.width or self.response.linearity < _TO_MIRROR:
            return None
        return np.asarray(np.linalg.qr(self.response.directions, mode="complete").Q, np.float64)

    @cached_property
    def targets(self) -> TargetModel:
        return TargetModel(self.market, self.steps, self.response, self._start_steps)


@dataclass(frozen=True, eq=False)
class StageSampler:
    model: StageModel
    sampling: str
    children: int
    in_subtree: int  # the stage's parents in each subtree of a root
    in_tree: int  # and under each root
    from_today: bool  # the only parent is at the market's initial state

    @cached_property
    def method(self) -> str:
        """One of the plain draws, "matched" or "selected"."""
        if self.sampling in _DRAWS:
            return self.sampling
        if self.children == 1 or not self.model.width or not len(self.model.response.leading):
            return "plain"
        linearity = self.model.response.linearity
        if self.model.response.is_mild or (
            linearity >= _STEERABLE and (self._spans_assets or self._knows_targets)
        ):
            return "matched"
        enough = max(_LEAST_TO_SELECT, 2 * len(self.model.market.assets))
        if self.from_today and enough <= self.children <= _CANDIDATES // 4:
            return "selected"
        return "antithetic" if linearity >= _TO_MIRROR else "stratified"

    @cached_property
    def pool(self) -> int:
        """Nodes are drawn together in runs of this many."""
        if self.method != "matched":
            return 1
        leading = len(self.model.response.leading)
        return pool_size(self.in_subtree, self.in_tree, self.children, leading)

    def draw(self, stream: Stream, first: int, states: Floats) -> Children:
        """The children of the nodes at `states`, which are numbered from `first`."""
        model = self.model
        if self.method == "selected":
            return self._select(stream, states)
        size = (stream, first, len(states), self.children, model.width)
        if self.method != "matched":
            shocks = _DRAWS[self.method](*size)
            if self.method == "sobol" and model.sobol_axes is not None:
                shocks = rows_times(shocks, model.sobol_axes.T)
            return run_children(model.market, states, shocks, model.steps)
        # Two centred children are opposites in any case, so half the numbers serve.
        drawn = draws.antithetic(*size) / np.sqrt(2) if self.children == 2 else draws.plain(*size)
        shocks = match_shocks(drawn, model.response, self.pool)
        children = run_children(model.market, states, shocks, model.steps)
        is_linear = model.response.is_linear
        if (is_linear and not self._matches_four) or not self._knows_targets:
            return children
        targets = todays_targets(model.response) if self.from_today else model.targets.at(states)
        steering = Steering(model.market, model.steps, model.response, states, targets)
        if self._matches_four:
            rounds = 1 if is_linear else _HARD_ROUNDS
            shocks, children = steering.correct(shocks, children, rounds, four_moments=True)
        return children if is_linear else steering.correct(shocks, children, self._rounds)[1]

    @property
    def _spans_assets(self) -> bool:
        return self.children > len(self.model.response.leading)

    @property
    def _matches_four(self) -> bool:
        return self.sampling == "four-moments" and self._spans_assets and self.children >= 4

    @property
    def _knows_targets(self) -> bool:
        can_do_without = self._spans_assets or self.model.response.is_mild
        most = _CLOSE_TARGETS if can_do_without else _ROUGH_TARGETS
        return self.from_today or self.model.targets.error < most

    @property
    def _rounds(self) -> int:
        """Each round of correction costs as much as stepping the stage did."""
        if self.from_today:
            return _ROOT_ROUNDS
        is_hard = self.model.targets.is_steep or not self.model.response.is_mild
        return _HARD_ROUNDS if is_hard else 1

    def _select(self, stream: Stream, states: Floats) -> Children:
        model = self.model
        count = _CANDIDATES // self.children * self.children
        shocks = draws.stratified(stream, 0, 1, count, model.width)[0]
        starts = np.repeat(states, count, axis=0)
        ends, log_returns = run_stage(model.market, starts, shocks, model.steps)
        chosen = select_children(log_returns, self.children, self.sampling == "four-moments")
        return ends[None, chosen], log_returns[None, chosen]
