"""What the market models share: the common keys of `[market]`, and a fitted model's methods."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset, Kind, par_bond_growth
from scenario_trees.errors import InputError, check_known, located
from scenario_trees.history.months import Month
from scenario_trees.markets.estimates import Estimates
from scenario_trees.markets.expectations import simulated_outlook
from scenario_trees.settings import ByName, Count, Number, Rate, Settings, Share

if TYPE_CHECKING:
    from scenario_trees.history.history import History

_ROWS_IN_CACHE = 3072


class Stability(Settings):
    """Whether a model's paths stay sensible."""

    stable: bool
    """True if shocks die away and no path explodes."""
    summary: str
    """The finding, in a sentence or two."""
    largest_root: Number | None = None
    """The modulus of the leading eigenvalue, for a linear model."""
    exploded: dict[int, Number] = Field(default_factory=dict)
    """By horizon in months, the share of simulated paths that have exploded."""


class FittedMarket(Settings):
    """A `Market` that can be saved and given views. `fit` makes one from a model's settings.

    It cannot be changed: its methods give copies.
    """

    model: ClassVar[str]

    declared: Annotated[dict[str, Asset], Field(min_length=1)]
    """The assets, as `[assets]` describes them."""
    window: tuple[Month, Month] | None = None
    """The first and last month of the history that was fitted."""
    as_of: Month | None = None
    """The month of today's state."""
    notes: tuple[str, ...] = ()
    """What was done to the history, or looked odd in it."""
    return_shifts: dict[str, Number] = Field(default_factory=dict)
    """What views add to an asset's log return, a year."""
    estimates: Estimates | None = None
    """The coefficients and measures of fit, or None if nothing was estimated."""

    @model_validator(mode="after")
    def _shifts_name_assets(self) -> Self:
        check_known(self.return_shifts, self.declared, "asset", key="return_shifts")
        return self

    @property
    def assets(self) -> Mapping[str, Kind]:
        """Each asset's kind, by name."""
        return {name: asset.kind for name, asset in self.declared.items()}

    @property
    def definitions(self) -> Mapping[str, Asset]:
        """The assets that read returns, before any views, off the series of `observe`."""
        return self.declared

    @property
    def step_months(self) -> int:
        """The length of a step."""
        return 1

    @property
    @abstractmethod
    def series(self) -> tuple[str, ...]:
        """The names of what `observe` gives."""

    @property
    @abstractmethod
    def shock_count(self) -> int:
        """How many independent standard normal shocks a step takes."""

    @abstractmethod
    def initial_state(self) -> Floats:
        """Today's state, as one vector."""

    @abstractmethod
    def observe(self, state: Floats) -> Floats:
        """The level of each of `series`, one row a path."""

    @abstractmethod
    def _step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """`step` without views, on few enough rows to stay in cache."""

    def step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """The next state and each asset's log return in home currency, one row a path."""
        following = np.empty(state.shape, order="F")
        returns = np.empty((len(state), len(self.declared)), order="F")
        for first in range(0, len(state), _ROWS_IN_CACHE):
            rows = slice(first, first + _ROWS_IN_CACHE)
            following[rows], returns[rows] = self._step(state[rows], shocks[rows])
        if self.return_shifts:
            returns += self._shift_per_step
        return following, returns

    @cached_property
    def _shift_per_step(self) -> Floats:
        yearly = np.array([self.return_shifts.get(name, 0.0) for name in self.declared])
        return np.asarray(yearly * self.step_months / 12)

    def outlook(self, years: int = 1) -> pd.DataFrame:
        """Each asset's `expected_return` and `volatility`, a year, over the coming years."""
        if not years > 0:
            raise InputError(f"is {years}. Give 1 or more.", key="years")
        expected, volatility = self._outlook(years)
        columns = {"expected_return": expected, "volatility": volatility}
        return pd.DataFrame(columns, index=pd.Index(list(self.declared), name="asset"))

    def _outlook(self, years: int) -> tuple[Floats, Floats]:
        return simulated_outlook(self, years)

    def stability(self) -> Stability:
        return Stability(stable=True, summary="The model has no feedback that could explode.")

    def warnings(self, months: int) -> tuple[str, ...]:
        """What a user should know before trusting paths of this length."""
        return self.notes

    def check_horizon(self, months: int) -> None:
        """Refuse a tree so long that the model means nothing over it."""

    def fit_tables(self) -> dict[str, pd.DataFrame]:
        """By title, any tables of the model's own for a report of the fit."""
        return {}

    def fit_charts(self) -> dict[str, pd.DataFrame]:
        """By title, any lines over months for a report of the fit."""
        return {}

    def with_views(
        self,
        views: "Mapping[str, float] | pd.Series[float]",
        weight: float | Mapping[str, float] = 1.0,
        years: int = 1,
    ) -> Self:
        """Move expected returns over the coming years towards `views`, and keep the risk."""
        keys: dict[str, Any] = {"views": views, "view_weight": weight, "view_years": years}
        checked = Views(**keys)
        check_known(checked.views, self.declared, "asset", key="views")
        if not checked.views:
            return self
        fitted = self.outlook(years)["expected_return"]
        shifts = {}
        for name, view in checked.views.items():
            wanted = fitted[name] + checked.weight_of(name) * (view - fitted[name])
            shifts[name] = float(np.log1p(wanted) - np.log1p(fitted[name]))
        return self._shifted(shifts)

    def with_return_shifts(self, shifts: "Mapping[str, float] | pd.Series[float]") -> Self:
        """Add to assets' expected returns over the coming year: -0.01 takes off one point."""
        checked = _Shifts(shifts=dict(shifts)).shifts
        check_known(checked, self.declared, "asset", key="shifts")
        growth = 1 + self.outlook()["expected_return"]
        return self._shifted({name: np.log1p(by / growth[name]) for name, by in checked.items()})

    def _shifted(self, shifts: Mapping[str, float]) -> Self:
        added = {name: self.return_shifts.get(name, 0.0) + by for name, by in shifts.items()}
        return self.replace(return_shifts=self.return_shifts | added)

    def with_rate_shock(self, shock: float | Mapping[str, float]) -> Self:
        """Move today's rates and yields, all or by series: 0.01 raises them by one point."""
        raise InputError(
            f"the {self.model} model has no rates to shock. Use one that has, such as var."
        )

    def returns_on_jump_to(self, moved: Self) -> Floats:
        """By asset, the return if today's rates jumped at once to those of `moved`."""
        before, after = (
            dict(zip(each.series, each.observe(each.initial_state()[None]).T / 100, strict=True))
            for each in (self, moved)
        )
        prices = [self._price_after_jump(name, before, after) for name in self.declared]
        return np.array([0.0 if price is None else float(price[0]) - 1 for price in prices])

    def bonds_without_yields(self) -> list[str]:
        """The bonds that a jump in rates cannot reprice."""
        flat = dict.fromkeys(self.series, np.full(1, 0.05))
        bonds = (name for name, kind in self.assets.items() if kind == "bond")
        return [name for name in bonds if self._price_after_jump(name, flat, flat) is None]

    def _price_after_jump(
        self, name: str, before: Mapping[str, Floats], after: Mapping[str, Floats]
    ) -> Floats | None:
        """The value of 1 in an asset, if a yield prices it. The yields are fractions."""
        asset = self.declared[name]
        if asset.yield_ is None or asset.yield_ not in before:
            return None
        old, new = before[asset.yield_], after[asset.yield_]
        a_month_of_interest = (1 + new / asset.coupons) ** (asset.coupons / 12)
        return par_bond_growth(old, new, asset.maturity, asset.coupons) / a_month_of_interest

    def conditioned_on(self, history: "History") -> Self:
        """The same parameters, starting from the last month of `history`."""
        return self

    def with_assets(self, assets: Mapping[str, Asset]) -> Self:
        """The same model for other assets, as far as it can price them."""
        if list(assets) != list(self.declared):
            raise InputError(
                f"a saved {self.model} model has exactly the assets {', '.join(self.declared)}. "
                "Leave [assets] out, or fit the model again."
            )
        return self.replace(declared=self._picked(assets))

    def _picked(self, assets: Mapping[str, Asset]) -> dict[str, Asset]:
        """The model's own assets of these names, with any kinds that `assets` state."""
        check_known(assets, self.declared, "asset", key="")
        picked = {}
        for name, asset in assets.items():
            own = self.declared[name]
            if asset.columns and not asset.reads_like(own):
                raise InputError(
                    f"'{name}' in [assets] differs from the asset that the model was fitted to. "
                    "Give only its kind, or fit the model again."
                )
            picked[name] = own.replace(stated_kind=asset.stated_kind) if asset.stated_kind else own
        return picked

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FittedMarket):
            return NotImplemented
        return type(self) is type(other) and self.model_dump() == other.model_dump()

    def __repr__(self) -> str:
        fitted = f", fitted to {' to '.join(self.window)}" if self.window else ""
        return f"{type(self).__name__}({len(self.declared)} assets{fitted})"

    __str__ = __repr__


