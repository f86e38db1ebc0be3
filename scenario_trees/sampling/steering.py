"""Correcting shocks for what the linear response leaves out."""

from dataclasses import dataclass

import numpy as np

from scenario_trees.arrays import Bools, Floats
from scenario_trees.markets.protocol import Market
from scenario_trees.sampling.four_moments import higher_moments, match_four_moments
from scenario_trees.sampling.moments import standardised, whitened
from scenario_trees.sampling.response import Response
from scenario_trees.sampling.stepping import Children, run_children
from scenario_trees.sampling.targets import Targets

_MET = 1e-20  # a node's squared distance from its targets, in variances


@dataclass(frozen=True, eq=False)
class Steering:
    """Only shocks are changed, so every child remains something that the market can do."""

    market: Market
    steps: int
    response: Response
    states: Floats
    targets: Targets

    def correct(
        self, shocks: Floats, children: Children, rounds: int, four_moments: bool = False
    ) -> tuple[Floats, Children]:
        """Move towards the target moments. A node keeps a move only if it comes nearer."""
        missing = self._missing(children[1], four_moments)
        stride = np.ones((len(shocks), 1, 1))
        for _ in range(rounds):
            distance = np.sum(missing**2, axis=(1, 2))
            unmet = self.targets.known & (distance > _MET)
            if not unmet.any():
                break
            tried = shocks + self.response.shocks_for(stride * missing)
            retried = run_children(self.market, self.states, tried, self.steps)
            left = self._missing(retried[1], four_moments)
            helps = unmet & (np.sum(left**2, axis=(1, 2)) < distance)
            children = either_children(helps, retried, children)
            shocks, missing = _either(helps, tried, shocks), _either(helps, left, missing)
            stride = _either(helps, np.minimum(2 * stride, 1), stride / 4)
        return shocks, children

    def _missing(self, log_returns: Floats, four_moments: bool) -> Floats:
        """The way to nearby children that have all the moments which so many can hold."""
        leading, targets = self.response.leading, self.targets
        outcomes = (log_returns[:, :, leading] - targets.mean) / targets.deviation
        if outcomes.shape[1] <= len(leading):
            return np.asarray(standardised(outcomes) - outcomes)
        wanted = whitened(outcomes) @ targets.factor
        if four_moments:
            shape = higher_moments(standardised(self.response.log_returns))
            if self.response.is_linear:
                shape[:] = 0, 3
            wanted = match_four_moments(wanted, targets.factor, shape)
        return np.asarray(wanted - outcomes)


def either_children(where: Bools, chosen: Children, others: Children) -> Children:
    """Each node's children from `chosen` or from `others`."""
    return _either(where, chosen[0], others[0]), _either(where, chosen[1], others[1])


def _either(where: Bools, chosen: Floats, others: Floats) -> Floats:
    return chosen if where.all() else np.where(where[:, None, None], chosen, others)
