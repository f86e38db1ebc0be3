"""Fitting the econometric system model: BMSIM in Dempster et al. (2002), §3 and Appendix A."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError, check_known
from scenario_trees.markets.estimates import Coefficient, summarise
from scenario_trees.markets.garch import Garch, fit_garch
from scenario_trees.markets.observations import origin_of, read_levels, split_series
from scenario_trees.markets.parameters import covariance_of, shock_loadings
from scenario_trees.markets.series import SeriesSettings
from scenario_trees.markets.student import likeliest_degrees
from scenario_trees.markets.sur import fit_system
from scenario_trees.markets.system_equations import Area, Dummy, Term, areas_of, equation_terms
from scenario_trees.markets.system_market import DegreesOfFreedom, SystemMarket
from scenario_trees.markets.system_range import fitted_range
from scenario_trees.settings import Positive, Share

if TYPE_CHECKING:
    from scenario_trees.history.history import History

_SPARE_MONTHS = 14  # beyond one a series and one a coefficient of the longest equation


class SystemSettings(SeriesSettings):
    """Nonlinear equations for each currency area, linked by exchange rates and by their shocks."""

    model: Literal["system"] = "system"
    """The econometric system model."""
    areas: dict[str, Area] = Field(default_factory=dict)
    """The currency areas by name. By default, assets that share an exchange rate form one."""
    emerging: tuple[str, ...] = ()
    """Index columns that follow AR(1)-GARCH(1,1), each on its own."""
    economy: tuple[str, ...] = ()
    """The home economy's columns, such as prices, wages, output and public debt."""
    dummies: tuple[Dummy, ...] = ()
    """Unusual periods to keep out of the estimates."""
    significance: Share = 0.05
    """Coefficients are dropped until all are significant at this level. 1 keeps them all."""
    keep_constants: bool = False
    """Keep each equation's constant even when it is not significant."""
    shocks: Literal["gaussian", "student"] = "gaussian"
    """The distribution of the shocks."""
    degrees_of_freedom: DegreesOfFreedom | None = None
    """For Student t shocks. By default they are estimated."""
    rate_margin: Positive = 2.0
    """Rates are shifted up, where needed, so that their lowest is this many points above zero."""
    extrapolate: bool = False
    """Follow the equations beyond the range that was fitted, where they may well explode."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.degrees_of_freedom and self.shocks != "student":
            raise InputError('needs shocks = "student". Add that.', key="degrees_of_freedom")
        if not self.significance:
            raise InputError("is 0, which no coefficient could meet. Try 0.05.", key="significance")
        if sum(area.fx is None for area in self.areas.values()) > 1:
            raise InputError("has several areas without fx. Give it for all but home.", key="areas")
        return self

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> SystemMarket:
        areas = list(self.areas.values()) or areas_of(assets.values(), self.emerging)
        indices, rates = self._columns(assets, areas)
        names = indices + rates
        regressed = [name for name in names if name not in self.emerging]
        for number, dummy in enumerate(self.dummies, 1):
            check_known([dummy.series], regressed, "equation", key=f"dummies[{number}].series")
        terms = equation_terms(regressed, areas, self.economy, self.dummies)
        longest = max(map(len, terms.values()), default=0)
        fewest = max(36, len(names) + longest + _SPARE_MONTHS)
        levels = read_levels(history, assets, indices, rates, fewest)
        floors = {name: min(0.0, float(levels[name].min()) - self.rate_margin) for name in rates}
        fit = _Equations(levels, floors)
        fit.regress(terms, self.significance, self.keep_constants)
        garch = {name: fit.add_garch(name) for name in self.emerging}
        inflation = np.sqrt((len(fit.shocks) - 1) / (len(fit.shocks) - fit.sizes))
        seen = fitted_range(levels.to_numpy(), fit.heights, len(indices), fit.direct, fit.divided)
        origin = origin_of(levels)
        origin["notes"] += fit.lost_drifts(assets) + _idle_dummies(self.dummies, levels)
        return SystemMarket(
            **origin,
            declared=dict(assets),
            indices=indices,
            floors=floors,
            levels=levels.iloc[-1].to_numpy(),
            previous=levels.iloc[-2].to_numpy(),
            direct=fit.direct,
            divided=fit.divided,
            covariance=covariance_of(fit.shocks * inflation),
            garch=garch,
            degrees_of_freedom=self._degrees(fit.shocks),
            fitted_range=None if self.extrapolate else seen,
            estimates=summarise(names, fit.changes, fit.residuals, fit.sizes, fit.coefficients),
        )

    def _columns(
        self, assets: Mapping[str, Asset], areas: Sequence[Area]
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        area_indices = [each for area in areas for each in (area.equity, area.fx) if each]
        area_rates = [each for area in areas for each in (area.short, area.long) if each]
        levels = [*area_indices, *self.emerging, *self.economy]
        indices, rates = split_series(assets, [*levels, *self.series])
        roles = Counter(levels + area_rates)
        roles.update([name for name in levels if name in rates])
        roles.update([name for name in area_rates if name in indices])
        for name, count in roles.items():
            if count > 1:
                raise InputError(
                    f"gives the column '{name}' two roles among [assets], areas, emerging and "
                    "economy. Keep one."
                )
        return indices, tuple(dict.fromkeys([*rates, *area_rates]))

    def _degrees(self, shocks: Floats) -> float | None:
        if self.shocks == "gaussian" or self.degrees_of_freedom:
            return self.degrees_of_freedom
        loadings = shock_loadings(covariance_of(shocks))
        return likeliest_degrees(np.linalg.lstsq(loadings.T, (shocks - shocks.mean(axis=0)).T)[0])


def _idle_dummies(dummies: Sequence[Dummy], levels: pd.DataFrame) -> tuple[str, ...]:
    """A note and no error, since a backtest's windows may pass over a dummy."""
    first, last = str(levels.index[2]), str(levels.index[-1])
    return tuple(
        f"The dummy for {each.series} from {each.start} to {each.end} lies outside the months "
        "fitted, so it has no effect."
        for each in dummies
        if each.end < first or each.start > last
    )


