"""The risk measures of a wealth distribution, whose outcomes may have unequal probabilities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calm.errors import InputError, check_kind
from calm.fund.objective import Objective
from calm.fund.utility import WITH_FLOOR, Utility
from scenario_trees.arrays import Bools, Floats

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

# A sum of probabilities that misses a level by no more than this is rounding.
_ROUNDING = 1e-10


class Distribution:
    """Outcomes of wealth, where more is better. They are equally likely unless stated.

    Probabilities are scaled to sum to 1, so a part of a tree gives its conditional distribution.
    """

    def __init__(self, wealth: ArrayLike, probability: ArrayLike | None = None) -> None:
        if isinstance(wealth, pd.Series) and isinstance(probability, pd.Series):
            probability = _in_order_of(wealth, probability)
        outcomes = np.asarray(wealth, dtype=float)
        chances = np.ones(outcomes.shape) if probability is None else np.asarray(probability, float)
        if outcomes.ndim != 1 or not outcomes.size or not np.isfinite(outcomes).all():
            raise InputError("must be a list of one or more finite numbers.", key="wealth")
        if chances.shape != outcomes.shape:
            raise InputError(
                f"has {chances.size} values for {outcomes.size} outcomes. Give one each.",
                key="probability",
            )
        if not (np.isfinite(chances).all() and chances.min() >= 0 and chances.max() > 0):
            raise InputError("must be finite, at least 0, and not all 0.", key="probability")
        order = np.argsort(outcomes)
        order = order[chances[order] > 0]
        self.wealth: Floats = outcomes[order]
        self.probability: Floats = chances[order] / chances.sum()

    @cached_property
    def mean(self) -> float:
        """Expected wealth."""
        return float(self.probability @ self.wealth)

    @cached_property
    def sd(self) -> float:
        """The standard deviation of the distribution itself, with no correction for sampling."""
        return float(np.sqrt(self.probability @ (self.wealth - self.mean) ** 2))

    def quantile(self, level: float) -> float:
        """The least outcome w for which P(wealth <= w) >= level."""
        if not 0 <= level <= 1:
            raise InputError(f"{level:g} is outside 0 to 1. Use a fraction.", key="level")
        if level == 1:
            return float(self.wealth[-1])
        position = np.searchsorted(self._cumulative[1:], level * (1 - _ROUNDING))
        return float(self.wealth[min(int(position), len(self.wealth) - 1)])

    def quantiles(self, levels: Sequence[float] = FAN_LEVELS) -> "pd.Series[float]":
        """Several quantiles, labelled "5%", "50%" and so on."""
        return pd.Series({f"{100 * level:g}%": self.quantile(level) for level in levels})

    def assured_wealth(self, confidence: float = 0.95) -> float:
        """The most wealth that is reached with at least this probability."""
        tail = _tail(confidence) * (1 + _ROUNDING)
        position = np.searchsorted(self._cumulative[1:], tail, side="right")
        return float(self.wealth[min(int(position), len(self.wealth) - 1)])

    def tail_mean(self, confidence: float = 0.95) -> float:
        """Mean wealth in the worst 1 - confidence of cases, splitting the outcome at the edge."""
        edge = self.assured_wealth(confidence)
        return edge - self.lower_partial_moment(edge, 1) / _tail(confidence)

    def value_at_risk(self, confidence: float = 0.95, *, reference: float) -> float:
        """The least loss from `reference` that, with this confidence, is not exceeded."""
        return reference - self.assured_wealth(confidence)

    def cvar(self, confidence: float = 0.95, *, reference: float) -> float:
        """The mean loss from `reference` in the worst 1 - confidence of cases."""
        return reference - self.tail_mean(confidence)

    def shortfall_probability(self, target: float, tolerance: float = 0.0) -> float:
        """P(wealth < target - tolerance). A solver's plan meets its target only to a tolerance."""
        return float(self._cumulative[np.searchsorted(self.wealth, target - tolerance)])

    def lower_partial_moment(self, target: float, order: float = 1) -> float:
        """E[max(target - wealth, 0)^order]. Order 0 is the shortfall probability."""
        if not order >= 0:
            raise InputError(f"{order:g} is below 0. Use 0, 1 or 2, for example.", key="order")
        short = slice(int(np.searchsorted(self.wealth, target)))
        return float(self.probability[short] @ (target - self.wealth[short]) ** order)

    def certainty_equivalent(self, utility: Objective | Utility, unit: float) -> float:
        """The sure wealth that is liked as well, by the `utility` of an `Objective`.

        That judges wealth divided by `unit`, which for a fund is its initial wealth.
        """
        if not isinstance(utility, Utility):
            remedy = 'Give one such as calm.Objective(utility="power", aversion=3).'
            check_kind("utility", utility, Objective, remedy)
            utility = utility.undated_utility()
        if not 0 < unit < np.inf:
            raise InputError(f"is {unit:g}. Give an amount above 0.", key="unit")
        return float(certainty_equivalents(self.wealth[None], self.probability, utility, unit)[0])

    def dominates(self, other: "Distribution", order: Literal[1, 2] = 1) -> bool:
        """Whether all who prefer more (order 1), or all those who shun risk (2), prefer this."""
        check_kind("other", other, Distribution, "Give calm.Distribution(wealth, probability).")
        if order not in (1, 2):
            raise InputError(f"is {order}. Use 1 or 2.", key="order")
        points = np.union1d(self.wealth, other.wealth)
        lead = other._at_most(points) - self._at_most(points)
        if order == 2:
            lead = np.cumsum(lead[:-1] * np.diff(points)) / (np.abs(points).max() or 1.0)
        return bool(np.all(lead >= -_ROUNDING) and np.any(lead > _ROUNDING))

    def histogram(self, edges: ArrayLike | int = 40) -> "pd.Series[float]":
        """The probability of each bin, by its centre."""
        mass, bounds = np.histogram(self.wealth, edges, weights=self.probability)
        return pd.Series(mass, index=(bounds[:-1] + bounds[1:]) / 2, name="probability")

    def summary(
        self, *, reference: float, target: float | None = None, confidence: float = 0.95
    ) -> "pd.Series[float]":
        """The usual measures. Losses are from `reference`, and shortfalls from `target`."""
        measures = {
            "mean": self.mean,
            "sd": self.sd,
            **self.quantiles().to_dict(),
            "value_at_risk": self.value_at_risk(confidence, reference=reference),
            "cvar": self.cvar(confidence, reference=reference),
        }
        if target is not None:
            measures["shortfall_probability"] = self.shortfall_probability(target)
            measures["expected_shortfall"] = self.lower_partial_moment(target, 1)
            measures["downside_deviation"] = self.lower_partial_moment(target, 2) ** 0.5
        return pd.Series(measures)

    @cached_property
    def _cumulative(self) -> Floats:
        """The probability of the worst 0, 1, 2, ... outcomes."""
        sums = np.concatenate(([0.0], np.cumsum(self.probability)))
        return np.asarray(sums / sums[-1])

    def _at_most(self, points: Floats) -> Floats:
        return self._cumulative[np.searchsorted(self.wealth, points, side="right")]

    def __repr__(self) -> str:
        return f"Distribution({len(self.wealth):,} outcomes, mean {self.mean:g}, sd {self.sd:g})"


