"""Local improvement of a mix: SLSQP where the problem is smooth, and transfers where it is not."""

from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.optimize import minimize

from calm.design.fixed_mix.outcome import MixOutcome, MixRule
from calm.design.fixed_mix.region import Region
from calm.errors import InputError
from calm.fund.mandate import Mandate
from calm.fund.sure_return import marginal_utility
from scenario_trees.arrays import Floats, Ints

_ROUNDS = 25
_ITERATIONS = 60
_STEP = 1e-7  # of the differences that stand for slopes
_REACH = 10  # of one run, along an axis of the region; it grows with leverage
_HOPELESS = 1e6
_NEGLIGIBLE = 1e-10  # as a share of wealth

_Watched: TypeAlias = tuple[int, Ints, Floats]  # a margin, and which of its values to average


def attempt(rule: MixRule, weights: Floats) -> MixOutcome | None:
    """None for a mix so leveraged that it could not pay for its own trades."""
    try:
        return rule.follow(weights)
    except InputError:
        return None


def utility_slope(rule: MixRule, outcome: MixOutcome) -> float:
    """The objective's gain per unit share of wealth, which gives it a scale."""
    gain = rule.size * marginal_utility(rule.mandate, outcome.wealth, 1e-4 * rule.size)
    slope = max(abs(gain), abs(outcome.objective) * 1e-3)
    return slope if 0 < slope < np.inf else 1.0


def descend(rule: MixRule, region: Region, start: Floats) -> MixOutcome:
    """SLSQP on the few limits that have been tightest, adding to them until all hold.

    Each run keeps to one side of every kink. The next tries the far side of those that it reached.
    """
    kinks, watched = _Kinks.of(rule.mandate), dict[tuple[int, bytes], _Watched]()
    best = latest = rule.follow(start)
    sides, idle = np.where(kinks.offsets(best) < 0, -1.0, 1.0), 0
    for _ in range(_ROUNDS):
        known, earlier = len(watched), best
        for number, margin in enumerate(latest.margins):
            for at, weights in margin.tightest():
                watched[number, np.sort(at).tobytes() + at[-1:].tobytes()] = number, at, weights
        latest = _slsqp(rule, region, best, list(watched.values()), kinks, sides) or best
        best = latest if latest.beats(best) else best
        if latest.breach and len(watched) > known:
            continue
        best = _just_inside(rule, region, best, latest)
        reached = np.abs(kinks.offsets(best)) < _STEP
        sides = np.where(reached, -sides, np.sign(kinks.offsets(best)))
        idle = 0 if _gained(rule, earlier, best) else idle + 1
        if idle > reached.any():
            break
    return best


def _just_inside(rule: MixRule, region: Region, best: MixOutcome, latest: MixOutcome) -> MixOutcome:
    """SLSQP may stop a hair outside a limit. A short step back then keeps nearly all its gain."""
    steps = product((1e-8, 1e-6, 1e-4, 1e-2), (best.weights, region.centre))
    for back, towards in steps if latest.breach else ():
        nearer = attempt(rule, latest.weights + back * (towards - latest.weights))
        if nearer and nearer.is_feasible and nearer.beats(best):
            return nearer
    return best


class _Kinks(NamedTuple):
    """Today's holdings at which costs bend the objective: none of an asset, or no trade in it."""

    assets: Ints
    amounts: Floats

    @classmethod
    def of(cls, mandate: Mandate) -> Self:
        held, traded_at_cost = mandate.start.holdings[0], mandate.buy_cost + mandate.sell_cost > 0
        kept = np.flatnonzero(traded_at_cost & (held != 0))
        either_sign = mandate.short > 0
        closed = np.flatnonzero(either_sign & (traded_at_cost | (mandate.borrowing_spread > 0)))
        return cls(np.append(kept, closed), np.append(held[kept], np.zeros(len(closed))))

    def offsets(self, outcome: MixOutcome) -> Floats:
        invested = float(outcome.wealth[0] - outcome.costs[0]) or 1.0
        return np.asarray(outcome.weights[self.assets] - self.amounts / invested)


