"""Each utility as concave terms of one variable."""

from dataclasses import replace

import numpy as np

from calm.formulation.date import Date
from calm.fund.utility import Utility
from calm.program.algebra import Linear
from calm.program.terms import Exponential, Power, Quadratic


def add_utility(date: Date, utility: Utility) -> None:
    stage, a, weight = date.stage, utility.aversion, utility.weight
    outcome = _outcome(date)
    w = outcome.variable
    match utility.name:
        case "linear":
            stage.terms.append(Quadratic(w, weight))
        case "exponential":
            stage.terms.append(Exponential(w, a, weight))
        case "power" | "log":
            stage.variables[w] = replace(stage.variables[w], lower=utility.floor)
            stage.terms.append(Power(w, a, weight, utility.floor))
        case _:
            stage.terms.append(Quadratic(w, weight * (1 - a)))
            if a:
                _add_penalty(date, utility, outcome)


def _add_penalty(date: Date, utility: Utility, outcome: Linear) -> None:
    stage, cost = date.stage, -utility.weight * utility.aversion
    is_linear = utility.name == "downside-linear"
    # A squared shortfall falls to zero by itself, and a bound there would be degenerate.
    shortfall = stage.variable("shortfall", lower=0.0 if is_linear else -np.inf)
    reached = shortfall + outcome
    two_sided = utility.name == "quadratic"
    relation = reached.equals(utility.target) if two_sided else reached >= utility.target
    stage.rows.append(relation.named("target"))
    s = shortfall.variable
    stage.terms.append(Quadratic(s, linear=cost) if is_linear else Quadratic(s, square=cost))


def _outcome(date: Date) -> Linear:
    """Wealth in the utility's own unit."""
    ratio = date.scale / date.mandate.outcome_unit(date.number)
    if np.all(ratio == 1):
        return date.wealth
    outcome = date.stage.variable("outcome")
    date.stage.rows.append(outcome.equals(date.wealth * ratio).named("outcome_balance"))
    return outcome
