"""Reshaping trees of many roots, and flat paths, into one another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.paths import Paths
from scenario_trees.tree import ScenarioTree


def paths_as_forest(paths: Paths) -> ScenarioTree:
    """Each path as a tree of only children. Node `date * len(paths) + path` is that path's."""
    count, periods, assets = paths.returns.shape
    returns = np.zeros((periods + 1, count, assets))
    returns[1:] = paths.returns.transpose(1, 0, 2)
    return ScenarioTree(
        parent=_only_children(count, periods),
        probability=np.ones(count * (periods + 1)),
        returns=returns.reshape(-1, assets),
        assets=paths.assets,
        months=paths.months,
        series={name: levels.T.ravel() for name, levels in paths.series.items()},
    )


def scenario_forest(tree: ScenarioTree) -> ScenarioTree:
    """Each scenario as a tree of only children, in the order of the leaves."""
    count, lineage = tree.scenarios, [np.arange(tree.stage_starts[-2], tree.node_count)]
    for _ in tree.months:
        lineage.insert(0, tree.parent[lineage[0]])
    nodes = np.concatenate(lineage)
    return _with_nodes(tree, nodes, _only_children(count, tree.stages), np.ones(len(nodes)))


def first_stage(forest: ScenarioTree) -> ScenarioTree:
    nodes = np.arange(forest.stage_starts[2])
    return _with_nodes(forest, nodes, forest.parent[nodes], months=forest.months[:1])


def mean_path(tree: ScenarioTree) -> ScenarioTree:
    """One scenario, with the tree's expected values at each date."""

    def means(values: Floats) -> Floats:
        weighted = (values.T * tree.path_probability).T
        return np.add.reduceat(weighted, tree.stage_starts[:-1])

    return replace(
        tree,
        parent=_only_children(1, tree.stages),
        probability=np.ones(tree.stages + 1),
        returns=means(tree.returns),
        cash_flow=None if tree.cash_flow is None else means(tree.cash_flow),
        series={name: means(levels) for name, levels in tree.series.items()},
        labels=None,
    )


def root_of_each_node(forest: ScenarioTree) -> Ints:
    roots = np.arange(forest.node_count)
    for date in range(1, forest.stages + 1):
        nodes = forest.nodes_at(date)
        roots[nodes] = roots[forest.parent[nodes]]
    return roots


def select_roots(forest: ScenarioTree, roots: Ints) -> ScenarioTree:
    """The trees below these roots, which are in increasing order."""
    if len(roots) == forest.stage_starts[1]:
        return forest
    nodes = np.flatnonzero(np.isin(root_of_each_node(forest), roots))
    return _with_nodes(forest, nodes, _renumbered(forest.parent, nodes))


def join_forests(forests: Sequence[ScenarioTree]) -> ScenarioTree:
    """Trees grown with the same assets, series and months, as one batch."""
    first = forests[0]
    offsets = np.cumsum([0, *(each.node_count for each in forests[:-1])])
    dates = [np.repeat(np.arange(first.stages + 1), np.diff(f.stage_starts)) for f in forests]
    order = np.argsort(np.concatenate(dates), kind="stable")
    parents = [
        np.where(f.parent < 0, -1, f.parent + at) for f, at in zip(forests, offsets, strict=True)
    ]

    def joined(values: list[Floats]) -> Floats:
        return np.concatenate(values)[order]

    return replace(
        first,
        parent=_renumbered(np.concatenate(parents), order),
        probability=joined([each.probability for each in forests]),
        returns=joined([each.returns for each in forests]),
        series={name: joined([each.series[name] for each in forests]) for name in first.series},
    )


def _only_children(roots: int, stages: int) -> Ints:
    return np.maximum(np.arange(-roots, roots * stages), -1)


def _with_nodes(
    forest: ScenarioTree,
    nodes: Ints,
    parent: Ints,
    probability: Floats | None = None,
    months: tuple[int, ...] | None = None,
) -> ScenarioTree:
    return replace(
        forest,
        parent=parent,
        probability=forest.probability[nodes] if probability is None else probability,
        months=months or forest.months,
        returns=forest.returns[nodes],
        cash_flow=None if forest.cash_flow is None else forest.cash_flow[nodes],
        series={name: levels[nodes] for name, levels in forest.series.items()},
        labels=None,
    )


def _renumbered(parent: Ints, nodes: Ints) -> Ints:
    number = np.full(len(parent) + 1, -1)  # a root's parent, -1, finds the spare last entry
    number[nodes] = np.arange(len(nodes))
    return number[parent[nodes]]
