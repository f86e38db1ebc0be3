"""Independent, jointly normal log returns: fitted, or from the user's own figures."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError, check_known
from scenario_trees.markets.base import FittedMarket, MarketSettings
from scenario_trees.markets.estimates import independent_estimates
from scenario_trees.markets.observations import (
    FEWEST_MONTHS,
    log_returns,
    origin_of,
    read_levels,
    split_series,
)
from scenario_trees.markets.parameters import (
    Matrix,
    Vector,
    check_covariance,
    check_shape,
    correlation_of,
    covariance_of,
    multiply_rows,
    shock_loadings,
)
from scenario_trees.settings import Number, Rate, fraction_within

if TYPE_CHECKING:
    from scenario_trees.history.history import History


def _form(value: Any) -> str:
    return "<many>" if isinstance(value, Mapping | list | tuple) else "<one>"


def _by_name(value: Any) -> Any:
    return value.to_dict("index") if isinstance(value, pd.DataFrame) else value


def _rows_or_names(value: Any) -> str:
    return "<many>" if isinstance(value, Mapping) else "<one>"


Correlation = Annotated[Number, fraction_within(-1, 1)]
_Correlations = Annotated[
    Annotated[tuple[tuple[Correlation, ...], ...], Tag("<one>")]
    | Annotated[dict[str, dict[str, Correlation]], Tag("<many>")],
    Discriminator(_rows_or_names),
]
Correlations = Annotated[
    Annotated[Correlation, Tag("<one>")] | Annotated[_Correlations, Tag("<many>")],
    Discriminator(_form),
    BeforeValidator(_by_name),
]


class LognormalMarket(FittedMarket):
    """Its series are the assets' own total return indices in home currency, 1 today."""

    model: ClassVar[str] = "lognormal"

    mean: Vector
    """Each asset's mean log return a month."""
    covariance: Matrix
    """The covariance of monthly log returns."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        check_shape("mean", self.mean, len(self.declared))
        check_covariance("covariance", self.covariance, self.series)
        return self

    @property
    def definitions(self) -> Mapping[str, Asset]:
        return {name: Asset(index=name, kind=kind) for name, kind in self.assets.items()}

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(self.declared)

    @property
    def shock_count(self) -> int:
        return len(self._loadings)

    @cached_property
    def _loadings(self) -> Floats:
        return shock_loadings(self.covariance)

    def initial_state(self) -> Floats:
        return np.zeros(len(self.declared))

    def observe(self, state: Floats) -> Floats:
        return np.exp(state)

    def _step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        returns = multiply_rows(self._loadings, shocks)
        returns += self.mean
        return state + returns, returns

    def _outlook(self, years: int) -> tuple[Floats, Floats]:
        variance = 12 * np.diag(self.covariance)
        return np.expm1(12 * (self.mean + self._shift_per_step) + variance / 2), np.sqrt(variance)

    def fit_tables(self) -> dict[str, pd.DataFrame]:
        if self.estimates is not None:
            return {}
        names = list(self.series)
        return {"Correlations": pd.DataFrame(correlation_of(self.covariance), names, names)}

    def with_assets(self, assets: Mapping[str, Asset]) -> Self:
        chosen = self._picked(assets)
        kept = [self.series.index(name) for name in chosen]
        return self.replace(
            declared=chosen,
            mean=self.mean[kept],
            covariance=self.covariance[np.ix_(kept, kept)],
            return_shifts={name: by for name, by in self.return_shifts.items() if name in chosen},
        )


class LognormalSettings(MarketSettings):
    """Figures that are given replace fitted ones. With all of them, no history is needed."""

    model: Literal["lognormal"] = "lognormal"
    """Independent, jointly normal log returns."""
    means: dict[str, Rate] = Field(default_factory=dict)
    """By asset, the expected return a year in home currency."""
    volatilities: dict[str, Annotated[Number, fraction_within(0, 1.5)]] = Field(
        default_factory=dict
    )
    """By asset, the standard deviation of a year's log return."""
    correlations: Correlations | None = None
    """Of log returns: one number, rows in the order of the assets, or a table of tables by name.

    Pairs left out are fitted, or are 0 when means and volatilities are given for every asset.
    """

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> LognormalMarket:
        assets = assets or {name: Asset(kind="equity") for name in self.means}
        names = list(assets)
        for key in ("means", "volatilities"):
            check_known(getattr(self, key), names, "asset", key=key)
        fitted: dict[str, Any] = {}
        mean, covariance = np.zeros(len(names)), np.zeros((len(names), len(names)))
        if self._needs_history(history, assets):
            levels = read_levels(history, assets, *split_series(assets), FEWEST_MONTHS)
            returns = log_returns(assets, levels)
            mean, covariance = returns.mean(axis=0), covariance_of(returns)
            fitted = origin_of(levels)
            if not (self.means or self.volatilities) and self.correlations is None:
                fitted["estimates"] = independent_estimates(names, returns)
        growth = mean + np.diag(covariance) / 2  # the log of the expected monthly growth
        deviation = np.sqrt(np.diag(covariance))
        for name, expected in self.means.items():
            growth[names.index(name)] = np.log1p(expected) / 12
        for name, volatility in self.volatilities.items():
            deviation[names.index(name)] = volatility / np.sqrt(12)
        correlation = self._correlation(names, correlation_of(covariance))
        return LognormalMarket(
            declared=dict(assets),
            mean=growth - deviation**2 / 2,
            covariance=correlation * np.outer(deviation, deviation),
            **fitted,
        )

    def _needs_history(self, history: "History | None", assets: Mapping[str, Asset]) -> bool:
        if not (self.means or self.volatilities):
            return True
        for key in ("means", "volatilities"):
            missing = [name for name in assets if name not in getattr(self, key)]
            if missing and history is None:
                raise InputError(
                    f"has no value for '{missing[0]}'. Add one, or add a [history] to fit it to.",
                    key=key,
                )
            if missing:
                return True
        # Correlations alone may be left to the history.
        priced = all(asset.columns for asset in assets.values())
        return self.correlations is None and history is not None and priced

    def _correlation(self, names: Sequence[str], fitted: Floats) -> Floats:
        given, size = self.correlations, len(names)
        if given is None:
            return fitted
        if isinstance(given, dict):
            stated = np.full((size, size), np.nan)
            for first, row in given.items():
                check_known([first, *row], names, "asset", key="correlations")
                stated[names.index(first), [names.index(each) for each in row]] = list(row.values())
            matrix = np.where(np.isnan(stated), stated.T, stated)
            matrix = np.where(np.isnan(matrix), fitted, matrix)
        elif isinstance(given, tuple):
            if {len(given), *map(len, given)} != {size}:
                raise InputError(
                    f"needs {size} rows of {size} numbers, in the order {', '.join(names)}. "
                    "Correct it, or name the pairs: { stocks = { bonds = 0.2 } }.",
                    key="correlations",
                )
            matrix = np.array(given)
        else:
            matrix = np.where(np.eye(size, dtype=bool), 1.0, given)
        for name, own in zip(names, np.diag(matrix), strict=True):
            if abs(own - 1) > 1e-9:
                raise InputError(
                    f"gives '{name}' a correlation of {own:g} with itself. Write 1 on the "
                    "diagonal, and correlations rather than covariances.",
                    key="correlations",
                )
        check_covariance("correlations", matrix, names)
        return matrix
