"""The search for the lowest aim whose strategy meets the guarantee.

A higher aim is safer only up to about the riskless rate. Past that it needs gambles, so the chance
of meeting the guarantee has a peak, and the search looks on the low side of it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calm.design.guarantee.sample import HIGHEST_RATE, LOWEST_RATE, ROUNDING, Sample

_LADDER = (0.0, 0.005, 0.015, 0.04, 0.1)  # aims above a rate
_AROUND_SAFE = (-0.02, -0.005, 0.0, 0.005, 0.015, 0.04, 0.1)
_CLIMBS, _ZOOMS, _NARROWINGS = 5, 6, 20
_RESOLUTION, _NOISE = 1e-5, 5e-4  # of a rate


class Trial(NamedTuple):
    chance: float  # of meeting the guaranteed rate
    assured: float  # the highest rate that is met with the needed chance
    lead: float  # of a rate like that over the guaranteed one; the search steers it to zero


@dataclass(eq=False)
class Judge:
    """Tries aims on one set of scenarios, so that all trials share their random numbers."""

    sample: Callable[[float], Sample]
    rate: float
    needed: float  # the chance that counts as meeting the guarantee
    slack: float = 0.0  # a chance no more than this above `needed` ends the search
    trials: dict[float, Trial] = field(default_factory=dict)

    def __call__(self, aim: float) -> Trial:
        if aim not in self.trials:
            sample = self.sample(aim)
            lead = sample.assured_rate(min(self.needed + self.slack / 2, 1)) - self.rate
            self.trials[aim] = Trial(
                sample.chance(self.rate), sample.assured_rate(self.needed), lead
            )
        return self.trials[aim]

    def meets(self, aim: float) -> bool:
        return self(aim).chance >= self.needed - ROUNDING

    def is_close(self, aim: float) -> bool:
        return bool(self.slack) and self(aim).chance <= self.needed + self.slack


def tune(fine: Judge, promising: Iterable[float]) -> float | None:
    """The lowest aim that meets the guarantee, near the first promising one that does."""
    aim = next(filter(fine.meets, promising), None)
    return None if aim is None else _narrow(fine, aim, step=0.001)


def near_the_rate(rough: Judge, fine: Judge) -> Iterator[float]:
    """Climb from the guaranteed rate on the cheaper sample, and then offer aims to the other."""
    ladder = _ladder(rough.rate, _LADDER)
    for rung, aim in enumerate(ladder):
        if rough.meets(aim):
            yield from _climb(fine, _narrow(rough, aim, step=0.01))
            return
        if rung and rough(aim).assured < rough(ladder[rung - 1]).assured:
            return


def _climb(judge: Judge, aim: float) -> Iterator[float]:
    """Ever higher aims, for as long as they come nearer to meeting the guarantee."""
    step, earlier = 0.0005, -np.inf
    for _ in range(_CLIMBS):
        yield aim
        if (lead := judge(aim).lead) <= earlier - _NOISE:
            return
        step, earlier = max(2 * step, -1.5 * lead), lead
        aim = min(aim + step, HIGHEST_RATE)


# The first peak does not depend on the rate, nor the second on the confidence. So a run that asks
# for the best figure that another run reported finds the same strategy again.
def best_for_rate(rough: Judge, safe_rate: float) -> float:
    return _peak(lambda aim: rough(aim).assured, _ladder(safe_rate, _AROUND_SAFE))


def best_for_confidence(rough: Judge) -> float:
    """The lowest aim is among those tried: taking every risk may be the likeliest way."""
    return _peak(lambda aim: rough(aim).chance, [LOWEST_RATE, *_ladder(rough.rate, _LADDER)])


def _ladder(base: float, rungs: tuple[float, ...]) -> list[float]:
    return [min(base + rung, HIGHEST_RATE) for rung in rungs]


def _peak(height: Callable[[float], float], start: list[float]) -> float:
    """Halve the wider gap beside the highest point, again and again."""
    aims = sorted(set(start))
    for _ in range(_ZOOMS):
        top = aims.index(max(aims, key=height))
        if aims[top] == LOWEST_RATE:
            break
        near = [aim for aim in aims[max(top - 1, 0) : top + 2] if aim > LOWEST_RATE]
        beside = max(near, key=lambda aim: abs(aim - aims[top]))
        aims = sorted({*aims, (aims[top] + beside) / 2})
    return max(aims, key=height)


def _narrow(judge: Judge, high: float, step: float) -> float:
    """From an aim that meets the guarantee, down to the lowest that does."""
    for _ in range(_NARROWINGS):
        if judge.is_close(high) or high <= LOWEST_RATE:
            break
        low = max(
            (aim for aim in judge.trials if aim < high and not judge.meets(aim)), default=None
        )
        if low is None:
            step = max(step, 1.5 * judge(high).lead)
            aim, step = max(high - step, LOWEST_RATE), 2 * step
        elif high - low < _RESOLUTION:
            break
        else:
            rise = judge(high).lead - judge(low).lead
            share = -judge(low).lead / rise if rise > 0 else 0.5
            aim = low + (high - low) * float(np.clip(share, 0.1, 0.9))
        high = aim if judge.meets(aim) else high
    return high
