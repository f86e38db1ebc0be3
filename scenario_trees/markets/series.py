"""Models of indices, exchange rates, rates and yields, off which assets' returns are read."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError, suggestion
from scenario_trees.markets.base import FittedMarket, MarketSettings, check_history
from scenario_trees.markets.observations import read_levels, split_series
from scenario_trees.markets.parameters import Vector, check_shape
from scenario_trees.markets.rate_shock import rate_shocks
from scenario_trees.settings import Number

if TYPE_CHECKING:
    from scenario_trees.history.history import History

LOWEST_FLOOR = -50.0  # percent; a bond has no price at a yield of -100%
_LEAST_HEADROOM = 0.25  # points between today's rate and its floor


class SeriesSettings(MarketSettings):
    """The keys of every model of series."""

    series: tuple[str, ...] = ()
    """More index columns to simulate beside the assets' own, such as prices or wages."""


class SeriesMarket(FittedMarket):
    """The state begins with the level of each series: indices first, and then rates."""

    indices: tuple[str, ...]
    """The series that stay positive: total return indices, exchange rates, prices, wages."""
    floors: dict[str, Annotated[Number, Field(ge=LOWEST_FLOOR)]]
    """Each rate or yield, with the level that it stays above, in percent a year."""
    levels: Vector
    """Today's level of each series."""

    @model_validator(mode="after")
    def _prices_its_assets(self) -> Self:
        check_shape("levels", self.levels, len(set(self.series)))
        if (self.levels <= self.lower_bounds).any():
            name = self.series[int(np.argmax(self.levels <= self.lower_bounds))]
            raise InputError(f"'{name}' is not above its floor. Fit the model again.", key="levels")
        indices, rates = split_series(self.declared)
        for noun, needed, known in (("index", indices, self.indices), ("rate", rates, self.floors)):
            for name in needed:
                if name not in known:
                    raise InputError(
                        f"an asset needs the {noun} '{name}', which the model was not fitted to. "
                        f"{suggestion(name, known)}"
                    )
        return self

    @property
    def series(self) -> tuple[str, ...]:
        return (*self.indices, *self.floors)

    @property
    def lower_bounds(self) -> Floats:
        return np.array([0.0] * len(self.indices) + list(self.floors.values()))

    def observe(self, state: Floats) -> Floats:
        return state[..., : len(self.levels)]

    @abstractmethod
    def _advance(self, state: Floats, shocks: Floats) -> Floats:
        """The state a month later."""

    def _step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        state = np.asfortranarray(state)
        following = self._advance(state, shocks)
        before = dict(zip(self.series, state.T, strict=False))
        after = dict(zip(self.series, following.T, strict=False))
        returns = [asset.log_return(before, after) for asset in self.declared.values()]
        return following, np.array(returns).T

    def with_assets(self, assets: Mapping[str, Asset]) -> Self:
        by_kind_alone = {name: asset for name, asset in assets.items() if not asset.columns}
        chosen = dict(assets) | self._picked(by_kind_alone)
        shifts = {
            name: shift
            for name, asset in chosen.items()
            for old, shift in self.return_shifts.items()
            if asset.reads_like(self.declared[old]) and (name == old or name not in self.declared)
        }
        return self.replace(declared=chosen, return_shifts=shifts)

    def with_rate_shock(self, shock: float | Mapping[str, float]) -> Self:
        if not self.floors:
            raise InputError("the market has no rates to shock. Add a bond or a cash asset.")
        by_rate = rate_shocks(shock, self.floors)
        move = 100 * np.array([by_rate.get(name, 0.0) for name in self.series])
        return self._moved_by(move)

    def _moved_by(self, move: Floats) -> Self:
        return self._starting_at(self.levels + move)

    def conditioned_on(self, history: "History") -> Self:
        check_history(history)
        levels = read_levels(
            history, self.declared, self.indices, self.floors, self._months_in_state
        )
        # A series may fall below a floor only by lowering it.
        lowest = levels.iloc[-self._months_in_state :].min().to_numpy()
        moved = self._starting_at(lowest)
        latest = levels.iloc[-1].to_numpy()
        return moved.replace(levels=latest, as_of=str(levels.index[-1]), **moved._memory(levels))

    @property
    def _months_in_state(self) -> int:
        return 1

    def _memory(self, levels: pd.DataFrame) -> dict[str, Any]:
        """The fields that hold what the state remembers of the months before the last."""
        return {}

    def _starting_at(self, levels: Floats, **changes: Any) -> Self:
        rates = levels[len(self.indices) :]
        floors = {
            name: min(floor, float(rate) - _LEAST_HEADROOM)
            for (name, floor), rate in zip(self.floors.items(), rates, strict=True)
        }
        return self.replace(levels=levels, floors=floors, **changes)
