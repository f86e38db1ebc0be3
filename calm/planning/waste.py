"""Money that a plan throws away.

The model lets a fund buy and sell one asset at once, and so turn money into costs. It does that
when the limits leave the money nowhere to go, or when more wealth has no utility.
"""

from dataclasses import replace

import numpy as np

from calm.errors import InfeasibleError
from calm.formulation.model import Formulation, formulate
from calm.planning.infeasibility import explain_infeasible
from calm.program.solution import Solution
from calm.program.staged import Name, StagedProgram
from calm.solvers.certificates import is_infeasible
from calm.solvers.dispatch import solve_program
from scenario_trees.arrays import Floats

_NOTICED = 1e-4  # expected waste, in the program's units


def no_portfolio_fits(formulation: Formulation, solution: Solution) -> InfeasibleError | None:
    """Shares that conflict are all met by holding nothing, which is no answer."""
    mandate = formulation.mandate
    if solution.status == "optimal":
        left = mandate.initial_wealth - _wasted(formulation, solution, 0) * formulation.scale
        if not np.any(left < 0.5 * mandate.initial_wealth):
            return None
    free = 0 * mandate.buy_cost
    shares_alone = replace(mandate, buy_cost=free, sell_cost=free, turnover=free + np.inf)
    costless = formulate(shares_alone)
    today = StagedProgram(costless.program.stages[:1])
    return explain_infeasible(costless) if is_infeasible(today, solve_program) else None


def waste_note(formulation: Formulation, solution: Solution) -> tuple[str, ...]:
    tree = formulation.mandate.tree
    for date, stage in enumerate(formulation.program.stages[:-1]):
        wasted = float(np.sum(stage.probability * _wasted(formulation, solution, date)))
        if wasted > _NOTICED * stage.probability.sum():
            return (
                f"At month {tree.elapsed_months[date]} the plan throws away "
                f"{wasted * formulation.scale:,.4g} on average, by buying and selling the same "
                "asset. Either the limits leave that money nowhere to go, or the utility does not "
                "want it. Add a cash asset, ease the limits, or lower the aversion.",
            )
    return ()


def _wasted(formulation: Formulation, solution: Solution, date: int) -> Floats:
    mandate, stage = formulation.mandate, formulation.program.stages[date]
    x = dict(zip((each.name for each in stage.variables), solution.values[date], strict=True))
    wasted = np.zeros(stage.node_count)
    for asset, cost in zip(mandate.assets, mandate.buy_cost + mandate.sell_cost, strict=True):
        if cost:
            wasted += cost * np.minimum(x[Name("buy", asset)], x[Name("sell", asset)])
    return wasted
