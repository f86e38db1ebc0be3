"""Slips that no table can see: wrong arguments, and values that were meant in another unit."""

from collections.abc import Iterator

import numpy as np

from calm.errors import check_kind
from calm.fund.arguments import check_tree
from calm.fund.fund import Fund
from calm.fund.mandate import Mandate
from calm.report.text import stated_percent
from scenario_trees.tree import ScenarioTree

_LARGEST_SHARE = 2.0
_LEAST_WEALTH = 50.0  # beside less, a share and an amount cannot be told apart
_LARGEST_RETURN = 0.3


def check_fund(fund: Fund) -> None:
    remedy = "Give study.fund or a calm.Fund; a Pyomo model goes to solve_pyomo."
    check_kind("fund", fund, Fund, remedy)


def check_arguments(fund: Fund, tree: ScenarioTree) -> None:
    check_fund(fund)
    check_tree(tree)


def likely_slips(mandate: Mandate) -> Iterator[str]:
    wealth = float(mandate.initial_wealth.min())
    limits, objective = mandate.fund.limits, mandate.fund.objective
    for key in ("short", "borrowing", "solvency"):
        given = getattr(limits, key) or 0
        largest = np.max(list(given.values()) if isinstance(given, dict) else given)
        if 0 < largest <= _LARGEST_SHARE and wealth >= _LEAST_WEALTH:
            yield (
                f"limits.{key} is an amount of money, and {largest:g} is little beside wealth of "
                f"{wealth:,.10g}. For that share of today's wealth, write {largest * wealth:.10g}."
            )
    target = np.max(objective.target or 0)
    has_outflows = mandate.cash_flow.min() < 0
    if 0 < target <= _LARGEST_RETURN and objective.unit is None and not has_outflows:
        yield (
            f"objective.target is a multiple of initial wealth, so {target:g} allows a loss of "
            f"{1 - target:.0%}. For a return of {target:.1%} a year, write target_return."
        )
    stated = objective.aversion
    if objective.utility == "log" and stated is not None and np.any(np.not_equal(stated, 1)):
        yield 'Log utility has an aversion of 1, and objective.aversion is not used. Try "power".'
    if mandate.borrowing_spread.any() and not limits.borrowing:
        yield "fund.borrowing_spread is not used, since nothing is borrowed. Set limits.borrowing."
    for number, limit in enumerate(limits.cvar, 1):
        key = f"limits.cvar[{number}]"
        yield from tail_for_confidence(f"{key}.confidence", limit.confidence)
        is_like_a_loss = limit.min is not None and 0 < abs(limit.min) <= _LARGEST_RETURN
        if is_like_a_loss and objective.unit is None and not has_outflows:
            loss = abs(limit.min or 0)
            yield (
                f"{key}.min is a floor under wealth, as a multiple of initial wealth, and "
                f"{limit.min:g} hardly limits it. For a loss of at most {stated_percent(loss)}, "
                f"write {1 - loss:g}."
            )


def tail_for_confidence(key: str, confidence: float) -> Iterator[str]:
    if confidence < 0.5:
        yield (
            f"{key} is only {stated_percent(confidence)}. If that is the share of outcomes that "
            f"may be bad, write {1 - confidence:g}."
        )
