"""A stable vector autoregression in the series' changes: VARSIM in Dempster et al. (2002)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets.base import Stability
from scenario_trees.markets.changes import ChangesMarket, ChangesSettings, monthly_changes
from scenario_trees.markets.estimates import Coefficient, mean_coefficients, summarise
from scenario_trees.markets.observations import FEWEST_MONTHS
from scenario_trees.markets.parameters import (
    Matrix,
    Vector,
    check_covariance,
    check_shape,
    covariance_of,
    multiply_rows,
    shock_loadings,
)
from scenario_trees.markets.regression import Regression, pruned, shrunk
from scenario_trees.settings import Confidence, Count

if TYPE_CHECKING:
    from scenario_trees.history.history import History

_MOST_SLOPES = 240


class VarMarket(ChangesMarket):
    """`change - mean = (recent changes - mean) @ slopes + shock`, with normal shocks."""

    model: ClassVar[str] = "var"

    mean: Vector
    """The change of each series in the steady state."""
    slopes: Matrix
    """A row for each series at each lag, the latest month first; a column for each equation."""
    covariance: Matrix
    """The covariance of the shocks."""
    recent: Vector
    """The latest changes, in the order of the rows of `slopes`."""

    @model_validator(mode="after")
    def _is_stable(self) -> Self:
        size = len(self.levels)
        check_shape("mean", self.mean, size)
        check_shape("slopes", self.slopes, size * max(1, self.lags), size)
        check_shape("recent", self.recent, len(self.slopes))
        check_covariance("covariance", self.covariance, self.series)
        if self.largest_root >= 1:
            raise InputError(
                f"the VAR is unstable: its largest root is {self.largest_root:.3f}, so shocks "
                'would grow without limit. Use fewer lags, a longer history or estimate = "shrunk".'
            )
        return self

    @property
    def lags(self) -> int:
        return len(self.slopes) // len(self.levels)

    @cached_property
    def largest_root(self) -> float:
        companion = np.eye(len(self.slopes), k=len(self.levels))
        companion[:, : len(self.levels)] = self.slopes
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def stability(self) -> Stability:
        summary = (
            f"The model is stable: its largest root is {self.largest_root:.2f}, so a shock to "
            "monthly changes dies away."
        )
        return Stability(stable=True, summary=summary, largest_root=self.largest_root)

    @property
    def shock_count(self) -> int:
        return len(self._response) - len(self.slopes)

    @cached_property
    def _response(self) -> Floats:
        return np.vstack([self.slopes, shock_loadings(self.covariance)])

    def initial_state(self) -> Floats:
        return np.concatenate([self.levels, self.recent - np.tile(self.mean, self.lags)])

    def _advance(self, state: Floats, shocks: Floats) -> Floats:
        size = len(self.levels)
        deviations = multiply_rows(self._response, state[:, size:], shocks)
        following = np.empty_like(state)
        following[:, size : 2 * size] = deviations
        following[:, 2 * size :] = state[:, size:-size]
        deviations += self.mean
        self._apply(state, deviations, following)
        return following

    @property
    def _months_in_state(self) -> int:
        return self.lags + 1

    def _memory(self, levels: pd.DataFrame) -> dict[str, Any]:
        changes = monthly_changes(levels.iloc[-self._months_in_state :], self.floors)
        return {"recent": changes[::-1].ravel()}


class VarSettings(ChangesSettings):
    """Each series' monthly change depends on the latest changes of all of them."""

    model: Literal["var"] = "var"
    """A vector autoregression."""
    lags: Annotated[Count, Field(le=12)] = 1
    """How many past months each equation uses."""
    estimate: Literal["shrunk", "pruned", "least-squares"] = "shrunk"
    """Shrink slopes towards zero as the data warrant, drop insignificant ones, or keep them all."""
    significance: Confidence = 0.05
    """The level at which `pruned` drops a slope."""

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> VarMarket:
        changes, fields = self._observe(history, assets, FEWEST_MONTHS + self.lags)
        names = (*fields["indices"], *fields["floors"])
        size, months = len(names), len(changes)
        now = changes[self.lags :]
        past = np.hstack([changes[self.lags - lag : -lag] for lag in range(1, self.lags + 1)])
        if past.shape[1] > _MOST_SLOPES:
            raise InputError(
                f"has {size} series at {self.lags} lags, over the limit of {_MOST_SLOPES} slopes "
                "an equation. Use fewer lags or assets, or the lognormal model.",
                key="lags",
            )
        if self.estimate != "shrunk" and len(now) < past.shape[1] + 12:
            raise InputError(
                f"has {past.shape[1] + 1} coefficients an equation, too many for {months} monthly "
                'changes. Use estimate = "shrunk", fewer lags or a longer history.',
                key="estimate",
            )
        fits = [self._equation(past, now[:, each], each, size) for each in range(size)]
        residuals = np.column_stack([fit.residuals for fit in fits])
        used = np.array([fit.degrees_used for fit in fits])
        inflation = np.sqrt((len(now) - 1) / (len(now) - used))
        steady = self._steady_changes(changes, len(fields["indices"]))
        coefficients = mean_coefficients(names, steady) + _slope_coefficients(names, fits)
        return VarMarket(
            **fields,
            mean=steady,
            slopes=np.column_stack([fit.slopes for fit in fits]),
            covariance=covariance_of(residuals * inflation),
            recent=changes[: -self.lags - 1 : -1].ravel(),
            estimates=summarise(names, now, residuals, used, coefficients),
        )

    def _equation(self, past: Floats, now: Floats, position: int, size: int) -> Regression:
        if self.estimate == "shrunk":
            lag, source = np.divmod(np.arange(past.shape[1]), size)
            return shrunk(past, now, own=source == position, decay=1.0 / (lag + 1))
        return pruned(past, now, self.significance if self.estimate == "pruned" else 1.0)


def _slope_coefficients(names: Sequence[str], fits: Sequence[Regression]) -> list[Coefficient]:
    coefficients = []
    for equation, fit in zip(names, fits, strict=True):
        for row in np.flatnonzero(fit.slopes):
            lag, source = divmod(int(row), len(names))
            coefficients.append(
                Coefficient(
                    equation=equation,
                    term=f"change in {names[source]} (t{-lag or ''})",
                    value=fit.slopes[row],
                    t=fit.t[row],
                    sources=(names[source],),
                    lag=lag,
                )
            )
    return coefficients