def _gained(rule: MixRule, earlier: MixOutcome, later: MixOutcome) -> bool:
    if earlier.breach or not np.isfinite(earlier.objective):
        return later.beats(earlier)
    return later.objective - earlier.objective > _NEGLIGIBLE * utility_slope(rule, later)


def _slsqp(
    rule: MixRule,
    region: Region,
    start: MixOutcome,
    watched: list[_Watched],
    kinks: _Kinks,
    sides: Floats,
) -> MixOutcome | None:
    slope, is_finite = utility_slope(rule, start), np.isfinite(start.objective)

    def measure(weights: Floats) -> Floats:
        """The loss, and then all that must stay positive."""
        outcome = attempt(rule, weights)
        if outcome is None:
            return np.append(_HOPELESS, np.full(len(sides) + len(watched), -_HOPELESS))
        # From below a utility's floor, the first task is only to get above it.
        loss = 100 * (start.objective - outcome.objective) / slope if is_finite else 0.0
        margins = (outcome.margins[n].values.flat[at] @ shares for n, at, shares in watched)
        return np.array([min(loss, _HOPELESS), *(sides * kinks.offsets(outcome)), *margins])

    @lru_cache(maxsize=2)
    def measured(point: tuple[float, ...]) -> Floats:
        return measure(start.weights + region.axes @ point)

    @lru_cache(maxsize=1)
    def slopes(point: tuple[float, ...]) -> Floats:
        # One weight moves at a time, and away from any kink or from zero, so that none is crossed.
        weights, here = start.weights + region.axes @ point, measured(point)
        steps, near = np.full(len(weights), _STEP), here[1 : 1 + len(sides)] < 10 * _STEP
        steps[kinks.assets[near]] = sides[near] * _STEP
        moved = np.column_stack([measure(each) - here for each in weights + np.diag(steps)])
        return np.asarray(moved / steps @ region.axes)

    origin, reach = np.zeros(region.dimensions), _REACH * max(np.abs(start.weights).max(), 1)
    # A limit that no move changes, such as one that pins a weight, would only stall SLSQP.
    live = 1 + np.flatnonzero(np.abs(slopes(tuple(origin))[1:]).max(axis=1) > 1e-7)
    found = minimize(
        lambda y: measured(tuple(y))[0],
        origin,
        jac=lambda y: slopes(tuple(y))[0].copy(),
        constraints={
            "type": "ineq",
            "fun": lambda y: measured(tuple(y))[live],
            "jac": lambda y: slopes(tuple(y))[live],
        },
        bounds=[(-reach, reach)] * len(origin),
        method="SLSQP",
        options={"maxiter": _ITERATIONS, "ftol": 1e-10},
    )
    return attempt(rule, start.weights + region.axes @ np.nan_to_num(found.x))


def transfer(rule: MixRule, start: MixOutcome, largest: float, smallest: float) -> MixOutcome:
    """Move ever smaller shares from one asset to another, for as long as that gains."""
    best, step = start, largest
    while step >= smallest:
        for _ in range(_ITERATIONS):
            earlier = best
            for source, sink in permutations(range(len(start.weights)), 2):
                weights = _moved(rule, best.weights, source, sink, step)
                if weights is not None and (moved := attempt(rule, weights)) and moved.beats(best):
                    best = moved
            if not _gained(rule, earlier, best):
                break
        step /= 4
    return best


def _moved(rule: MixRule, weights: Floats, source: int, sink: int, step: float) -> Floats | None:
    """The mix after a transfer that stops at the first limit on weights, if there is any room."""
    rises = rule.rows[:, sink] - rule.rows[:, source]
    step = (rule.bounds - rule.rows @ weights)[rises > 0].min(initial=step)
    if step < _NEGLIGIBLE:
        return None
    moved = weights.copy()
    moved[[source, sink]] += -step, step
    return moved
