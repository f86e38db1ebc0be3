"""Drawing the children of one stage's nodes, by the best method that the market allows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from scenario_trees.arrays import Bools, Floats
from scenario_trees.markets.protocol import Market
from scenario_trees.sampling import draws
from scenario_trees.sampling.four_moments import higher_moments, match_four_moments
from scenario_trees.sampling.linear_matching import match_shocks, pool_size
from scenario_trees.sampling.moments import standardised, whitened
from scenario_trees.sampling.response import Response, measure_response
from scenario_trees.sampling.selection import select_children
from scenario_trees.sampling.stepping import run_children, run_stage
from scenario_trees.sampling.streams import Stream
from scenario_trees.sampling.targets import TargetModel, Targets, todays_targets

Children: TypeAlias = tuple[Floats, Floats]  # states and log returns, as [node, child, ...]
Draw: TypeAlias = Callable[[Stream, int, int, int, int], Floats]

_DRAWS: dict[str, Draw] = {
    "plain": draws.plain,
    "antithetic": draws.antithetic,
    "sobol": draws.sobol,
    "stratified": draws.stratified,
}
# The linearity that each method needs. Few children need most, as their shocks move furthest.
_TO_MATCH_FEW, _TO_MATCH_MANY, _TO_MIRROR = 0.98, 0.85, 0.5
_CANDIDATES, _LEAST_TO_SELECT = 16384, 16
_ROOT_CORRECTIONS = 12


class StageModel:
    """What is learnt of a market once, for all the stages of one length."""

    def __init__(self, market: Market, steps: int, start_steps: list[int]) -> None:
        self.market, self.steps, self._start_steps = market, steps, start_steps
        self.width = steps * market.shock_count

    @cached_property
    def response(self) -> Response:
        return measure_response(self.market, self.steps)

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
        if linearity >= (_TO_MATCH_MANY if self._spans_assets else _TO_MATCH_FEW):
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
            return run_children(model.market, states, _DRAWS[self.method](*size), model.steps)
        # Two centred children are opposites in any case, so half the numbers serve.
        drawn = draws.antithetic(*size) / np.sqrt(2) if self.children == 2 else draws.plain(*size)
        shocks = match_shocks(drawn, model.response, self.pool)
        children = run_children(model.market, states, shocks, model.steps)
        if model.response.is_linear and not self._matches_four:
            return children
        if self.from_today:
            targets, corrections = todays_targets(model.response), _ROOT_CORRECTIONS
        elif model.targets.fits:
            targets, corrections = model.targets.at(states), 3 if model.targets.is_steep else 1
        else:
            return children
        return self._correct(states, shocks, children, targets, corrections)

    @property
    def _spans_assets(self) -> bool:
        return self.children > len(self.model.response.leading)

    @property
    def _matches_four(self) -> bool:
        return self.sampling == "four-moments" and self._spans_assets and self.children >= 4

    def _correct(
        self, states: Floats, shocks: Floats, children: Children, targets: Targets, rounds: int
    ) -> Children:
        """Steer the shocks towards returns with the target moments, wherever that helps."""
        model, leading = self.model, self.model.response.leading
        wanted = targets.mean + targets.deviation * self._shape(children[1][:, :, leading], targets)
        missing = (wanted - children[1][:, :, leading]) / targets.deviation
        stride = np.ones((len(states), 1, 1))
        for _ in range(rounds):
            if self.from_today and np.abs(missing).max() < 1e-11:
                break
            tried = shocks + model.response.shocks_for(stride * missing)
            retried = run_children(model.market, states, tried, model.steps)
            left = (wanted - retried[1][:, :, leading]) / targets.deviation
            helps = targets.known & (np.sum(left**2, axis=(1, 2)) < np.sum(missing**2, axis=(1, 2)))
            children = either_children(helps, retried, children)
            shocks, missing = _either(helps, tried, shocks), _either(helps, left, missing)
            stride = _either(helps, stride, stride / 2)
        return children

    def _shape(self, log_returns: Floats, targets: Targets) -> Floats:
        """Standardised outcomes near the drawn ones, with all the moments that they can hold."""
        if not self._spans_assets:
            return standardised(log_returns)
        outcomes = whitened(log_returns) @ targets.factor
        if not self._matches_four:
            return outcomes
        response = self.model.response
        wanted = higher_moments(standardised(response.log_returns))
        if response.is_linear:
            wanted[:] = 0, 3
        return match_four_moments(outcomes, targets.factor, wanted)

    def _select(self, stream: Stream, states: Floats) -> Children:
        model = self.model
        count = _CANDIDATES // self.children * self.children
        shocks = draws.stratified(stream, 0, 1, count, model.width)[0]
        starts = np.repeat(states, count, axis=0)
        ends, log_returns = run_stage(model.market, starts, shocks, model.steps)
        chosen = select_children(log_returns, self.children, self.sampling == "four-moments")
        return ends[None, chosen], log_returns[None, chosen]


def either_children(where: Bools, chosen: Children, others: Children) -> Children:
    """Each node's children from `chosen` or from `others`."""
    return _either(where, chosen[0], others[0]), _either(where, chosen[1], others[1])


def _either(where: Bools, chosen: Floats, others: Floats) -> Floats:
    return chosen if where.all() else np.where(where[:, None, None], chosen, others)
