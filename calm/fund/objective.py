"""What the fund wants: the `[objective]` table."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from calm.errors import InputError
from calm.fund.utility import WITH_FLOOR, WITH_TARGET, Utility, UtilityName
from scenario_trees.settings import ByPeriod, DatedSettings, NonNegative, Number, Positive, Rate
from scenario_trees.tree import ScenarioTree

_PARAMETERS = ("aversion", "target", "target_return", "floor", "weight")


class Objective(DatedSettings):
    """Expected utility. With `when = "every-period"`, a list gives each date its own value."""

    utility: UtilityName
    """The utility function."""
    aversion: ByPeriod[NonNegative] | None = None
    """From 0 to 1 for utilities with a target; above 0 for exponential and power."""
    target: ByPeriod[Number] | None = None
    """Target wealth, as a multiple of the unit."""
    target_return: ByPeriod[Rate] | None = None
    """The target as a return a year on the unit."""
    floor: ByPeriod[Number] = 0.0
    """Power and log utility count only wealth above this multiple of the unit."""
    weight: ByPeriod[NonNegative] = 1.0
    """Multiplies each date's utility, to discount it or to leave a date out."""
    when: Literal["horizon", "every-period"] = "horizon"
    """Whether utility counts at the horizon alone, or at every date after the first."""
    unit: Positive | None = None
    """The money that wealth is divided by. By default, initial wealth."""
    measure: Literal["wealth", "funding-ratio"] = "wealth"
    """What utility judges. A funding ratio's unit is the liabilities' value at each node."""

    @model_validator(mode="after")
    def _suits_the_utility(self) -> Self:
        name = self.utility
        if self.target is not None and self.target_return is not None:
            raise InputError("has both target and target_return. Keep one.")
        if self.measure == "funding-ratio":
            self._check_funding_ratio()
        if name in WITH_TARGET and self.target is None and self.target_return is None:
            raise InputError(f"{name} utility needs a target. Add target_return or target.")
        if name not in WITH_FLOOR and np.any(self.floor):
            raise InputError(
                "applies to power and log utility only. Use limits.solvency for a hard floor.",
                key="floor",
            )
        if not np.any(self.weight):
            raise InputError("is zero at every date. Give some date a weight.", key="weight")
        for key in _PARAMETERS:
            if self.when == "horizon" and isinstance(getattr(self, key), tuple):
                raise InputError(
                    "is a list, but only the horizon counts. Give one number, or set when = "
                    '"every-period".',
                    key=key,
                )
        if name not in ("linear", "log"):
            self._check_aversion()
        return self

    def _check_funding_ratio(self) -> None:
        if self.unit is not None:
            raise InputError(
                "does not apply to a funding ratio, whose unit is the liabilities. Remove it.",
                key="unit",
            )
        if self.target_return is not None:
            raise InputError(
                "does not apply to a funding ratio. Use target, such as 1.05 for 105%.",
                key="target_return",
            )
        for key in ("target", "floor"):
            if (highest := np.max(getattr(self, key) or 0)) > 10:
                raise InputError(
                    f"{highest:g} asks for that many times the liabilities. Write a fraction, such "
                    "as 1.05 for 105%.",
                    key=key,
                )

    def _check_aversion(self) -> None:
        if self.aversion is None:
            raise InputError(f"is missing. {self.utility} utility needs it.", key="aversion")
        if self.utility in WITH_TARGET and np.any(np.greater(self.aversion, 1)):
            raise InputError(
                f"must be from 0 to 1 for {self.utility} utility, or more wealth would be worse. "
                "Try 0.5.",
                key="aversion",
            )
        if self.utility not in WITH_TARGET and not np.all(self.aversion):
            raise InputError(
                f'must be above 0 for {self.utility} utility. For no aversion use "linear".',
                key="aversion",
            )

    def utilities(self, tree: ScenarioTree) -> dict[int, Utility]:
        """The utility at each date of the tree that counts."""
        values = {
            key: by_date(value, tree, f"objective.{key}")
            for key in _PARAMETERS
            if (value := getattr(self, key)) is not None
        }
        utilities = {}
        for date in range(1 if self.when == "every-period" else tree.stages, tree.stages + 1):
            now = {key: each[date - 1] for key, each in values.items()}
            if "target_return" in now:
                years = float(tree.elapsed_months[date]) / 12
                now["target"] = (1 + now.pop("target_return")) ** years
            if self.utility == "log":
                now["aversion"] = 1.0
            if now["weight"]:
                utilities[date] = Utility(self.utility, **now)
        return utilities

    def undated_utility(self) -> Utility:
        """The utility of an outcome that is judged without a tree."""
        for key in _PARAMETERS:
            if isinstance(getattr(self, key), tuple):
                raise InputError("is a list, but there is only one date. Give one number.", key=key)
        if self.target_return is not None and self.utility in WITH_TARGET:
            raise InputError(
                "needs a horizon, and there is none here. Use target, such as 1.15.",
                key="target_return",
            )
        given = {key: getattr(self, key) for key in ("aversion", "target", "floor")}
        if self.utility == "log":
            given["aversion"] = 1.0
        return Utility(self.utility, **{k: each for k, each in given.items() if each is not None})


def by_date(value: float | tuple[float, ...], tree: ScenarioTree, key: str) -> tuple[float, ...]:
    """One value for each date after the root. A list also covers the stages already past."""
    if not isinstance(value, tuple):
        return (value,) * tree.stages
    dates = len(tree.past_months) + tree.stages
    if len(value) != dates:
        raise InputError(
            f"has {len(value)} value{'s' * (len(value) != 1)}, but the tree has {dates} "
            f"date{'s' * (dates != 1)} after the first. Give one value a date, or a single number.",
            key=key,
        )
    return value[len(tree.past_months) :]
