from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calm.errors import InputError
from calm.study.overrides import overridden, parse_assignments

TABLES = {"tree": {"seed": 1}, "limits": {"position": 0.4, "groups": [{"max": 1}, {"max": 2}]}}


@pytest.mark.parametrize(
    ("assignment", "key", "value"),
    [
        ("tree.seed=2", "tree.seed", 2),
        ("tree.seed = 2", "tree.seed", 2),
        ("tree.branching=10.10", "tree.branching", "10.10"),
        ("tree.branching=8", "tree.branching", "8"),
        ("tree.branching=[8, 4]", "tree.branching", [8, 4]),
        ('tree.branching="3^3"', "tree.branching", "3^3"),
        ("history.end=1999-02", "history.end", "1999-02"),
        ("market.model=var", "market.model", "var"),
        ("limits.solvency=false", "limits.solvency", False),
        ("limits.position={ a = 0.5 }", "limits.position", {"a": 0.5}),
        ('fund.holdings."=a.b"=3', 'fund.holdings."=a.b"', 3),
        ("limits.position=", "limits.position", None),
    ],
)
def test_assignments_are_read_as_meant(assignment, key, value):
    assert parse_assignments([assignment], TABLES) == {key: value}


def test_keys_reach_into_lists_make_tables_and_remove():
    changes = {"limits.groups[2].max": 5, "limits.groups.1.min": 0, 'a."b.c"': 1, "tree.seed": None}
    assert overridden(TABLES, changes) == {
        "tree": {},
        "limits": {"position": 0.4, "groups": [{"max": 1, "min": 0}, {"max": 5}]},
        "a": {"b.c": 1},
    }
    assert TABLES["tree"] == {"seed": 1}


def test_numpy_pandas_and_paths_become_plain():
    given = {"a": np.int64(2), "b": pd.Series({"x": 0.5}), "c": pd.Series([1, 2]), "d": Path("x")}
    assert repr(overridden({}, given)) == "{'a': 2, 'b': {'x': 0.5}, 'c': [1, 2], 'd': 'x'}"


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("tree.seed", "KEY=VALUE"),
        ("=2", "KEY=VALUE"),
        ("tree..seed=2", "KEY=VALUE"),
        ("limits.groups[0].max=1", "Count from 1"),
        ("limits.groups[3].max=1", "list of 2"),
        ("limits.cvar[1].min=1", "list of 0"),
        ("limits.position.stocks=1", "single value 0.4"),
        ("limits.groups=[{max=1", "not a valid list"),
        ("tree.months=", "cannot be removed"),
    ],
)
def test_bad_assignments_are_explained(assignment, cause):
    with pytest.raises(InputError, match=cause):
        overridden(TABLES, parse_assignments([assignment], TABLES))
