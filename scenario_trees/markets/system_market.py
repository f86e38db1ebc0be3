"""Simulating the nonlinear system model, and finding out whether its paths explode."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError, check_known
from scenario_trees.markets.base import Stability
from scenario_trees.markets.expectations import stratified_steps
from scenario_trees.markets.garch import Garch
from scenario_trees.markets.parameters import (
    Matrix,
    Vector,
    check_covariance,
    check_shape,
    multiply_rows,
    shock_loadings,
)
from scenario_trees.markets.series import SeriesMarket
from scenario_trees.markets.student import to_student
from scenario_trees.markets.system_range import FittedRange
from scenario_trees.settings import Number

DegreesOfFreedom = Annotated[Number, Field(ge=3, le=1000)]

# Bounds that keep an exploding path finite, so that it can be counted rather than crash a job.
_MONTHLY_CHANGE = (-0.9, 3.0)
_INDEX_RANGE = 1e6  # times today's level, up or down
_RATE_RANGE = (1e-3, 100.0)  # points above the floor, and above today's rate

# A path has exploded once it passes any of these.
_WILD_DRIFT = 0.25  # an index's expected return in one month, up or down
_WILD_RATE = 40.0  # points above today's rate
_DEAD_RATE = 0.02  # of today's height above the floor

_MOST_EXPLODED = 0.5  # of the paths of a tree
_HORIZONS = (12, 24, 60, 120, 360)
_TEST_PATHS = 1000


class SystemMarket(SeriesMarket):
    """Each level `x`, measured from its floor, changes by `x * (drift + shock)` in a month.

    With `known = (1, this month's levels, last month's levels)`, the drift is
    `known @ direct + known @ divided / x`.
    """

    model: ClassVar[str] = "system"

    previous: Vector
    """Last month's level of each series."""
    direct: Matrix
    """The drift's coefficients, a column for each series."""
    divided: Matrix
    """The coefficients of the terms that are divided by the series' own level."""
    covariance: Matrix
    """The covariance of the shocks. Those of GARCH series have variance 1 before scaling."""
    garch: dict[str, Garch] = Field(default_factory=dict)
    """The indices that follow AR(1)-GARCH(1,1) instead."""
    degrees_of_freedom: DegreesOfFreedom | None = None
    """For Student t shocks; otherwise they are normal."""
    fitted_range: FittedRange | None = None
    """Where the equations hold. Without it they are followed everywhere."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        size = len(self.levels)
        check_shape("previous", self.previous, size)
        check_shape("direct", self.direct, 1 + 2 * size, size)
        check_shape("divided", self.divided, 1 + 2 * size, size)
        check_covariance("covariance", self.covariance, self.series)
        if self.fitted_range:
            check_shape("fitted_range.usual", self.fitted_range.usual, size)
        check_known(self.garch, self.indices, "index", key="garch")
        if (self.previous[: len(self.indices)] <= 0).any():
            raise InputError("has an index that is not positive. Fit it again.", key="previous")
        return self

    @property
    def shock_count(self) -> int:
        return len(self._loadings)

    @cached_property
    def _loadings(self) -> Floats:
        return shock_loadings(self.covariance)

    @cached_property
    def _coefficients(self) -> Floats:
        return np.hstack([self.direct, self.divided])

    @cached_property
    def _trusted_range(self) -> FittedRange | None:
        return self.fitted_range.including(self.levels) if self.fitted_range else None

    @cached_property
    def _height_range(self) -> tuple[Floats, Floats]:
        today = self.levels - self.lower_bounds
        is_index = np.arange(len(today)) < len(self.indices)
        return (
            np.where(is_index, today / _INDEX_RANGE, _RATE_RANGE[0]),
            np.where(is_index, today * _INDEX_RANGE, today + _RATE_RANGE[1]),
        )

    def initial_state(self) -> Floats:
        variances = [each.variance for each in self.garch.values()]
        return np.concatenate([self.levels, self.previous, variances])

    def _drift(self, state: Floats, height: Floats) -> Floats:
        size = len(self.levels)
        terms = multiply_rows(self._coefficients[1:], state[:, : 2 * size])
        terms += self._coefficients[0]
        drift = terms[:, :size]
        drift += terms[:, size:] / height
        if self._trusted_range:
            self._trusted_range.tame(drift, state[:, : 2 * size], height)
        for name, garch in self.garch.items():
            column = self.indices.index(name)
            last_return = state[:, column] / state[:, size + column] - 1
            drift[:, column] = garch.constant + garch.slope * last_return
        return drift

    def _advance(self, state: Floats, shocks: Floats) -> Floats:
        size, floors = len(self.levels), self.lower_bounds
        if self.degrees_of_freedom:
            shocks = to_student(shocks, self.degrees_of_freedom)
        change = multiply_rows(self._loadings, shocks)
        following = np.empty_like(state)
        for slot, (name, garch) in enumerate(self.garch.items(), 2 * size):
            error, variance = change[:, self.indices.index(name)], state[:, slot]
            error *= np.sqrt(variance)
            following[:, slot] = garch.base + garch.news * error**2 + garch.memory * variance
        height = state[:, :size] - floors
        change += self._drift(state, height)
        height += height * np.clip(change, *_MONTHLY_CHANGE, out=change)
        np.add(np.clip(height, *self._height_range, out=height), floors, out=following[:, :size])
        following[:, size : 2 * size] = state[:, :size]
        return following

    def _explosions(self, months: int) -> tuple[Floats, str]:
        """The share of paths exploded by each month, and the series that most often goes first."""
        today = self.levels - self.lower_bounds
        is_index = np.arange(len(today)) < len(self.indices)
        culprit = np.full(_TEST_PATHS, -1)
        shares = []
        for state, _ in stratified_steps(self, months, _TEST_PATHS):
            height = self.observe(state) - self.lower_bounds
            wild = np.where(
                is_index,
                np.abs(self._drift(state, height)) > _WILD_DRIFT,
                (height > today + _WILD_RATE) | (height < _DEAD_RATE * today),
            )
            culprit = np.where((culprit < 0) & wild.any(axis=1), wild.argmax(axis=1), culprit)
            shares.append(np.mean(culprit >= 0))
        return np.array(shares), self.series[
            np.bincount(culprit[culprit >= 0], minlength=1).argmax()
        ]

    def stability(self) -> Stability:
        shares, culprit = self._explosions(_HORIZONS[-1])
        summary = f"None of {_TEST_PATHS:,} simulated paths explodes within 30 years."
        if shares[-1]:
            summary = (
                "The model can explode, or drive a rate to its floor: the first of "
                f"{_TEST_PATHS:,} simulated paths does so in month {np.argmax(shares > 0) + 1}, "
                f"{shares[119]:.1%} within 10 years and {shares[-1]:.1%} within 30, most often "
                f"through {culprit}."
            )
        exploded = {months: float(shares[months - 1]) for months in _HORIZONS}
        return Stability(stable=not shares[-1], summary=summary, exploded=exploded)

    def warnings(self, months: int) -> tuple[str, ...]:
        shares, culprit = self._explosions(months)
        if not shares[-1]:
            return self.notes
        remedy = 'use model = "var"' if self.fitted_range else "fit without extrapolate = true"
        return (
            *self.notes,
            f"{shares[-1]:.1%} of the system model's paths explode or collapse within {months} "
            f"months, most often through {culprit}, and results rest on them too. Shorten the "
            f"horizon, or {remedy}.",
        )

    def check_horizon(self, months: int) -> None:
        """Refuse a tree in which most paths would have exploded, since no plan for it has sense."""
        if self.fitted_range:
            return
        shares, culprit = self._explosions(months)
        if shares[-1] > _MOST_EXPLODED:
            raise InputError(
                f"{shares[-1]:.0%} of the system model's paths explode or collapse within the "
                f"tree's {months} months, most often through {culprit}. Keep to "
                f"{np.argmax(shares > _MOST_EXPLODED)} months or fewer, or fit without "
                "extrapolate = true."
            )

    def _moved_by(self, move: Floats) -> Self:
        # Last month moves too, so that the shock is not read as a trend.
        return self._starting_at(self.levels + move, previous=self.previous + move)

    @property
    def _months_in_state(self) -> int:
        return 12 if self.garch else 2

    def _memory(self, levels: pd.DataFrame) -> dict[str, Any]:
        returns = levels[list(self.garch)].pct_change().iloc[1:]
        garch = {name: each.after(returns[name].to_numpy()) for name, each in self.garch.items()}
        return {"previous": levels.iloc[-2].to_numpy(), "garch": garch}
