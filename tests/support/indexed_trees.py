"""Small trees that carry prices, wages and yields."""

from dataclasses import replace

import numpy as np

from tests.support.small_funds import random_tree


def indexed_tree(children=(3, 2, 2), months=(6, 12, 24), seed=0):
    tree = random_tree(children, seed)
    rng, count = np.random.default_rng(seed + 100), tree.node_count
    prices = np.full(count, 250.0)
    for node in range(1, count):
        prices[node] = prices[tree.parent[node]] * rng.uniform(0.98, 1.1)
    series = {"prices": prices, "short": rng.uniform(-0.5, 3, count)}
    series |= {"long": rng.uniform(3, 7, count), "real": rng.uniform(0.5, 2, count)}
    return replace(tree, months=months, series=series)


def month_of(tree, node):
    return tree.elapsed_months[np.searchsorted(tree.stage_starts, node, side="right") - 1]
