"""The payouts of many mixes on the same paths, measured a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Generic, Protocol, TypeVar

import numpy as np

from calm.errors import InputError
from calm.fund.risk import certainty_equivalents
from calm.fund.utility import WITH_FLOOR, Utility
from calm.office.scenarios import CHUNK_PATHS, Scenarios
from scenario_trees.arrays import Bools, Floats
from scenario_trees.errors import located
from scenario_trees.paths import Paths
from scenario_trees.progress import task

_KEPT_BYTES = 330e6  # chunks beyond these are simulated afresh when next needed
_TAIL_ENTRIES = 4_000_000
_MIXES_AT_ONCE = 32  # so that their payouts stay in cache


class OnPaths(Protocol):
    @property
    def size(self) -> int:
        """The bytes that it holds."""

    def payouts(self, rules: Floats) -> tuple[Floats, Bools]:
        """The payout, and whether there is ruin, by [rule, path]."""


Chunk = TypeVar("Chunk", bound=OnPaths)
T = TypeVar("T")


def static(mixes: Floats) -> Floats:
    """Mixes as rules [rule, 2, asset], which weigh assets as rule[0] + rule[1] * duration."""
    return np.stack([mixes, np.zeros(mixes.shape)], axis=1)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One row a rule."""

    mean: Floats
    sd: Floats
    ruin: Floats
    certainty_equivalent: Floats  # [rule, utility]
    shortfall: Floats  # the probability of a payout below the safety level
    assured: Floats  # the payout that is reached with the stated confidence


class Simulation(Generic[Chunk]):
    """`keep` holds on to prepared chunks, which repays its memory when they are read often."""

    def __init__(
        self, scenarios: Scenarios, prepare: Callable[[Paths], Chunk], unit: float, *, keep: bool
    ) -> None:
        self.scenarios, self.unit = scenarios, unit
        self._prepare, self._room = prepare, _KEPT_BYTES if keep else 0
        self._kept: dict[int, Chunk] = {}

    def each_chunk(self, work: Callable[[Chunk], T]) -> Iterator[T]:
        def on_chunk(number: int) -> T:
            with located(key="office"):
                chunk = self._kept.get(number) or self._prepare(self.scenarios.chunk(number))
            if (number + 1) * chunk.size <= self._room:
                self._kept[number] = chunk
            return work(chunk)

        return self.scenarios.each_chunk(on_chunk)

    def outcomes(
        self,
        rules: Floats,
        utilities: Sequence[Utility],
        safety_level: float = -np.inf,
        confidence: float = 1.0,
    ) -> Outcomes:
        """What each rule gives. Memory is bounded, however many rules and paths there are."""
        paths = self.scenarios.paths
        tail = min(int((1 - confidence) * paths + 1e-6) + 1, paths)
        size = max(_TAIL_ENTRIES // max(tail, 4 * CHUNK_PATHS), 1)
        batches = [rules[first : first + size] for first in range(0, len(rules), size)]
        parts = []
        with task("Simulating mixes", len(batches) * self.scenarios.chunks) as advance:
            for batch in batches:
                parts.append(self._outcomes(batch, utilities, safety_level, tail, advance))
        names = [field.name for field in fields(Outcomes)]
        return Outcomes(*(np.concatenate([getattr(part, n) for part in parts]) for n in names))

    def _outcomes(
        self,
        rules: Floats,
        utilities: Sequence[Utility],
        level: float,
        tail: int,
        advance: Callable[[], None],
    ) -> Outcomes:
        distinct = list(dict.fromkeys(utilities))

        def measure(chunk: Chunk) -> tuple[int, Floats, Floats]:
            rows, worst = [], []
            for first in range(0, len(rules), _MIXES_AT_ONCE):
                payout, ruined = chunk.payouts(rules[first : first + _MIXES_AT_ONCE])
                _check_domain(payout, utilities)
                mean = payout.mean(axis=1)
                centred = payout - mean[:, None]
                counts = [each.sum(axis=1, dtype=np.int32) for each in (ruined, payout < level)]
                sure = [certainty_equivalents(payout, None, each, self.unit) for each in distinct]
                rows.append([mean, np.einsum("rp,rp->r", centred, centred), *counts, *sure])
                worst.append(_lowest(payout, tail))
            return payout.shape[1], np.hstack(rows), np.concatenate(worst)

        sizes, measures, worst = [], [], []
        for size, measured, lowest in self.each_chunk(measure):
            sizes.append(size)
            measures.append(measured)
            worst.append(lowest)
            if sum(each.shape[1] for each in worst) > 2 * tail:
                worst = [_lowest(np.hstack(worst), tail)]
            advance()
        paths = self.scenarios.paths
        shares = np.array(sizes) / paths
        means, squares, ruined, short, *sure = np.stack(measures, axis=-1)
        mean = means @ shares
        variance = squares.sum(axis=1) / paths + (means - mean[:, None]) ** 2 @ shares
        # The chunks' certainty equivalents have, together, that of all the paths.
        overall = [
            certainty_equivalents(sure[distinct.index(each)], shares, each, self.unit)
            for each in utilities
        ]
        return Outcomes(
            mean=mean,
            sd=np.sqrt(variance),
            ruin=ruined.sum(axis=1) / paths,
            certainty_equivalent=np.column_stack(overall),
            shortfall=short.sum(axis=1) / paths,
            assured=_lowest(np.hstack(worst), tail).max(axis=1),
        )


def _lowest(payout: Floats, count: int) -> Floats:
    if count == 1:
        return np.asarray(payout.min(axis=1, keepdims=True))
    return payout if count >= payout.shape[1] else np.partition(payout, count - 1)[:, :count].copy()


def _check_domain(payout: Floats, utilities: Sequence[Utility]) -> None:
    if not np.isfinite(payout).all():
        raise InputError("the payouts overflow. Use a market whose paths stay in bounds.")
    for utility in utilities:
        if utility.name in WITH_FLOOR and utility.floor >= 0 > payout.min():
            raise InputError(
                f"{utility.name} utility has no value for negative payouts, and topping up the "
                f"office gives one of {payout.min():,.0f}. Use exponential utility, or set "
                'office.on_ruin = "wind-up".',
                key="objective.utility",
            )
