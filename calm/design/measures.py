"""The measures by which strategies on a tree are set side by side."""

from typing import Literal

import numpy as np

from calm.fund.mandate import Mandate
from calm.fund.risk import Distribution
from calm.planning.plan_outlook import owed_to_buy_out
from calm.report.document import Unit
from scenario_trees.arrays import Floats

# Optimal plans often land on the target itself, to within this share of it.
_ON_TARGET = 1e-6
_ALIKE = 1e-5  # a solver's rounding must not pass for dominance
DOMINANCE_NOTE = (
    "First order means that all who prefer more would agree, and second order all who also shun "
    "risk."
)
_OF_THE_OUTCOME = (
    *("mean", "sd", "5%", "25%", "50%", "75%", "95%"),
    *("value_at_risk", "cvar", "expected_shortfall", "downside_deviation"),
)


def final_outcome(mandate: Mandate, wealth: Floats) -> Distribution:
    """Wealth at the horizon, or the funding ratio if the objective judges that."""
    tree = mandate.tree
    leaves, is_ratio = tree.nodes_at(tree.stages), mandate.fund.objective.measure == "funding-ratio"
    unit = mandate.valuation.value(tree.stages) if is_ratio else 1.0
    return Distribution(wealth[leaves] / unit, tree.path_probability[leaves])


def dominance(outcome: Distribution, rival: Distribution) -> str:
    """How one strategy stands to another on the same tree, by stochastic dominance."""
    if np.allclose(outcome.wealth, rival.wealth, rtol=_ALIKE, atol=0):
        return "the same"
    orders: tuple[tuple[Literal[1, 2], str], ...] = ((1, "first"), (2, "second"))
    for order, name in orders:
        if outcome.dominates(rival, order):
            return f"better, {name} order"
        if rival.dominates(outcome, order):
            return f"worse, {name} order"
    return "neither"


def measures(mandate: Mandate, wealth: Floats, before: Mandate | None = None) -> dict[str, float]:
    """Of the final outcome.

    `wealth` is by node. Value at risk and CVaR are losses from today's level, at 95%. That
    level is taken from `before`, if a shock has since moved the liabilities.
    """
    tree, objective = mandate.tree, mandate.fund.objective
    today, unit = float(wealth[0]) - owed_to_buy_out(before or mandate), mandate.start.unit
    if objective.measure == "funding-ratio":
        today /= float((before or mandate).valuation.value(0)[0] or np.nan)
        unit = 1.0
    utility = mandate.utilities.get(tree.stages)
    has_target = objective.target is not None or objective.target_return is not None
    target = utility.target * unit if utility and has_target else None
    outcome = final_outcome(mandate, wealth)
    found = {str(k): v for k, v in outcome.summary(reference=today, target=target).items()}
    if target is not None:
        found["shortfall_probability"] = outcome.shortfall_probability(target, _ON_TARGET * unit)
    return found


def outcome_units(measure: str) -> dict[str, Unit]:
    """How to show `measures`, for an objective with this measure."""
    unit: Unit = "percent" if measure == "funding-ratio" else "money"
    return dict.fromkeys(_OF_THE_OUTCOME, unit) | {"shortfall_probability": "percent"}
