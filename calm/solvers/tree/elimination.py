"""The order in which a node's system is factorised as L D L', and where its entries fall."""

import heapq
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from scenario_trees.arrays import Ints

# Multiplications in one node's factorisation, beyond which the tables alone take gigabytes.
MOST_UPDATES = 100_000_000


# The product of a column's entries `a` and `b`, counted from its diagonal, comes off `target`.
UPDATE = np.dtype([("target", "u4"), ("a", "u2"), ("b", "u2")], align=True)


class StageTooDenseError(Exception):
    """A stage is too large for a method that repeats one small pattern."""


@dataclass(frozen=True, eq=False)
class Elimination:
    """The lower triangle by columns, each led by its diagonal. The border comes last."""

    place: list[int]  # of each unknown, in the order of elimination
    own_count: int
    column_starts: Ints
    entry_rows: Ints
    entry_at: dict[tuple[int, int], int]  # by a pair of unknowns, in either order
    updates: Any  # of UPDATE records, column by column
    border_pairs: tuple[tuple[int, int], ...]  # the entries that are left for the parent


@lru_cache(maxsize=256)
def eliminate(
    is_dual: tuple[bool, ...],
    border: tuple[int, ...],
    last: tuple[int, ...],
    links: frozenset[tuple[int, int]],
) -> Elimination:
    """Minimum degree, with each multiplier after one of its variables, so that no pivot is empty.

    Unknowns in `last` wait for all others. The result is kept, so that a sweep, a search or a
    backtest analyses its pattern once.
    """
    count = len(is_dual)
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in links:
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    order = _minimum_degree(is_dual, {*border, *last}, neighbours)
    for unknown in last:
        _absorb(unknown, neighbours)
    order += [*last, *border]
    place = np.argsort(order).tolist()
    pairs = [
        (unknown, other)
        for unknown in order
        for other in (unknown, *sorted(neighbours[unknown], key=place.__getitem__))
        if place[other] >= place[unknown]
    ]
    columns = np.array([place[unknown] for unknown, _ in pairs], dtype=np.int64)
    rows = np.array([place[other] for _, other in pairs], dtype=np.int64)
    starts = np.searchsorted(columns, np.arange(count + 1))
    own_count = count - len(border)
    entry_at = {pair: entry for entry, (a, b) in enumerate(pairs) for pair in ((a, b), (b, a))}
    updates = _updates(starts[: own_count + 1], rows, columns * count + rows, count)
    border_pairs = tuple(pairs[starts[own_count] :])
    return Elimination(place, own_count, starts, rows, entry_at, updates, border_pairs)


def _minimum_degree(
    is_dual: tuple[bool, ...], held_back: set[int], neighbours: list[set[int]]
) -> list[int]:
    waits_for = {  # any one of these
        unknown: linked - held_back if dual else set()
        for unknown, (linked, dual) in enumerate(zip(neighbours, is_dual, strict=True))
        if unknown not in held_back
    }
    queue = [(len(neighbours[unknown]), unknown) for unknown in waits_for]
    heapq.heapify(queue)
    order = []
    while queue:
        degree, unknown = heapq.heappop(queue)
        if waits_for.get(unknown, True) or degree != len(neighbours[unknown]):
            continue
        del waits_for[unknown]
        order.append(unknown)
        _absorb(unknown, neighbours)
        for other in neighbours[unknown] & waits_for.keys():
            if unknown in waits_for[other]:
                waits_for[other].clear()
            heapq.heappush(queue, (len(neighbours[other]), other))
    return order


def _absorb(unknown: int, neighbours: list[set[int]]) -> None:
    """Eliminating an unknown links all its neighbours. Its own set stays, as its column."""
    for other in neighbours[unknown]:
        neighbours[other] |= neighbours[unknown]
        neighbours[other] -= {unknown, other}


def _updates(starts: Ints, rows: Ints, keys: Ints, count: int) -> Any:
    heights = np.diff(starts) - 1
    ends = np.cumsum(heights * (heights + 1) // 2)
    if np.any(ends > MOST_UPDATES):
        raise StageTooDenseError(f"a stage with {count:,} variables and equalities is too dense")
    updates = np.empty(ends[-1] if len(ends) else 0, dtype=UPDATE)
    for start, height, end in zip(starts.tolist(), heights.tolist(), ends.tolist(), strict=False):
        below = rows[start + 1 : start + 1 + height]
        a, b = np.nonzero(below[:, None] <= below)
        column = updates[end - len(a) : end]
        column["target"] = np.searchsorted(keys, below[a] * count + below[b])
        column["a"], column["b"] = a + 1, b + 1
    return updates
