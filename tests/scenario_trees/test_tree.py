import numpy as np
import pytest

from scenario_trees.errors import InputError
from scenario_trees.tree import ScenarioTree

SOUND = {
    "parent": [-1, 0, 0, 1, 2, 2],
    "probability": [1, 0.4, 0.6, 1, 0.25, 0.75],
    "returns": [[0], [0.1], [0.2], [0.3], [0.4], [-1]],
    "assets": {"stocks": "equity"},
    "months": [6, 12],
}


def test_a_tree_from_lists():
    tree = ScenarioTree(**SOUND)
    assert (tree.scenarios, tree.elapsed_months.tolist()) == (3, [0, 6, 18])
    np.testing.assert_allclose(tree.path_probability[tree.nodes_at(2)], [0.4, 0.15, 0.45])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parent": [-1, 0, 0, 2, 1, 2]}, "node 4 has parent 1, which is out of order"),
        ({"parent": [-1, 0, 0, 3, 4, 5]}, "node 3 has parent 3"),
        ({"parent": [-2, 0, 0, 1, 2, 2]}, "node 0 has parent -2"),
        ({"parent": [-1, 0, 0, 1, 1, 1]}, "node '2' is a leaf at depth 1"),
        ({"parent": [-1] * 6}, "no node below its root"),
        ({"parent": [np.nan, 0, 0, 1, 2, 2]}, "parent: should hold whole numbers"),
        ({"probability": [1, 0.4, 0.5, 1, 0.25, 0.75]}, "node '0' sum to 0.9, not 1"),
        ({"probability": [1, 0, 1, 1, 0.25, 0.75]}, "node '1' has probability 0"),
        ({"probability": [1, 0.4, 0.6]}, "probability: has shape"),
        ({"returns": np.full((6, 1), np.nan)}, "'stocks' returns nan"),
        ({"returns": np.full((6, 1), -7)}, "-0.07 for -7%"),
        ({"returns": np.zeros((5, 1))}, "returns: has shape"),
        ({"returns": "high"}, "returns: should be an array"),
        ({"assets": {"stocks": "equities"}}, "Did you mean 'equity'"),
        ({"assets": ["stocks"]}, "should map names to kinds"),
        ({"months": [6]}, "months: has 1 values, but the tree has 2 stages"),
        ({"months": [6, 0]}, "months: should give each stage"),
        ({"cash_flow": [0, 0, np.inf, 0, 0, 0]}, "node '2': cash_flow is inf"),
        ({"series": {"cpi": [1, 2]}}, "series.cpi: has shape"),
        ({"labels": tuple("abcdee")}, "its own name"),
    ],
)
def test_broken_invariants(changes, message):
    with pytest.raises(InputError, match=message):
        ScenarioTree(**SOUND | changes)
