import csv
import io
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenario_trees.csv_text import guard_text, unguard_text
from scenario_trees.errors import InputError
from scenario_trees.exchange.graph import tree_from_networkx, tree_to_networkx
from scenario_trees.exchange.nodes import RescaledProbabilities
from scenario_trees.exchange.partitions import (
    nodal_partition,
    scenario_partition,
    tree_from_partition,
)
from scenario_trees.exchange.table import read_tree, tree_to_frame, write_tree
from scenario_trees.growth import grow_tree
from scenario_trees.tree_settings import TreeSettings
from tests.support.toy_markets import LinearMarket, assert_same_tree

KINDS = {"stocks": "equity", "bonds": "bond"}
TEXT = """node,parent,probability,cash_flow,stocks,bonds
a1,a,1,-5,0.07,0.02
a,root,0.4,,0.25,0.03
b1,b,0.25,2,-0.1,0.04
root,,1,,,
b,root,0.6,1,-0.05,0.05
b2,b,0.75,2,0.12,0.01
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text, assets=KINDS, months=12, encoding="utf-8", **options):
        (tmp_path / "tree.csv").write_text(text, encoding=encoding)
        return read_tree(tmp_path / "tree.csv", months, assets, **options)

    return read_text


@pytest.fixture
def grown():
    tree = grow_tree(LinearMarket(), TreeSettings(branching="7.3.2", months=[1, 6, 60]))
    return replace(tree, cash_flow=np.random.default_rng(1).normal(0, 1e6, tree.node_count))


def fan(*probabilities):
    rows = (f"{n},0,{each},0.0{n}\n" for n, each in enumerate(probabilities, 1))
    return "node,parent,probability,stocks\n0,,,\n" + "".join(rows)


def test_an_unbalanced_tree_in_any_order(read):
    tree = read(TEXT)
    assert tree.labels == ("root", "a", "b", "a1", "b1", "b2")
    assert tree.parent.tolist() == [-1, 0, 0, 1, 2, 2]
    assert tree.returns[:, 0].tolist() == [0, 0.25, -0.05, 0.07, -0.1, 0.12]
    assert tree.cash_flow.tolist() == [0, 0, 1, -5, 2, 2]
    assert (tree.assets, tree.notes) == (KINDS, ())


def test_as_a_european_spreadsheet_saves_it(read):
    text = "Our tree\n\n" + TEXT.replace(",", ";").replace(".", ",").replace("stocks", " Stocks ")
    assert_same_tree(read(text, encoding="utf-16"), read(TEXT))


@pytest.mark.parametrize("index", [False, True])
def test_as_pandas_saves_numbered_nodes(read, index):
    frame = pd.read_csv(io.StringIO(TEXT))
    numbers = {name: number for number, name in enumerate(read(TEXT).labels)}
    frame = frame.assign(node=frame.node.map(numbers), parent=frame.parent.map(numbers))
    text = frame.to_csv(index=index)
    assert "3,1.0," in text
    assert_same_tree(read(text), replace(read(TEXT), labels=None))


def test_a_dotted_name_is_not_taken_for_a_float(read):
    with pytest.raises(InputError, match="has parent '1.0', which is not a node"):
        read("node,parent,probability,x\n1,,,\n1.1,1,1,0.1\n1.1.1,1.0,1,0.1\n", None)


def test_kinds_come_from_a_series_and_are_never_guessed_in_silence(read):
    assert read(TEXT, pd.Series(KINDS)).assets == KINDS
    assert "all count as equities" in read(TEXT, None).notes[0]
    with pytest.raises(InputError, match="assets: should map names to kinds"):
        read(TEXT, list(KINDS))


def test_an_unlisted_cash_asset_is_not_mistaken_for_cash_flows(read):
    with pytest.raises(InputError, match="'cash': is an unknown asset.* remove the column.$"):
        read(TEXT.replace("bonds", "cash"), {"stocks": "equity"})


def test_from_a_data_frame(read):
    frame = pd.read_csv(io.StringIO(TEXT))
    for source in (frame, frame.set_index("node"), frame.sort_values("node")):
        assert_same_tree(read_tree(source, 12, KINDS), read(TEXT))


def test_round_trips_are_exact(grown, tmp_path):
    write_tree(grown, tmp_path / "tree.csv")
    assert_same_tree(read_tree(tmp_path / "tree.csv", grown.months, grown.assets), grown)
    assert_same_tree(read_tree(tree_to_frame(grown), grown.months), grown)
    from_graph = tree_from_networkx(tree_to_networkx(grown))
    assert_same_tree(from_graph, grown)
    np.testing.assert_array_equal(from_graph.series["asset_1"], grown.series["asset_1"])


def test_awkward_names_stay_text(read, tmp_path):
    tree = replace(
        read(TEXT),
        assets={"=SUM(A1)": "equity", '<b>"é";,': "cash"},
        labels=("NA", "-1", "'=x", "01", "1", "@a,b"),
    )
    path = tmp_path / "written.csv"
    write_tree(tree, path)
    header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    assert not [
        cell for cell in header + [c for row in rows for c in row[:2]] if cell[:1] in list("=+-@")
    ]
    assert_same_tree(read_tree(path, 12, tree.assets), tree)
    assert list(read_tree(path, 12).assets) == list(tree.assets)


@given(st.text("'=+-@\t\r a", max_size=5))
def test_the_guard_has_an_inverse(text):
    assert unguard_text(guard_text(text)) == text
    assert not guard_text(text).lstrip(" ").startswith(("=", "+", "-", "@"))


def test_an_asset_named_like_a_column_is_not_written(read, tmp_path):
    with pytest.raises(InputError, match="assets.Parent: could not be told"):
        write_tree(replace(read(TEXT), assets={"a": "cash", "Parent": "cash"}), tmp_path / "x.csv")


@pytest.mark.parametrize(
    "written", [["0.333"] * 3, ["0.3333"] * 3, ["0.33"] * 3, ["0.1667"] * 6, ["33.3%"] * 3]
)
def test_rounded_probabilities_are_rescaled_aloud(read, written):
    with pytest.warns(RescaledProbabilities, match="under node '0'"):
        tree = read(fan(*written), None)
    np.testing.assert_allclose(tree.probability[1:], 1 / len(written), rtol=1e-15)
    assert "rescaled" in tree.notes[-1]


@pytest.mark.parametrize(
    "written",
    [
        [0.3] * 3,
        [0.5, 0.49],
        [0.333, 0.333, 0.33],
        [0.5, 0.499],
        [0.2, 0.3, 0.49],
        [0.25, 0.25, 0.25, 0.24],
    ],
)
def test_rounding_excuses_nothing_more(read, written):
    with pytest.raises(InputError, match="tree.csv: .* children of node '0' sum to 0.9"):
        read(fan(*written), None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b,root", "b,b2", "the parents form a cycle: 'b' -> 'b2' -> 'b'"),
        ("root,,1,,,", "root,a,1,,0,0", "cycle"),
        ("a1,a,", "a1,a1,", "line 2: the parents form a cycle: 'a1' -> 'a1'"),
        ("0.12", "NaN", "line 7, column 'stocks': node 'b2' has no value"),
        ("0.75", "", "line 7, column 'probability'"),
        ("0.12", "inf", "line 7, column 'stocks'"),
        ("-5", "NaN", "line 2, column 'cash_flow'"),
        ("0.07", "7", "line 2, column 'stocks': 7 would be a return of 700%.*0.07 for 7%"),
        ("-0.1", "-10", "line 4, column 'stocks': -10 loses more than everything"),
        ("0.4,", "40,", "node 'a' has probability 40"),
        ("0.75", "0.7", "children of node 'b' sum to 0.95"),
        ("bonds", "bnods", "no column for the asset 'bonds'. Did you mean 'bnods'"),
        ("cash_flow", "cashflow", "'cashflow': is an unknown asset.*Did you mean 'cash_flow'"),
        ("a1,a,1,-5,0.07,0.02\n", "", "node 'a' is a leaf at depth 1, but node 'b2' .* depth 2"),
        ("b2,b", "b1,b", "line 7: node 'b1' appears twice"),
        ("b,root", "b,", "line 6: nodes 'root' and 'b' both have no parent"),
        (
            "b,root",
            "b,roots",
            "line 6: .* parent 'roots', which is not a node.*Did you mean 'root'",
        ),
        ("b2,b", ",b", "line 7, column 'node': has no name"),
        ("root,,1,,,", "root,,1,,1,1", "line 5, column 'stocks': the root has a return"),
        ("root,,1", "root,,0.5", "line 5, column 'probability'"),
        ("probability", "prob", "no column 'probability'"),
    ],
)
def test_broken_files(read, old, new, message):
    with pytest.raises(InputError, match=f"tree.csv: .*{message}"):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("returns", "months", "message"),
    [((25, 6), 60, "0.25 for 25%"), ((7, 0.06), 60, "0.07 for 7%"), ((1.25, 0.9), 12, "not gross")],
)
def test_large_returns_must_be_confirmed(read, returns, months, message):
    text = "node,parent,probability,x\n0,,,\n1,0,0.5,{}\n2,0,0.5,{}\n".format(*returns)
    with pytest.raises(InputError, match=f"{message}.*large_returns = true"):
        read(text, None, months)
    assert read(text, None, months, large_returns=True).returns[1, 0] == returns[0]


def test_partition_matrices(read):
    tree = read(TEXT)
    assert nodal_partition(tree).to_numpy().tolist() == [[0, 1, 3], [0, 2, 4], [0, 2, 5]]
    assert scenario_partition(tree).to_numpy().tolist() == [[0, 0, 0], [0, 1, 1], [0, 1, 2]]


@pytest.mark.parametrize("partition", [nodal_partition, scenario_partition])
def test_from_a_partition_with_scenarios_in_any_order(read, partition):
    tree = read(TEXT)
    order = [1, 0, 2]
    nodes = nodal_partition(tree).to_numpy()[order, 1:]
    found = tree_from_partition(
        partition(tree).iloc[order] + 1,
        tree.returns[nodes],
        12,
        KINDS,
        probability=[0.15, 0.4, 0.45],
        cash_flow=tree.cash_flow[nodes],
    )
    places = [0, 2, 1, 4, 5, 3]
    np.testing.assert_allclose(found.probability, tree.probability[places])
    np.testing.assert_array_equal(found.returns, tree.returns[places])
    np.testing.assert_array_equal(found.cash_flow, tree.cash_flow[places])


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        ([[0, 1, 3], [0, 2, 3]], "share a node at date 2 but not at date 1"),
        ([[0, 1, 2], [0, 1, 3]], "returns: scenarios 0 and 1 share a node at date 1 but differ"),
        ([[0, 1, 2], [1, 2, 3]], "first column"),
        ([[0, 1], [0, 2]], "returns: has shape"),
        ([[0, 1], [0]], "a row for each scenario"),
    ],
)
def test_broken_partitions(partition, message):
    with pytest.raises(InputError, match=message):
        tree_from_partition(partition, [[[0.1], [0.2]], [[0.3], [0.4]]], 1, {"x": "equity"})


def test_graphs(read):
    graph = tree_to_networkx(read(TEXT))
    assert nx.is_arborescence(graph)
    assert graph.nodes["b1"]["returns"] == {"stocks": -0.1, "bonds": 0.04}
    graph.nodes["b1"]["returns"].pop("bonds")
    with pytest.raises(InputError, match="node 'b1' has no value for 'bonds'"):
        tree_from_networkx(graph)
    graph.add_edge("a", "b2")
    with pytest.raises(InputError, match="does not recombine"):
        tree_from_networkx(graph)


def test_column_order_and_remarks_do_not_matter():
    frame = pd.read_csv(io.StringIO(TEXT))
    other = read_tree(frame.iloc[:, ::-1].assign(remarks="seen in 2020"), 12, KINDS)
    assert_same_tree(other, read_tree(frame, 12, KINDS))
    assert other.notes == ("Column 'remarks' of the tree holds no numbers, and was left out.",)
