"""Models of the series' monthly changes, on scales that keep every level within its bounds.

An index changes by its log return. A rate `r` above a floor `f` changes on the scale
`ln(exp(r - f) - 1)`: in percentage points far from the floor, and in proportion close to it.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError, check_known
from scenario_trees.history.units import LARGEST_FRACTION
from scenario_trees.markets.observations import origin_of, read_levels, split_series
from scenario_trees.markets.series import LOWEST_FLOOR, SeriesMarket, SeriesSettings
from scenario_trees.settings import Number, Positive

if TYPE_CHECKING:
    from scenario_trees.history.history import History

_NEAREST = 1e-9  # a rate that met its floor exactly could never leave it


def monthly_changes(levels: pd.DataFrame, floors: Mapping[str, float]) -> Floats:
    """The change of each series in each month after the first, as [month, series]."""
    scaled = [
        _rate_scale(column.to_numpy() - floors[str(name)]) if name in floors else np.log(column)
        for name, column in levels.items()
    ]
    return np.diff(np.column_stack(scaled), axis=0)


def _rate_scale(headroom: Floats) -> Floats:
    return np.asarray(headroom + np.log(-np.expm1(-headroom)))


class ChangesMarket(SeriesMarket):
    """A subclass draws the month's changes, and `_apply` turns them into levels."""

    rate_half_life: Annotated[Positive, Field(ge=0.25)] | None = None
    """Years in which a rate closes half of the gap to its normal level."""
    normal_rates: dict[str, Number] = Field(default_factory=dict)
    """The level that each rate is pulled to."""

    def model_post_init(self, context: Any) -> None:
        check_known(self.normal_rates, self.floors, "rate", key="normal_rates")
        if self.rate_half_life is not None:
            for name, floor in self.floors.items():
                if not self.normal_rates.get(name, floor) > floor:
                    raise InputError(
                        f"needs a level for '{name}' above its floor of {floor:g}%. Give one.",
                        key="normal_rates",
                    )

    @cached_property
    def _floor_row(self) -> Floats:
        return np.array(list(self.floors.values()))

    def _apply(self, state: Floats, changes: Floats, following: Floats) -> None:
        """Write into `following` the levels that these changes lead to."""
        indices, rates = slice(len(self.indices)), slice(len(self.indices), len(self.levels))
        np.multiply(state[:, indices], np.exp(changes[:, indices]), out=following[:, indices])
        headroom = state[:, rates] - self._floor_row
        position = _rate_scale(headroom)
        if self.rate_half_life is not None:
            normal = np.array([self.normal_rates[name] for name in self.floors])
            pull = 1 - 0.5 ** (1 / (12 * self.rate_half_life))
            position += pull * (_rate_scale(normal - self._floor_row) - position)
        position += changes[:, rates]
        headroom = np.maximum(position, 0.0) + np.log1p(np.exp(-np.abs(position)))
        np.add(np.maximum(headroom, _NEAREST), self._floor_row, out=following[:, rates])


class ChangesSettings(SeriesSettings):
    """The keys that `var` and `bootstrap` share."""

    rate_trend: bool = False
    """Carry on the average rise or fall of rates in the history. By default they have no trend."""
    rate_floor: Annotated[Number, Field(ge=LOWEST_FLOOR)] | None = None
    """In percent a year. By default one point below zero, or below a rate's lowest if negative."""
    rate_half_life: Annotated[Positive, Field(ge=0.25)] | None = None
    """Years in which a rate closes half of the gap to its normal level. By default it wanders."""
    normal_rates: dict[str, Number] = Field(default_factory=dict)
    """By column, the level that a rate is pulled to, in percent. By default its average."""

    def _observe(
        self, history: "History | None", assets: Mapping[str, Asset], months: int
    ) -> tuple[Floats, dict[str, Any]]:
        """The history's monthly changes, and the fields of a `ChangesMarket`."""
        indices, rates = split_series(assets, self.series)
        check_known(self.normal_rates, rates, "rate", key="normal_rates")
        if self.normal_rates and self.rate_half_life is None:
            raise InputError("has no effect without rate_half_life. Add it.", key="normal_rates")
        levels = read_levels(history, assets, indices, rates, months)
        floors = {name: self._floor(levels[name]) for name in rates}
        averages = {name: float(levels[name].mean()) for name in rates}
        origin = origin_of(levels)
        origin["notes"] += tuple(
            f"The normal level of {name} is {level:g}%, though it averaged {averages[name]:.3g}%. "
            f"If you meant {100 * level:g}%, write normal_rates in percent."
            for name, level in self.normal_rates.items()
            if 0 < level < min(LARGEST_FRACTION, averages[name] / 5)
        )
        return monthly_changes(levels, floors), origin | {
            "declared": dict(assets),
            "indices": indices,
            "floors": floors,
            "levels": levels.iloc[-1].to_numpy(),
            "rate_half_life": self.rate_half_life,
            "normal_rates": averages | self.normal_rates if self.rate_half_life else {},
        }

    def _floor(self, rate: "pd.Series[float]") -> float:
        if self.rate_floor is None:
            return min(0.0, float(rate.min())) - 1.0
        if rate.min() <= self.rate_floor:
            raise InputError(
                f"is {self.rate_floor:g}%, but '{rate.name}' was {rate.min():g}% in "
                f"{rate.idxmin()}. Lower the floor, or leave it out.",
                key="rate_floor",
            )
        return self.rate_floor

    def _steady_changes(self, changes: Floats, indices: int) -> Floats:
        """What each series changes by in an average month of the future."""
        steady: Floats = changes.mean(axis=0)
        if not self.rate_trend:
            steady[indices:] = 0.0
        return steady
