"""Small seeded funds that between them use every feature of the model."""

from dataclasses import replace

import numpy as np

from calm.fund.fund import Fund
from calm.fund.limits import CvarLimit, Group, Limits
from calm.fund.objective import Objective
from scenario_trees.tree import ScenarioTree

UTILITIES = (
    "linear",
    "quadratic",
    "downside-quadratic",
    "downside-linear",
    "exponential",
    "power",
    "log",
)
HARDSHIPS = (
    "extreme aversion",
    "degenerate limits",
    "redundant limits",
    "duplicate assets",
    "one-child stage",
    "tiny probabilities",
    "unlimited shorts",
    "infeasible",
    "arbitrage",
)


def hardships(seed):
    """What `random_fund(seed, hard=True)` adds. The last three may leave no optimum."""
    rng = np.random.default_rng([seed, 1])
    chances = (0.35, 0.25, 0.25, 0.25, 0.25, 0.3, 0.1, 0.06, 0.06)
    drawn = {name for name, p in zip(HARDSHIPS, chances, strict=True) if rng.random() < p}
    return drawn or {HARDSHIPS[seed % 6]}


def random_fund(seed, hard=False):
    """A fund and its tree. The utility is `UTILITIES[seed % 7]`.

    Without `hard` the limits are loose enough that nearly every fund has an optimum.
    """
    rng = np.random.default_rng(seed)
    troubles = hardships(seed) if hard else set()
    size = float(10.0 ** rng.integers(0, 10))
    tree = _tree(rng, size, troubles)
    securities = [name for name, kind in tree.assets.items() if kind != "cash"]
    deposits = [name for name, kind in tree.assets.items() if kind == "cash"]
    shares = rng.dirichlet(np.full(len(tree.assets), 30.0))
    held = float(rng.choice([0, 0, 0.9, 1]))
    flows = tuple(size * rng.uniform(-0.04, 0.08, tree.stages))
    if "infeasible" in troubles and rng.random() < 0.5:
        flows, troubles = (*flows[:-1], -30 * size), troubles - {"infeasible"}
    elif rng.random() < 0.6:
        flows = _pick(rng, 0.0, 0.0, flows[0])
    costs = [_cost(rng, securities), _cost(rng, securities)]
    if rng.random() < 0.25:
        costs = [0.0, 0.0]
    fund = Fund(
        cash=size * (1 - held),
        holdings=dict(zip(tree.assets, size * held * shares, strict=True)) if held else {},
        buy_cost=costs[0],
        sell_cost=costs[1],
        borrowing_spread=_cost(rng, deposits),
        cash_flows=flows,
        objective=_objective(rng, UTILITIES[seed % len(UTILITIES)], tree, size, troubles),
        limits=_limits(rng, tree, size, securities, deposits, troubles),
    )
    return fund, tree


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _by_name(rng, names, low, high):
    """One number for all, or a table for some."""
    table = {name: rng.uniform(low, high) for name in names if rng.random() < 0.7}
    return _pick(rng, rng.uniform(low, high), table)


def _cost(rng, names):
    return _by_name(rng, names, 0.001, 0.02) if rng.random() < 0.75 else 0.0


def _tree(rng, size, troubles):
    kinds = ["equity", *rng.choice(["equity", "bond"], rng.integers(1, 4)).tolist()]
    kinds += ["cash"] * _pick(rng, 0, 1, 1, 2)
    months = tuple(rng.choice([1, 3, 6, 12], rng.integers(1, 4)).tolist())
    drift = np.array([{"equity": 0.08, "bond": 0.04, "cash": 0.02}[kind] for kind in kinds])
    risk = np.array([{"equity": 0.16, "bond": 0.06, "cash": 0.02}[kind] for kind in kinds])
    unbalanced = rng.random() < 0.6
    lonely = rng.integers(len(months)) if "one-child stage" in troubles else None
    parent, probability, returns, level = [-1], [1.0], [np.zeros(len(kinds))], [0]
    for date, length in enumerate(months):
        most = {1: 10, 2: 5, 3: 3}[len(months)]
        usual, first = rng.integers(2, most + 1), len(parent)
        for node in level:
            count = 1 if date == lonely else rng.integers(2, most + 1) if unbalanced else usual
            chances = rng.dirichlet(np.full(count, 3.0)) if unbalanced else np.ones(count)
            if "tiny probabilities" in troubles and rng.random() < 0.5:
                chances[rng.integers(count)] *= 1e-9
            shocks = np.clip(rng.standard_normal((count, len(kinds))), -2, 2)
            shocks -= shocks.mean(axis=0) * (count > 1)
            parent += [node] * count
            probability += list(chances / chances.sum())
            returns += list(np.expm1(drift * length / 12 + risk * shocks * np.sqrt(length / 12)))
        level = range(first, len(parent))
    returns = np.array(returns)
    if "duplicate assets" in troubles:
        returns[:, 1] = returns[:, 0]
    if "arbitrage" in troubles:
        returns[1:, 0] = returns[1:, 1] + 0.1
    assets = {f"{kind}_{number}": kind for number, kind in enumerate(kinds)}
    tree = ScenarioTree(np.array(parent), np.array(probability), returns, assets, months)
    if rng.random() < 0.3:
        tree = replace(tree, cash_flow=size * rng.uniform(-0.03, 0.05, len(parent)))
    return tree


