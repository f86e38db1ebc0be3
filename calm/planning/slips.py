"""Slips that no table can see: wrong arguments, and values that were meant in another unit."""

from collections.abc import Iterator

import numpy as np

from calm.errors import InputError
from calm.fund.fund import Fund
from calm.fund.mandate import Mandate
from scenario_trees.tree import ScenarioTree

_LARGEST_SHARE = 2.0
_LEAST_WEALTH = 50.0  # beside less, a share and an amount cannot be told apart
_LARGEST_RETURN = 0.3


def check_arguments(fund: object, tree: object) -> None:
    for key, given, kind, remedy in (
        ("fund", fund, Fund, "Give study.fund or a calm.Fund; a Pyomo model goes to solve_pyomo."),
        ("tree", tree, ScenarioTree, "Give study.tree, or make one with read_tree or grow_tree."),
    ):
        if not isinstance(given, kind):
            raise InputError(
                f"is a {type(given).__name__}, not a {kind.__name__}. {remedy}", key=key
            )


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
