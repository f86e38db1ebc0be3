"""What foresight would be worth, and what planning for uncertainty is worth."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from calm.errors import InfeasibleError, UnboundedError
from calm.evaluation.forests import mean_path, scenario_forest, select_roots
from calm.evaluation.replanning import first_holdings, utility_by_root
from calm.formulation.date import Date
from calm.formulation.model import formulate
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.planning.ledger import read_ledger
from calm.planning.solve import require_optimal, solve_formulation
from calm.program.staged import ExpectationRow
from calm.solvers.dispatch import solve_program
from scenario_trees.arrays import Floats
from scenario_trees.tree import ScenarioTree

_TOGETHER = 4096  # scenarios in one program
_LEEWAY = 1e-7  # of wealth: a decision that sits on a limit must leave the program an interior


def wait_and_see(fund: Fund, tree: ScenarioTree) -> float:
    """The expected utility of a fund that is told its scenario today.

    CVaR limits span scenarios, so they are left out. The value is still an upper bound.
    """
    fund, scenarios = _without_cvar(fund), scenario_forest(tree)
    values = []
    for first in range(0, tree.scenarios, _TOGETHER):
        chosen = np.arange(first, min(first + _TOGETHER, tree.scenarios))
        formulation = formulate(settle(fund, select_roots(scenarios, chosen)))
        try:
            solution = solve_formulation(formulation)
        except UnboundedError:
            return np.inf
        values.append(
            utility_by_root(formulation.mandate, read_ledger(formulation, solution).wealth)
        )
    return float(np.concatenate(values) @ tree.path_probability[tree.nodes_at(tree.stages)])


def mean_value_result(fund: Fund, tree: ScenarioTree) -> float:
    """The expected utility of deciding today as if every return were its mean, and well after.

    It is minus infinity if that decision breaks a limit, and NaN if there is no such decision.
    """
    on_means = formulate(settle(_without_cvar(fund), mean_path(tree)))
    try:
        holdings = first_holdings(on_means, solve_formulation(on_means))[0]
    except (InfeasibleError, UnboundedError):
        return np.nan
    formulation = formulate(settle(fund, tree), [partial(_holding_today, holdings)])
    solution = solve_program(formulation.program)
    if solution.status == "infeasible":
        return -np.inf
    return require_optimal(formulation, solution).objective


def _without_cvar(fund: Fund) -> Fund:
    return fund.replace(limits=fund.limits.replace(cvar=()))


def _holding_today(holdings: Floats, dates: Sequence[Date]) -> Iterable[ExpectationRow]:
    today = dates[0]
    leeway = _LEEWAY * len(holdings)
    for (asset, held), amount in zip(today.hold.items(), holdings / today.scale, strict=True):
        today.stage.rows.append((held >= float(amount) - leeway).named("decided", asset))
    return ()
