"""The check on a tree that a Python user passes in."""

from calm.errors import InputError, check_kind
from scenario_trees.tree import ScenarioTree


def check_tree(
    tree: ScenarioTree,
    key: str = "tree",
    remedy: str = "Give study.tree, or make one with read_tree or grow_tree.",
) -> None:
    check_kind(key, tree, ScenarioTree, remedy)
    if (roots := int(tree.stage_starts[1])) > 1:
        raise InputError(f"has {roots:,} roots, but a fund has only one today. {remedy}", key=key)
