import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from scenario_trees.errors import InputError
from scenario_trees.exchange.partitions import nodal_partition, scenario_partition
from scenario_trees.growth import grow_tree, grow_trees
from scenario_trees.paths import simulate_paths
from scenario_trees.tree_settings import TreeSettings
from scenario_trees.unbalanced import grow_unbalanced
from tests.support.toy_markets import (
    BondMarket,
    LinearMarket,
    ResampledMarket,
    assert_same_tree,
    children_of,
)

CASES = [
    (LinearMarket(), {}),
    (BondMarket(), {}),
    (ResampledMarket(), {}),
    (LinearMarket(), {"sampling": "sobol"}),
    (LinearMarket(), {"arbitrage": "repair"}),
]


@pytest.mark.parametrize(
    ("branching", "children"),
    [
        ("128.16.2.2", (128, 16, 2, 2)),
        ("3^3", (3, 3, 3)),
        (" 10 . 2^4", (10, 2, 2, 2, 2)),
        ("4.10", (4, 10)),
        (7, (7,)),
        ([4, 3], (4, 3)),
    ],
)
def test_branching(branching, children):
    assert TreeSettings(branching=branching, months=1).children == children


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"branching": "1000^6"}, r"branching: 1000\^6 has about 1.0e18 scenarios.*3.2e10 GB"),
        ({"branching": "2^1000000"}, "9.9e301029 scenarios"),
        ({"branching": "9^" + "9" * 99}, "scenarios"),
        ({"branching": "9" * 9000}, "not a branching"),
        ({"branching": "1^1000000000"}, "1,000,000,000 stages"),
        ({"branching": "4.0"}, "not a branching"),
        ({"branching": "4..2"}, "not a branching"),
        ({"branching": "4x2"}, "not a branching"),
        ({"branching": True}, "not a branching"),
        ({"branching": 4.1}, "Put it in quotes"),
        ({"branching": "4.2", "months": [6, 6, 6]}, "months: has 3 values, but the tree has 2"),
        ({"branching": "4", "sampling": "sobel"}, "Did you mean 'sobol'"),
        ({}, "exactly one of branching"),
        ({"branching": "4", "file": "tree.csv"}, "exactly one of branching"),
        ({"file": "tree.csv", "arbitrage": "redraw"}, "cannot be drawn again"),
    ],
)
def test_bad_settings(values, message):
    with pytest.raises(InputError, match=message):
        TreeSettings(**{"months": 6} | values)


def test_a_tree_too_large_is_refused_but_its_parts_are_not():
    market, settings = LinearMarket(), TreeSettings(branching="100000.100.100.100", months=1)
    with pytest.raises(InputError, match=r"100,000,000,000 scenarios would need about \d+.\d TB"):
        grow_tree(market, settings)
    assert grow_tree(market, settings, subtrees=[99_999], stages=3).scenarios == 10_000


def test_one_seed_gives_one_tree_whatever_the_threads():
    market, settings = LinearMarket(assets=12), TreeSettings(branching="64.16.2", months=6)
    with threadpool_limits(1):
        first = grow_tree(market, settings)
    with threadpool_limits(2):
        assert_same_tree(grow_tree(market, settings), first)
    assert not np.isin(grow_tree(market, settings.replace(seed=2)).returns[1:], first.returns).any()


@pytest.mark.parametrize(("market", "options"), CASES)
def test_parts_are_identical_to_the_whole(market, options):
    settings = TreeSettings(branching="70.5.2.3", months=[2, 1, 1, 2], **options)
    whole, kept = grow_tree(market, settings), [0, 33, 69]
    part = grow_tree(market, settings, subtrees=kept)
    paths = nodal_partition(whole).to_numpy()
    nodes = np.unique(paths[np.isin(paths[:, 1] - 1, kept)])
    np.testing.assert_array_equal(part.returns, whole.returns[nodes])
    for name, levels in part.series.items():
        np.testing.assert_array_equal(levels, whole.series[name][nodes])
    top = grow_tree(market, settings, stages=2)
    np.testing.assert_array_equal(top.returns, whole.returns[: whole.stage_starts[3]])


