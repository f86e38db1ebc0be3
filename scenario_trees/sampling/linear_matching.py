"""Adjusting shocks so that the linear part of the children's returns has the right moments."""

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.sampling.moments import centred, second_moments, standardised, whitened
from scenario_trees.sampling.response import Response, rows_times

_SWEEPS = 60
_TIED = 0.8  # the correlation beyond which two assets rise and fall together in a pair
_LEAST_PAIRS = 4  # fewer pairs give correlations of only -1, 0 or 1, always rounded the same way


def match_shocks(shocks: Floats, response: Response, pool: int) -> Floats:
    """Match [node, child, shock] at each node, and across `pool` nodes what one cannot hold."""
    children, leading = shocks.shape[1], len(response.leading)
    # Centring takes one degree of freedom, which the scaling gives back.
    shocks = centred(shocks) * np.sqrt(children / (children - 1))
    if children > leading:
        directions = response.directions[:, : children - 1]
        drawn = rows_times(shocks, directions)
        return np.asarray(shocks + rows_times(whitened(drawn) - drawn, directions.T))
    drawn = rows_times(shocks, response.directions[:, :leading] @ response.loadings)
    moves = standardised(drawn)
    moves = moves.reshape(-1, pool, children, leading)
    if children == 2:
        moves = _match_pairs(moves, response)
    elif can_pool(pool, children, leading):
        moves = _match_in_turn(moves, response.loadings)
    return np.asarray(shocks + response.shocks_for(moves.reshape(drawn.shape) - drawn))


def can_pool(nodes: int, children: int, assets: int) -> bool:
    """Whether so many nodes together can come near the assets' correlations."""
    return nodes >= _LEAST_PAIRS if children == 2 else nodes * (children - 1) >= assets


def pool_size(in_subtree: int, in_tree: int, children: int, assets: int) -> int:
    """How many neighbouring nodes share one covariance: within a subtree, if it has enough."""
    if children > assets:
        return 1
    nodes = in_subtree if can_pool(in_subtree, children, assets) else in_tree
    return next((size for size in range(max(32, 2 * assets), nodes) if nodes % size == 0), nodes)


def _match_in_turn(moves: Floats, loadings: Floats) -> Floats:
    """Restore the pool's correlation and then each node's variances, until both hold."""
    pools, _, children, assets = moves.shape
    for _ in range(_SWEEPS):
        pooled = moves.reshape(pools, -1, assets)
        factor = np.linalg.cholesky(second_moments(pooled) + 1e-14 * np.eye(assets))
        moves = (pooled @ np.linalg.solve(factor.mT, loadings)).reshape(moves.shape)
        moves /= np.sqrt(np.einsum("pnca,pnca->pna", moves, moves) / children)[:, :, None]
    return standardised(moves)


def _match_pairs(moves: Floats, response: Response) -> Floats:
    """Two children put each asset one deviation up and one down, so only the signs are free."""
    correlation = response.loadings.T @ response.loadings
    ties = np.eye(len(correlation)) if response.is_linear else _ties(correlation)
    signs = np.where(moves[:, :, 0, np.abs(ties).argmax(axis=1)] < 0, -1.0, 1.0)
    if signs.shape[1] >= _LEAST_PAIRS:
        averaging = ties / np.abs(ties).sum(axis=1, keepdims=True)
        wanted = averaging @ correlation @ averaging.T
        np.fill_diagonal(wanted, 1)
        signs = _match_signs(signs, wanted)
    signs = signs @ ties
    return np.stack([signs, -signs], axis=2)


def _ties(correlation: Floats) -> Floats:
    """Groups of assets that share a sign, as [group, asset] with entries of -1, 0 and 1.

    Parting a foreign bond from its currency takes a move in its yield of over three deviations,
    which a nonlinear market may not be able to make.
    """
    groups, free = [], np.ones(len(correlation), dtype=np.bool_)
    for asset, row in enumerate(correlation):
        if free[asset]:
            members = free & (np.abs(row) > _TIED)
            groups.append(np.sign(row) * members)
            free &= ~members
    return np.array(groups)


def _match_signs(signs: Floats, correlation: Floats) -> Floats:
    """In each pool, flip the sign that most lowers the correlations' error, until none does."""
    pools, nodes, assets = signs.shape
    signs, wanted, every = signs.copy(order="C"), nodes * correlation, np.arange(pools)
    for _ in range(nodes * assets):
        gain = (signs * (signs @ (signs.mT @ signs - wanted))).reshape(pools, -1)
        best = gain.argmax(axis=1)
        helps = gain[every, best] > assets - 1 + 1e-6
        if not helps.any():
            break
        signs.reshape(pools, -1)[every[helps], best[helps]] *= -1
    return signs
