"""The historical backtest: refit on the past, plan, trade at cost, and earn the real returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calm.errors import InfeasibleError, InputError, UnboundedError
from calm.evaluation.backtest.knowledge import Fitter, dated, indices_of, placed
from calm.evaluation.backtest.performance import Steps
from calm.evaluation.backtest.realised import Realised, monthly_returns, realise
from calm.evaluation.backtest.result import Backtest, Record
from calm.evaluation.backtest.rules import Rule, weights_by_rule
from calm.evaluation.backtest.strategies import (
    PLAN,
    MixSearch,
    Strategy,
    index_name,
    require_new_name,
    rivals_of,
)
from calm.evaluation.horizon import Horizon
from calm.evaluation.replanning import plan_or_fail
from calm.evaluation.walk import Account, Orders, Position
from calm.execution.checkpoints import Checkpoints
from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.fund.fund import Fund
from calm.planning.slips import likely_slips
from scenario_trees.arbitrage import root_warning
from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import PlacedError, located, suggestion
from scenario_trees.growth import grow_tree
from scenario_trees.history.history import History, roles_of
from scenario_trees.history.table import name_key
from scenario_trees.markets.base import FittedMarket
from scenario_trees.progress import shown_by, task
from scenario_trees.tree_settings import TreeSettings


@dataclass(frozen=True, eq=False)
class _Date:
    """One unit of work. It holds nothing from after its month."""

    horizon: Horizon
    market: FittedMarket
    risen: Mapping[str, Floats]
    strategies: Mapping[str, Strategy]
    positions: Mapping[str, Position]


def _decide(unit: _Date) -> dict[str, Any]:
    horizon, date = unit.horizon, unit.positions[PLAN].date
    with located(key="tree"):
        tree = placed(grow_tree(unit.market, horizon.tree_at(date)), horizon, date, unit.risen)
    children = tree.nodes_at(1)
    return {
        "orders": {
            name: strategy(horizon, unit.positions[name], tree).to_plain()
            for name, strategy in unit.strategies.items()
        },
        "expected": tree.probability[children] @ tree.returns[children],
        "notes": [*tree.notes, *filter(None, [root_warning(tree)])],
    }


def historical_backtest(
    fund: Fund,
    history: History,
    tree: TreeSettings,
    fitter: Fitter,
    search: MixSearch,
    rules: Mapping[str, Rule],
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
) -> Backtest:
    """The run up to its end, or up to a date at which no plan can be made: see `.stopped`."""
    real = realise(fund, history, tree, fitter)
    horizon, steps = real.horizon, real.steps
    strategies = {PLAN: plan_or_fail, **rivals_of(fitter.settings, steps.assets, search)}
    outside = _outside_index(real, history, fitter)
    for key, names in (("backtest.index", outside), ("rivals", rules)):
        for name in names:
            require_new_name(name, [*strategies, *(outside if names is rules else ())], key)
    by_name = dict.fromkeys(strategies, steps) | outside | dict.fromkeys(rules, steps)
    accounts = {
        name: Account(horizon.whole_fund, each.by_period(real.series))
        for name, each in by_name.items()
    }
    _check_series(real, history, fitter)
    if checkpoints:
        checkpoints.prepare()
    expected, stopped = [], None
    slips = likely_slips(accounts[PLAN].mandate)
    notes: dict[str, list[pd.Period]] = {note: [] for note in (*slips, *real.notes)}
    with task("Backtesting", len(horizon.months)) as advance:
        for date, month in enumerate(real.dates[:-1]):
            known = fitter.known(history, month)
            positions = {name: account.position for name, account in accounts.items()}
            risen = {i: real.series[i][:, date] / real.series[i][:, 0] for i in indices_of(fund)}
            try:
                with dated(month), shown_by(None):
                    market = fitter.fit(known)
                    unit = _Date(horizon, market, risen, strategies, positions)
                    run = partial(run_units, description=str(month), checkpoints=checkpoints)
                    (decided,) = run(_decide, [unit], executor)
            except PlacedError as error:
                if not date:
                    raise
                if isinstance(error, InfeasibleError | UnboundedError):
                    error.message += f" Months count from the first decision, {real.dates[0]}."
                stopped = error
                break
            orders = {name: Orders.from_plain(each) for name, each in decided["orders"].items()}
            for name, rule in rules.items():
                past = monthly_returns(known, fitter.assets)
                weights = weights_by_rule(name, rule, positions[name], 0, past, month, known)
                orders[name] = Orders(weights)
            for name in outside:
                orders[name] = Orders(np.eye(len(steps.assets) + 1)[-1])
            for name, account in accounts.items():
                account.step(orders[name])
            expected.append(decided["expected"])
            ahead = sum(horizon.tree_at(date).stage_months)
            for note in (*market.warnings(ahead), *decided["notes"]):
                notes.setdefault(note, []).append(month)
            advance(1, str(month))
    records = {name: Record.of(account, by_name[name]) for name, account in accounts.items()}
    dates = real.dates[: len(expected) + 1]
    return Backtest(
        horizon, fitter, market.model, dates, records, np.array(expected), notes, stopped
    )


def _check_series(real: Realised, history: History, fitter: Fitter) -> None:
    """The economic series must last to the final decision, or the run would fail on the way."""
    if columns := fitter.economic_series:
        published = history.until(real.dates[-2], lags=fitter.settings.lags)
        with located(key="market"):
            published.window(columns, start=real.dates[0])


def _outside_index(real: Realised, history: History, fitter: Fitter) -> dict[str, Steps]:
    """An index that the fund cannot buy is one more asset, in its own rival's books alone."""
    index, steps = fitter.settings.index, real.steps
    if index is None or index in steps.assets:
        return {}
    if index not in history:
        known = suggestion(index, [*steps.assets, *history.columns])
        raise InputError(
            f"'{index}' is neither an asset nor a column. {known}", key="backtest.index"
        )
    held = {index: _as_an_asset(index, fitter.assets)}
    returns = monthly_returns(history, held, real.dates[0], real.dates[-1])
    wider = np.concatenate([steps.returns, returns.to_numpy()[None]], axis=2)
    return {
        index_name(index): replace(steps, returns=wider, assets={**steps.assets, index: "equity"})
    }


def _as_an_asset(column: str, assets: Mapping[str, Asset]) -> Asset:
    """A column that prices one of the fund's assets keeps that meaning, and that currency."""
    for name, asset in assets.items():
        role = {name_key(each): role for each, role in roles_of([asset]).items()}.get(
            name_key(column)
        )
        if role == "index":
            return asset
        if role:
            raise InputError(
                f"'{column}' is the {role} column of '{name}', and not a total return index. Name "
                "an asset, or an index column.",
                key="backtest.index",
            )
    return Asset(index=column)
