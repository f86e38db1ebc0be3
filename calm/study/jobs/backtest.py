"""`calm backtest`: the plan and its rivals, on paths that they have not seen."""

from collections.abc import Mapping
from pathlib import Path

from calm.errors import InputError, check_kind
from calm.evaluation.backtest.experiment import Experiment
from calm.evaluation.backtest.experimental import experimental_backtest
from calm.evaluation.backtest.historical import historical_backtest
from calm.evaluation.backtest.knowledge import Fitter
from calm.evaluation.backtest.result import Backtest
from calm.evaluation.backtest.rules import Rule
from calm.evaluation.backtest.settings import BacktestSettings
from calm.execution.checkpoints import Checkpoints, fingerprint_of
from calm.execution.executor import Executor
from calm.fund.fund import Fund
from calm.fund.mandate import Mandate
from calm.planning.slips import check_fund
from calm.report.result import with_seed
from calm.study.job import job
from calm.study.study import Study
from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import located
from scenario_trees.history.history import History
from scenario_trees.markets.base import MarketSettings, check_history, checked_assets
from scenario_trees.tree_settings import TreeSettings

_MIX_EVALUATIONS = 50  # the search's local polish does most of the work


def run(
    study: Study,
    *,
    executor: Executor | None = None,
    checkpoints: Path | None = None,
    rivals: Mapping[str, Rule] | None = None,
) -> Backtest | Experiment:
    with located(file=study.path):
        return _completed(_run(study, executor, checkpoints, rivals))


def backtest(
    fund: Fund,
    tree: TreeSettings,
    settings: BacktestSettings | None = None,
    *,
    market: MarketSettings,
    history: History | None = None,
    assets: Mapping[str, Asset] | None = None,
    rivals: Mapping[str, Rule] | None = None,
    executor: Executor | None = None,
) -> Backtest | Experiment:
    """Follow the plan and its rivals on paths that they have not seen.

    Each date fits its own market and grows its own tree, so `tree` and `market` are settings.
    `rivals` are your own functions from a `Past` to weights, by name. A later date with no plan
    raises its error, whose `earlier` is the result up to that date.
    """
    if not isinstance(tree, TreeSettings):
        raise InputError("is grown again at each date. Give its TreeSettings.", key="tree")
    if not isinstance(market, MarketSettings):
        raise InputError(
            "is fitted again at each date. Give its settings, such as VarSettings().", key="market"
        )
    settings = settings or BacktestSettings()
    check_fund(fund)
    check_kind("settings", settings, BacktestSettings, "Give calm.BacktestSettings(start=...).")
    check_history(history)
    fitter = Fitter(market, checked_assets(assets), settings)
    return _completed(with_seed(_follow(fund, history, tree, fitter, rivals, executor), tree))


@job
def _run(
    study: Study, executor: Executor | None, folder: Path | None, rivals: Mapping[str, Rule] | None
) -> Backtest | Experiment:
    with located(key="tree"):
        study.tree_settings.children  # noqa: B018 (a tree from a file is refused first)
    fitter = Fitter(study.market_settings, study.assets, study.section("backtest"))
    saved = (
        None
        if folder is None
        else Checkpoints(folder, fingerprint_of("backtest", study.fingerprint))
    )
    return _follow(study.fund, study.history, study.tree_settings, fitter, rivals, executor, saved)


def _follow(
    fund: Fund,
    history: History | None,
    tree: TreeSettings,
    fitter: Fitter,
    rivals: Mapping[str, Rule] | None,
    executor: Executor | None,
    checkpoints: Checkpoints | None = None,
) -> Backtest | Experiment:
    rules = dict(rivals or {})
    for name, rule in rules.items():
        if not (isinstance(name, str) and callable(rule)):
            raise InputError("should map names to functions of the past.", key="rivals")
    rest = (tree, fitter, _best_mix, rules, executor, checkpoints)
    if fitter.settings.kind != "historical":
        return experimental_backtest(fund, history, *rest)
    if history is None:
        raise InputError(
            "is missing, and a historical backtest needs one. Add it, or set backtest.kind = "
            '"simulated".',
            key="history",
        )
    return historical_backtest(fund, history, *rest)


def _best_mix(mandate: Mandate) -> Floats:
    from calm.design.fixed_mix.search import best_mix

    return best_mix(mandate, evaluations=_MIX_EVALUATIONS).weights


def _completed(result: Backtest | Experiment) -> Backtest | Experiment:
    if isinstance(result, Backtest) and (error := result.stopped):
        vars(error)["earlier"] = result
        error.add_note(
            f"The {len(result.weights)} earlier decisions are kept. Up to then the plan returned "
            f"{result.annual_return:.2%} a year."
        )
        raise error
    return result
