"""Trees as NetworkX graphs, with edges from parent to child."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset, Kind
from scenario_trees.errors import InputError, suggestion
from scenario_trees.exchange.nodes import Nodes, kinds_of
from scenario_trees.tree import ScenarioTree


def tree_to_networkx(tree: ScenarioTree) -> Any:
    """A DiGraph whose nodes hold `month`, `probability`, `returns`, `cash_flow` and `series`.

    The graph itself holds `months` and `assets`.
    """
    import networkx as nx

    graph = nx.DiGraph(months=tree.months, assets=dict(tree.assets))
    names = tree.labels or range(tree.node_count)
    months = np.repeat(tree.elapsed_months, np.diff(tree.stage_starts)).tolist()
    for node, parent in enumerate(tree.parent.tolist()):
        held: dict[str, Any] = {"month": months[node], "probability": float(tree.probability[node])}
        if tree.cash_flow is not None:
            held["cash_flow"] = float(tree.cash_flow[node])
        if tree.series:
            held["series"] = {name: float(levels[node]) for name, levels in tree.series.items()}
        graph.add_node(names[node], **held)
        if parent >= 0:
            returns = dict(zip(tree.assets, tree.returns[node].tolist(), strict=True))
            graph.add_node(names[node], returns=returns)
            graph.add_edge(names[parent], names[node])
    return graph


def tree_from_networkx(
    graph: Any,
    months: int | Sequence[int] | None = None,
    assets: Mapping[str, Asset | Kind] | None = None,
) -> ScenarioTree:
    """A tree from a graph laid out as `tree_to_networkx` gives it.

    `months` and `assets` default to the graph's own.
    """
    if not graph.is_directed() or not len(graph):
        raise InputError("the graph is undirected or empty. Give edges from parent to child.")
    months = graph.graph.get("months") if months is None else months
    if months is None:
        raise InputError("is missing. Give the length of the stages.", key="months")
    held = {str(node): values for node, values in graph.nodes(data=True)}
    named = dict.fromkeys(name for values in held.values() for name in values.get("returns", {}))
    stated = graph.graph.get("assets", {}) if assets is None else assets
    kinds = kinds_of(stated) or dict.fromkeys(named, "equity")
    if not named:
        raise InputError("no node has returns. Give each a `returns` mapping of asset to return.")
    for name in named:
        if name not in kinds:
            raise InputError(f"'{name}' is an unknown asset. {suggestion(name, kinds)}")
    has_flows = any("cash_flow" in values for values in held.values())
    tree = Nodes(
        names=[str(node) for node in graph],
        parents=[_parent(graph, node) for node in graph],
        probability=_gather(held, "probability"),
        returns=np.column_stack([_gather(held, "returns", name) for name in kinds]),
        cash_flow=_gather(held, "cash_flow", default=0.0) if has_flows else None,
    ).tree(months, kinds)
    in_order = {tree.label(node): held[tree.label(node)] for node in range(tree.node_count)}
    series = in_order[tree.label(0)].get("series", {})
    return replace(tree, series={name: _gather(in_order, "series", name) for name in series})


def _parent(graph: Any, node: Any) -> str:
    parents = [str(each) for each in graph.predecessors(node)]
    if len(parents) > 1:
        raise InputError(
            f"node '{node}' has parents '{parents[0]}' and '{parents[1]}'. A tree does not "
            "recombine: give each parent its own copy of the node."
        )
    return parents[0] if parents else ""


def _gather(
    held: Mapping[str, Mapping[str, Any]], key: str, name: str = "", default: float = np.nan
) -> Floats:
    """One number a node: the attribute `key`, or its entry `name`."""
    numbers = []
    for node, values in held.items():
        value = values.get(key, {}).get(name, default) if name else values.get(key, default)
        try:
            numbers.append(float(value))
        except (TypeError, ValueError):
            raise InputError(
                f"node '{node}' has {value!r:.60} for '{name or key}'. Give a number."
            ) from None
    return np.array(numbers)
