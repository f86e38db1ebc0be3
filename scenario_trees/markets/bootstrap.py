"""Historical simulation by resampling whole months: HSIM in Dempster et al. (2002)."""

from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats, Ints
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets.changes import ChangesMarket, ChangesSettings
from scenario_trees.markets.estimates import independent_estimates
from scenario_trees.markets.expectations import normal_quantiles
from scenario_trees.markets.observations import FEWEST_MONTHS
from scenario_trees.markets.parameters import Matrix, check_shape
from scenario_trees.settings import Number

if TYPE_CHECKING:
    from scenario_trees.history.history import History

_NO_MONTH = -1.0
BlockLength = Annotated[Number, Field(ge=1)]


class BootstrapMarket(ChangesMarket):
    """One shock picks a month. With blocks, a second decides whether the last one's run goes on.

    Blocks have geometric lengths and wrap round, as in Politis and Romano's stationary bootstrap,
    so every month is equally likely at every step.
    """

    model: ClassVar[str] = "bootstrap"

    changes: Matrix
    """The change of each series in each month of the history."""
    block_months: BlockLength = 1
    """The average length of a run of consecutive months."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        check_shape("changes", self.changes, len(self.changes), len(self.levels))
        return self

    @property
    def shock_count(self) -> int:
        return 1 if self.block_months == 1 else 2

    def initial_state(self) -> Floats:
        return np.append(self.levels, _NO_MONTH)

    @cached_property
    def _worst_to_best(self) -> Ints:
        """Months in order of return, so that antithetic and stratified shocks balance them."""
        moves = self.changes[:, : len(self.indices)] if self.indices else self.changes
        return np.argsort(moves.sum(axis=1), kind="stable")

    def _advance(self, state: Floats, shocks: Floats) -> Floats:
        count = len(self.changes)
        month = self._worst_to_best[np.searchsorted(normal_quantiles(count), shocks[:, 0])]
        if self.block_months > 1:
            last = state[:, -1].astype(np.int64)
            goes_on = (shocks[:, 1] > NormalDist().inv_cdf(1 / self.block_months)) & (last >= 0)
            month = np.where(goes_on, (last + 1) % count, month)
        following = np.empty_like(state)
        following[:, -1] = month
        self._apply(state, self.changes.T.take(month, axis=1).T, following)
        return following


class BootstrapSettings(ChangesSettings):
    """Every series repeats its change in one month of the history, drawn at random."""

    model: Literal["bootstrap"] = "bootstrap"
    """Historical simulation."""
    block_months: BlockLength = 1
    """The average length of a run of consecutive months. 1 draws each month afresh."""

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> BootstrapMarket:
        changes, fields = self._observe(history, assets, FEWEST_MONTHS)
        if self.block_months > len(changes) / 2:
            raise InputError(
                f"is {self.block_months:g}, over half of the {len(changes)} months to draw from. "
                "Shorten the blocks.",
                key="block_months",
            )
        changes += self._steady_changes(changes, len(fields["indices"])) - changes.mean(axis=0)
        return BootstrapMarket(
            **fields,
            changes=changes,
            block_months=self.block_months,
            estimates=independent_estimates((*fields["indices"], *fields["floors"]), changes),
        )