def certainty_equivalents(
    wealth: Floats, probability: Floats | None, utility: Utility, unit: float = 1.0
) -> Floats:
    """The certainty equivalent of each row of outcomes. Below a floor it is minus infinity."""
    worst = wealth.min(axis=1, keepdims=True) * (1 / unit)
    shift, scale, plain = _from_the_worst(worst, utility)
    values = wealth * (1 / unit)
    values -= shift
    values = plain(values / scale if utility.name in WITH_FLOOR else values)
    expected = values.mean(axis=1) if probability is None else values @ probability
    sure = np.array([plain.inverse(each) if each > -np.inf else 0.0 for each in expected.tolist()])
    sure = (shift + scale * sure[:, None]) * unit
    lowest = utility.floor if utility.name in WITH_FLOOR else -np.inf
    return np.where(worst < lowest, -np.inf, sure)[:, 0]


def relative_utilities(wealth: Floats, worst: float, utility: Utility) -> Floats:
    """Utilities on a scale that keeps them finite near `worst`. Preferences are unchanged."""
    shift, scale, plain = _from_the_worst(np.array(worst), utility)
    return plain((wealth - shift) / scale)


def efficient(risk: Floats, reward: Floats) -> Bools:
    """Whether each choice has more reward than every other with as little risk."""
    order = np.lexsort((-reward, risk))
    best_before = np.maximum.accumulate(np.append(-np.inf, reward[order]))[:-1]
    found = np.empty(len(risk), dtype=bool)
    found[order] = reward[order] > best_before
    return found


def _from_the_worst(worst: Floats, utility: Utility) -> tuple[Floats, Floats, Utility]:
    """A shift and scale of wealth under which steep utilities neither underflow nor overflow."""
    none, one = np.zeros(worst.shape), np.ones(worst.shape)
    if utility.name == "exponential":
        return worst, one, utility
    if utility.name in WITH_FLOOR:
        cushion = np.where(worst > utility.floor, worst - utility.floor, 1.0)
        return none + utility.floor, cushion, replace(utility, floor=0.0)
    return none, one, utility


def _tail(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise InputError(
            f"{confidence:g} is not strictly between 0 and 1. Use a value such as 0.95.",
            key="confidence",
        )
    return 1 - confidence


def _in_order_of(wealth: "pd.Series[float]", probability: "pd.Series[float]") -> "pd.Series[float]":
    if probability.index.equals(wealth.index):
        return probability
    if not (probability.index.is_unique and wealth.index.isin(probability.index).all()):
        raise InputError("needs one value for each label of wealth.", key="probability")
    return probability.reindex(wealth.index)
