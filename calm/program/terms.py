"""The objective's terms: concave functions of one variable each."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from scenario_trees.arrays import Floats

Coefficient: TypeAlias = float | Floats  # the same at every node of a stage, or one a node


@dataclass(frozen=True, eq=False)
class Quadratic:
    """linear * x + square * x^2, with square <= 0."""

    variable: int
    linear: Coefficient = 0.0
    square: Coefficient = 0.0
    is_quadratic: ClassVar[bool] = True

    def value(self, x: Floats) -> Floats:
        return (self.linear + self.square * x) * x

    def slope(self, x: Floats) -> Floats:
        return self.linear + 2 * self.square * x

    def curvature(self, x: Floats) -> Floats:
        return 2 * self.square * np.ones_like(x)


@dataclass(frozen=True, eq=False)
class Exponential:
    """-weight * exp(-aversion * x)."""

    variable: int
    aversion: float
    weight: float = 1.0
    is_quadratic: ClassVar[bool] = False

    def value(self, x: Floats) -> Floats:
        return -self.weight * np.exp(-self.aversion * x)

    def slope(self, x: Floats) -> Floats:
        return -self.aversion * self.value(x)

    def curvature(self, x: Floats) -> Floats:
        return self.aversion**2 * self.value(x)


@dataclass(frozen=True, eq=False)
class Power:
    """weight * (x - floor)^(1 - aversion) / (1 - aversion), or the logarithm at aversion 1.

    The variable's lower bound must be at least the floor.
    """

    variable: int
    aversion: float
    weight: float = 1.0
    floor: float = 0.0
    is_quadratic: ClassVar[bool] = False

    def value(self, x: Floats) -> Floats:
        if self.aversion == 1:
            return self.weight * np.log(x - self.floor)
        return self.weight * (x - self.floor) ** (1 - self.aversion) / (1 - self.aversion)

    def slope(self, x: Floats) -> Floats:
        return self.weight * (x - self.floor) ** -self.aversion

    def curvature(self, x: Floats) -> Floats:
        return -self.aversion * self.slope(x) / (x - self.floor)


Term: TypeAlias = Quadratic | Exponential | Power
