"""Checks on what Python users pass in: trees, and pandas objects whose labels could be lost."""

from typing import Any

import pandas as pd

from calm.errors import InputError, check_kind
from scenario_trees.settings import Settings
from scenario_trees.tree import ScenarioTree


def check_tree(
    tree: ScenarioTree,
    key: str = "tree",
    remedy: str = "Give study.tree, or make one with read_tree or grow_tree.",
) -> None:
    check_kind(key, tree, ScenarioTree, remedy)
    if (roots := int(tree.stage_starts[1])) > 1:
        raise InputError(f"has {roots:,} roots, but a fund has only one today. {remedy}", key=key)


def check_labels(key: str, value: Any) -> None:
    """A Series with names becomes a table, and one with numbers a list in the order of its rows."""
    if not isinstance(value, pd.Series):
        return
    labels = value.index
    if pd.api.types.is_integer_dtype(labels):
        if not (labels.is_unique and labels.is_monotonic_increasing):
            raise InputError(
                "is read row by row, but the numbers in its index do not rise. Use sort_index() "
                "to put it in order of date, or tolist() to keep this order.",
                key=key,
            )
    elif labels.has_duplicates:
        twice = labels[labels.duplicated()][0]
        raise InputError(f"has several values for '{twice}'. Combine them into one.", key=key)


class DatedSettings(Settings):
    """A table in which a list gives one value a date, so that its order matters."""

    def __init__(self, /, **values: Any) -> None:
        for key, value in values.items():
            check_labels(key, value)
        super().__init__(**values)