class _Shifts(Settings):
    shifts: dict[str, Rate]


class Views(Settings):
    """The user's own expected returns."""

    views: dict[str, Rate] = Field(default_factory=dict)
    """By asset, the expected return a year in home currency. The fitted risk is kept."""
    view_weight: ByName[Share] = 1.0
    """How far expected returns move from the fitted ones to the views: 1 is all the way."""
    view_years: Annotated[Count, Field(le=50)] = 1
    """The horizon over which the views hold exactly. The same shift applies after it."""

    @model_validator(mode="after")
    def _weights_have_views(self) -> Self:
        if isinstance(self.view_weight, dict):
            check_known(self.view_weight, self.views, "view", key="view_weight")
        return self

    def weight_of(self, asset: str) -> float:
        weight = self.view_weight
        return weight.get(asset, 1.0) if isinstance(weight, dict) else weight


class MarketSettings(Views):
    """The `[market]` table. Each model adds its own keys."""

    def fit(
        self,
        history: "History | None" = None,
        assets: Mapping[str, Asset | Mapping[str, Any]] | None = None,
    ) -> FittedMarket:
        """The `FittedMarket` for `assets`, fitted to `history`, with any views applied."""
        check_history(history)
        market = self._fit(history, checked_assets(assets))
        return market.with_views(self.views, self.view_weight, self.view_years)

    @abstractmethod
    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> FittedMarket:
        """The model without views."""


def check_history(history: object) -> None:
    if isinstance(history, pd.DataFrame | pd.Series | str | PathLike):
        raise InputError(
            f"is a {type(history).__name__}. Pass it through read_history first, which checks its "
            "dates and units.",
            key="history",
        )


def checked_assets(assets: Mapping[str, Asset | Mapping[str, Any]] | None) -> dict[str, Asset]:
    checked = {}
    for name, asset in (assets or {}).items():
        with located(key=name):
            checked[name] = asset if isinstance(asset, Asset) else Asset(**asset)
    return checked
