"""Expected utility restated as a return a year, so that strategies can be compared."""

import numpy as np

from calm.fund.mandate import Mandate
from scenario_trees.arrays import Floats

# Quadratic utility falls again at great wealth, so the first crossing is found by stepping up.
_RATES = (-0.99, -0.5, -0.2, *np.linspace(-0.1, 0.3, 17).tolist(), 0.4, 0.6, 1.0, 3.0, 10.0)
_BISECTIONS = 45


def riskless_wealth(mandate: Mandate, rate: float, start: Floats | None = None) -> Floats:
    """By node, what initial wealth (or `start`) and every cash flow become at `rate` a year."""
    tree, wealth = mandate.tree, mandate.cash_flow.copy()
    wealth[tree.nodes_at(0)] = mandate.initial_wealth if start is None else start
    for date, months in enumerate(tree.months, 1):
        nodes = tree.nodes_at(date)
        wealth[nodes] += wealth[tree.parent[nodes]] * (1 + rate) ** (months / 12)
    return wealth


def sure_return(mandate: Mandate, objective: float) -> float | None:
    """The certainty-equivalent return: the least riskless rate with this expected utility.

    It is None where no rate has it, as when nothing is invested.
    """

    def reaches(rate: float) -> bool:
        with np.errstate(over="ignore"):
            return mandate.expected_utility(riskless_wealth(mandate, rate)) >= objective

    first = next((n for n, rate in enumerate(_RATES) if reaches(rate)), None)
    if not first:
        return None
    low, high = _RATES[first - 1], _RATES[first]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return float(high)


def sure_return_or_nan(mandate: Mandate, objective: float) -> float:
    rate = sure_return(mandate, objective)
    return np.nan if rate is None else rate


def marginal_utility(mandate: Mandate, wealth: Floats, step: float) -> float:
    """The objective's mean gain per unit of money, when `step` is added at every node."""
    with np.errstate(all="ignore"):
        return (mandate.expected_utility(wealth + step) - mandate.expected_utility(wealth)) / step
