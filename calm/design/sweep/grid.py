"""The points of a grid, and the chains in which they are run."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product
from typing import Any

_LONGEST_CHAIN = 8
_FEWEST_CHAINS = 4


@dataclass(frozen=True, eq=False)
class Grid:
    axes: Mapping[str, Sequence[Any]]

    @cached_property
    def _places(self) -> list[tuple[int, ...]]:
        return list(product(*(range(len(values)) for values in self.axes.values())))

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """Each point's values by key. The last key varies fastest."""
        return [
            {key: values[at] for (key, values), at in zip(self.axes.items(), place, strict=True)}
            for place in self._places
        ]

    def chains(self, costly: Sequence[str], warm: bool) -> list[list[int]]:
        """Runs of neighbouring points, by position, that agree on every `costly` key.

        Each point starts from the one before it. The chains depend on the grid alone, so results
        do not change with the number of workers, or on resuming. The first costly key changes
        least often.
        """
        keys = list(self.axes)
        slow = [keys.index(key) for key in costly]

        def shared(point: int) -> list[int]:
            return [self._places[point][axis] for axis in slow]

        count = len(self._places)
        length = min(math.ceil(count / _FEWEST_CHAINS), _LONGEST_CHAIN) if warm else 1
        groups = (list(group) for _, group in groupby(sorted(range(count), key=shared), shared))
        return [group[at : at + length] for group in groups for at in range(0, len(group), length)]


def keys_under(keys: Collection[str], roots: Sequence[str]) -> list[str]:
    """The keys that set any of `roots`, a part of one or the whole of it, in the roots' order."""
    found = (
        key
        for root in roots
        for key in keys
        if f"{key}.".startswith(f"{root}.") or root.startswith(f"{key}.")
    )
    return list(dict.fromkeys(found))
