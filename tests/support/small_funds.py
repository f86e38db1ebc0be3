"""Trees and funds that are small enough to reason about by hand."""

import numpy as np

import calm
from scenario_trees.tree import ScenarioTree

ASSETS = {"stocks": "equity", "bonds": "bond", "bills": "cash"}


def random_tree(children, seed=0, roots=1, months=12, **fields):
    """`children` has, for each stage, a number or a (least, most) range for every node."""
    rng = np.random.default_rng(seed)
    parent, probability, first = [-1] * roots, [1.0] * roots, 0
    for count in children:
        nodes, first = range(first, len(parent)), len(parent)
        for node in nodes:
            siblings = count if isinstance(count, int) else rng.integers(count[0], count[1] + 1)
            parent += [node] * siblings
            probability += rng.dirichlet(np.full(siblings, 5.0)).tolist()
    returns = rng.normal([0.08, 0.045, 0.02], [0.18, 0.06, 0.002], (len(parent), 3))
    returns[:roots] = 0
    months = (months,) * len(children)
    return ScenarioTree(np.array(parent), np.array(probability), returns, ASSETS, months, **fields)


def plain_fund(limits=None, objective=None, **fields):
    objective = objective or {"utility": "downside-quadratic", "aversion": 0.8, "target": 1.15}
    fields = {"cash": 100.0, "buy_cost": 0.01, "sell_cost": 0.005, **fields}
    return calm.Fund(objective=objective, limits=limits or {}, **fields)
