"""How far a grown tree's moments are from the market's own."""

import numpy as np
import pandas as pd

from scenario_trees.arrays import Floats, Ints
from scenario_trees.growth import Growth
from scenario_trees.markets.protocol import Market
from scenario_trees.progress import task
from scenario_trees.sampling.four_moments import higher_moments
from scenario_trees.sampling.moments import (
    RISKLESS,
    balanced_normals,
    second_moments,
    standardised,
)
from scenario_trees.sampling.stage import StageSampler
from scenario_trees.sampling.stepping import one_blas_thread, run_children
from scenario_trees.sampling.streams import Purpose, Stream
from scenario_trees.tree import ScenarioTree
from scenario_trees.tree_settings import TreeSettings

_AUDIT = Stream(0, (Purpose.AUDIT,))
_NODES_A_STAGE = 32
_PATHS_AT_ROOT, _PATHS_BELOW, _MOST_SHOCKS = 2**18, 2048, 3_000_000


def moment_errors(tree: ScenarioTree, market: Market, settings: TreeSettings) -> pd.DataFrame:
    """Errors in the moments of each stage's log returns, in the tree that `settings` grew.

    The true moments come from a fresh simulation at a sample of nodes of each stage. Its means and
    covariances are exact for a linear market; otherwise its own noise is part of the errors.
    Errors are root mean squares over those nodes and the assets: of means in standard deviations,
    and of volatilities as a share of the true one.
    """
    growth = Growth(market, settings)
    rows = []
    with one_blas_thread(), task("Checking the tree's moments", tree.stages) as advance:
        for stage, sampler in enumerate(growth.samplers[: tree.stages]):
            order = _AUDIT.branch(stage).uniforms(0, 1, sampler.in_tree)[0].argsort()
            numbers = np.sort(order[:_NODES_A_STAGE])
            truth = _simulate(sampler, _states(growth, stage, numbers))
            with np.errstate(divide="ignore"):
                drawn = np.log1p(tree.returns[tree.nodes_at(stage + 1)])
            drawn = drawn.reshape(sampler.in_tree, sampler.children, -1)
            rows.append({"method": sampler.method} | _errors(sampler, drawn, numbers, truth))
            advance()
    return pd.DataFrame(rows, index=pd.RangeIndex(1, tree.stages + 1, name="stage"))


def _states(growth: Growth, date: int, numbers: Ints) -> Floats:
    """The market's state at some of a date's nodes, grown again."""
    if date == 0:
        return growth.today[None]
    children = growth.samplers[date - 1].children
    parents, places = np.unique(numbers // children, return_inverse=True)
    chunks = growth.chunks(date - 1, parents, _states(growth, date - 1, parents))
    return np.asarray(np.concatenate([ends for ends, _ in chunks])[places, numbers % children])


def _simulate(sampler: StageSampler, states: Floats) -> Floats:
    """Log returns from each state, as [node, path, asset]."""
    model = sampler.model
    paths = _PATHS_AT_ROOT if sampler.from_today else _PATHS_BELOW
    paths = min(paths, _MOST_SHOCKS // max(model.width, 1))
    shocks = balanced_normals(_AUDIT, paths, model.width)[None]
    return np.concatenate(
        [run_children(model.market, state[None], shocks, model.steps)[1] for state in states]
    )


def _errors(sampler: StageSampler, stage: Floats, numbers: Ints, truth: Floats) -> dict[str, float]:
    drawn, deviation = stage[numbers], truth.std(axis=1)
    risky = deviation > RISKLESS
    mean = (drawn.mean(axis=1) - truth.mean(axis=1))[risky] / deviation[risky]
    volatility = drawn.std(axis=1)[risky] / deviation[risky] - 1
    shape = (higher_moments(standardised(drawn)) - higher_moments(standardised(truth)))[risky]

    always_risky = risky.all(axis=0)
    correlation = second_moments(standardised(truth[:, :, always_risky]))
    outcomes = standardised(stage[:, :, always_risky])
    pairs = np.triu(np.ones(correlation.shape[1:], dtype=np.bool_), 1)
    at_node = second_moments(outcomes[numbers]) - correlation
    by_subtree = second_moments(outcomes).reshape(
        sampler.in_tree // sampler.in_subtree, sampler.in_subtree, *pairs.shape
    )
    pooled = by_subtree.mean(axis=1) - correlation.mean(axis=0)
    return {
        "mean": _typical(mean),
        "volatility": _typical(volatility),
        "correlation": _typical(at_node[:, pairs]),
        "subtree_correlation": _typical(pooled[:, pairs]),
        "stage_correlation": _typical(pooled.mean(axis=0)[pairs]),
        "skewness": _typical(shape[:, 0]),
        "kurtosis": _typical(shape[:, 1]),
        "worst_mean": float(np.abs(mean).max(initial=0)),
        "worst_volatility": float(np.abs(volatility).max(initial=0)),
    }


def _typical(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2))) if errors.size else 0.0
