"""The utility functions, for one date with its parameters settled."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from scenario_trees.arrays import Floats

UtilityName: TypeAlias = Literal[
    "linear", "quadratic", "downside-quadratic", "downside-linear", "exponential", "power", "log"
]
WITH_TARGET = ("quadratic", "downside-quadratic", "downside-linear")
WITH_FLOOR = ("power", "log")


@dataclass(frozen=True)
class Utility:
    """Wealth, the target and the floor are all multiples of one unit."""

    name: UtilityName
    aversion: float = 1.0
    target: float = 0.0
    floor: float = 0.0
    weight: float = 1.0

    def __call__(self, wealth: Floats) -> Floats:
        """The utility of each wealth: minus infinity below the floor of power and log."""
        a = self.aversion
        match self.name:
            case "linear":
                value = wealth
            case "quadratic":
                value = (1 - a) * wealth - a * (wealth - self.target) ** 2
            case "downside-quadratic":
                value = (1 - a) * wealth - a * np.maximum(self.target - wealth, 0) ** 2
            case "downside-linear":
                value = (1 - a) * wealth - a * np.maximum(self.target - wealth, 0)
            case "exponential":
                value = -np.exp(-a * wealth)
            case "power" | "log":
                cushion = np.maximum(wealth - self.floor, 0)
                with np.errstate(divide="ignore"):
                    logarithmic = self.name == "log" or a == 1
                    value = np.log(cushion) if logarithmic else cushion ** (1 - a) / (1 - a)
                value = np.where(wealth < self.floor, -np.inf, value)
        return self.weight * value

    def inverse(self, utility: float) -> float:
        """The least sure wealth that has this utility: its certainty equivalent."""
        a, value = self.aversion, utility / self.weight
        match self.name:
            case "linear":
                return value
            case "exponential":
                return float(-np.log(-value) / a)
            case "power" | "log":
                if self.name == "log" or a == 1:
                    return self.floor + float(np.exp(value))
                return self.floor + float(np.power((1 - a) * value, 1 / (1 - a)))
        excess = value - (1 - a) * self.target
        if self.name == "downside-linear" and excess < 0:
            return self.target + excess
        if self.name == "quadratic" or excess < 0:
            # The rising root of (1 - a) d - a d^2 = excess, in a form that is safe at a = 0.
            divisor = 1 - a + float(np.sqrt(max((1 - a) ** 2 - 4 * a * excess, 0)))
            return self.target + (2 * excess / divisor if divisor else 0.0)
        return self.target + (excess / (1 - a) if a < 1 else 0.0)
