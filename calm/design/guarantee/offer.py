"""From a fund and a guarantee to the cheapest strategy that meets it."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from statistics import NormalDist

import numpy as np

from calm.design.guarantee.result import Guarantee, OutOfSample
from calm.design.guarantee.sample import ROUNDING, Sample, wilson_bound
from calm.design.guarantee.settings import GuaranteeSettings
from calm.design.guarantee.strategies import Aim, Simulator, Strategies
from calm.design.guarantee.tuning import (
    Judge,
    Trial,
    best_for_confidence,
    best_for_rate,
    near_the_rate,
    tune,
)
from calm.errors import InfeasibleError, InputError, SolverError, check_kind
from calm.evaluation.horizon import replanning_tree
from calm.execution.checkpoints import Checkpoints
from calm.execution.executor import Executor
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.planning.slips import check_arguments
from calm.report.result import with_seed
from scenario_trees.errors import located
from scenario_trees.markets.protocol import Market
from scenario_trees.tree import ScenarioTree
from scenario_trees.tree_settings import TreeSettings

# The tuning sample must show the confidence with this many standard errors to spare.
_MARGIN = NormalDist().inv_cdf(0.9)
_PILOT_PATHS, _PILOT_MISSES = 512, 10
_FEWEST_MISSES = 5  # expected in a sample, for it to tell the confidence from certainty
_STEPS = 10_000  # in a rate of 1, for the best rate that is reported
_IN_TREE = "in the tree"


class GuaranteeOutOfReach(InfeasibleError):
    """No strategy of the method meets the guarantee. Either figure alone can be met."""

    best_rate: float  # at the confidence asked for
    best_confidence: float  # at the rate asked for


def guarantee(
    fund: Fund,
    tree: ScenarioTree,
    settings: GuaranteeSettings,
    *,
    market: Market | None = None,
    executor: Executor | None = None,
) -> Guarantee:
    """The strategy that gives up least to meet a guaranteed rate with a stated confidence.

    With the `market` that the tree was grown from, it is tuned on one sample of paths and reported
    on another. Without, it is tuned and judged in the tree alone. If no strategy is found, the
    `InfeasibleError` has the `best_rate` and the `best_confidence` that can be met.
    """
    check_arguments(fund, tree)
    check_kind("settings", settings, GuaranteeSettings, "Give calm.GuaranteeSettings(rate=0.0).")
    if market is not None and not hasattr(market, "step"):
        raise InputError(
            "is not a market that can be simulated. Give study.market, or what fit returned.",
            key="market",
        )
    return with_seed(find_guarantee(fund, tree, settings, market, executor=executor), tree)


def find_guarantee(
    fund: Fund,
    tree: ScenarioTree,
    settings: GuaranteeSettings,
    market: Market | None = None,
    *,
    tree_settings: TreeSettings | None = None,
    executor: Executor | None = None,
    checkpoints: Callable[[str], Checkpoints | None] | None = None,
) -> Guarantee:
    """`tree_settings`, if given, also set the sampling of the trees for replanning."""
    strategies = Strategies(settle(fund, tree), settings)
    if market is None:
        return _in_tree(strategies)
    if list(market.assets) != list(tree.assets):
        raise InputError("has other assets than the tree. Grow the tree from it.", key="market")
    _check_samples(settings)
    if tree_settings is None:
        counts = np.diff(tree.stage_starts)
        branching = ".".join(map(str, counts[1:] // counts[:-1]))
        tree_settings = TreeSettings(branching=branching, months=tree.months)
        if tree.seed is not None:
            tree_settings = tree_settings.replace(seed=tree.seed)
    with located(key="guarantee"):
        replanning = replanning_tree(tree_settings, len(tree.assets), settings.replanning)
    seed = tree_settings.seed if settings.seed is None else settings.seed
    return _out_of_sample(strategies, Simulator(market, replanning, seed, executor, checkpoints))


def _in_tree(strategies: Strategies) -> Guarantee:
    rate, confidence = strategies.settings.rate, strategies.settings.confidence

    def judges(each: Strategies) -> tuple[Judge, Judge]:
        judge = Judge(lambda aim: each.plan(aim).sample, rate, confidence)
        return judge, judge

    is_exact = strategies.settings.method == "exact"
    for aim in (None, rate) if is_exact else (None,):
        if strategies.plan(aim).sample.chance(rate) >= confidence - ROUNDING:
            return _found(strategies, aim, {})
    if is_exact and strategies.plan(rate).is_surest:
        chance = max(strategies.plan(aim).sample.chance(rate) for aim in (None, rate))
        raise _out_of_reach(strategies.settings, _best_exact_rate(strategies), chance, _IN_TREE)
    return _found(*_tuned(strategies, judges, lambda chance: chance, _IN_TREE))


def _best_exact_rate(strategies: Strategies) -> float:
    """Bisect, in steps of 0.01%, for the highest rate at which the 0-1 model is feasible."""
    rate, confidence = strategies.settings.rate, strategies.settings.confidence

    def assured(aim: Aim) -> int:
        return math.floor(_STEPS * strategies.plan(aim).sample.assured_rate(confidence))

    low, high = max(assured(None), assured(rate)), math.ceil(_STEPS * rate - ROUNDING)
    while high - low > 1:
        middle = (low + high) // 2
        with suppress(SolverError):  # out of time, so that rate is not known to be met
            low = max(low, assured(middle / _STEPS))
        high = high if low >= middle else middle
    return low / _STEPS


def _out_of_sample(strategies: Strategies, simulator: Simulator) -> Guarantee:
    settings = strategies.settings
    rate, confidence, count = settings.rate, settings.confidence, settings.tuning_paths
    error = math.sqrt(confidence * (1 - confidence) / count)
    needed = confidence + _MARGIN * error
    pilot = min(max(_PILOT_PATHS, math.ceil(_PILOT_MISSES / (1 - confidence))), count)

    def tuning(each: Strategies, aim: Aim, paths: int) -> Sample:
        return each.sample(simulator.follow(each, aim, 0, paths, "sobol"))

    def judges(each: Strategies) -> tuple[Judge, Judge]:
        fine = Judge(lambda aim: tuning(each, aim, count), rate, needed, max(error / 2, 1 / count))
        rough = Judge(lambda aim: tuning(each, aim, pilot), rate, needed, max(error, 1 / pilot))
        return rough if pilot < count else fine, fine

    aim: Aim = None
    trials: Mapping[float, Trial] = {}
    if any(
        tuning(strategies, None, paths).chance(rate) < needed for paths in sorted({pilot, count})
    ):
        strategies, aim, trials = _tuned(
            strategies,
            judges,
            lambda chance: wilson_bound(chance, count, -_MARGIN),
            "out of sample",
        )
    # These paths come after the tuning paths, and so share no random numbers with them.
    track = simulator.follow(strategies, aim, count, settings.paths, "plain")
    free = (
        track if aim is None else simulator.follow(strategies, None, count, settings.paths, "plain")
    )
    samples = strategies.sample(track), strategies.sample(free)
    tested = OutOfSample(*samples, track, simulator.replanning, simulator.seed)
    return _found(strategies, aim, trials, tested)


def _tuned(
    strategies: Strategies,
    judges: Callable[[Strategies], tuple[Judge, Judge]],
    shown: Callable[[float], float],
    where: str,
) -> tuple[Strategies, float, Mapping[float, Trial]]:
    """Before giving up, try a far harsher penalty: the usual one may leave too much risk.

    `shown` gives the confidence that a chance in the trials is enough to show.
    """
    harsher = strategies.harsher()
    (rough, fine), (harsh_rough, harsh_fine) = judges(strategies), judges(harsher)
    searches: tuple[tuple[Strategies, Judge, Callable[[], Iterable[float]]], ...] = (
        (strategies, fine, lambda: near_the_rate(rough, fine)),
        (harsher, harsh_fine, lambda: near_the_rate(harsh_rough, harsh_fine)),
        (harsher, harsh_fine, lambda: [best_for_rate(harsh_rough, strategies.safe_rate)]),
        (strategies, fine, lambda: [best_for_confidence(rough)]),
        (harsher, harsh_fine, lambda: [best_for_confidence(harsh_rough)]),
    )
    for each, judge, promising in searches:
        if (aim := tune(judge, promising())) is not None:
            return each, aim, judge.trials
    trials = [*fine.trials.values(), *harsh_fine.trials.values()]
    rate = math.floor(_STEPS * max(trial.assured for trial in trials)) / _STEPS
    raise _out_of_reach(strategies.settings, rate, shown(max(t.chance for t in trials)), where)


def _found(
    strategies: Strategies,
    aim: Aim,
    trials: Mapping[float, Trial],
    tested: OutOfSample | None = None,
) -> Guarantee:
    plans = strategies.plan(aim), strategies.plan(None)
    return Guarantee(strategies.settings, aim, *plans, trials, tested)


def _check_samples(settings: GuaranteeSettings) -> None:
    fewest = math.ceil(_FEWEST_MISSES / (1 - settings.confidence) - ROUNDING)
    for key in ("tuning_paths", "paths"):
        if getattr(settings, key) < fewest:
            raise InputError(
                f"{getattr(settings, key):,} paths cannot resolve a confidence of "
                f"{settings.confidence:.10g}. Use at least {fewest:,}, or a lower confidence.",
                key=f"guarantee.{key}",
            )


def _out_of_reach(
    settings: GuaranteeSettings, rate: float, chance: float, where: str
) -> GuaranteeOutOfReach:
    confidence = math.floor(1e3 * chance + ROUNDING) / 1e3
    error = GuaranteeOutOfReach(
        f"{100 * settings.rate:g}% a year cannot be met with {100 * settings.confidence:g}% "
        f"confidence {where} by the {settings.method} method. At that confidence the best rate is "
        f"{rate:.2%}, and at that rate the best confidence is {confidence:.1%}. Lower one of them, "
        "or add a safer asset.",
        key="guarantee",
    )
    error.best_rate, error.best_confidence = rate, confidence
    return error
