"""What each limit costs, in the unit in which the user stated it."""

from collections import defaultdict

import numpy as np
import pandas as pd

from calm.formulation.limits import LIMIT_FAMILIES
from calm.formulation.model import Formulation
from calm.program.solution import Solution
from calm.program.staged import Name
from scenario_trees.arrays import Floats

# A limit binds where its price, given the node, is above this share of wealth's own price.
_BINDING = 1e-5


def shadow_prices(formulation: Formulation, solution: Solution) -> pd.DataFrame:
    """One column a limit and one row a node. A CVaR limit's price stands at the root."""
    prices = _prices(formulation, solution)
    nodes = max((len(each) for each in prices.values()), default=0)
    columns = {title: np.pad(each, (0, nodes - len(each))) for (title, _), each in prices.items()}
    return pd.DataFrame(columns).rename_axis(index="node", columns="limit")


def binding_limits(formulation: Formulation, solution: Solution) -> pd.DataFrame:
    """`chance` is the highest probability, over the dates, that the limit binds at that date."""
    tree = formulation.mandate.tree
    threshold = _BINDING * price_of_money(formulation, solution) * tree.path_probability
    rows = {}
    for (title, is_share), prices in _prices(formulation, solution).items():
        binds = prices * (1 if is_share else formulation.scale) > (
            threshold[: len(prices)] * formulation.scale
        )
        if binds.any():
            starts = tree.stage_starts[tree.stage_starts < len(prices)]
            chance = np.add.reduceat(binds * tree.path_probability[: len(prices)], starts).max()
            unit = "share" if is_share else "money"
            rows[title] = (bool(binds[0]), float(chance), float(prices.sum()), unit)
    columns = ["today", "chance", "price", "per"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("limit")
    return frame.sort_values("price", ascending=False)


def price_of_money(formulation: Formulation, solution: Solution) -> float:
    """The objective's gain per unit of extra cash today."""
    if not solution.prices:
        return np.nan
    names = [row.name for row in formulation.program.stages[0].rows]
    return abs(float(solution.prices[0][names.index(Name("cash_balance")), 0])) / formulation.scale


def _prices(formulation: Formulation, solution: Solution) -> dict[tuple[str, bool], Floats]:
    if not solution.prices:
        return {}
    tree, program = formulation.mandate.tree, formulation.program
    pieces: dict[tuple[str, bool], dict[int, Floats]] = defaultdict(dict)
    for date, stage in enumerate(program.stages):
        names = [variable.name for variable in stage.variables]
        for row, price in zip(stage.rows, solution.prices[date], strict=True):
            family = LIMIT_FAMILIES.get(row.name.family)
            if family is None:
                continue
            per_unit = (
                np.abs(solution.values[date][names.index(Name("invested"))])
                if family.is_share
                else 1 / formulation.scale
            )
            title = f"{family.title}: {row.name.member}" if row.name.member else family.title
            by_date = pieces[title, family.is_share]
            by_date[date] = by_date.get(date, 0) + np.abs(price) * per_unit
    for spanning, price in zip(program.expectation_rows, solution.expectation_prices, strict=True):
        if spanning.name.family == "cvar_limit":
            per_multiple = formulation.mandate.start.unit / formulation.scale
            pieces[f"CVaR: {spanning.name.member}", True][0] = np.abs(price) * per_multiple
    counts = np.diff(tree.stage_starts)
    return {
        limit: np.concatenate([each.get(d, np.zeros(counts[d])) for d in range(max(each) + 1)])
        for limit, each in pieces.items()
    }
