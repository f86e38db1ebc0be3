"""Partition matrices: a row for each scenario and a column for each date, the root's first.

Scenarios with equal entries in a column share a node at that date (Dempster et al. 2002, §4.5.3).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scenario_trees.arrays import Floats, Ints
from scenario_trees.assets import Asset, Kind
from scenario_trees.errors import InputError
from scenario_trees.exchange.nodes import kinds_of
from scenario_trees.tree import ScenarioTree, as_numbers, months_by_stage
from scenario_trees.tree_checks import PROBABILITY_TOLERANCE


def nodal_partition(tree: ScenarioTree) -> pd.DataFrame:
    """The node through which each scenario passes at each date."""
    nodes = [np.arange(tree.stage_starts[-2], tree.node_count)]
    for _ in tree.months:
        nodes.append(tree.parent[nodes[-1]])
    return pd.DataFrame(np.column_stack(nodes[::-1])).rename_axis(index="scenario", columns="date")


def scenario_partition(tree: ScenarioTree) -> pd.DataFrame:
    """The first scenario that each scenario cannot be told from at each date."""
    nodes = nodal_partition(tree)
    firsts = [np.searchsorted(column, column) for column in nodes.to_numpy().T]
    return pd.DataFrame(np.column_stack(firsts), nodes.index, nodes.columns)


def tree_from_partition(
    partition: ArrayLike,
    returns: ArrayLike,
    months: int | Sequence[int],
    assets: Mapping[str, Asset | Kind],
    *,
    probability: ArrayLike | None = None,
    cash_flow: ArrayLike | None = None,
) -> ScenarioTree:
    """A tree from a partition matrix, with net `returns` as [scenario, stage, asset].

    `probability` is each whole scenario's, equal by default. `cash_flow` is [scenario, stage].
    """
    nodes = number_nodes(partition)
    scenarios, stages = len(nodes), nodes.shape[1] - 1
    parent, conditional = links(nodes, probability)
    tree = ScenarioTree(
        parent,
        conditional,
        _by_node(nodes, returns, (scenarios, stages, len(assets)), "returns"),
        kinds_of(assets),
        months_by_stage(months, stages),
    )
    if cash_flow is None:
        return tree
    return replace(tree, cash_flow=_by_node(nodes, cash_flow, (scenarios, stages), "cash_flow"))


def number_nodes(partition: ArrayLike) -> Ints:
    """The nodal partition in a tree's own numbering, from a matrix with any entries."""
    try:
        matrix = np.asarray(partition)
    except ValueError:
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[1] < 2 or not len(matrix) or pd.isna(matrix).any():
        raise InputError(
            "should have a row for each scenario, and an entry for the root and each later date.",
            key="partition",
        )
    if len(set(matrix[:, 0])) > 1:
        raise InputError(
            "has different entries in its first column, which is the root. Give a row for each "
            "scenario, starting at the root.",
            key="partition",
        )
    nodes = np.zeros(matrix.shape, dtype=np.int64)
    for date in range(1, matrix.shape[1]):
        groups = pd.factorize(matrix[:, date])[0]
        first = np.unique(groups, return_index=True)[1][groups]
        before = nodes[:, date - 1]
        if (crossing := before != before[first]).any():
            scenario = int(crossing.argmax())
            raise InputError(
                f"scenarios {first[scenario]} and {scenario} share a node at date {date} but not "
                f"at date {date - 1}. Scenarios that have parted never meet: correct one of them.",
                key="partition",
            )
        ranks = np.unique(before * len(matrix) + groups, return_inverse=True)[1]
        nodes[:, date] = before.max() + 1 + ranks
    return nodes


def links(nodes: Ints, probability: ArrayLike | None) -> tuple[Ints, Floats]:
    """Each node's parent, and its probability given that parent."""
    weights = np.full(len(nodes), 1 / len(nodes))
    if probability is not None:
        weights = _shaped(probability, weights.shape, "probability")
    if not ((weights > 0).all() and abs(weights.sum() - 1) <= PROBABILITY_TOLERANCE):
        raise InputError(
            f"sums to {weights.sum():.10g}, with least value {weights.min():g}. Give positive "
            "values that sum to 1.",
            key="probability",
        )
    parent = np.full(nodes.max() + 1, -1)
    parent[nodes[:, 1:]] = nodes[:, :-1]
    reached = np.bincount(nodes.ravel(), weights.repeat(nodes.shape[1]))
    return parent, reached / reached[np.maximum(parent, 0)]


def _by_node(nodes: Ints, given: ArrayLike, shape: tuple[int, ...], key: str) -> Floats:
    values = _shaped(given, shape, key)
    by_node = np.zeros((nodes.max() + 1, *shape[2:]))
    by_node[nodes[:, 1:]] = values
    agree = np.isclose(by_node[nodes[:, 1:]], values, rtol=1e-12, atol=1e-15, equal_nan=True)
    if not agree.all():
        scenario, stage = np.argwhere(~agree)[0][:2]
        other = np.flatnonzero(nodes[:, stage + 1] == nodes[scenario, stage + 1])[-1]
        raise InputError(
            f"scenarios {scenario} and {other} share a node at date {stage + 1} but differ there. "
            "Make them equal, or part them earlier.",
            key=key,
        )
    return by_node


def _shaped(given: ArrayLike, shape: tuple[int, ...], key: str) -> Floats:
    values = as_numbers(given, key)
    if values.shape != shape:
        raise InputError(f"has shape {values.shape}. The partition needs {shape}.", key=key)
    return values
