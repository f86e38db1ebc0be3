from itertools import combinations
from typing import get_args

import numpy as np
import pytest

from calm.report.charts.style import looks
from calm.report.document import ChartKind
from calm.report.thinning import thinned
from tests.support.reports import Fixed, sample_report

ASSETS = tuple(f"asset_{n}" for n in range(30))
# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISIONS = {
    "usual": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour, vision):
    linear = (np.array([*bytes.fromhex(colour[1:])]) / 255) ** 2.2
    x, y, z = np.cbrt(TO_XYZ @ np.clip(np.dot(vision, linear), 0, 1) / TO_XYZ.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISIONS)
def test_any_two_of_thirty_assets_can_be_told_apart(vision):
    for one, other in combinations(looks(ASSETS, ASSETS), 2):
        apart = cielab(one.colour, VISIONS[vision]) - cielab(other.colour, VISIONS[vision])
        patterned = one.pattern != other.pattern and one.dash != other.dash
        assert patterned or np.linalg.norm(apart) > 10


def test_every_kind_is_a_valid_figure_in_which_assets_keep_their_colours():
    figures = Fixed(sample_report(ASSETS[:12])).figures
    assert set(figures) == set(get_args(ChartKind))
    bars = figures["bars"].data[0]
    colours = dict(zip(bars.y, bars.marker.color, strict=True))
    assert {trace.name: trace.line.color for trace in figures["lines"].data} == colours
    assert {trace.name: trace.fillcolor for trace in figures["stack"].data} == colours
    assert looks(["other", "asset_7"], ASSETS)[1].colour == colours["asset_7"]
    assert figures["fan"].layout.title.text == "fan of asset_0"


def parents_of(branching):
    parents, start, count = [[-1]], 0, 1
    for children in branching:
        parents.append(np.repeat(np.arange(start, start + count), children))
        start, count = start + count, count * children
    return np.concatenate(parents)


@pytest.mark.parametrize("branching", [(100, 100, 10), (2,) * 16, (50_000,), (1280, 16, 2, 2)])
def test_a_thinned_tree_is_bounded_connected_and_keeps_the_extremes(branching):
    parent = parents_of(branching)
    value = np.random.default_rng(0).normal(size=len(parent))
    kept = thinned(parent, value, 2000)
    assert 1000 < len(kept) <= 2000
    assert np.isin(parent[kept[1:]], kept).all()
    assert np.isin(kept[kept <= parent.max()], parent[kept]).all()  # every branch reaches the end
    first = value[1 : 1 + branching[0]]
    assert {1 + first.argmin(), 1 + first.argmax()} <= set(kept)
