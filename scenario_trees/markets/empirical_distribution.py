"""Piecewise-linear distribution functions of returns, as in Dardis and Huynh (1995, 1996)."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.settings import Number, Settings, Share

MOST_POINTS = 100_000


class ReturnDistribution(Settings):
    """Points on a distribution function, joined by straight lines. All values are fractions."""

    returns: Annotated[tuple[Number, ...], Field(min_length=2, max_length=MOST_POINTS)]
    """Net returns over one period, from the lowest to the highest."""
    cumulative: Annotated[tuple[Share, ...], Field(max_length=MOST_POINTS)]
    """The probability of each return or less, from 0 to 1."""

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        returns, cumulative = self._points
        if len(returns) != len(cumulative):
            raise InputError(
                f"has {len(returns)} returns but {len(cumulative)} cumulative probabilities. "
                "Give one for each return."
            )
        if returns.min() <= -1:
            raise InputError(
                f"{returns.min():g} would lose everything or more. Write fractions above -1, such "
                "as -0.5 for -50%.",
                key="returns",
            )
        for at in np.flatnonzero(np.diff(returns) < 0)[:1]:
            raise InputError(
                f"{returns[at + 1]:g} comes after {returns[at]:g}. List the returns from the "
                "lowest to the highest.",
                key="returns",
            )
        for at in np.flatnonzero(np.diff(cumulative) < 0)[:1]:
            raise InputError(
                f"falls from {cumulative[at]:.2%} at a return of {returns[at]:.2%} to "
                f"{cumulative[at + 1]:.2%} at {returns[at + 1]:.2%}, but a distribution function "
                "never falls. Correct it, or add up the bins' probabilities if these are they.",
                key="cumulative",
            )
        if cumulative[0] > 1e-9 or cumulative[-1] < 1 - 1e-9:
            raise InputError(
                f"runs from {cumulative[0]:.2%} to {cumulative[-1]:.2%}, not from 0 to 100%. Add "
                "the lowest possible return at 0 and the highest at 100%.",
                key="cumulative",
            )
        return self

    @cached_property
    def _points(self) -> tuple[Floats, Floats]:
        return np.array(self.returns), np.array(self.cumulative)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReturnDistribution) and self.model_dump() == other.model_dump()

    def quantile(self, probability: Floats) -> Floats:
        returns, cumulative = self._points
        return np.asarray(np.interp(probability, cumulative, returns))

    def moments(self) -> tuple[float, float]:
        """The mean return, and the standard deviation of the log return."""
        returns, cumulative = self._points
        nodes, weights = np.polynomial.legendre.leggauss(16)
        inside = returns[:-1, None] + np.outer(np.diff(returns), (nodes + 1) / 2)
        chance = np.outer(np.diff(cumulative), weights / 2)
        logs = np.log1p(inside)
        variance = (chance * (logs - (chance * logs).sum()) ** 2).sum()
        return float((chance * inside).sum()), float(np.sqrt(variance))


def through_observations(observed: Floats) -> ReturnDistribution:
    """Each observation is a point, at the middle of its step. The sample's mean is kept."""
    ordered = np.sort(observed)
    middles = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return ReturnDistribution(
        returns=tuple(np.pad(ordered, 1, "edge")), cumulative=(0, *middles, 1)
    )


def from_histogram(observed: Floats, width: float) -> ReturnDistribution:
    """The papers' method: returns are spread evenly within bins that include their upper edge."""
    bins = np.ceil(np.round(observed / width, 9)).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    edges = width * np.arange(bins.min() - 1, bins.max() + 1)
    if edges[0] <= -1:
        edges[0] = observed.min()
    return ReturnDistribution(
        returns=tuple(edges), cumulative=(0, *counts.cumsum() / len(observed))
    )