class _Equations:
    """Collects the estimates of the equations as they are fitted. Columns follow the series."""

    def __init__(self, levels: pd.DataFrame, floors: Mapping[str, float]) -> None:
        self.levels = levels
        self.names = list(levels.columns)
        self.heights = levels.to_numpy() - [floors.get(name, 0.0) for name in self.names]
        self.changes = self.heights[2:] / self.heights[1:-1] - 1
        self.direct, self.divided = np.zeros((2, 1 + 2 * len(self.names), len(self.names)))
        self.residuals, self.shocks = np.zeros((2, *self.changes.shape))
        self.sizes = np.ones(len(self.names))
        self.coefficients: list[Coefficient] = []
        # A pegged rate or currency has nothing to explain.
        self.steady = np.ptp(self.changes, axis=0) < 1e-13
        self.direct[0] = np.where(self.steady, self.changes[0], 0.0)

    def regress(
        self, terms: Mapping[str, Sequence[Term]], significance: float, keep_constants: bool
    ) -> None:
        moving = {name: terms[name] for name in terms if not self.steady[self.names.index(name)]}
        if not moving:
            return
        columns = [self.names.index(name) for name in moving]
        designs = [
            np.column_stack([term.values(self.levels, self.heights[1:-1, column]) for term in own])
            for column, own in zip(columns, moving.values(), strict=True)
        ]
        fit = fit_system(designs, self.changes[:, columns], significance, keep_constants)
        self.residuals[:, columns] = self.shocks[:, columns] = fit.residuals
        self.sizes[columns] = fit.sizes
        listed = [(name, term) for name, own in moving.items() for term in own]
        for position in np.flatnonzero(fit.kept):
            self._record(*listed[position], fit.values[position], fit.t[position])

    def _record(self, name: str, term: Term, value: float, t: float) -> None:
        opposed = term.opposed(name)
        self.coefficients.append(
            Coefficient(
                equation=name,
                term=term.label(name),
                value=value,
                t=t,
                sources=(term.source, *opposed) if term.source else opposed,
                opposed=opposed,
                lag=term.lag,
            )
        )
        if term.dummy:
            return
        column = (self.divided if term.divided else self.direct)[:, self.names.index(name)]
        first = 1 + term.lag * len(self.names)
        column[first + self.names.index(term.source) if term.source else 0] += value
        if term.less:
            column[first + self.names.index(term.less)] -= value

    def lost_drifts(self, assets: Mapping[str, Asset]) -> tuple[str, ...]:
        """An optimiser would take an index that pruning left with no term to earn nothing."""
        held = {asset.index for asset in assets.values()}
        explained = {each.equation for each in self.coefficients}
        return tuple(
            f"No term of {name} is significant, so the model gives it no drift, although its "
            f"returns averaged {12 * changes.mean():.1%} a year. Set keep_constants = true, or "
            "give it a view."
            for name, changes, steady in zip(self.names, self.changes.T, self.steady, strict=True)
            if name in held - explained and not steady
        )

    def add_garch(self, name: str) -> Garch:
        column = self.names.index(name)
        if self.steady[column]:
            raise InputError(
                f"'{name}' never varies, so it has no GARCH. Remove it.", key="emerging"
            )
        fit = fit_garch(self.heights[1:, column] / self.heights[:-1, column] - 1)
        garch = fit.garch
        self.residuals[:, column], self.sizes[column] = fit.residuals, 2
        spread = np.sqrt(fit.standardised.var() * len(self.shocks) / (len(self.shocks) - 2))
        self.shocks[:, column] = fit.standardised / spread
        self.coefficients += [
            Coefficient(equation=name, term="constant", value=garch.constant, t=fit.t[0]),
            Coefficient(
                equation=name, term="last return", value=garch.slope, t=fit.t[1], sources=(name,)
            ),
            Coefficient(equation=name, term="variance: constant", value=garch.base),
            Coefficient(equation=name, term="variance: last squared shock", value=garch.news),
            Coefficient(equation=name, term="variance: last variance", value=garch.memory),
        ]
        return garch
