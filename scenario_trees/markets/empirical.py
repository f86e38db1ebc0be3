"""Returns drawn afresh each period from piecewise-linear distributions (Dardis and Huynh)."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset, Kind
from scenario_trees.errors import InputError, check_known
from scenario_trees.markets.base import FittedMarket, MarketSettings
from scenario_trees.markets.empirical_distribution import (
    ReturnDistribution,
    from_histogram,
    through_observations,
)
from scenario_trees.markets.empirical_published import published_distribution, published_kinds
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
    check_covariance,
    correlation_of,
    covariance_of,
    multiply_rows,
    shock_loadings,
)
from scenario_trees.markets.year_ends import yearly_levels
from scenario_trees.settings import Count, Number, fraction_within

if TYPE_CHECKING:
    from scenario_trees.history.history import History

_FEWEST_PERIODS = 10
_NOTABLE_CORRELATION = 0.5
_HISTORY_UNREAD = (
    "The empirical model reads nothing from the history. To fit it, remove market.published, "
    "market.file and market.distributions."
)

Months = Annotated[Count, Field(le=120)]


class EmpiricalMarket(FittedMarket):
    """Its series are the assets' own total return indices in home currency, 1 today."""

    model: ClassVar[str] = "empirical"

    distributions: dict[str, ReturnDistribution]
    """Each asset's distribution of returns over a period."""
    months: Months
    """The length of a period."""
    copula: Matrix | None = None
    """The correlations of the normal variables that pick the quantiles. By default none."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if set(self.distributions) != set(self.declared):
            raise InputError("needs one for each asset. Fit the model again.", key="distributions")
        if self.copula is not None:
            check_covariance("copula", self.copula, self.series)
            if not np.allclose(np.diag(self.copula), 1):
                raise InputError("needs 1 on its diagonal. Fit the model again.", key="copula")
        return self

    @property
    def definitions(self) -> Mapping[str, Asset]:
        return {name: Asset(index=name, kind=kind) for name, kind in self.assets.items()}

    @property
    def step_months(self) -> int:
        return self.months

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(self.declared)

    @property
    def shock_count(self) -> int:
        return len(self.declared if self._loadings is None else self._loadings)

    @cached_property
    def _loadings(self) -> Floats | None:
        return None if self.copula is None else shock_loadings(self.copula)

    def initial_state(self) -> Floats:
        return np.zeros(len(self.declared))

    def observe(self, state: Floats) -> Floats:
        return np.exp(state)

    def _step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        chances = ndtr(shocks if self._loadings is None else multiply_rows(self._loadings, shocks))
        drawn = [
            self.distributions[name].quantile(chance)
            for name, chance in zip(self.declared, chances.T, strict=True)
        ]
        returns = np.log1p(drawn).T
        return state + returns, returns

    def _outlook(self, years: int) -> tuple[Floats, Floats]:
        mean, deviation = np.array([self.distributions[name].moments() for name in self.declared]).T
        periods = 12 / self.months
        growth = periods * (np.log1p(mean) + self._shift_per_step)
        return np.expm1(growth), deviation * np.sqrt(periods)

    def warnings(self, months: int) -> tuple[str, ...]:
        if self.copula is not None or self.estimates is None:
            return self.notes
        names = [name for name in self.declared if name in self.estimates.variables]
        seen = np.triu(self.estimates.raw_correlations().loc[names, names].to_numpy(), 1)
        first, second = np.unravel_index(np.abs(seen).argmax(), seen.shape)
        if abs(seen[first, second]) < _NOTABLE_CORRELATION:
            return self.notes
        return (
            *self.notes,
            f"The model draws assets independently, but '{names[first]}' and '{names[second]}' had "
            f"a correlation of {seen[first, second]:.2f}. Set rank_correlation = true to keep it.",
        )

    def fit_tables(self) -> dict[str, pd.DataFrame]:
        levels = np.array([0, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1])
        table = pd.DataFrame(
            [100 * self.distributions[name].quantile(levels) for name in self.declared],
            index=pd.Index(list(self.declared), name="asset"),
            columns=[f"{level:.0%}" for level in levels],
        )
        return {f"Quantiles of the {self.months}-month return before views, in percent": table}

    def with_assets(self, assets: Mapping[str, Asset]) -> Self:
        chosen = self._picked(assets)
        kept = [self.series.index(name) for name in chosen]
        return self.replace(
            declared=chosen,
            distributions={name: self.distributions[name] for name in chosen},
            copula=None if self.copula is None else self.copula[np.ix_(kept, kept)],
            return_shifts={name: by for name, by in self.return_shifts.items() if name in chosen},
        )


class EmpiricalSettings(MarketSettings):
    """Distributions are published, read from a file or stated. With none, they are fitted."""

    model: Literal["empirical"] = "empirical"
    """Returns drawn afresh each period from piecewise-linear distributions."""
    published: Literal["dardis-huynh-uk", "dardis-huynh-uk-gold", "dardis-huynh-us"] | None = None
    """The papers' yearly distributions: equities and gilts, those and gold, or stocks and bonds."""
    file: str | None = None
    """A table with a column `return`, and a column of cumulative probabilities for each asset."""
    file_returns: Literal["percent", "fraction"] | None = None
    """The unit of the file's returns. By default that of its probabilities."""
    distributions: dict[str, ReturnDistribution] = Field(default_factory=dict)
    """By asset, its distribution. These add to or replace those of `file` and `published`."""
    months: Months | None = None
    """The period of the returns. By default 12, or 1 when they are fitted to the history."""
    bin_width: Annotated[Number, fraction_within(0.0001, 0.5)] | None = None
    """Fit a histogram with bins this wide (the papers use 0.05). By default every return counts."""
    rank_correlation: bool = False
    """Keep the history's rank correlations, by a Gaussian copula. By default there are none."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for key in ("bin_width", "rank_correlation"):
            if getattr(self, key) and self._is_stated:
                raise InputError(
                    "applies only to distributions fitted to a history. Remove it, or remove "
                    "published, file and distributions.",
                    key=key,
                )
        if self.published and self.months not in (None, 12):
            raise InputError("must be 12 for the published distributions. Remove it.", key="months")
        if self.file_returns and not self.file:
            raise InputError("has no effect without a file. Remove it.", key="file_returns")
        return self

    @property
    def _is_stated(self) -> bool:
        return bool(self.published or self.file or self.distributions)

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> EmpiricalMarket:
        if self._is_stated:
            market = self._stated(assets)
            return market if history is None else market.replace(notes=(_HISTORY_UNREAD,))
        if history is None:
            raise InputError(
                "has no distributions. Give published, file or distributions, or add a [history] "
                "to fit them to."
            )
        return self._fitted(history, assets)

    def _stated(self, assets: Mapping[str, Asset]) -> EmpiricalMarket:
        kinds: dict[str, Kind] = published_kinds(self.published) if self.published else {}
        offered = {name: published_distribution(name) for name in kinds}
        if self.file:
            from scenario_trees.markets.empirical_file import read_distributions

            offered |= read_distributions(self.file, self.file_returns, [*assets, *kinds])
        offered |= self.distributions
        assets = assets or {name: Asset(kind=kinds.get(name, "equity")) for name in offered}
        check_known(self.distributions, assets, "asset", key="distributions")
        for name in assets:
            if name not in offered:
                raise InputError(
                    f"has no distribution for '{name}' in [assets], only for "
                    f"{', '.join(offered)}. Add one, or rename the asset."
                )
        return EmpiricalMarket(
            declared=dict(assets),
            distributions={name: offered[name] for name in assets},
            months=self.months or 12,
        )

    def _fitted(self, history: "History", assets: Mapping[str, Asset]) -> EmpiricalMarket:
        months = self.months or 1
        levels, logs = _period_returns(history, assets, months)
        return EmpiricalMarket(
            declared=dict(assets),
            distributions={
                name: from_histogram(seen, self.bin_width)
                if self.bin_width
                else through_observations(seen)
                for name, seen in zip(assets, np.expm1(logs).T, strict=True)
            },
            months=months,
            copula=_gaussian_copula(logs) if self.rank_correlation else None,
            estimates=independent_estimates(list(assets), logs),
            **origin_of(levels),
        )


def _period_returns(
    history: "History", assets: Mapping[str, Asset], months: int
) -> tuple[pd.DataFrame, Floats]:
    """Log returns over periods that do not overlap and end at the decision date."""
    indices, rates = split_series(assets)
    if months == 12 and not rates:  # indices alone may come as one row a year
        levels = yearly_levels(history, dict.fromkeys(indices, "index"), _FEWEST_PERIODS)
        return levels, log_returns(assets, levels)
    levels = read_levels(
        history, assets, indices, rates, max(FEWEST_MONTHS, _FEWEST_PERIODS * months + 1)
    )
    levels = levels.iloc[(len(levels) - 1) % months :]
    return levels, log_returns(assets, levels).reshape(-1, months, len(assets)).sum(axis=1)


def _gaussian_copula(returns: Floats) -> Floats:
    """The normal correlations that give the sample's Spearman correlations, or the nearest."""
    ranks = pd.DataFrame(returns).round(12).rank().to_numpy()
    wanted = 2 * np.sin(np.pi / 6 * correlation_of(covariance_of(ranks)))
    roots, directions = np.linalg.eigh(wanted)
    return correlation_of(directions * np.maximum(roots, 0) @ directions.T)