def _objective(rng, utility, tree, size, troubles):
    every_period = rng.random() < 0.4

    def parameter(low, high):
        values = tuple(rng.uniform(low, high, tree.stages))
        return values if every_period and rng.random() < 0.6 else values[0]

    values = {"utility": utility, "when": "every-period" if every_period else "horizon"}
    if "quadratic" in utility or "downside" in utility:
        values |= _pick(
            rng, {"target": parameter(0.95, 1.2)}, {"target_return": parameter(0.0, 0.1)}
        )
        values["aversion"], extremes = parameter(0.3, 0.97), (0.0, 1e-6, 0.9999, 1.0)
    elif utility in ("exponential", "power"):
        values["aversion"], extremes = parameter(0.4, 6), (1e-3, 0.05, 20.0, 50.0)
    if "aversion" in values and "extreme aversion" in troubles:
        values["aversion"] = _pick(rng, *extremes)
    if utility in ("power", "log") and rng.random() < 0.4:
        values["floor"] = parameter(0.0, 0.4)
    if rng.random() < 0.3:
        values["weight"] = parameter(0.5, 1.5)
    if rng.random() < 0.2:
        values["unit"] = size * rng.uniform(0.8, 1.2)
    return Objective(**values)


def _limits(rng, tree, size, securities, deposits, troubles):
    names, even = list(tree.assets), 1 / len(tree.assets)
    limits = {}
    if rng.random() < 0.5:
        limits["position"] = _by_name(rng, names, even + 0.15, 0.9)
    if rng.random() < 0.4:
        members = tuple(rng.choice(names, rng.integers(1, len(names)), replace=False).tolist())
        low, high = {"min": len(members) * even - 0.1}, {"max": len(members) * even + 0.1}
        limits["groups"] = (Group(assets=members, **_pick(rng, low, high, low | high)),)
    if rng.random() < 0.45:
        limits["turnover"] = _by_name(rng, securities, 0.18, 0.4)
        limits["turnover_on"] = _pick(rng, "holdings", "holdings", "trades")
    if rng.random() < 0.35:
        limits["short"] = _by_name(rng, securities, 0.05 * size, 0.5 * size)
    if deposits and rng.random() < 0.45:
        limits["borrowing"] = _by_name(rng, deposits, 0.05 * size, 0.8 * size)
    floors = tuple(size * rng.uniform(0.6, 0.88, tree.stages))
    limits["solvency"] = _pick(rng, 0.0, 0.0, 0.0, False, floors[0], floors)
    if rng.random() < 0.3:
        month = _pick(rng, None, int(rng.choice(tree.elapsed_months[1:])))
        floor = _pick(rng, {"min": rng.uniform(0.8, 0.95)}, {"min_return": rng.uniform(-0.4, -0.1)})
        limits["cvar"] = (CvarLimit(confidence=rng.uniform(0.6, 0.95), month=month, **floor),)
    if "redundant limits" in troubles:
        twice = (Group(assets=tuple(names[:1]), max=0.7),) * 2
        whole = Group(assets=tuple(names), min=1.0, max=1.0)
        limits |= {"position": 0.7, "groups": (*limits.get("groups", ()), *twice, whole)}
    if "degenerate limits" in troubles:
        pinned = Group(assets=tuple(names[:1]), min=even, max=even)
        limits |= _pick(
            rng,
            {"position": even},
            {"position": {names[0]: 0.0}, "groups": ()},
            {"groups": (pinned,)},
            {"turnover": 0.0, "turnover_on": "trades", "position": None, "groups": ()},
        )
    if "unlimited shorts" in troubles:
        limits |= {"short": np.inf, "borrowing": np.inf if deposits else None}
    if "arbitrage" in troubles:
        limits = {"short": np.inf}
    if "infeasible" in troubles:
        limits |= _pick(rng, {"position": 0.9 * even}, {"cvar": (CvarLimit(min=4.0),)})
    return Limits(**limits)
