"""Each portfolio held today, in the market as expected and under a stress."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from calm.design.compare.opening import FixedOpening
from calm.design.compare.result import STRESSED, UNSTRESSED, Comparison, Trial
from calm.design.compare.settings import FOREWARNED, HELD, OPTIMUM, CompareSettings
from calm.design.measures import final_outcome, measures
from calm.errors import InfeasibleError, InputError
from calm.evaluation.trading import rebalance
from calm.formulation.model import formulate
from calm.fund.arguments import check_tree
from calm.fund.fund import Fund
from calm.fund.mandate import Mandate, by_asset, settle
from calm.fund.sure_return import sure_return_or_nan
from calm.planning.ledger import read_ledger
from calm.planning.slips import check_arguments
from calm.planning.solve import solve_formulation
from calm.report.result import with_seed
from scenario_trees.arrays import Floats
from scenario_trees.progress import task
from scenario_trees.tree import ScenarioTree


def compare(
    fund: Fund,
    tree: ScenarioTree,
    portfolios: "Mapping[str, Mapping[str, float] | pd.Series[float]] | pd.DataFrame | None" = None,
    *,
    stressed: ScenarioTree | None = None,
) -> Comparison:
    """Hold each portfolio today and plan optimally afterwards, on `tree` and on `stressed`.

    `portfolios` are weights by name, or the columns of a DataFrame. The fund's own holdings are
    tested too. A stress comes to light only after today's trades.
    """
    check_arguments(fund, tree)
    if stressed is not None:
        _check_stressed(tree, stressed)
    expected = settle(fund, tree)
    settings = CompareSettings(portfolios=cast(Any, {} if portfolios is None else portfolios))
    given = dict(_openings(expected, settings))
    if not given and stressed is None:
        raise InputError(
            "has nothing to compare with the optimum. Add fund.holdings, compare.portfolios or "
            "[stress]."
        )
    cases = [(UNSTRESSED, expected, name) for name in (OPTIMUM, *given)]
    if stressed is not None:
        surprised = settle(fund, stressed)
        cases += [(STRESSED, surprised, name) for name in (FOREWARNED, OPTIMUM, *given)]
    trials = []
    with task("Comparing portfolios", len(cases)) as advance:
        for market, mandate, name in cases:
            trials.append(_trial(Trial(market, name), mandate, given.get(name), expected))
            given.setdefault(OPTIMUM, trials[0].holdings)
            advance(1, "")
    return with_seed(Comparison(tuple(trials), expected), tree)


def _check_stressed(tree: ScenarioTree, stressed: ScenarioTree) -> None:
    check_tree(stressed, "stressed", "Give a tree such as calm.Stress(crash=-0.3).on_tree(tree).")
    for part in ("assets", "months"):
        if list(getattr(stressed, part)) != list(getattr(tree, part)):
            raise InputError(f"has other {part} than the tree. Give it the same.", key="stressed")


def _openings(mandate: Mandate, settings: CompareSettings) -> Iterator[tuple[str, Floats]]:
    """The money in each asset after trading. Uninvested cash is spread like the holdings."""
    held = mandate.start.holdings
    mixes = {HELD: held[0]} if held.sum() > 0 else {}
    for name, weights in settings.portfolios.items():
        mixes[name] = by_asset(weights, mandate.tree.assets, f"compare.portfolios.{name}")
    inflow = mandate.initial_wealth - held.sum(axis=1)
    for name, mix in mixes.items():
        trade = rebalance(held, inflow, mix / mix.sum(), mandate.buy_cost, mandate.sell_cost)
        yield name, trade.holdings[0]


def _trial(trial: Trial, mandate: Mandate, holdings: Floats | None, expected: Mandate) -> Trial:
    """Floors that no plan can keep are dropped, since the size of the loss is still wanted."""
    opening = None if holdings is None else FixedOpening(holdings)
    limits = mandate.fund.limits.replace(solvency=None, cvar=())
    lenient = replace(mandate, fund=mandate.fund.replace(limits=limits), solvency={})
    trial = replace(
        trial, holdings=np.full(len(mandate.assets), np.nan) if holdings is None else holdings
    )
    for attempt in (mandate, lenient):
        formulation = formulate(attempt, [opening] if opening else [])
        trial = replace(trial, breaches=tuple(opening.breaches) if opening else ())
        try:
            solution = solve_formulation(formulation)
        except InfeasibleError as error:
            if opening is None and mandate is expected:
                raise
            # The remedy is left out: it is the portfolio that is on trial, not the limits.
            trial = replace(trial, failure=error.message.partition(" To mend")[0])
            continue
        ledger = read_ledger(formulation, solution)
        # Every row is priced on one scale, or a stress that moved the liabilities would hide.
        found = {"sure_return": sure_return_or_nan(expected, solution.objective)}
        found |= {"objective": solution.objective} | measures(mandate, ledger.wealth, expected)
        if holdings is None:
            holdings = ledger.weights(slice(1))[0] * ledger.holdings[0].sum()
        outcome = final_outcome(mandate, ledger.wealth)
        return replace(trial, holdings=holdings, measures=found, outcome=outcome)
    return trial
