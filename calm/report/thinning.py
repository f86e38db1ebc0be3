"""Choosing a part of a large tree that still shows its shape and its range."""

import numpy as np

from scenario_trees.arrays import Floats, Ints


def explorable_nodes(assets: int) -> int:
    """How many nodes of a tree a page can hold and still open quickly."""
    return min(20_000, 320_000 // (assets + 4))


def thinned(parent: Ints, value: Floats, most: int) -> Ints:
    """At most about `most` nodes, in order. Each keeps children evenly spread by rank of `value`.

    Parents come before their children, date by date, and a root's parent is negative.
    """
    if len(parent) <= most:
        return np.arange(len(parent))
    children = np.bincount(parent[parent >= 0], minlength=len(parent))
    levels = [np.flatnonzero(parent < 0)]
    widest = _widest_families(parent, children)
    for cap in _caps(widest, most // len(levels[0])):
        is_kept = np.zeros(len(parent) + 1, dtype=bool)  # the last entry answers for roots' parents
        is_kept[levels[-1]] = True
        nodes = np.flatnonzero(is_kept[parent])
        nodes = nodes[np.lexsort((value[nodes], parent[nodes]))]
        rank = np.arange(len(nodes)) - np.searchsorted(parent[nodes], parent[nodes])
        last = children[parent[nodes]] - 1
        if cap == 1:
            chosen = rank == last // 2
        else:
            step = np.maximum(last / (cap - 1), 1)
            chosen = np.round(np.round(rank / step) * step) == rank
        levels.append(nodes[chosen])
    return np.sort(np.concatenate(levels))


def _widest_families(parent: Ints, children: Ints) -> list[int]:
    """The most children of any node, at each date that has some."""
    widest, start, end = [], 0, int(np.sum(parent < 0))
    while start < end < len(parent):
        family = children[start:end]
        widest.append(int(family.max()))
        start, end = end, end + int(family.sum())
    return widest


def _caps(widest: list[int], most: int) -> list[int]:
    """Children a node at each date: all dates grow in turn, the earliest first, while they fit."""
    caps = [1] * len(widest)
    growing = list(range(len(widest)))
    while growing:
        for date in list(growing):
            caps[date] += 1
            if caps[date] > widest[date] or 1 + np.cumprod(caps, dtype=float).sum() > most:
                caps[date] -= 1
                growing.remove(date)
    return caps
