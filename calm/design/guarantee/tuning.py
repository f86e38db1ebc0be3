"""The search for the lowest aim whose strategy meets the guarantee.

A higher aim is safer only up to about the riskless rate. Past that it needs gambles, so the chance
of meeting the guarantee has a peak, and the search looks on the low side of it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calm.design.guarantee.sample import HIGHEST_RATE, LOWEST_RATE, ROUNDING, Sample

_LADDER = (0.0, 0.005, 0.015, 0.04, 0.1)  # aims above a rate
_NUDGES = (0.0, 0.001, 0.003)  # aims above the one that a smaller sample chose
_AROUND_SAFE = (-0.02, -0.005, 0.0, 0.005, 0.015, 0.04, 0.1)
_ZOOMS, _NARROWINGS = 6, 20
_RESOLUTION = 1e-5  # of a rate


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


def tune(rough: Judge, fine: Judge, safe_rate: float | None = None) -> float | None:
    """The aim that `fine` accepts, or None. `rough` is cheaper, and finds where to look.

    With `safe_rate`, the search does not give up until it has tried the peaks near that rate.
    """
    aim = next(filter(fine.meets, _promising(rough, safe_rate)), None)
    return None if aim is None else _narrow(fine, aim, step=0.001)


def _promising(judge: Judge, safe_rate: float | None) -> Iterator[float]:
    near_rate = _ladder(judge.rate, _LADDER)
    for rung, aim in enumerate(near_rate):
        if judge.meets(aim):
            yield from _ladder(_narrow(judge, aim, step=0.01), _NUDGES)
            break
        if rung and judge(aim).assured < judge(near_rate[rung - 1]).assured:
            break
    if safe_rate is None:
        return
    # The first peak does not depend on the rate, nor the second on the confidence. So a run that
    # asks for the best figure that another run reported finds the same strategy again.
    near_safe = _ladder(safe_rate, _AROUND_SAFE)
    yield _peak(lambda aim: judge(aim).assured, near_safe)
    yield _peak(lambda aim: judge(aim).chance, near_safe + near_rate)


def _ladder(base: float, rungs: tuple[float, ...]) -> list[float]:
    return [min(base + rung, HIGHEST_RATE) for rung in rungs]


def _peak(height: Callable[[float], float], start: list[float]) -> float:
    """Halve the wider gap beside the highest point, again and again."""
    aims = sorted(set(start))
    for _ in range(_ZOOMS):
        top = aims.index(max(aims, key=height))
        beside = max(aims[max(top - 1, 0) : top + 2], key=lambda aim: abs(aim - aims[top]))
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
