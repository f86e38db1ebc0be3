"""A user's own rule: a function from the past to a portfolio."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.evaluation.walk import Position
from scenario_trees.arrays import Floats
from scenario_trees.errors import suggestion
from scenario_trees.history.history import History

_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Past:
    """All that a backtest gives to a rival of your own. It holds copies, and nothing later."""

    month: pd.Period
    """The decision date."""
    returns: pd.DataFrame
    """Each asset's net return up to then, by month or by the market's step."""
    weights: "pd.Series[float]"
    """The drifted holdings, as shares of wealth."""
    wealth: float
    """The fund's value before trading."""
    history: History | None
    """A `History` of every column as it had been published; None on simulated paths."""


Rule: TypeAlias = Callable[[Past], "Mapping[str, float] | pd.Series[float]"]


def weights_by_rule(
    name: str,
    rule: Rule,
    position: Position,
    path: int,
    returns: pd.DataFrame,
    month: pd.Period,
    history: History | None = None,
) -> Floats:
    """Ask the rule, and check its answer."""
    assets, wealth = list(returns.columns), float(position.wealth[path])
    held = position.holdings[path] / wealth if wealth else np.zeros(len(assets))
    answer = rule(Past(month, returns.copy(), pd.Series(held, index=assets), wealth, history))

    def refusal(message: str) -> InputError:
        return InputError(f"at {month}, the rival '{name}' {message}")

    if not isinstance(answer, Mapping | pd.Series):
        raise refusal(f"gave a {type(answer).__name__}. Return weights by asset: a dict or Series.")
    weights = np.zeros(len(assets))
    for asset, weight in answer.items():
        if asset not in assets:
            raise refusal(f"chose the unknown asset '{asset}'. {suggestion(str(asset), assets)}")
        try:
            weights[assets.index(asset)] += float(weight)
        except (TypeError, ValueError):
            raise refusal(f"gave '{asset}' the weight {weight!r}. Return numbers.") from None
    if not abs(weights.sum() - 1) <= _ROUNDING:
        raise refusal(f"gave weights that sum to {weights.sum():g}. Make them sum to 1.")
    return np.asarray(weights / weights.sum())