@pytest.mark.parametrize("subtrees", [[], [2, 1], [1, 1], [-1], [4]])
def test_bad_subtrees(subtrees):
    with pytest.raises(InputError, match="subtrees: should be increasing numbers from 0 to 3"):
        grow_tree(LinearMarket(), TreeSettings(branching="4.2", months=1), subtrees=subtrees)


@pytest.mark.parametrize(("market", "options"), CASES)
def test_a_batch_does_not_depend_on_how_it_is_cut(market, options):
    settings = TreeSettings(branching="6.2", months=2, **options)
    states = simulate_paths(market, [3], 400, 1, keep_states=True).states[:, 1]
    whole = grow_trees(market, settings, states, past_months=[3])
    part = grow_trees(market, settings, states[330:350], first_root=330, past_months=[3])
    for stage, parents in enumerate((1, 6)):
        wanted = children_of(whole, stage)[330 * parents : 350 * parents]
        np.testing.assert_array_equal(children_of(part, stage), wanted)
    assert part.elapsed_months.tolist() == [3, 5, 7]
    assert (
        list(part.base_levels.values()) == market.observe(market.initial_state()[None])[0].tolist()
    )


def test_each_root_grows_from_its_own_state_and_stream():
    market = LinearMarket()
    states = np.tile(market.initial_state(), (3, 1))
    states[2, :4] = -0.2
    children = children_of(grow_trees(market, TreeSettings(branching="5", months=2), states), 0)
    np.testing.assert_allclose(children.mean(axis=1), market.mean(states[:, :4], 2), atol=1e-14)
    assert not np.allclose(children[0], children[1])


def test_a_yearly_market():
    market = LinearMarket()
    market.step_months = 12
    tree = grow_tree(market, TreeSettings(branching="6.2", months=[24, 12]))
    np.testing.assert_allclose(children_of(tree, 0)[0].var(axis=0), np.diag(market.covariance(2)))
    with pytest.raises(InputError, match="months: 6 is not a multiple of the market's step of 12"):
        grow_tree(market, TreeSettings(branching="6.2", months=6))
    with pytest.raises(InputError, match="18 is not a multiple"):
        simulate_paths(market, [12, 18], 10, 1)


def test_an_explosive_market_is_named():
    market = LinearMarket()
    market.slopes = 3 * np.eye(4)
    with pytest.raises(InputError, match="'asset_0' is not a finite number by month 12"):
        grow_tree(market, TreeSettings(branching="3.3", months=6))


def test_an_unbalanced_tree_is_grown_with_matched_moments():
    partition = [[0, 0, 0], [0, 0, 1], [0, 0, 2], [0, 3, 3], [0, 3, 4], [0, 5, 5]]
    market = LinearMarket()
    tree = grow_unbalanced(market, partition, [2, 3])
    assert scenario_partition(tree).to_numpy().tolist() == partition
    np.testing.assert_allclose(tree.path_probability[4:], [1 / 9] * 3 + [1 / 6] * 2 + [1 / 3])
    for node in (1, 2):
        variance = np.log1p(tree.returns[tree.parent == node]).var(axis=0)
        np.testing.assert_allclose(variance, np.diag(market.covariance(3)))


def test_growing_imports_nothing_heavy():
    script = """
import sys
from scenario_trees.arbitrage import root_warning
from scenario_trees.tree_settings import TreeSettings
from tests.support.toy_markets import BondMarket
root_warning(TreeSettings(branching="8.2", months=6).build(BondMarket()))
sys.exit(" ".join({"scipy", "numba", "networkx"} & set(sys.modules)) or None)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_series_of_months_must_be_in_order_of_stage():
    months = pd.Series({2: 12, 1: 3})
    assert TreeSettings(branching="2.2", months=months.sort_index()).stage_months == (3, 12)
    with pytest.raises(InputError, match="months: .*sort_index"):
        TreeSettings(branching="2.2", months=months)
