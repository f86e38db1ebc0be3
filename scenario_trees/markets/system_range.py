"""Trusting each equation of the system model only among levels like those that were fitted.

The equations are in levels. Indices soon outgrow every level in the history, and a slope that
mattered little there then drives the path to infinity or zero (Dempster et al. 2002, §4.1.1).
"""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.markets.parameters import Matrix, Vector, check_shape, multiply_rows
from scenario_trees.markets.regression import independent_columns
from scenario_trees.settings import Settings, Whole

# A rate that is outside its range by a share `s` of its height is drawn back by this times `s**2`
# of that height a month. Just outside, where falling yields often are, bonds hardly feel it.
_PULL = 0.1


class FittedRange(Settings):
    """For each equation, an ellipsoid that just holds the history of the levels that it reads."""

    axes: Matrix
    """`known @ axes` is a state's place along each axis; the surface is at a distance of 1."""
    equations: tuple[Whole, ...]
    """For each axis, the position of its equation among the series."""
    usual: Vector
    """Each series' drift far outside its ellipsoid: the average for an index, and 0 for a rate."""
    rates: Matrix
    """Each rate's lowest level in the history, and in a second row its highest."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        size = len(self.usual)
        check_shape("axes", self.axes, 1 + 2 * size, len(self.equations))
        check_shape("rates", self.rates, 2, min(self.rates.shape[1], size))
        if max(self.equations, default=0) >= size:
            raise InputError("names a series that is not there. Fit it again.", key="equations")
        return self

    @cached_property
    def _membership(self) -> Floats:
        return np.eye(len(self.usual))[list(self.equations)]

    def including(self, levels: Floats) -> Self:
        """With the rates' ranges widened to hold these levels, so that a shock to them lasts."""
        rates = np.vstack([self.rates, levels[len(levels) - self.rates.shape[1] :]])
        return self.replace(rates=[rates.min(axis=0), rates.max(axis=0)])

    def tame(self, drift: Floats, levels: Floats, height: Floats) -> None:
        """Leave `drift` as fitted inside the ellipsoid, and fade it to the usual one outside."""
        places = multiply_rows(self.axes[1:], levels)
        places += self.axes[0]
        beyond = multiply_rows(self._membership, np.square(places, out=places))
        np.maximum(beyond, 1.0, out=beyond)
        rates = slice(len(self.usual) - self.rates.shape[1], len(self.usual))
        way_back = (np.clip(levels[:, rates], *self.rates) - levels[:, rates]) / height[:, rates]
        # Terms are divided by a rate's height, so a short way under its lowest is far outside.
        beyond[:, rates] *= 1 + np.maximum(way_back, 0.0)
        drift -= self.usual
        drift /= np.square(beyond, out=beyond)
        drift += self.usual
        drift[:, rates] += _PULL * way_back * np.abs(way_back)


def fitted_range(
    levels: Floats, heights: Floats, indices: int, direct: Floats, divided: Floats
) -> FittedRange:
    """The range of a history. Its last month is inside, so today's drift is as fitted."""
    size = levels.shape[1]
    known = np.column_stack([np.ones(len(levels) - 1), levels[1:], levels[:-1]])
    reads = (direct != 0) | (divided != 0)
    reads[0] = True
    reads[1 : 1 + size] |= np.diag(divided.any(axis=0))
    axes, equations = [], []
    for equation in range(size):
        rows = np.flatnonzero(reads[:, equation])
        rows = rows[independent_columns(known[:, rows])]
        # After the constant, these are uncorrelated combinations with mean 0 and equal variance.
        basis, triangle = np.linalg.qr(known[:, rows])
        own = np.zeros((known.shape[1], len(rows) - 1))
        own[rows] = np.linalg.inv(triangle)[:, 1:]
        axes.append(own / np.linalg.norm(basis[:, 1:], axis=1).max())
        equations += [equation] * own.shape[1]
    usual = np.mean((known @ direct + known @ divided / heights[1:])[:-1], axis=0)
    usual[indices:] = 0.0
    rates = np.array([levels[:, indices:].min(axis=0), levels[:, indices:].max(axis=0)])
    return FittedRange(axes=np.hstack(axes), equations=tuple(equations), usual=usual, rates=rates)
