"""Finding and removing arbitrage.

A node is free of it when strictly positive state prices on its children give every asset the
same price. Costs and limits are left aside: they cap an arbitrage, but the plan still leans on it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scenario_trees.arrays import Bools, Floats, Ints
from scenario_trees.tree import ScenarioTree

_NEGLIGIBLE_RETURN = 1e-12
_WIDEST_PRICE_RATIO = 1e10  # a state price this many times below the others counts as zero
_NEWTON_STEPS = 100
_REPAIR_RIDGE = 0.1  # lower values shift means less, but leave state prices nearer to zero
_CHUNK_VALUES = 2**19


def has_arbitrage(tree: ScenarioTree) -> Bools:
    """For each node before the horizon, whether its children offer an arbitrage."""
    flawed = np.zeros(tree.stage_starts[-2], dtype=np.bool_)
    for nodes, children in families(tree):
        flawed[nodes] = children_have_arbitrage(tree.returns[children])
    return flawed


def root_warning(tree: ScenarioTree) -> str | None:
    """What to tell the user if today's decision faces an arbitrage."""
    returns = tree.returns[slice(*np.searchsorted(tree.parent, [0, 1]))]
    if not children_have_arbitrage(returns[None])[0]:
        return None
    offer = f"{len(returns)} children offer" if len(returns) > 1 else "only child offers"
    return (
        f"The root's {offer} an arbitrage among the {len(tree.assets)} "
        "assets: some trade gains in one and loses in none, so today's weights may lean on it. "
        'Give the root more children, or set tree.arbitrage = "repair".'
    )


def repair_arbitrage(tree: ScenarioTree) -> ScenarioTree:
    """Shift assets' mean log returns at each node with arbitrage, until it has state prices.

    Variances and correlations stay as they were, and so do the tree's series.
    """
    returns, shifts = tree.returns.copy(), []
    for _, children in families(tree):
        children = children[children_have_arbitrage(returns[children])]
        if len(children):
            gross = 1 + returns[children]
            scaling = _repair_scaling(gross, tree.probability[children])
            returns[children] = gross * scaling[:, None] - 1
            shifts.append(np.log(scaling))
    if not shifts:
        return tree
    sizes = np.abs(np.concatenate(shifts))
    note = (
        f"Arbitrage was repaired at {len(sizes):,} of {tree.stage_starts[-2]:,} nodes. That moved "
        f"their assets' mean returns over a stage by {sizes.mean():.2%} on average, and by "
        f"{sizes.max():.2%} at most."
    )
    return replace(tree, returns=returns, notes=(*tree.notes, note))


def families(tree: ScenarioTree) -> Iterator[tuple[Ints, Ints]]:
    """Chunks of nodes that have equally many children, with those children as [node, child]."""
    firsts = np.searchsorted(tree.parent, np.arange(tree.stage_starts[-2] + 1))
    sizes = np.diff(firsts)
    for size in np.unique(sizes):
        nodes = np.flatnonzero(sizes == size)
        count = max(_CHUNK_VALUES // (size * len(tree.assets)), 1)
        for start in range(0, len(nodes), count):
            chunk = nodes[start : start + count]
            yield chunk, firsts[chunk, None] + np.arange(size)


def children_have_arbitrage(returns: Floats) -> Bools:
    """The test for net returns held as [node, child, asset]."""
    _, children, assets = returns.shape
    excess = returns - returns.mean(axis=2, keepdims=True)
    flawed = np.zeros(len(returns), dtype=np.bool_)
    if children < assets:
        # Independent rows can be combined into any payoff. This settles nearly all such nodes.
        gram = excess @ excess.mT
        scale = np.maximum(np.trace(gram, axis1=1, axis2=2), 1e-12)
        flawed = np.linalg.det(gram / scale[:, None, None]) > 1e-10
    open_nodes = np.flatnonzero(~flawed)
    payoffs, singular, _ = np.linalg.svd(excess[open_nodes], full_matrices=False)
    spanned = singular > _NEGLIGIBLE_RETURN * np.sqrt(children * assets)
    flawed[open_nodes] = _lack_state_prices(payoffs * spanned[:, None], ~spanned * 1.0)
    return flawed


def _lack_state_prices(payoffs: Floats, ridge: Floats) -> Bools:
    """Seek the growth-optimal portfolio of costless `payoffs`, which exists without arbitrage.

    Each Newton step offers a proof one way or the other: a trade that never loses, or prices
    `(1 - change) / wealth`, which value every payoff at zero.
    """
    flawed = np.ones(len(payoffs), dtype=np.bool_)
    nodes = np.arange(len(payoffs))
    wealth: Floats = np.ones(payoffs.shape[:2])
    for _ in range(_NEWTON_STEPS):
        if not len(nodes):
            break
        rows = np.concatenate([payoffs[nodes] / wealth[:, :, None], _diagonal(ridge[nodes])], 1)
        basis = np.asarray(np.linalg.qr(rows).Q)[:, : payoffs.shape[1]]
        change = np.einsum("ncp,np->nc", basis, basis.sum(axis=1))
        priced = change.max(axis=1) < 0.99
        flawed[nodes[priced]] = False
        wealth = wealth * (1 + _safe_stride(change) * change)
        never_loses = (change.min(axis=1) >= 0) | (wealth.min(axis=1) >= 1)
        undecided = ~(priced | never_loses | (wealth.max(axis=1) > _WIDEST_PRICE_RATIO))
        nodes, wealth = nodes[undecided], wealth[undecided]
    return flawed


def _repair_scaling(gross: Floats, probability: Floats) -> Floats:
    """What to multiply each asset's gross returns by, as [node, asset].

    The state prices are those of a growth-optimal portfolio that is kept finite by a penalty on
    each position's risk. They come near to pricing every asset, and the safest assets nearest.
    """
    mean = np.einsum("nc,nca->na", probability, gross)
    variance = np.einsum("nc,nca->na", probability, (gross - mean[:, None]) ** 2) + 1e-16
    safety = 1 / variance / np.sum(1 / variance, axis=1, keepdims=True)
    payoffs = (gross - np.einsum("nca,na->nc", gross, safety)[:, :, None]) / np.sqrt(
        variance[:, None] + 1e-8
    )
    position = np.zeros(mean.shape)
    wealth = np.ones(probability.shape)
    for _ in range(20):
        scaled = payoffs / wealth[:, :, None]
        slope = np.einsum("nc,nca->na", probability, scaled) - _REPAIR_RIDGE * position
        curvature = (scaled * probability[:, :, None]).mT @ scaled
        curvature += _REPAIR_RIDGE * np.eye(gross.shape[2])
        step = np.linalg.solve(curvature, slope[:, :, None])[:, :, 0]
        change = np.einsum("nca,na->nc", scaled, step)
        stride = _safe_stride(change)
        position, wealth = position + stride * step, wealth * (1 + stride * change)
    values = np.einsum("nc,nca->na", probability / wealth, gross)
    common = np.sum(values * safety, axis=1, keepdims=True)
    # An asset that is worthless in every child has no price to correct.
    return np.asarray(
        np.divide(common, values, out=np.ones_like(values), where=values * common > 0)
    )


def _safe_stride(change: Floats) -> Floats:
    """The share of a Newton step that leaves each child at least half of its wealth."""
    return np.asarray(0.5 / np.maximum(-change.min(axis=1, keepdims=True), 0.5))


def _diagonal(values: Floats) -> Floats:
    return values[:, :, None] * np.eye(values.shape[1])
