"""The one form that schedules and schemes are reduced to."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from scenario_trees.arrays import Floats

LONGEST_MONTHS = 1800


@dataclass(frozen=True, eq=False)
class Payments:
    """Amounts at today's level of `index`. They are multiplied by its growth until they are due."""

    months: Floats  # from the fund's start
    amounts: Floats
    index: str | None = None

    def within(self, after: float, until: float = np.inf) -> "Payments":
        """Those due later than month `after`, and no later than month `until`."""
        due = (self.months > after) & (self.months <= until)
        return Payments(self.months[due], self.amounts[due], self.index)

    def __neg__(self) -> "Payments":
        return Payments(self.months, -self.amounts, self.index)


def netted(streams: Iterable[Payments]) -> tuple[Payments, ...]:
    """One stream for each index, with one amount a date, in order, and no zeros."""
    by_index: dict[str | None, list[Payments]] = {}
    for stream in streams:
        by_index.setdefault(stream.index, []).append(stream)
    joined = []
    for index, parts in by_index.items():
        months, at = np.unique(np.concatenate([p.months for p in parts]), return_inverse=True)
        amounts = np.bincount(at, np.concatenate([p.amounts for p in parts]), len(months))
        joined.append(Payments(months[amounts != 0], amounts[amounts != 0], index))
    return tuple(joined)
