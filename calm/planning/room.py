"""Refusing a tree that could be grown, but not solved whole."""

from collections.abc import Sequence

from scenario_trees.branching import require_memory

# Fitted to the peak memory of the tree solver, on funds of 3 and 12 assets.
_BYTES_A_NODE, _BYTES_A_RETURN, _BYTES_A_DECISION = 300, 90, 600


def require_room(
    nodes_by_date: Sequence[int],
    assets: int,
    remedy: str = "Use fewer children or fewer stages, or the solver 'benders'.",
) -> None:
    nodes, scenarios = sum(nodes_by_date), nodes_by_date[-1]
    require_memory(
        nodes * (_BYTES_A_NODE + _BYTES_A_RETURN * assets)
        + (nodes - scenarios) * _BYTES_A_DECISION * assets,
        f"solving {scenarios:,} scenarios of {assets} assets",
        remedy,
        key="tree.branching",
    )
