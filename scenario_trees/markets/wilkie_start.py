"""Where Wilkie's model starts: today's inflation and yields."""

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from scenario_trees.errors import InputError
from scenario_trees.markets.wilkie_cascade import Year
from scenario_trees.markets.wilkie_parameters import Level, WilkieParameters
from scenario_trees.settings import Number, Settings, fraction_within

Inflation = Annotated[Number, fraction_within(-0.5, 0.6)]


class WilkieStart(Settings):
    """Today's conditions, as fractions. What is left out is neutral, or comes from the history."""

    inflation: Inflation | None = None
    """The rise in prices over the past year."""
    dividend_inflation: Inflation | None = None
    """The smoothed force of inflation that dividends follow: Wilkie's DM."""
    consols_inflation: Inflation | None = None
    """The smoothed force of inflation that the Consols yield follows: Wilkie's CM."""
    dividend_yield: Level | None = None
    """The dividend yield on shares."""
    consols_yield: Level | None = None
    """The yield on Consols."""
    real_yield: Level | None = None
    """The real yield on index-linked gilts."""
    cash_yield: Level | None = None
    """The yield on one-year cash."""

    def applied_to(self, state: Mapping[str, float], p: WilkieParameters) -> dict[str, float]:
        """The state with these conditions. Past real yields move with today's."""
        moved = dict(state)
        if self.inflation is not None:
            moved["inflation"] = math.log1p(self.inflation)
        for name in ("dividend_inflation", "consols_inflation"):
            if (given := getattr(self, name)) is not None:
                moved[name] = given
        if self.dividend_yield is not None:
            gap = math.log(self.dividend_yield / p.YMU) - p.YW * moved["inflation"]
            moved["dividend_yield_gap"] = gap
        if self.consols_yield is not None:
            _move_with_past(moved, "consols_gap", self._real_part(moved, p) / p.CMU)
        if self.real_yield is not None:
            _move_with_past(moved, "real_gap", self.real_yield / p.ILMU)
        if self.cash_yield is not None:
            consols = float(as_year(moved).consols_yield(p))
            moved["cash_gap"] = math.log(self.cash_yield / consols) + p.KMU
        return moved

    def _real_part(self, state: Mapping[str, float], p: WilkieParameters) -> float:
        assert self.consols_yield is not None
        allowance = p.CW * state["consols_inflation"]
        if self.consols_yield <= allowance:
            raise InputError(
                f"{self.consols_yield:.2%} is not above its allowance for inflation, "
                f"{allowance:.2%}, and the model needs a positive real part. Lower "
                "initial.consols_inflation, parameters.QMU or parameters.CW.",
                key="consols_yield",
            )
        if self.consols_yield < p.CMIN:
            raise InputError(
                f"{self.consols_yield:.2%} is below the least yield. Lower parameters.CMIN.",
                key="consols_yield",
            )
        return self.consols_yield - allowance


def as_year(state: Mapping[str, float]) -> Year:
    return Year(**{name: np.array(value) for name, value in state.items()})


def _move_with_past(state: dict[str, float], gap: str, ratio: float) -> None:
    move = math.log(ratio) - state[gap]
    for name in (gap, f"{gap}_1", f"{gap}_2"):
        state[name] += move
