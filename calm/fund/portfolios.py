"""Portfolios that the user names, for comparing with an optimum."""

from collections.abc import Mapping
from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator, BeforeValidator

from calm.errors import InputError
from scenario_trees.settings import Number, check_labels

_ROUNDING = 0.002  # as when thirds are written 0.333
_MOST_LEVERAGE = 5


def _sum_to_one(weights: dict[str, float]) -> dict[str, float]:
    total = sum(weights.values())
    if abs(total - 1) > _ROUNDING:
        remedy = (
            "Write fractions, not percent: 0.6 for 60%."
            if abs(total - 100) < 1
            else "Give every asset held, cash included."
        )
        raise InputError(f"has weights that sum to {total:g}, not 1. {remedy}")
    for asset, weight in weights.items():
        if abs(weight) > _MOST_LEVERAGE:
            raise InputError(
                f"has {weight:g} times the fund in '{asset}'. Write a fraction between "
                f"-{_MOST_LEVERAGE} and {_MOST_LEVERAGE}."
            )
    return weights


def _as_tables(portfolios: Any) -> Any:
    """A Series serves as one portfolio, and a DataFrame as one a column."""
    if isinstance(portfolios, pd.DataFrame):
        check_labels("", pd.Series(0, portfolios.columns.astype(str)))
    elif not isinstance(portfolios, Mapping):
        return portfolios
    tables = {}
    for name, weights in portfolios.items():
        check_labels(str(name), weights)
        if isinstance(weights, int | float):
            raise InputError(
                "should name each portfolio, as in { mine = { stocks = 0.6, bonds = 0.4 } }."
            )
        tables[str(name)] = weights.to_dict() if isinstance(weights, pd.Series) else weights
    return tables


Weights = Annotated[dict[str, Number], AfterValidator(_sum_to_one)]
Portfolios = Annotated[dict[str, Weights], BeforeValidator(_as_tables)]
