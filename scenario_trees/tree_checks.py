"""The invariants of a scenario tree, checked whenever one is built."""

from typing import TYPE_CHECKING, get_args

import numpy as np

from scenario_trees.assets import Kind
from scenario_trees.errors import InputError, suggestion

if TYPE_CHECKING:
    from scenario_trees.tree import ScenarioTree

PROBABILITY_TOLERANCE = 1e-9


def check_tree(tree: "ScenarioTree") -> None:
    """Raise an error that names the first node at fault."""
    _check_shapes(tree)
    _check_order(tree)
    _check_values(tree)
    _check_probabilities(tree)


def _check_shapes(tree: "ScenarioTree") -> None:
    if not tree.assets:
        raise InputError("is empty. Name at least one asset.", key="assets")
    for name, kind in tree.assets.items():
        if kind not in get_args(Kind):
            raise InputError(
                f"unknown kind {kind!r}. {suggestion(str(kind), get_args(Kind))}",
                key=f"assets.{name}",
            )
    nodes = tree.parent.size
    by_node = {"parent": tree.parent, "probability": tree.probability, "cash_flow": tree.cash_flow}
    by_node |= {f"series.{name}": levels for name, levels in tree.series.items()}
    for key, values in by_node.items():
        if values is not None and values.shape != (nodes,):
            raise InputError(
                f"has shape {values.shape}. Give one value for each of the {nodes} nodes.", key=key
            )
    if tree.returns.shape != (nodes, len(tree.assets)):
        raise InputError(
            f"has shape {tree.returns.shape}. Give a row for each of the {nodes} nodes, the root "
            f"included, and a column for each of the {len(tree.assets)} assets.",
            key="returns",
        )
    if tree.labels is not None and not len(tree.labels) == len(set(tree.labels)) == nodes:
        raise InputError(f"should give each of the {nodes} nodes its own name.", key="labels")


def _check_order(tree: "ScenarioTree") -> None:
    parent = tree.parent
    if not len(parent) or parent[-1] < 0:
        raise InputError("the tree has no node below its root. Add at least one stage.")
    misplaced = (np.diff(parent, prepend=-1) < 0) | (parent >= np.arange(len(parent)))
    if misplaced.any():
        node = int(misplaced.argmax())
        raise InputError(
            f"node {node} has parent {parent[node]}, which is out of order. Number nodes date by "
            "date from the root (parent -1), with siblings together in their parents' order, or "
            "use read_tree, which takes any order.",
            key="parent",
        )
    depth = len(tree.stage_starts) - 2
    early = np.bincount(parent[parent >= 0], minlength=tree.stage_starts[-2]) == 0
    if early.any():
        node = int(early.argmax())
        date = int(np.searchsorted(tree.stage_starts, node, side="right")) - 1
        raise InputError(
            f"node '{tree.label(node)}' is a leaf at depth {date}, but node "
            f"'{tree.label(len(parent) - 1)}' is a leaf at depth {depth}. Every scenario must "
            "reach the horizon: add its children, or correct their parent."
        )
    if depth != tree.stages:
        raise InputError(
            f"has {tree.stages} values, but the tree has {depth} stages. Give one a stage.",
            key="months",
        )


def _check_values(tree: "ScenarioTree") -> None:
    wrong = ~np.isfinite(tree.returns) | (tree.returns < -1)
    if wrong.any():
        node, asset = divmod(int(wrong.argmax()), len(tree.assets))
        value = tree.returns[node, asset]
        remedy = (
            f"That loses more than everything. Write fractions: {value / 100:g} for {value:g}%."
            if np.isfinite(value)
            else "Give a finite number."
        )
        name = list(tree.assets)[asset]
        raise InputError(f"node '{tree.label(node)}': '{name}' returns {value:g}. {remedy}")
    if tree.cash_flow is not None and not np.isfinite(tree.cash_flow).all():
        node = int(np.isfinite(tree.cash_flow).argmin())
        raise InputError(
            f"node '{tree.label(node)}': cash_flow is {tree.cash_flow[node]:g}. Give a finite "
            "number."
        )


def _check_probabilities(tree: "ScenarioTree") -> None:
    wrong = ~((tree.probability > 0) & (tree.probability <= 1 + PROBABILITY_TOLERANCE))
    if wrong.any():
        node = int(wrong.argmax())
        raise InputError(
            f"node '{tree.label(node)}' has probability {tree.probability[node]:g}. Give a "
            "fraction above 0 and at most 1, such as 0.25, and leave out what cannot happen."
        )
    below_root = slice(int(tree.stage_starts[1]), None)
    totals = np.bincount(tree.parent[below_root], tree.probability[below_root])
    wrong = np.abs(totals - 1) > PROBABILITY_TOLERANCE
    if wrong.any():
        node = int(wrong.argmax())
        raise InputError(
            f"the probabilities of the children of node '{tree.label(node)}' sum to "
            f"{totals[node]:.10g}, not 1. Give each child's probability given its parent."
        )
