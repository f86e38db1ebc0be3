"""Growing a tree of any shape from a market."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from scenario_trees.exchange.partitions import links, number_nodes
from scenario_trees.growth import Growth
from scenario_trees.markets.protocol import Market
from scenario_trees.sampling.stage import StageSampler
from scenario_trees.sampling.stepping import net_returns, one_blas_thread
from scenario_trees.sampling.streams import Purpose, Stream
from scenario_trees.tree import ScenarioTree, months_by_stage
from scenario_trees.tree_settings import Sampling, TreeSettings


def grow_unbalanced(
    market: Market,
    partition: ArrayLike,
    months: int | Sequence[int],
    seed: int = 1,
    *,
    sampling: Sampling = "matched",
) -> ScenarioTree:
    """A tree in the shape of a scenario or nodal partition matrix.

    Siblings are equally likely, so a scenario's probability depends on the branching along it.
    """
    nodes = number_nodes(partition)
    parent, _ = links(nodes, None)
    months = months_by_stage(months, nodes.shape[1] - 1)
    growth = Growth(
        market,
        TreeSettings(branching=f"1^{len(months)}", months=months, seed=seed, sampling=sampling),
    )
    firsts = np.searchsorted(parent, np.arange(len(parent) + 1))
    sizes = np.diff(firsts)
    states = np.tile(growth.today, (len(parent), 1))
    returns = np.zeros((len(parent), len(market.assets)))
    with one_blas_thread():
        for stage, model in enumerate(each.model for each in growth.samplers):
            at_date = np.unique(nodes[:, stage])
            for size in np.unique(sizes[at_date]).tolist():
                parents = at_date[sizes[at_date] == size]
                sampler = StageSampler(model, sampling, size, len(parents), len(parents), not stage)
                stream = Stream(seed, (Purpose.UNBALANCED, stage, size))
                children = firsts[parents, None] + np.arange(size)
                states[children], log_returns = sampler.draw(stream, 0, states[parents])
                returns[children] = net_returns(market, log_returns, sum(months[: stage + 1]))
        levels = market.observe(states).T
    return ScenarioTree(
        parent,
        np.append(1.0, 1 / sizes[parent[1:]]),
        returns,
        dict(market.assets),
        months,
        series=dict(zip(market.series, levels, strict=True)),
        seed=seed,
    )
