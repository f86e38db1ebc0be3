"""The search between the points of the grid, for static mixes and for duration rules."""

from collections.abc import Callable
from itertools import permutations
from typing import TypeAlias

import numpy as np

from calm.office.mixes import MixSpace
from scenario_trees.arrays import Floats

# The certainty equivalent and the probability of ruin at each of several points.
Evaluate: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_ROUNDING = 1e-9
_ROUGH_DIFFERENCE, _SMOOTH_DIFFERENCE = 0.01, 1e-4
_STRIDES = (0.04, 0.02, 0.01, 0.005, 0.002, 0.001)
_MOVES_A_STRIDE = 15


class _Search:
    """Remembers the best point seen that meets the limits. A point's entries sum to 1."""

    def __init__(self, evaluate: Evaluate, start: Floats, limits: Floats, max_ruin: float) -> None:
        self._evaluate, self.limits, self.max_ruin = evaluate, limits, max_ruin
        self.best, self.value = start, -np.inf
        self.visit(start[None])

    def visit(self, points: Floats) -> tuple[Floats, Floats]:
        points = np.maximum(points, 0.0)
        points /= points.sum(axis=1, keepdims=True)
        value, ruin = self._evaluate(points)
        allowed = (ruin <= self.max_ruin) & np.all(points @ self.limits.T >= -_ROUNDING, axis=1)
        top = int(np.argmax(np.where(allowed, value, -np.inf)))
        if allowed[top] and value[top] > self.value:
            self.best, self.value = points[top], float(value[top])
        return value, ruin

    def climb(self, start: Floats, difference: float) -> None:
        """Sequential quadratic programming. A wide difference sees past the jumps at ruin."""
        from scipy.optimize import minimize

        scale, shifts = 100 / (abs(self.value) or 1.0), difference * np.eye(len(start))
        known: dict[tuple[bytes, bool], Floats] = {}

        def measured(point: Floats, slopes: bool) -> Floats:
            """The loss and the spare ruin, or their slopes."""
            key = (point.tobytes(), slopes)
            if key not in known:
                above, below = point + shifts, np.maximum(point - shifts, 0.0)
                value, ruin = self.visit(np.vstack([above, below]) if slopes else point[None])
                # Below a utility's floor there is no value, so stand in one that is far worse.
                value = np.where(np.isfinite(value), value, self.value - 100 / scale)
                both = np.array([-scale * value, -ruin])
                if slopes:
                    rise = both[:, : len(point)] - both[:, len(point) :]
                    known[key] = rise / np.diag(above - below)
                else:
                    known[key] = both[:, 0] + (0.0, self.max_ruin)
            return known[key]

        constraints = [
            {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like},
            {"type": "ineq", "fun": lambda x: self.limits @ x, "jac": lambda _: self.limits},
            {
                "type": "ineq",
                "fun": lambda x: measured(x, False)[1],
                "jac": lambda x: measured(x, True)[1],
            },
        ]
        smooth = difference == _SMOOTH_DIFFERENCE
        minimize(
            lambda x: measured(x, False)[0],
            start,
            jac=lambda x: measured(x, True)[0],
            method="SLSQP",
            constraints=constraints if self.max_ruin < 1 else constraints[:2],
            options={"maxiter": 60 if smooth else 12, "ftol": 1e-7 if smooth else 1e-3},
        )

    def polish(self) -> None:
        """Move weight between pairs of entries, in ever smaller strides, while that helps."""
        giver, taker = np.array(list(permutations(range(len(self.best)), 2))).T
        moves = np.eye(len(self.best))[taker] - np.eye(len(self.best))[giver]
        for stride in _STRIDES:
            for _ in range(_MOVES_A_STRIDE):
                before, amounts = self.value, np.minimum(self.best[giver], stride)
                self.visit((self.best + amounts[:, None] * moves)[amounts > 0])
                if self.value == before:
                    break


def improve(
    evaluate: Evaluate, start: Floats, space: MixSpace, max_ruin: float, *, smooth: bool
) -> Floats:
    """A point at least as good as `start`: one mix, or a rule's two side by side."""
    assets = len(space.assets)
    if assets == 1:
        return start
    # Each weight lies between its bounds' shares of its own mix's total.
    bounds = np.vstack(
        [
            np.eye(assets) - space.lowest[:, None],
            (space.highest[:, None] - np.eye(assets))[space.highest < 1],
        ]
    )
    limits = np.kron(np.eye(len(start) // assets), bounds)
    distinct = np.unique(np.vstack([limits, np.eye(len(start))]), axis=0).astype(float)
    search = _Search(evaluate, start, distinct, max_ruin)
    if not np.isfinite(search.value):
        return start
    smooth = smooth and max_ruin >= 1
    search.climb(start, _SMOOTH_DIFFERENCE if smooth else _ROUGH_DIFFERENCE)
    if not smooth:
        search.polish()
    best = np.where(search.best < _ROUNDING, 0.0, search.best)
    return np.asarray(best / best.sum())
